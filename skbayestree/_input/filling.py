"""Writing values into some cells of a user's table, and leaving all others as they are."""

from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np

from .._typing import Array, Floats
from .column_schema import ColumnSchema
from .native_types import describe_type
from .restoring import native_series, numpy_times, restore_cells
from .schema import Schema, as_frame
from .series import is_missing, plain_level


def with_cells(X: Any, table: Floats, is_filled: Array, schema: Schema) -> Any:
    """Copy X, with the marked cells taken from a table. A cell that was only unreadable stays."""
    is_filled = is_filled.copy()
    for index in np.flatnonzero(is_filled.any(axis=0)).tolist():
        if not schema.columns[index].is_category:
            is_filled[:, index] &= ~schema.is_present(X, index)
    if (frame := as_frame(X)) is None:
        return _filled_array(X, table, is_filled, schema)
    backend = frame.implementation
    result = X.copy() if backend.is_pandas_like() else frame
    for index, series in enumerate(frame.iter_columns()):
        if len(rows := np.flatnonzero(is_filled[:, index])):
            filled = _filled_series(series, rows, table[rows, index], schema.columns[index])
            if backend.is_pandas_like():
                result.isetitem(index, filled.set_axis(X.index))
            else:
                result = result.with_columns(_wrapped(filled, backend).alias(series.name))
    return result if backend.is_pandas_like() else result.to_native()


def _wrapped(native: Any, backend: Any) -> Any:
    """Give a column to narwhals, which takes pyarrow's only in chunks."""
    if backend.is_pyarrow():
        native = backend.to_native_namespace().table({"": native}).column(0)
    return nw.from_native(native, series_only=True)


def _filled_array(X: Any, table: Floats, is_filled: Array, schema: Schema) -> Array:
    array = np.array(X)
    if array.dtype.kind in "mM" and not any(column.is_category for column in schema.columns):
        values = table[is_filled]  # A model that read the dates as numbers has them in X's unit.
        array[is_filled] = (
            values.astype(array.dtype) if schema.is_numeric else numpy_times(values, array.dtype)
        )
        return array
    if array.dtype.kind in "biuf":
        array = array if array.dtype.kind == "f" else array.astype(float)
    else:
        array = np.array(X, object)
    for index in np.flatnonzero(is_filled.any(axis=0)):
        rows = is_filled[:, index]
        column = schema.columns[index]
        if array.dtype != object and not (column.is_category or column.is_eight_digits):
            array[rows, index] = table[rows, index]
            continue
        cells = _like_present(restore_cells(table[rows, index], column), array[~rows, index])
        array = array.astype(object) if isinstance(cells[0], str) else array
        array[rows, index] = cells
    return array


def _filled_series(series: Any, rows: Array, numbers: Floats, column: ColumnSchema) -> Any:
    """Keep the series' own type, unless it cannot hold the new cells."""
    backend = series.implementation
    series_type = describe_type(series)
    is_text = not (
        series.dtype.is_numeric() or series.dtype.is_temporal() or series.dtype == nw.Boolean
    )
    has_text_levels = any(isinstance(level, str) for level in column.levels)
    fitted_type = column.native_type
    # The type of a column without any value says little, so it takes the one that fit saw.
    if series.is_null().all() and series_type["name"] != fitted_type.get("name"):
        if fitted_type and backend.is_pandas_like() == ("pandas" in fitted_type):
            return native_series(restore_cells(numbers, column), fitted_type, backend)
        if fitted_type or is_text:
            return nw.new_series("", restore_cells(numbers, column), backend=backend).to_native()
    is_spelled = is_text or (column.is_eight_digits and series.dtype.is_numeric())
    spelling = column.spelling if is_spelled else None
    cells = restore_cells(numbers, replace(column, native_type=series_type, spelling=spelling))
    if "levels" in series_type:
        return _filled_categories(series, rows, cells, series_type)
    if has_text_levels and series.dtype.is_numeric():
        series_type = {"name": "String", "pandas": "object"}
        series = series.cast(nw.String)
    if column.is_category and series_type.get("pandas") == "object":
        cells = _like_present(cells, series.to_native().to_numpy())
    new = native_series(cells, series_type, backend)
    if backend.is_pyarrow() and str(new.type).endswith("_view"):
        # Arrow cannot take from views, and in some versions its casts to them crash polars.
        every = np.fromiter(series.to_native().to_pylist(), object)
        every[rows] = new.to_pylist()
        return native_series(every.tolist(), series_type, backend)
    if not backend.is_pandas_like():
        return _scattered(series, rows, _wrapped(new, backend)).to_native()
    native = series.to_native()
    is_sparse = "sparse" in series_type
    filled = native.sparse.to_dense() if is_sparse else native.copy()
    filled.iloc[rows] = np.asarray(new) if is_sparse else new.array
    return filled.astype(native.dtype)


def _like_present(cells: list[Any], present: Array) -> list[Any]:
    """Replace the text of a category by the object that the column has for it, such as an enum."""
    if present.dtype != object:
        return cells
    objects = {plain_level(cell): cell for cell in set(present) if not is_missing(cell)}
    return [objects.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]


def _scattered(series: Any, rows: Array, cells: Any) -> Any:
    """Do what `Series.scatter` does, which breaks boolean columns in older versions of pyarrow."""
    sources = np.arange(len(series))
    sources[rows] = len(series) + np.arange(len(rows))
    parts = [part.alias("cells").to_frame() for part in (series, cells)]
    return nw.concat(parts)["cells"][sources]


def _filled_categories(
    series: Any, rows: Array, cells: list[Any], series_type: dict[str, Any]
) -> Any:
    native = series.to_native()
    if "categories" in series_type:
        every = [None if code < 0 else series_type["levels"][code] for code in native.cat.codes]
    else:
        every = [
            None if null else plain_level(cell)
            for cell, null in zip(series, series.is_null(), strict=True)
        ]
    for row, cell in zip(rows.tolist(), cells, strict=True):
        every[row] = cell
    if new := [cell for cell in dict.fromkeys(cells) if cell not in series_type["levels"]]:
        series_type = series_type | {"levels": series_type["levels"] + new}
        series_type.pop("categories", None)
    return native_series(every, series_type, series.implementation)
