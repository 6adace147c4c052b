"""
A histogram with the bins that the data ask for
===============================================

`histogram_bin_edges` makes bins narrow where the density changes quickly, and wide where it is
flat. NumPy's equal bins must be either too wide for a peak or too narrow for the rest.

Give a file name to save the figure instead of showing it.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skbayestree import histogram_bin_edges

rng = np.random.default_rng(0)
parts = {stats.gamma(3, scale=1.5): 3500, stats.norm(3, 0.05): 300, stats.uniform(8, 2): 1200}
x = np.concatenate([part.rvs(size, random_state=rng) for part, size in parts.items()])
points = np.linspace(0, 16, 2000)
truth = sum(size * part.pdf(points) for part, size in parts.items()) / len(x)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
choices = {
    'NumPy\'s "auto"': np.histogram_bin_edges(x, "auto"),
    "skbayestree": histogram_bin_edges(x),
}
for ax, (name, edges) in zip(axes, choices.items(), strict=True):
    ax.hist(x, edges, density=True, color="tab:blue", alpha=0.5, edgecolor="white", linewidth=0.4)
    ax.plot(points, truth, "k", linewidth=0.8, label="true density")
    ax.set(title=f"{name}: {len(edges) - 1} bins", xlim=(0, 16), xlabel="x")
    print(f"{name} makes {len(edges) - 1} bins.")
axes[0].set_ylabel("density")
axes[0].legend()
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
