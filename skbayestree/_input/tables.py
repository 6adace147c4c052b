"""Checks of the parameters and data that users pass."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._tree.keys import MAX_ROWS
from .._typing import Array, Floats, Table


@dataclass
class Batch:
    """Checked rows with positive weights. A density has one class."""

    X: Table
    weights: Floats | None
    labels: Array
    n_classes: int

    @cached_property
    def counts(self) -> Floats:
        """The weights, which are ones by default."""
        return np.ones(len(self.labels)) if self.weights is None else self.weights


def check_integer(value: Any, name: str, least: int, most: int = 2**30) -> int:
    """Return a whole number within limits."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ValueError(f"{name} must be an integer from {least} to {most:,}; got {value!r}.")
    return int(value)


def check_priors(split_prior: Any, alpha: Any) -> None:
    """Accept numbers in range, or "auto"."""
    for name, value, low, high, text in (
        ("split_prior", split_prior, 0, 1, "strictly between 0 and 1"),
        ("alpha", alpha, 1e-100, 1e100, "above 0 (between 1e-100 and 1e100)"),
    ):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (
            low < float(value) < high if is_number else isinstance(value, str) and value == "auto"
        ):
            raise ValueError(f"{name} must be 'auto' or a number {text}; got {value!r}.")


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


def check_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return one finite, non-negative count for each row, or None for all ones."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Pass one for each of the {n_rows} rows."
        )
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight holds the negative value {weights.min():g}. Weights are counts; "
            "use forget to take rows away."
        )
    if weights.max() > 1e100:
        raise ValueError("sample_weight holds a value above 1e100. Weights are counts; scale them.")
    return weights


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
