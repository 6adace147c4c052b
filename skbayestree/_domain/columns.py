"""What the columns of a dense or sparse table hold."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table


def select_columns(X: Table, columns: Array) -> Table:
    """Take ascending columns as floats: a dense array, or CSC if `X` is sparse."""
    if len(columns) < X.shape[1]:
        X = X[:, columns]
    return X.tocsc() if sparse.issparse(X) else np.asarray(X, dtype=np.float64)


def dense_columns(X: Table) -> Iterator[Floats]:
    """Yield one column after another from the result of `select_columns`."""
    for column in range(X.shape[1]):
        if sparse.issparse(X):
            stored = slice(X.indptr[column], X.indptr[column + 1])
            values = np.zeros(X.shape[0])
            values[X.indices[stored]] = X.data[stored]
            yield values
        else:
            yield X[:, column]


def _columns_where(X: Table, stored: Array) -> Array:
    columns = X.indices if X.format == "csr" else X.tocoo(copy=False).col
    return np.bincount(columns[stored], minlength=X.shape[1]) > 0


def gap_columns(X: Table) -> Array:
    """Mark the columns that hold a NaN."""
    return _columns_where(X, np.isnan(X.data)) if sparse.issparse(X) else np.isnan(X).any(axis=0)


def binary_columns(X: Table) -> Array:
    """Mark the columns that hold nothing but 0, 1 and NaN."""

    def is_other(values: Array) -> Array:
        return (values != 0) & (values != 1) & (values == values)

    if sparse.issparse(X):
        return ~_columns_where(X, is_other(X.data))
    binary = ~is_other(X[:64]).any(axis=0)
    binary[binary] = ~is_other(X[:, binary]).any(axis=0)
    return binary


class Marginal:
    """The distinct values of one column, ascending, and their counts. NaN is left out."""

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        if weights is None:
            values = np.sort(values)
        else:
            order = np.argsort(values)
            values, weights = values[order], weights[order]
        values = values[: np.searchsorted(values, np.nan)]
        if len(values) == 0:
            values, weights = np.zeros(1), None
        is_new = values[1:] != values[:-1]
        if weights is None and is_new.all():
            self.values, self.counts = values, np.broadcast_to(1.0, len(values))
            self.largest_count = 1.0
            return
        starts = np.flatnonzero(np.concatenate([[True], is_new]))
        self.values = values[starts] + 0.0  # turns -0 into 0
        if weights is None:
            self.counts = np.diff(starts, append=len(values)).astype(float)
        else:
            self.counts = np.add.reduceat(weights[: len(values)], starts)
        self.largest_count = float(self.counts.max())

    @classmethod
    def of_columns(cls, X: Table, weights: Floats | None) -> Iterator["Marginal"]:
        """Yield the marginals of the result of `select_columns`, in time linear in its entries."""
        if not sparse.issparse(X):
            yield from (cls(values, weights) for values in X.T)
            return
        weights = np.ones(X.shape[0]) if weights is None else weights
        total = weights.sum()
        for start, stop in zip(X.indptr[:-1], X.indptr[1:], strict=True):
            values, counts = X.data[start:stop], weights[X.indices[start:stop]]
            if len(values) < X.shape[0]:
                zeros = max(total - counts.sum(), weights.min() if total <= counts.sum() else 0)
                values, counts = np.append(values, 0.0), np.append(counts, zeros)
            yield cls(values, counts)

    @cached_property
    def cumulative(self) -> Floats:
        """The count of the values up to and including each."""
        return np.cumsum(self.counts)

    def _locate(self, count: Floats | float) -> Array:
        # The margin keeps rounding in fractional counts from deciding between two values.
        found = np.searchsorted(self.cumulative, count * (1 - 1e-12))
        return np.minimum(found, len(self.values) - 1)

    def quantiles(self, levels: Floats) -> Floats:
        """Find the smallest values with these shares at or below them."""
        return self.values[self._locate(levels * self.cumulative[-1])]

    def middle(self) -> float:
        """Find a point next to the median, between the two values that it parts most evenly."""
        if len(self.values) == 1:
            return float(self.values[0])
        total = self.cumulative[-1]
        median = int(self._locate(total / 2))
        below = self.cumulative[median] - self.counts[median]
        cut_below = median > 0 and below > (total - self.cumulative[median]) * (1 + 1e-12)
        left = min(median - cut_below, len(self.values) - 2)
        return float(self.values[left] / 2 + self.values[left + 1] / 2)

    def spread(self, point: float | None = None) -> float:
        """Find the typical distance from a point, by default the median, ignoring ties with it."""
        total = self.cumulative[-1]
        point = float(self.values[self._locate(total / 2)]) if point is None else point
        n_less = np.searchsorted(self.values, point)
        n_at_most = np.searchsorted(self.values, point, side="right")
        below = self.cumulative[n_less - 1] if n_less else 0.0
        above = total - self.cumulative[n_at_most - 1] if n_at_most else total
        sides = [(below, below / 2), (above, total - above / 2)]
        distances = [
            abs(float(self.values[self._locate(count)]) - point)
            for share, count in sides
            if share > 0 and share >= (below + above) / 4
        ]
        spread = sum(distance / len(distances) for distance in distances)
        return min(spread, 1e307) or abs(point) or 1.0
