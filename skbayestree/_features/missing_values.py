"""Imputation values for missing values in columns where training saw none."""

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table

N_IMPUTATIONS = 16
IMPUTATION_LEVELS = (np.arange(N_IMPUTATIONS) + 0.5) / N_IMPUTATIONS


def shuffle_quantiles(quantiles: Floats) -> Floats:
    """Make rows in which each column runs through its quantiles, in an order of its own."""
    # Odd strides permute the quantiles, so that several missing values do not move together.
    columns = np.arange(quantiles.shape[1])
    order = (np.arange(N_IMPUTATIONS)[:, None] * (6 * columns + 1) + columns // 8) % N_IMPUTATIONS
    return np.take_along_axis(quantiles, order, axis=0)


def _unseen_entries(X: Table, seen: Array) -> tuple[Array, Array]:
    columns = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
    entries = np.flatnonzero(np.isnan(X.data) & ~seen[columns])
    return entries, columns[entries]


def rows_with_unseen_missing(X: Table, seen: Array) -> Array:
    """Mark the rows with NaN in a column that had none in training."""
    if sparse.issparse(X):
        return np.bincount(X.indices[_unseen_entries(X, seen)[0]], minlength=X.shape[0]) > 0
    missing = np.isnan(X)
    return (missing & ~seen).any(axis=1) if missing.any() else np.zeros(X.shape[0], bool)


def impute_unseen_missing(X: Table, seen: Array, imputation_row: Floats) -> Table:
    """Copy the rows, and fill those missing values from a row of imputation values."""
    if not sparse.issparse(X):
        return np.where(np.isnan(X) & ~seen, imputation_row, X)
    X = X.sorted_indices()
    entries, columns = _unseen_entries(X, seen)
    X.data[entries] = imputation_row[columns]
    return X
