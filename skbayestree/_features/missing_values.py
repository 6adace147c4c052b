"""Imputation values for missing values in columns where training saw none."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table

N_IMPUTATIONS = 16
IMPUTATION_LEVELS = (np.arange(N_IMPUTATIONS) + 0.5) / N_IMPUTATIONS
_ROWS_AT_ONCE = 2**14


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


def impute_unseen_missing(X: Table, seen: Array, imputation_values: Floats, turns: Array) -> Table:
    """Copy the rows, and fill those missing values, each row from its turn of imputation values."""
    if not sparse.issparse(X):
        is_unseen = np.isnan(X) & ~seen
        return np.where(is_unseen, imputation_values[turns], X) if is_unseen.any() else X
    X = X.sorted_indices()
    entries, columns = _unseen_entries(X, seen)
    X.data[entries] = imputation_values[turns[X.indices[entries]], columns]
    return X


def over_imputations(
    answer: Callable[[Array, Table], Floats], X: Table, rows: Array, seen: Array, values: Floats
) -> Floats:
    """Answer some rows under every imputation, which is the first axis of the result.

    `answer` is given the numbers of rows and their completed values, in as few calls as fit.
    """
    size = _ROWS_AT_ONCE // N_IMPUTATIONS
    answers = []
    for start in range(0, len(rows), size):
        block = rows[start : start + size]
        turns = np.repeat(np.arange(N_IMPUTATIONS), len(block))
        tiled = np.tile(block, N_IMPUTATIONS)
        found = answer(tiled, impute_unseen_missing(X[tiled], seen, values, turns))
        answers.append(found.reshape(N_IMPUTATIONS, len(block), *found.shape[1:]))
    return np.concatenate(answers, axis=1)
