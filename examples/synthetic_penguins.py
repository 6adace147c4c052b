"""
Synthetic penguins
==================

Draw a synthetic table of penguins, and plot it beside the real one.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from skbayestree import BayesChainDensity

real = pd.read_csv(Path(sys.argv[0]).parent / "data/penguins.csv.gz")
synthetic = BayesChainDensity(random_state=0).fit(real).sample(len(real), random_state=0)
print(synthetic.head().to_string())
print(f"Copies of a real penguin: {len(synthetic.dropna().merge(real))}")

figure, axes = plt.subplots(
    2, 2, figsize=(9, 6.5), sharex="row", sharey="row", layout="constrained"
)
pairs = ("bill_length_mm", "bill_depth_mm"), ("flipper_length_mm", "body_mass_g")
for row, (x, y) in zip(axes, pairs, strict=True):
    for ax, table in zip(row, (real, synthetic), strict=True):
        for species, birds in table.groupby("species"):
            ax.plot(birds[x], birds[y], ".", label=species, alpha=0.7)
        ax.set(xlabel=x, ylabel=y)
axes[0, 0].set_title("real")
axes[0, 1].set_title("synthetic")
axes[1, 0].legend()
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
