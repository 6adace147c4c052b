"""The one way in for users' tables: arrays, lists, sparse matrices and data frames."""

import re
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._domain.columns import missing_columns
from .._domain.matching import LARGEST_EXACT_INTEGER
from .._tree.keys import MAX_ROWS
from .._typing import Array, Table
from .column_schema import ColumnSchema
from .column_types import BOOLEAN, NUMBER, TEXT
from .input_format import InputFormat
from .levels import warn_of_similar_categories
from .messages import KEEP_FRAMES, examples, warn
from .native_types import describe_type
from .parameters import names_no_column, parse_column_mask
from .schema import Schema, as_frame, is_plain
from .series import check_distinct, plain_level
from .tables import column_name
from .text.inference import are_eight_digit_days

_SEPARATORS = (
    "A file with semicolons or tabs becomes one column if it is read with commas. In that case, "
    "name the separator, as with sep=';' in read_csv."
)


def read_first_table(
    estimator: Any, X: Any, *, numbers_only: bool, keeps_types: bool
) -> tuple[InputFormat, Table]:
    """Decide how a table is read, and record its names and width in the estimator.

    With `keeps_types`, even a frame of plain numbers gets a schema, by which it can be made again.
    """
    _check_form(X)
    categorical = getattr(estimator, "categorical_features", "auto")
    text = getattr(estimator, "text_features", "auto")
    takes_text = hasattr(estimator, "text_features")
    if takes_text and is_list_of_texts(X):
        X = as_one_column(X)
        text = [0] if names_no_column(categorical) else text
    names_none = names_no_column(categorical) and names_no_column(text)
    names = _frame_names(X)
    other_names = None if names is None or all(isinstance(n, str) for n in names) else names
    if sparse.issparse(X) and not names_none:
        raise ValueError(
            "categorical_features or text_features needs a dense X. Use X.toarray(), or "
            "one-hot columns."
        )
    if names_none and is_plain(X) and not (keeps_types and as_frame(X) is not None):
        table = _read_numbers(estimator, X, first=True)
        large = _large_columns(X, table)
        # Only a schema can tell whether a frame's large integers are keys.
        may_have_keys = len(large) > 0 and as_frame(X) is not None
        if not may_have_keys and (numbers_only or not _has_eight_digit_days(table)):
            for column in large.tolist():
                cells = list(np.asarray(X, object)[:, column])
                check_distinct(cells, table[:, column], f"column {column}")
            input_format = InputFormat(
                boolean_columns=_boolean_columns(X),
                empty_columns=_empty_columns(table),
                other_names=other_names,
                output_schema=_output_schema(X) if numbers_only else None,
            )
            return input_format, table
    _check_shape(estimator, X, first=True)
    n_columns = np.shape(X)[1]
    is_categorical = parse_column_mask(categorical, n_columns, names, "categorical_features")
    is_text = parse_column_mask(text, n_columns, names, "text_features")
    if (is_categorical & is_text).any():
        raise ValueError(
            f"Column {(is_categorical & is_text).argmax()} is in both categorical_features and "
            "text_features. Name it in one of them."
        )
    schema, table = Schema.fit(
        X,
        numbers_only=numbers_only,
        is_categorical=is_categorical,
        is_text=is_text if takes_text else None,
    )
    for described in schema.columns:
        warn_of_similar_categories(described.levels, described.label)
    return InputFormat(schema, other_names=other_names), check_array(table, ensure_all_finite=False)


def read_later_table(estimator: Any, X: Any, input_format: InputFormat) -> Table:
    """Read a table as the first one was read, and check its names and width."""
    _check_form(X)
    _check_order(X, input_format.other_names)
    schema = input_format.schema
    if schema is not None and schema.kinds.tolist() == [TEXT] and is_list_of_texts(X):
        return schema.encode(as_one_column(X))
    takes_numbers = schema is None or schema.is_numeric
    if takes_numbers and is_plain(X) and not _has_text(X):
        return _read_numbers(estimator, X, first=False)
    _check_shape(estimator, X, first=False)
    names = getattr(estimator, "feature_names_in_", input_format.other_names)
    table = input_format.encode(X, range(estimator.n_features_in_) if names is None else names)
    return check_array(table, ensure_all_finite=False)


def is_list_of_texts(X: Any) -> bool:
    """Tell whether X is a list, series or 1-D array that holds texts, and else missing values."""
    shape = getattr(X, "shape", (0,))
    if len(shape) != 1 or isinstance(X, str | dict | set) or not hasattr(X, "__len__"):
        return False
    if getattr(getattr(X, "dtype", None), "kind", "O") not in "OUT":
        return False
    cells = listed(X)
    is_scalar = (cell is None or np.isscalar(cell) or not np.iterable(cell) for cell in cells)
    return all(is_scalar) and (
        any(isinstance(cell, str) for cell in cells)
        or (len(cells) > 0 and all(c is None for c in cells))
    )


def listed(cells: Any) -> list[Any]:
    """List the cells of a column as Python objects."""
    return list(cells.to_pylist() if hasattr(cells, "to_pylist") else cells)


def as_one_column(X: Any) -> Any:
    """Make a table of a list of texts, and leave any other table as it is."""
    return np.fromiter(listed(X), object)[:, None] if is_list_of_texts(X) else X


def check_values(table: Table, names: Array | None, *, allows_missing: bool, finite: bool) -> None:
    """Refuse infinity, if values must be `finite`, and missing values unless they are allowed."""
    values = table.data if sparse.issparse(table) else table
    with np.errstate(over="ignore", invalid="ignore"):
        if values.dtype.kind != "f" or np.isfinite(values.sum()):
            return
    if finite and (is_infinite := np.isinf(values)).any():
        columns = table.indices[is_infinite] if sparse.issparse(table) else is_infinite.nonzero()[1]
        cure = "Replace it by a number or by NaN." if allows_missing else "Drop or clip those rows."
        raise ValueError(
            f"X has infinity, or a value too large for float64, in "
            f"{column_name(int(columns[0]), names)}. {cure}"
        )
    if not allows_missing and (found := missing_columns(table)).any():
        cure = "Fill it with an imputer, or use BayesChainDensity, which takes missing values."
        raise ValueError(
            f"X has a missing value (NaN, NaT or null) in "
            f"{column_name(int(found.argmax()), names)}. "
            + (cure if finite else "Use np.inf to leave a column free, or an imputer.")
        )


def check_same_width(tables: dict[str, Any], max_columns: int, cure: str) -> None:
    """Refuse two named tables unless they have rows, and equally many columns within a limit."""
    first, second = (np.shape(as_one_column(table)) for table in tables.values())
    names = " and ".join(tables)
    if len(first) != 2 or first[1:] != second[1:] or 0 in first + second:
        raise ValueError(
            f"{names} must be tables with the same columns and at least one row; got the shapes "
            f"{first} and {second}."
        )
    if first[1] > max_columns:
        raise ValueError(
            f"{names} have {first[1]:,} columns, and the limit is {max_columns:,}. {cure}"
        )


def _check_form(X: Any) -> None:
    if isinstance(X, Mapping) and not sparse.issparse(X):
        raise TypeError("X is a dict. Put one record in a list, or make a data frame of columns.")
    shape = getattr(X, "shape", ())
    if not shape:
        as_frame(X)  # This refuses a lazy frame, before its names are asked for.
    if shape[1:] == (0,) and as_frame(X) is not None:
        raise ValueError(f"X is a data frame without columns. Give it at least one. {_SEPARATORS}")
    if shape[1:] == (1,) and (names := _frame_names(X)) and re.search("[;\t]", str(names[0])):
        warn(f"X has a single column, named {examples(names)}. {_SEPARATORS}")
    if shape and isinstance(shape[0], Integral) and int(shape[0]) > MAX_ROWS:
        raise ValueError(f"X has {shape[0]:,} rows, and the limit is {MAX_ROWS:,}. Use a sample.")


def _check_shape(estimator: Any, X: Any, *, first: bool) -> None:
    if len(np.shape(X)) != 2:
        raise ValueError(
            "X must be a table with rows and columns, such as a data frame. Reshape your data."
        )
    validate_data(estimator, X, reset=first, skip_check_array=True)


def _frame_names(X: Any) -> list[Any] | None:
    names = getattr(X, "column_names", getattr(X, "columns", None))
    return None if names is None else list(map(plain_level, names))


def _check_order(X: Any, fitted_names: list[Any] | None) -> None:
    if fitted_names is None or (names := _frame_names(X)) is None:
        return
    if names != fitted_names and Counter(names) == Counter(fitted_names):
        raise ValueError(
            "The columns of X are in another order than in fit. Select them in that order, which "
            f"starts with {fitted_names[:5]}."
        )


def _has_text(X: Any) -> bool:
    if isinstance(X, list | tuple):
        X = np.asarray(X, object)
    if not isinstance(X, np.ndarray) or X.ndim != 2 or X.dtype.kind not in "OU":
        return False
    return X.dtype.kind == "U" or any(isinstance(cell, str) for cell in X.flat)


def _read_numbers(estimator: Any, X: Any, *, first: bool) -> Table:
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
            ensure_all_finite=False,
        )
    except ValueError as error:
        if "convert string" not in str(error):
            raise
        raise ValueError(
            f"X is no data frame, and holds text ({error}). Pass a data frame, or name the columns "
            f"of categories in categorical_features. {KEEP_FRAMES}"
        ) from None
    return _canonical(table) if sparse.issparse(table) else table


def _large_columns(X: Any, table: Table) -> Array:
    """List the columns that may have held whole numbers which floats cannot."""
    is_float = getattr(getattr(X, "dtype", None), "kind", None) == "f"
    if is_float or sparse.issparse(table) or table.dtype.itemsize < 8:
        return np.empty(0, np.intp)
    return np.flatnonzero((np.abs(table) > LARGEST_EXACT_INTEGER).any(axis=0))


def _has_eight_digit_days(table: Table) -> bool:
    if sparse.issparse(table):
        return False
    candidates = np.flatnonzero(~(table[0].astype(float) < 1e7))
    return any(are_eight_digit_days(table[:, column].astype(float)) for column in candidates)


def _output_schema(X: Any) -> Schema | None:
    """Describe a frame of plain numbers well enough to make another."""
    names = _frame_names(X)
    if names is None or len(set(names)) < len(names):
        return None
    is_lazy = not isinstance(X.shape[0], Integral)  # as one of Dask, which was read as an array
    if is_lazy or (frame := as_frame(X)) is None:
        return None
    columns = [
        ColumnSchema(
            name,
            BOOLEAN if series.dtype == nw.Boolean else NUMBER,
            native_type=describe_type(series),
        )
        for name, series in zip(names, frame.iter_columns(), strict=True)
    ]
    return Schema(columns, nw.get_native_namespace(frame).__name__)


def _boolean_columns(X: Any) -> Array:
    if hasattr(X, "iloc"):
        return np.flatnonzero([dtype.kind == "b" for dtype in X.dtypes])
    if (frame := as_frame(X)) is not None:
        return np.flatnonzero([dtype == nw.Boolean for dtype in frame.schema.values()])
    is_boolean = getattr(getattr(X, "dtype", None), "kind", None) == "b"
    return np.arange(X.shape[1] if is_boolean and not sparse.issparse(X) else 0)


def _empty_columns(table: Table) -> Array:
    if sparse.issparse(table):
        columns, counts = np.unique(table.indices[np.isnan(table.data)], return_counts=True)
        return columns[counts == table.shape[0]].astype(np.intp)
    candidates = np.flatnonzero(np.isnan(table[0]))
    return candidates[np.isnan(table[:, candidates]).all(axis=0)]


def _canonical(X: Table) -> Table:
    """Give a sparse matrix sorted indices and no duplicates, leaving the user's as it is."""
    X = sparse.csr_matrix(X)
    X.check_format()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X
