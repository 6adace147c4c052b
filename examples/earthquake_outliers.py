"""Find the least expected of 1,000 earthquakes off Fiji, in the training data itself.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from skbayestree import BayesForestDensity

quakes = pd.read_csv(Path(__file__).parent / "data/quakes.csv.gz")[["long", "lat", "depth"]]
model = BayesForestDensity(random_state=0).fit(quakes)

# score_samples would let each quake vouch for itself.
scored = quakes.assign(log_density=model.loo_score_samples(quakes))
outliers = scored.nsmallest(10, "log_density")
print(outliers.round(2).to_string())

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, column in zip(axes, ["lat", "depth"], strict=True):
    dots = ax.scatter(scored["long"], scored[column], c=scored["log_density"], s=8)
    ax.scatter(outliers["long"], outliers[column], s=90, facecolors="none", edgecolors="red")
    ax.set(xlabel="long", ylabel=column)
axes[1].invert_yaxis()
figure.colorbar(dots, label="leave-one-out log density")
figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
