"""
Four estimators on one table
============================

Fit a density, prediction intervals, synthetic rows and an outlier detector to 1,000 earthquakes off
Fiji, all with their defaults.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from skbayestree import (
    BayesChainDensity,
    BayesForestDensity,
    BayesForestOutlierDetector,
    BayesForestRegressor,
    DensityDisplay,
    PredictiveDisplay,
)

quakes = pd.read_csv(Path(sys.argv[0]).parent / "data/quakes.csv.gz")
figure, axes = plt.subplots(1, 4, figsize=(13, 3.2), layout="constrained")

depths = quakes[["depth"]]
axes[0].hist(quakes["depth"], bins=32, density=True, color="0.85")
density = BayesForestDensity(random_state=0).fit(depths)
DensityDisplay.from_estimator(density, depths, band=False, ax=axes[0])
axes[0].set_title("a density: depths of quakes")

X, y = quakes[["mag"]], quakes["stations"]
PredictiveDisplay.from_estimator(BayesForestRegressor(random_state=0).fit(X, y), X, y, ax=axes[1])
axes[1].set_title("intervals: stations that report one")

places = quakes[["long", "lat"]]
drawn = BayesChainDensity(random_state=0).fit(places).sample(len(quakes), random_state=0)
axes[2].plot(drawn["long"], drawn["lat"], ".", markersize=3)
axes[2].set(xlabel="long", ylabel="lat", title="synthetic quakes")

detector = BayesForestOutlierDetector(contamination=0.01, random_state=0)
outliers = places[detector.fit_predict(places) == -1]
axes[3].plot(places["long"], places["lat"], ".", markersize=3)
axes[3].plot(outliers["long"], outliers["lat"], "o", color="tab:red", fillstyle="none")
axes[3].set(xlabel="long", title="real quakes and outliers")
axes[3].sharex(axes[2])
axes[3].sharey(axes[2])
print(f"{len(outliers)} of the quakes are outliers, and {len(drawn):,} were drawn.")
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
