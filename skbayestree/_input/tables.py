"""Checks of the tables that users pass."""

from typing import Any

import numpy as np
from scipy import sparse

from .._tree.keys import MAX_ROWS
from .._typing import Array, Floats, Table


def table_checks(X: Any, ensure_all_finite: bool | str) -> dict[str, Any]:
    """Refuse too many rows at once, and give the arguments for scikit-learn's checks."""
    shape = getattr(X, "shape", ())
    if shape and shape[0] > MAX_ROWS:
        raise ValueError(f"X has {shape[0]:,} rows, and the limit is {MAX_ROWS:,}. Use a sample.")
    # Narrow arrays stay narrow until the columns in use have been picked.
    is_narrow = isinstance(X, np.ndarray) and X.dtype.kind in "biuf" and X.dtype.itemsize < 8
    return {
        "accept_sparse": "csr",
        "dtype": None if is_narrow else np.float64,
        "ensure_all_finite": ensure_all_finite,
    }


def canonical(X: Table) -> Table:
    """Give a sparse matrix sorted indices and no duplicates, leaving the user's as it is."""
    if not sparse.issparse(X):
        return X
    X = sparse.csr_matrix(X)
    X.check_format()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def column_name(column: int, names: Array | None) -> str:
    """Name a column for a message."""
    return f"column {column}" if names is None else f"column {column} ({names[column]!r})"


def feature_labels(n_columns: int, names: Any) -> list[str]:
    """Name all columns for a plot or a rule."""
    return [f"x{column}" for column in range(n_columns)] if names is None else list(map(str, names))


def outside_bounds(X: Table, bounds: Floats) -> Array:
    """Mark the rows with a value outside the bounds, which hold a low and a high row."""
    low, high = bounds
    if not sparse.issparse(X):
        return ((low > X) | (high < X)).any(axis=1)
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    excludes_zero = (low > 0) | (high < 0)
    stored = np.bincount(rows, (X.data < low[X.indices]) | (X.data > high[X.indices]), X.shape[0])
    return (stored > 0) | (
        np.bincount(rows, excludes_zero[X.indices], X.shape[0]) < excludes_zero.sum()
    )


def dense_row(X: Table, row: int) -> Floats:
    """Take one row as floats."""
    return X[[row]].toarray()[0] if sparse.issparse(X) else X[row].astype(float)


def check_bounds(X: Table, bounds: Floats | None, names: Array | None) -> None:
    """Refuse training rows outside the user's bounds."""
    if bounds is None or not (outside := outside_bounds(X, bounds)).any():
        return
    row = dense_row(X, int(outside.argmax()))
    column = int(((row < bounds[0]) | (row > bounds[1])).argmax())
    raise ValueError(
        f"The value {float(row[column])!r} in {column_name(column, names)} lies outside the bounds "
        f"({bounds[0, column]:g}, {bounds[1, column]:g}). Widen the bounds or drop the row."
    )


def outside_domain(value: float, column: int, support: str, names: Array | None) -> ValueError:
    """Make the error for a value in an update that has no cell."""
    return ValueError(
        f"The value {float(value)!r} in {column_name(column, names)} lies outside {support}, the "
        "domain that the first batch fixed. Fit again with bounds and resolution that cover all "
        "batches, such as bounds='real' and resolution=0."
    )
