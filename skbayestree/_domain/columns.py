"""What the columns of a dense or sparse table hold."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_BLOCK_ENTRIES = 2**15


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


def row_hashes(X: Table) -> Array:
    """Give each row 64 bits that depend on its values alone, whether it is sparse or dense."""

    def mixed(values: Array, columns: Array) -> Array:
        bits = np.where(np.isnan(values), np.inf, values + 0.0).astype(float).view(np.uint64)
        for shift in 32, 29, 32:
            bits ^= bits >> np.uint64(shift)
            bits *= _ODD_MULTIPLIER * (2 * columns.astype(np.uint64) + np.uint64(1))
        return bits

    hashes = np.zeros(X.shape[0], np.uint64)
    if sparse.issparse(X):
        entries = X.tocoo()
        np.add.at(hashes, entries.row, mixed(entries.data, entries.col))
        return hashes
    size = _BLOCK_ENTRIES // max(X.shape[1], 1) + 1
    for start in range(0, len(X), size):
        hashes[start : start + size] = mixed(X[start : start + size], np.arange(X.shape[1])).sum(
            axis=1
        )
    return hashes
