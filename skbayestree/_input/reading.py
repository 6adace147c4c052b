"""The one way in for users' tables: arrays, lists, sparse matrices and data frames."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._domain.columns import missing_columns
from .._tree.keys import MAX_ROWS
from .._typing import Table
from .schema import Schema, check_numeric_columns, is_plain
from .series import check_distinct
from .tables import column_name


def read_table(
    estimator: Any,
    X: Any,
    schema: Schema | None,
    *,
    first: bool,
    allows_missing: bool,
    finite: bool = True,
) -> Table:
    """Turn a table into numbers, and record or check its names and width in the estimator."""
    shape = getattr(X, "shape", ())
    if shape and isinstance(shape[0], Integral) and int(shape[0]) > MAX_ROWS:
        raise ValueError(f"X has {shape[0]:,} rows, and the limit is {MAX_ROWS:,}. Use a sample.")
    # A NaN that slipped through would stay in the model, so the checks always run.
    with config_context(assume_finite=False):
        if schema is None or (schema.is_numeric and is_plain(X)):
            table = _read_numbers(estimator, X, first=first, finite=finite)
        else:
            if len(np.shape(X)) != 2:
                raise ValueError("X must be a table with rows and columns, such as a data frame.")
            validate_data(estimator, X, reset=first, skip_check_array=True)
            table = check_array(schema.encode(X), ensure_all_finite=finite and "allow-nan")
    if not allows_missing and (found := missing_columns(table)).any():
        column = column_name(int(found.argmax()), getattr(estimator, "feature_names_in_", None))
        cure = "Fill it with an imputer, or use BayesChainDensity, which takes missing values."
        raise ValueError(
            f"X has a missing value (NaN, NaT or null) in {column}. "
            + (cure if finite else "Use np.inf to leave a column free, or an imputer.")
        )
    return table


def _read_numbers(estimator: Any, X: Any, *, first: bool, finite: bool) -> Table:
    if isinstance(X, np.ndarray) and X.dtype.kind in "mM":
        X = np.where(np.isnat(X), np.nan, X.astype(float))
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)
    # Narrow arrays stay narrow until the columns in use have been picked.
    is_narrow = isinstance(X, np.ndarray) and X.dtype.kind in "biuf" and X.dtype.itemsize < 8
    try:
        table = validate_data(
            estimator,
            X,
            reset=first,
            accept_sparse="csr",
            dtype=None if is_narrow else np.float64,
            ensure_all_finite=finite and "allow-nan",
        )
    except (ValueError, TypeError) as error:
        if "feature names" not in str(error):
            check_numeric_columns(X)
        raise
    if sparse.issparse(table):
        return _canonical(table)
    if first and not is_narrow:
        _check_large_integers(X, table, getattr(estimator, "feature_names_in_", None))
    return table


def _check_large_integers(X: Any, table: Table, names: Any) -> None:
    if getattr(getattr(X, "dtype", None), "kind", None) == "f":
        return
    for column in np.flatnonzero((np.abs(table) > 2.0**53).any(axis=0)).tolist():
        values = X.iloc[:, column] if hasattr(X, "iloc") else np.asarray(X, object)[:, column]
        check_distinct(list(values), table[:, column], column_name(column, names))


def _canonical(X: Table) -> Table:
    """Give a sparse matrix sorted indices and no duplicates, leaving the user's as it is."""
    X = sparse.csr_matrix(X)
    X.check_format()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X
