"""What the columns of a dense or sparse table hold."""

from collections.abc import Iterator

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


def missing_columns(X: Table) -> Array:
    """Mark the columns that hold a NaN."""
    missing = np.isnan(X.data if sparse.issparse(X) else X)
    if not missing.any():
        return np.zeros(X.shape[1], bool)
    return _columns_where(X, missing) if sparse.issparse(X) else missing.any(axis=0)


def binary_columns(X: Table) -> Array:
    """Mark the columns that hold nothing but 0, 1 and NaN."""

    def is_other(values: Array) -> Array:
        return (values != 0) & (values != 1) & (values == values)

    if sparse.issparse(X):
        return ~_columns_where(X, is_other(X.data))
    binary = np.asarray(~is_other(X[:64]).any(axis=0))
    binary[binary] = ~is_other(X[:, binary]).any(axis=0)
    return binary
