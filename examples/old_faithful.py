"""
The density of Old Faithful's eruptions
=======================================

Estimate a density in one and two dimensions, with one tree and with a forest.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from skbayestree import BayesForestDensity, BayesTreeDensity, DensityDisplay, export_text

geyser = pd.read_csv(Path(sys.argv[0]).parent / "data/faithful.csv.gz")
# Eruptions were timed in seconds but printed as minutes with three decimals. The models find that.

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
length = geyser[["eruptions"]]
for name, model in [
    ("one tree", BayesTreeDensity()),
    ("forest", BayesForestDensity(random_state=0)),
]:
    DensityDisplay.from_estimator(model.fit(length), length, ax=axes[0], name=name)
    model.fit(geyser)
    ax = axes[1] if name == "one tree" else axes[2]
    DensityDisplay.from_estimator(model, geyser, ax=ax)
    ax.plot(geyser["eruptions"], geyser["waiting"], ".", color="tab:orange", markersize=2.5)
    ax.set_title(name)
    if name == "one tree":
        print(export_text(model, max_depth=2))
axes[0].set_title("one column, with 95% credible bands")
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
