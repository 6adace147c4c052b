"""
How a Bayes tree works
======================

Follow one toy data set from counts in cells to a predictive density, in five pictures.

Give a file name to save the figures, numbered, instead of showing them.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

from skbayestree import BayesTreeDensity, DensityDisplay

N_LEVELS = 6
PEAK = stats.beta(50, 20)
rng = np.random.default_rng(0)
stream = np.where(rng.random(20_000) < 0.5, rng.random(20_000), PEAK.rvs(20_000, random_state=rng))
x = stream[:200]
grid = np.linspace(0, 1, 500)
figures = []


def new_axes(title: str, n_panels: int = 1) -> list[plt.Axes]:
    figure, axes = plt.subplots(
        1, n_panels, figsize=(8, 2.8), sharey=True, squeeze=False, layout="constrained"
    )
    figure.suptitle(title)
    figures.append(figure)
    return list(axes[0])


def draw_truth(ax: plt.Axes) -> None:
    ax.plot(grid, (1 + PEAK.pdf(grid)) / 2, "k:", label="true density")
    ax.set(xlabel="x", xlim=(0, 1), ylim=(0, 6))


def draw_cells(ax: plt.Axes, describe: Callable[[float, float], tuple[str, float]]) -> None:
    """Draw the first levels of cells, each with the text and the shade that `describe` gives."""
    for level in range(N_LEVELS):
        width = 0.5**level
        for low in np.arange(0, 1, width):
            text, shade = describe(low, low + width)
            colour = plt.get_cmap("Blues")(0.6 * shade)
            ax.barh(level, width, left=low, height=0.9, color=colour, edgecolor="0.5")
            ax.text(low + width / 2, level, text, ha="center", va="center", fontsize=7)
    ax.plot(x, np.full(len(x), N_LEVELS - 0.2), "k|", markersize=6)
    ax.set(xlabel="x", xlim=(0, 1), ylabel="depth", ylim=(N_LEVELS + 0.2, -0.5))
    ax.set_yticks(range(N_LEVELS))


def count(low: float, high: float) -> int:
    return int(np.sum((low <= x) & (x < high)))


def evidence(low: float, high: float) -> float:
    """Compute p = u + s p0 p1 / w, with u = s = 1/2 and alpha = 1."""
    if count(low, high) <= 1:
        return 1.0
    middle = (low + high) / 2
    n0 = count(low, middle)
    n1 = count(middle, high)
    inverse_w = 2.0 ** (n0 + n1) * special.beta(n0 + 1, n1 + 1)
    return 0.5 + 0.5 * evidence(low, middle) * evidence(middle, high) * inverse_w


def describe_count(low: float, high: float) -> tuple[str, float]:
    return str(count(low, high)), min(count(low, high) / len(x) / (high - low) / 4, 1)


def describe_split(low: float, high: float) -> tuple[str, float]:
    probability = 1 - 0.5 / evidence(low, high)
    return f"{100 * probability:.0f}", probability


draw_cells(new_axes("The number of points in each cell")[0], describe_count)

for ax, depth in zip(new_axes("Each finite tree is a histogram", 3), [1, 4, 7], strict=True):
    ax.hist(x, bins=2**depth, range=(0, 1), density=True)
    ax.set_title(f"all cells split down to depth {depth}", fontsize=10)
    draw_truth(ax)

draw_cells(new_axes("The posterior probability of a split, in percent")[0], describe_split)

model = BayesTreeDensity(bounds=(0, 1)).fit(x[:, None])
print(f"log-evidence by the recursion: {np.log(evidence(0, 1)):.6f}")
print(f"log-evidence of the estimator: {model.log_evidence_:.6f}")
(ax,) = new_axes("The average over all trees, with its 95% credible band")
DensityDisplay.from_estimator(model, grid[:, None], ax=ax, name="predictive density")
draw_truth(ax)
ax.legend(loc="upper left")

for ax, n in zip(new_axes("The tree grows with the data", 3), [20, 200, 20_000], strict=True):
    model = BayesTreeDensity(bounds=(0, 1)).fit(stream[:n, None])
    DensityDisplay.from_estimator(model, grid[:, None], band=False, ax=ax)
    ax.set_title(f"{n:,} points, mean height {model.mean_height():.1f}", fontsize=10)
    draw_truth(ax)
    ax.label_outer()

if sys.argv[1:]:
    path = Path(sys.argv[1])
    for number, figure in enumerate(figures, start=1):
        figure.savefig(path.with_stem(f"{path.stem}_{number}"))
else:
    plt.show()
