"""
Regions of highest density
==========================

The smallest region that holds a given probability may have several parts. Old Faithful's eruptions
are either short or long, so an interval between two quantiles would include the gap between them.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from skbayestree import BayesForestDensity, DensityDisplay

geyser = pd.read_csv(Path(sys.argv[0]).parent / "data/faithful.csv.gz")
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

waiting = geyser[["waiting"]]
model = BayesForestDensity(random_state=0).fit(waiting)
for low, high in model.highest_density_region(0.8).intervals:
    print(f"One part of the 80% region runs from {low:.0f} to {high:.0f} minutes.")
DensityDisplay.from_estimator(model, waiting, regions=[0.5, 0.8], band=False, ax=axes[0])

model = BayesForestDensity(random_state=0).fit(geyser)
is_inside = model.score_samples(geyser) >= model.highest_density_region(0.95).log_density
print(f"The 95% region of both columns holds {is_inside.mean():.0%} of the eruptions.")
DensityDisplay.from_estimator(model, geyser, regions=[0.5, 0.8, 0.95], ax=axes[1])
axes[1].plot(geyser["eruptions"], geyser["waiting"], ".", color="tab:orange", markersize=2.5)
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
