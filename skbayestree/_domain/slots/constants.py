"""Columns that held one value, whose single step would hide any small change."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._codec import stored
from ..._typing import Array, Floats, Table
from ..marginals.distribution import CLOSED_TAIL
from ..matching import tolerance_of_constants


@stored
@dataclass
class Constants:
    """Columns and their values. A constant 0 or 1 is a binary column, and may become the other."""

    columns: Array
    values: Floats

    @classmethod
    def among(cls, X: Table, candidates: Array) -> "Constants":
        """Find the constants among the marked columns of the result of `select_columns`."""
        if not sparse.issparse(X):
            candidates = candidates & (X[:16] == X[0]).all(axis=0)
        columns = np.flatnonzero(candidates)
        if len(columns) == 0:
            return cls(columns, np.empty(0))
        low, high = (
            np.ravel(end.toarray() if sparse.issparse(end) else end)
            for end in (X[:, columns].min(axis=0), X[:, columns].max(axis=0))
        )
        return cls(columns[low == high], low[low == high])

    def distances(self, X: Table) -> Table:
        """Measure, in a sparse matrix, how far values are from their constants."""
        is_bit = (self.values == 0) | (self.values == 1)
        bits = sparse.csr_matrix(X[:, self.columns[is_bit]], dtype=float, copy=True)
        bits.data = np.minimum(np.abs(bits.data), np.abs(bits.data - 1))
        others = X[:, self.columns[~is_bit]]
        values = self.values[~is_bit]
        with np.errstate(over="ignore"):
            differences = np.abs((others.toarray() if sparse.issparse(others) else others) - values)
        differences = np.where(
            differences > tolerance_of_constants(values), np.minimum(differences, 1e308), 0
        )
        both = sparse.hstack([bits, sparse.csr_matrix(differences)], format="csr")
        both.eliminate_zeros()
        return both[:, np.argsort(np.argsort(~is_bit, kind="stable"), kind="stable")]

    def log_penalties(self, X: Table) -> Floats | float:
        """Make each changed constant as improbable as a value outside the support."""
        if len(self.columns) == 0:
            return 0.0
        distances = self.distances(X)
        distances.data = np.log(CLOSED_TAIL) - np.log1p(distances.data)
        return np.asarray(distances.sum(axis=1)).ravel()
