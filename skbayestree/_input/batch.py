"""Training rows once they are checked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array, Floats, Table


@dataclass
class Counted:
    """The positive weight and the class of each row. Rows without labels share one class."""

    weights: Floats | None
    labels: Array
    n_classes: int

    @cached_property
    def counts(self) -> Floats:
        """The weights, which are ones by default."""
        return np.ones(len(self.labels)) if self.weights is None else self.weights


@dataclass
class Batch(Counted):
    """Rows with their weights and classes."""

    X: Table

    @classmethod
    def unlabelled(cls, X: Table, weights: Floats | None) -> "Batch":
        """Put all rows in one class."""
        return cls(weights, np.broadcast_to(np.int32(0), X.shape[0]), 1, X)

    def without_table(self) -> Counted:
        """Leave the values behind, for work that is sent to other processes."""
        return Counted(self.weights, self.labels, self.n_classes)

    def take(self, rows: Array) -> "Batch":
        """Keep some rows."""
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, weights=weights, labels=self.labels[rows], X=self.X[rows])

    def without_weightless(self) -> "Batch":
        """Drop the rows whose weight is zero."""
        return self if self.weights is None or self.weights.all() else self.take(self.weights > 0)
