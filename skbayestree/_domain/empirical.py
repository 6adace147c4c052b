"""The distribution of each column on its own."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table
from .columns import binary_columns

_NO_LEVELS = np.empty(0)


_BLOCK = 2**15


def _is_ordered(values: Floats, precedes: np.ufunc) -> bool:
    """Compare neighbours in blocks, which stops early and needs no large temporary array."""
    blocks = (values[start : start + _BLOCK + 1] for start in range(0, len(values), _BLOCK))
    return all(precedes(block[:-1], block[1:]).all() for block in blocks)


class EmpiricalDistribution:
    """The distinct values of one column, ascending, and their counts. NaN is left out."""

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        if weights is None:
            values = values if _is_ordered(values, np.less_equal) else np.sort(values)
        else:
            order = np.argsort(values, kind="stable")
            values = values[order]
            weights = weights[order]
        values = values[: np.searchsorted(values, np.nan)]
        if len(values) == 0:
            values = np.zeros(1)
            weights = None
        # Distinct values that count once each need no array of counts.
        self.values = values
        self.largest_count = 1.0
        self.total = float(len(values))
        self._counts: Floats | None = None
        self._cumulative: Floats | None = None
        if weights is None and _is_ordered(values, np.less):
            return
        starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
        self.values = values[starts] + 0.0  # turns -0 into 0
        if weights is None:
            counts = np.diff(starts, append=len(values)).astype(float)
        else:
            counts = np.add.reduceat(weights[: len(values)], starts)
        self._counts = counts
        self._cumulative = np.cumsum(counts)
        self.largest_count = float(counts.max())
        self.total = float(self._cumulative[-1])

    @property
    def counts(self) -> Floats:
        """The count of each value."""
        return np.ones(len(self.values)) if self._counts is None else self._counts

    def _count_of_first(self, n_values: int) -> float:
        if self._cumulative is None or n_values == 0:
            return float(n_values)
        return float(self._cumulative[n_values - 1])

    def _locate(self, count: Floats | float) -> Array:
        # The margin keeps rounding in fractional counts from deciding between two values.
        count = count * (1 - 1e-12)
        if self._cumulative is None:
            return np.maximum(np.ceil(count) - 1, 0).astype(np.intp)
        return np.minimum(np.searchsorted(self._cumulative, count), len(self.values) - 1)

    def quantiles(self, levels: Floats) -> Floats:
        """Find the smallest values with these shares at or below them."""
        return self.values[self._locate(levels * self.total)]

    def middle(self) -> float:
        """Find a point next to the median, between the two values that it parts most evenly."""
        if len(self.values) == 1:
            return float(self.values[0])
        median = int(self._locate(self.total / 2))
        below = self._count_of_first(median)
        above = self.total - self._count_of_first(median + 1)
        cut_below = median > 0 and below > above * (1 + 1e-12)
        left = min(median - cut_below, len(self.values) - 2)
        return float(self.values[left] / 2 + self.values[left + 1] / 2)

    def spread(self, point: float | None = None) -> float:
        """Find the typical distance from a point, by default the median, ignoring ties with it."""
        total = self.total
        point = float(self.values[self._locate(total / 2)]) if point is None else point
        below = self._count_of_first(int(np.searchsorted(self.values, point)))
        above = total - self._count_of_first(int(np.searchsorted(self.values, point, side="right")))
        sides = [(below, below / 2), (above, total - above / 2)]
        distances = [
            abs(float(self.values[self._locate(count)]) - point)
            for share, count in sides
            if share > 0 and share >= (below + above) / 4
        ]
        spread = sum(distance / len(distances) for distance in distances)
        return min(spread, 1e307) or abs(point) or 1.0


class EmpiricalDistributions:
    """The marginals of the result of `select_columns`, one at a time to save memory.

    The quantiles at `levels` are kept of each, so that no column is sorted twice.
    """

    def __init__(self, X: Table, weights: Floats | None, levels: Floats = _NO_LEVELS) -> None:
        self.X = X
        self.weights = weights
        self.levels = levels
        self.binary = binary_columns(X)
        self._quantiles: dict[int, Floats] = {}

    @cached_property
    def _counts(self) -> tuple[Floats, float]:
        counts = np.ones(self.X.shape[0]) if self.weights is None else self.weights
        return counts, float(counts.sum())

    def _marginal(self, column: int) -> EmpiricalDistribution:
        X = self.X
        if not sparse.issparse(X):
            return EmpiricalDistribution(X[:, column], self.weights)
        weights, total = self._counts
        stored = slice(X.indptr[column], X.indptr[column + 1])
        values = X.data[stored]
        counts = weights[X.indices[stored]]
        if len(values) < X.shape[0]:
            zeros = total - counts.sum() if total > counts.sum() else weights.min()
            values = np.append(values, 0.0)
            counts = np.append(counts, zeros)
        return EmpiricalDistribution(values, counts)

    def of(self, wanted: Array) -> Iterator[tuple[int, EmpiricalDistribution]]:
        """Yield the marked columns with their marginals, in time linear in their entries."""
        for column in np.flatnonzero(wanted).tolist():
            marginal = self._marginal(column)
            if len(self.levels):
                self._quantiles[column] = marginal.quantiles(self.levels)
            yield column, marginal

    def quantiles(self) -> Floats:
        """Give the quantiles of the binary columns and of those that `of` has yielded."""
        result = np.empty((len(self.levels), self.X.shape[1]))
        counts, total = self._counts
        ones = np.zeros(self.X.shape[1])
        if self.binary.any():
            ones[self.binary] = sparse.csr_matrix((self.X[:, self.binary] == 1).T) @ counts
        result[:] = self.levels[:, None] > 1 - ones / total + 1e-9
        for column, quantiles in self._quantiles.items():
            result[:, column] = result[:, column] if self.binary[column] else quantiles
        return result
