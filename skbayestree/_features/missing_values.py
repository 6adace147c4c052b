"""Stand-ins for missing values in columns where training saw none."""

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table

N_STAND_INS = 16
STAND_IN_LEVELS = (np.arange(N_STAND_INS) + 0.5) / N_STAND_INS


def shuffle_stand_ins(quantiles: Floats) -> Floats:
    """Make rows in which each column runs through its quantiles, in an order of its own."""
    # Odd strides permute the quantiles, so that several gaps do not move together.
    columns = np.arange(quantiles.shape[1])
    order = (np.arange(N_STAND_INS)[:, None] * (6 * columns + 1) + columns // 8) % N_STAND_INS
    return np.take_along_axis(quantiles, order, axis=0)


def _unseen_entries(X: Table, seen: Array) -> tuple[Array, Array]:
    columns = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
    entries = np.flatnonzero(np.isnan(X.data) & ~seen[columns])
    return entries, columns[entries]


def rows_with_unseen_gaps(X: Table, seen: Array) -> Array:
    """Mark the rows with NaN in a column that had none in training."""
    if sparse.issparse(X):
        return np.bincount(X.indices[_unseen_entries(X, seen)[0]], minlength=X.shape[0]) > 0
    missing = np.isnan(X)
    return (missing & ~seen).any(axis=1) if missing.any() else np.zeros(X.shape[0], bool)


def fill_unseen_gaps(X: Table, seen: Array, stand_in: Floats) -> Table:
    """Copy the rows, with the stand-in's values in those gaps."""
    if not sparse.issparse(X):
        return np.where(np.isnan(X) & ~seen, stand_in, X)
    X = X.sorted_indices()
    entries, columns = _unseen_entries(X, seen)
    X.data[entries] = stand_in[columns]
    return X
