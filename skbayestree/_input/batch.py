"""Training rows once they are checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._codec import stored
from .._typing import Array, Floats, Table

Self = TypeVar("Self", bound="WeightedLabels")
Rows = TypeVar("Rows", bound="Batch")


@dataclass
class WeightedLabels:
    """The positive weight and the class of each row. Rows without labels share one class."""

    weights: Floats | None
    labels: Array
    n_classes: int

    @cached_property
    def counts(self) -> Floats:
        """The weights, which are ones by default."""
        return np.ones(len(self.labels)) if self.weights is None else self.weights

    @property
    def class_counts(self) -> Floats:
        """The count of each class."""
        return np.bincount(self.labels, self.counts, self.n_classes).astype(float)

    @property
    def effective_weights(self) -> Floats | None:
        """The weights, scaled down to what they are worth if they are fractional and uneven."""
        weights = self.weights
        if weights is None or (weights == np.rint(weights)).all():
            return weights
        return weights * min(weights.sum() / (weights**2).sum(), 1)

    def by_class(self) -> Table:
        """Give each row's count in the column of its class, in a sparse table."""
        n_rows = len(self.labels)
        return sparse.csr_matrix(
            (self.counts, self.labels, np.arange(n_rows + 1)), (n_rows, self.n_classes)
        )

    def take(self: Self, rows: Array) -> Self:
        """Keep some rows."""
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, weights=weights, labels=self.labels[rows])


@stored
@dataclass
class Batch(WeightedLabels):
    """Rows with their weights and classes, and perhaps the numbers of their groups."""

    X: Table
    groups: Array | None = None

    @classmethod
    def unlabelled(cls, X: Table, weights: Floats | None) -> "Batch":
        """Put all rows in one class."""
        return cls(weights, np.broadcast_to(np.int32(0), X.shape[0]), 1, X)

    def take(self: Rows, rows: Array) -> Rows:
        """Keep some rows."""
        groups = None if self.groups is None else self.groups[rows]
        return replace(super().take(rows), X=self.X[rows], groups=groups)

    def independent_counts(self, places: Array) -> Floats:
        """Tell how many independent labels the rows at each place are worth."""
        return np.bincount(places, self.counts).astype(float)

    def without_weightless(self) -> "Batch":
        """Drop the rows whose weight is zero."""
        return self if self.weights is None or self.weights.all() else self.take(self.weights > 0)

    def followed_by(self, other: "Batch") -> "Batch":
        """Copy the rows of both batches into one."""
        X = stacked_rows(self.X, other.X)
        is_weighted = self.weights is not None or other.weights is not None
        weights = np.concatenate([self.counts, other.counts]) if is_weighted else None
        return Batch(weights, np.concatenate([self.labels, other.labels]), self.n_classes, X)


def stacked_rows(first: Table, second: Table) -> Table:
    """Put the rows of one checked table below those of another."""
    if hasattr(first, "followed_by"):  # A table with text.
        return first.followed_by(second)
    if sparse.issparse(first) or sparse.issparse(second):
        return sparse.vstack([sparse.csr_matrix(first), sparse.csr_matrix(second)], "csr")
    return np.vstack([first, second])
