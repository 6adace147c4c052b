"""Bins and normal scores of a column, from the counts of its ascending distinct values."""

import numpy as np
from scipy.special import ndtri

from .._typing import Array, Floats


def quantile_edges(counts: Array, n_bins: int, n_tail_edges: int = 0) -> Array:
    """Find the places of the values after which to cut, for bins of about equal counts.

    Each further edge in a tail halves the outermost bin.
    """
    cumulative = np.cumsum(counts)
    in_tail = 0.5 ** np.arange(1, n_tail_edges + 1) / n_bins
    levels = np.concatenate([np.arange(1, n_bins) / n_bins, in_tail, 1 - in_tail])
    # The margin keeps rounding in fractional counts from deciding between two values.
    return np.unique(np.searchsorted(cumulative, (levels - 1e-9) * cumulative[-1]))


def quantile_bins(counts: Array, n_bins: int) -> Array:
    """Give each value the number of its bin. A frequent last value is parted from the others."""
    edges = np.unique(np.minimum(quantile_edges(counts, n_bins), max(len(counts) - 2, 0)))
    return np.searchsorted(edges, np.arange(len(counts)))


def normal_scores(counts: Array) -> Floats:
    """Give each value the normal quantile of the middle of its share."""
    shares = counts / counts.sum()
    return ndtri(np.clip(np.cumsum(shares) - shares / 2, 1e-9, 1 - 1e-9))


def score_knots(values: Floats, counts: Array, n_knots: int) -> tuple[Floats, Floats]:
    """Pick values with evenly spaced normal scores, between which to interpolate."""
    scores = normal_scores(counts)
    wanted = np.linspace(scores[0], scores[-1], n_knots) - 1e-7
    picks = np.unique(np.searchsorted(scores[:-1], wanted))
    return values[picks], scores[picks]
