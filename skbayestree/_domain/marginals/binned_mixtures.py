"""Mixtures of a few normal distributions of one column, all fitted at once by EM on its bins."""

import numpy as np
from scipy.special import ndtr

from ..._typing import Floats

_SIZES = np.array([1, 2, 3, 4, 6, 8])
# Each component needs so many rows, and so many bins that hold any.
_ROWS_PER_COMPONENT = 10
_BINS_PER_COMPONENT = 3
_N_ITERATIONS = 60
# Each component's sum of squares grows by this share of the squared interquartile range.
_PRIOR_SQUARES = 0.02


def fit_mixtures(edges: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Give each mixture's masses in the bins, and its log evidence as the BIC estimates it."""
    held = np.flatnonzero(counts)
    counts = counts[held]
    total = counts.sum()
    most = min(total / _ROWS_PER_COMPONENT, len(held) / _BINS_PER_COMPONENT)
    sizes = _SIZES[max(most, 1) >= _SIZES]
    owners = np.repeat(np.arange(len(sizes)), sizes)
    belongs = 1.0 * (np.arange(len(sizes))[:, None] == owners)
    levels = (np.cumsum(counts) - counts / 2) / total
    middles = (edges[:-1] / 2 + edges[1:] / 2)[held]
    low, centre, high = np.interp([0.25, 0.5, 0.75], levels, middles)
    offsets = middles - centre
    powers = np.array([offsets**0, offsets, offsets**2 + np.diff(edges)[held] ** 2 / 12])

    # The components start as runs of equally many rows.
    ranks = np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]
    responsibilities = (np.floor(levels * sizes[owners, None]) == ranks[:, None]) + 1e-9
    for _ in range(_N_ITERATIONS):
        n_rows, sums, squares = (powers * counts) @ responsibilities.T
        n_rows += 1e-9 * total
        means = sums / n_rows
        squares = np.maximum(squares - sums * means, 0) + _PRIOR_SQUARES * (high - low) ** 2
        variances = squares / n_rows + 1e-18
        log_peaks = np.log(n_rows / total) - np.log(variances) / 2
        factors = np.array(
            [log_peaks - means**2 / variances / 2, means / variances, -0.5 / variances]
        )
        densities = np.exp(np.clip(factors.T @ powers, -300, 300))
        responsibilities = densities / (belongs @ densities)[owners]

    deviations = np.sqrt(variances * (1 + 1 / n_rows))
    scores = (edges - centre - means[:, None]) / deviations[:, None]
    masses = (belongs * n_rows / total) @ normal_masses(scores[:, :-1], scores[:, 1:]) + 1e-300
    masses /= masses.sum(axis=1, keepdims=True)
    return masses, np.log(masses[:, held]) @ counts - (3 * sizes - 1) / 2 * np.log(max(total, 2))


def normal_masses(low: Floats, high: Floats) -> Floats:
    """Give the standard normal's mass between two scores, accurately in both tails."""
    signs = np.where(low > 0, -1.0, 1.0)
    return signs * (ndtr(signs * high) - ndtr(signs * low))
