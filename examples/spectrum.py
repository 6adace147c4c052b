"""
A line on a falling spectrum
============================

Of 20,250 made-up events, 250 belong to a narrow line at 125. The forest keeps the line, and is
smooth everywhere else. Its band says how well the data fix the line's height.

Give a file name to save the figure instead of showing it.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skbayestree import BayesForestDensity, DensityDisplay

rng = np.random.default_rng(0)
background = stats.expon(100, 30)
line = stats.norm(125, 1)
n_background = 20_000
n_line = 250
events = np.r_[background.rvs(n_background, random_state=rng), line.rvs(n_line, random_state=rng)]
model = BayesForestDensity(random_state=0).fit(events[:, None])

in_window = len(events) * np.diff(model.cdf([[122], [128]]))[0]
excess = in_window - n_background * np.diff(background.cdf([122, 128]))[0]
print(f"Events above the background from 122 to 128: {excess:.0f}, of {n_line} in the line")

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, ends in zip(axes, [(100, 200), (115, 135)], strict=True):
    edges = np.linspace(*ends, 81)
    heights = np.histogram(events, edges)[0] / np.diff(edges) / len(events)
    ax.stairs(heights, edges, fill=True, color="0.88", label="histogram")
    DensityDisplay.from_estimator(model, edges[:, None], ax=ax, name="forest")
    points = np.linspace(*ends, 500)
    truth = (n_background * background.pdf(points) + n_line * line.pdf(points)) / len(events)
    ax.plot(points, truth, "k:", label="truth")
    ax.set(xlim=ends, xlabel="energy", ylim=(0, 1.15 * truth.max()))
    ax.legend()

if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
