"""
The paper's singular density
============================

Learn the density 1 / (2 sqrt(1 - x)) from 1 to 100,000 draws.

Give a file name to save the figure instead of showing it.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from skbayestree import BayesTreeDensity, DensityDisplay, DimensionDisplay, HeightDisplay

draws = 1 - np.random.default_rng(0).random((100_000, 1)) ** 2
whole_range = [[0.0], [1.0]]

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for power, color in enumerate(plt.get_cmap("viridis_r")(np.linspace(0.05, 1, 6))):
    model = BayesTreeDensity(bounds=(0, 1)).fit(draws[: 10**power])
    DensityDisplay.from_estimator(
        model, whole_range, band=False, ax=left, color=color, name=f"n = {10**power:,}"
    )
    DimensionDisplay.from_estimator(model, 200, ax=middle, color=color)
    HeightDisplay.from_estimator(model, whole_range, band=False, ax=right, color=color)

print(f"The density at 0.7 is {np.exp(model.score_samples([[0.7]]))[0]:.2f}, and truly 0.91.")

x = np.linspace(0, 0.995, 200)
left.plot(x, 0.5 / np.sqrt(1 - x), "r:", label="truth")
left.set(xlabel="x", ylim=(0, 5))
left.legend()
middle.set(ylim=(0, 0.12))
right.set(xlabel="x")
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
