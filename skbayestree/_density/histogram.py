"""The edges of a histogram whose bins are as wide as the data allow.

A bin of the width w that holds n rows has the log likelihood n ln(n / w), up to a constant. Each
bin also costs a prior penalty, which grows with the log of all rows. The most probable partition
among some candidate edges follows from the recursion

    B_j = max over i < j of (B_i + log likelihood(i, j) - penalty),

which is that of `shaped_cells.py` with a maximum for its sum. The best of all gaps between each
edge's neighbours then joins the candidates, and the recursion runs again.
"""

from itertools import chain
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from .._domain.empirical import EmpiricalDistribution
from .._domain.keys.axes import grid_of
from .._domain.marginals.fitting import SortedSample
from .._domain.marginals.ties import spread_ties
from .._input.column_schema import ColumnSchema
from .._input.messages import warn
from .._input.restoring import as_times
from .._input.schema import Schema, as_frame
from .._input.weights import are_counts, check_weights
from .._typing import Array, Floats

# A bin costs the first number of nats, and the second times the log of the rows.
_PENALTY = 2.2
_PENALTY_GROWTH = 0.33
_N_CANDIDATES = 256
_N_REFINEMENTS = 2
# A long sample is thinned to so many quantiles, and to so many more in each tail.
_MAX_VALUES = 2**16
_N_TAIL_VALUES = 2**10


def histogram_bin_edges(x: ArrayLike, *, weights: ArrayLike | None = None) -> Array:
    """Choose the edges of a histogram with unequal bins, as many as the data support.

    The bins are narrow where the density changes quickly and wide where it is flat. Since they
    differ in width, pass `density=True` to `numpy.histogram` or `matplotlib.pyplot.hist`.

    Parameters
    ----------
    x : array-like of shape (n_samples,) or (n_samples, 1)
        Numbers, dates or durations. Missing values are dropped.
    weights : array-like of shape (n_samples,), default=None
        The count of each value.

    Returns
    -------
    edges : ndarray of shape (n_bins + 1,)
        Ascending, and around all values. Values on a grid, such as whole numbers that repeat, are
        cut halfway between its steps. Dates give `datetime64`, in UTC if they have a time zone.

    See Also
    --------
    BayesForestDensity : A smooth density, which is more accurate than any histogram.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import histogram_bin_edges
    >>> seconds = np.arange(100)
    >>> clicks = np.where((40 <= seconds) & (seconds < 50), 30, 3)
    >>> histogram_bin_edges(seconds, weights=clicks).tolist()
    [-0.5, 39.5, 49.5, 99.5]
    """
    values, column = _read_column(x)
    counts = check_weights(weights, len(values))
    if counts is not None and not are_counts(counts):
        warn(
            f"weights are read as counts, and these sum to {counts.sum():.3g}. The number of bins "
            "follows from that. Scale them so that they sum to the number of observations."
        )
    values, counts, worth = _thinned(values, counts)
    marginal = EmpiricalDistribution(values, counts)
    if len(marginal.values) == 1:
        margin = max(0.5, np.spacing(abs(values[0])))
        return as_times(values[0] + np.array([-margin, margin]), column)
    sample = SortedSample.of(marginal, grid_of(marginal, np.nan, "x"))
    spread, dispersion = spread_ties(sample)
    edges, below = _possible_edges(spread)
    places = _choose_edges(edges, below * worth / dispersion)
    inner = sample.origin + sample.unit * edges[places[1:-1]]
    ends = values[[0, -1]] + sample.is_grid * sample.unit * np.array([-0.5, 0.5])
    return as_times(np.unique(np.append(ends, np.clip(inner, *ends))), column)


def _read_column(x: Any) -> tuple[Array, ColumnSchema]:
    """Turn one column of any library into numbers. An array of numbers is not copied."""
    if isinstance(series := nw.from_native(x, pass_through=True, allow_series=True), nw.Series):
        x = (
            series.to_numpy()
            if series.dtype.is_float()
            else series.alias("x").to_frame().to_native()
        )
    if as_frame(x) is None:
        x = x if isinstance(x, np.ndarray) else np.asarray(x, object)
        x = x[:, None] if x.ndim == 1 else x
    if np.shape(x)[1:] != (1,):
        raise ValueError(
            f"x must be one column, and has the shape {np.shape(x)}. Pass each column on its own."
        )
    if np.shape(x)[0] == 0:
        raise ValueError("x is empty. Pass at least one value.")
    if type(x) is np.ndarray and x.dtype.kind in "biuf":
        return x[:, 0], ColumnSchema("x")
    schema, table = Schema.fit(x)
    if schema.columns[0].is_category:
        raise ValueError(
            "x holds text or categories, and a histogram needs numbers or dates. Count each value "
            "instead, as value_counts does."
        )
    return table[:, 0], schema.columns[0]


def _thinned(values: Array, counts: Floats | None) -> tuple[Floats, Floats, float]:
    """Sort the values, and keep enough of them. Also give the rows that a count of 1 stands for."""
    if counts is None:
        values = np.sort(values)
    else:
        order = np.flatnonzero(counts)
        order = order[np.argsort(values[order], kind="stable")]
        values, counts = values[order], counts[order]
    n_values = int(np.searchsorted(values, np.nan)) if values.dtype.kind == "f" else len(values)
    if n_values == 0:
        raise ValueError(
            "Every value of x is missing or has the weight 0. Pass at least one other."
        )
    if np.isinf(values[[0, n_values - 1]]).any():
        raise ValueError("x holds infinity, which no bin can hold. Drop or clip those values.")
    tail = np.geomspace(1, n_values, _N_TAIL_VALUES)
    even = np.linspace(1, n_values, min(n_values, _MAX_VALUES))
    ranks = np.unique(np.rint(np.r_[even, tail, n_values + 1 - tail]).astype(np.intp))
    below = ranks if counts is None else np.cumsum(counts)[ranks - 1]
    worth = max(n_values / _MAX_VALUES, 1)
    return values[ranks - 1].astype(float), np.diff(below, prepend=0) / worth, worth


def _possible_edges(sample: SortedSample) -> tuple[Floats, Floats]:
    """List the places where a bin may end, and the count below each."""
    positions = sample.positions
    if sample.is_grid:
        edges = np.union1d(positions - 0.5, positions + 0.5)
    else:
        middles = positions[:-1] / 2 + positions[1:] / 2
        edges = np.unique(np.r_[positions[0], middles, positions[-1]])
    below = np.append(0, np.cumsum(sample.counts))
    places = np.append(np.searchsorted(positions, edges[:-1]), len(positions))
    return edges, below[places]


def _log_likelihoods(counts: Floats, widths: Floats) -> Floats:
    return xlogy(counts, counts) - counts * np.log(widths)


def _choose_edges(edges: Floats, below: Floats) -> Array:
    """Choose among the edges, always with the first and the last."""
    candidates = _candidates(below)
    for _ in range(_N_REFINEMENTS):
        places = candidates[_best_partition(edges[candidates], below[candidates])]
        candidates = np.unique([*candidates, *_refined(places, edges, below)])
    return candidates[_best_partition(edges[candidates], below[candidates])]


def _best_partition(edges: Floats, below: Floats) -> list[int]:
    penalty = _PENALTY + _PENALTY_GROWTH * np.log(max(below[-1], 1))
    best = np.zeros(len(edges))
    previous = np.zeros(len(edges), np.intp)
    for stop in range(1, len(edges)):
        last_bins = _log_likelihoods(below[stop] - below[:stop], edges[stop] - edges[:stop])
        totals = best[:stop] + last_bins - penalty
        previous[stop] = totals.argmax()
        best[stop] = totals[previous[stop]]
    places = [len(edges) - 1]
    while places[-1] > 0:
        places.append(previous[places[-1]])
    return places[::-1]


def _refined(places: Array, edges: Floats, below: Floats) -> list[int]:
    """Find the best edge for each pair of bins, and for each three bins that become two."""
    found = []
    for start, stop in chain(
        zip(places, places[2:], strict=False), zip(places, places[3:], strict=False)
    ):
        inner = slice(start + 1, stop)
        totals = _log_likelihoods(below[inner] - below[start], edges[inner] - edges[start])
        totals += _log_likelihoods(below[stop] - below[inner], edges[stop] - edges[inner])
        found.append(start + 1 + totals.argmax())
    return found


def _candidates(below: Floats) -> Array:
    """Take edges at quantiles, which lie closer in the tails, and around the heaviest values."""
    if len(below) <= _N_CANDIDATES:
        return np.arange(len(below))
    levels = (1 - np.cos(np.linspace(0, np.pi, _N_CANDIDATES))) / 2
    places = np.searchsorted(below, levels * below[-1] * (1 - 1e-12))
    is_heavy = np.diff(below)[places - 1] > below[-1] / _N_CANDIDATES
    return np.unique(np.r_[0, places, np.maximum(places[is_heavy] - 1, 0), len(below) - 1])
