"""Naming the columns of checked tables, and holding their values against bounds."""

from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table

_LARGEST_RATIO = 1e150
_LARGEST_MEDIAN = 1e156


def column_name(column: int, names: Array | None) -> str:
    """Name a column for a message."""
    return f"column {column}" if names is None else f"column {column} ({names[column]!r})"


def feature_labels(n_columns: int, names: Any) -> list[str]:
    """Name all columns for a plot or a rule."""
    return [f"x{column}" for column in range(n_columns)] if names is None else list(map(str, names))


def outside_bounds(X: Table, bounds: Floats) -> Array:
    """Mark the rows with a value outside the bounds, which hold a low and a high row."""
    low, high = bounds
    if X.shape[1] != len(low):  # A calendar and the orders of categories add columns.
        n_columns = min(X.shape[1], len(low))
        return outside_bounds(X[:, :n_columns], bounds[:, :n_columns])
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


def check_magnitude(values: Floats, name: str) -> None:
    """Refuse targets that lie so far beyond the others that their squares overflow."""
    sizes = np.abs(values[np.abs(values) > 0])
    if len(sizes) and sizes.max() / _LARGEST_RATIO > min(np.median(sizes / 2), _LARGEST_MEDIAN):
        raise ValueError(
            f"The value {sizes.max():g} in {name} is too large beside the others. If it stands for "
            "infinity, as after np.nan_to_num, replace it by NaN or by a plausible number."
        )


def check_magnitudes(X: Floats, names: Array | None) -> None:
    """Check each column as a target."""
    for column, values in enumerate(X.T):
        check_magnitude(values, column_name(column, names))


def check_bounds(X: Table, bounds: Floats | None, names: Array | None) -> None:
    """Refuse training rows outside the user's bounds."""
    if bounds is None or not (outside := outside_bounds(X, bounds)).any():
        return
    bounds = bounds[:, : X.shape[1]]
    row = dense_row(X, int(outside.argmax()))[: bounds.shape[1]]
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
