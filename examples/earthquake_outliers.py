"""
Anomalous earthquakes
=====================

Find the most anomalous of 1,000 earthquakes off Fiji, and say which column makes each an outlier.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from skbayestree import BayesForestOutlierDetector

quakes = pd.read_csv(Path(sys.argv[0]).parent / "data/quakes.csv.gz")[["long", "lat", "depth"]]
detector = BayesForestOutlierDetector(contamination=0.01, random_state=0)
outliers = quakes[detector.fit_predict(quakes) == -1]

surprise = pd.DataFrame(detector.explain(outliers), outliers.index, outliers.columns)
report = outliers.assign(surprise=surprise.sum(axis=1), mostly=surprise.idxmax(axis=1))
print(report.sort_values("surprise", ascending=False).round(2).to_string())

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, column in zip(axes, ["lat", "depth"], strict=True):
    dots = ax.scatter(quakes["long"], quakes[column], c=detector.score_samples(quakes), s=8)
    ax.scatter(outliers["long"], outliers[column], s=90, facecolors="none", edgecolors="red")
    ax.set(xlabel="long", ylabel=column)
axes[1].invert_yaxis()
figure.colorbar(dots, label="score")
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
