"""Turning numbers back into a table whose columns have the types and spellings that they had."""

import datetime as dt
import sys
from ast import literal_eval
from collections.abc import Sequence
from decimal import Decimal
from importlib import import_module
from typing import Any

import narwhals as nw
import numpy as np

from .._typing import Array, Floats, Plain
from .column_schema import ColumnSchema
from .column_types import BOOLEAN, DATE, DURATION, NUMBER, TEMPORAL_KINDS, TIME
from .text.times import TimeSpelling
from .time_zones import EPOCH, FIRST_SECOND, LAST_SECOND, zone_of

# The seconds that 64 bits of nanoseconds can hold.
_MAX_NANO_SECONDS = 9.2e9
_KINDS_OF_TYPES = {"Date": DATE, "Datetime": DATE, "Time": TIME, "Duration": DURATION}


def restore_array(table: Floats, columns: Sequence[ColumnSchema]) -> Array:
    """Make an array of floats or, if some column holds anything else, of objects."""
    if (dtype := columns[0].native_type.get("numpy")) and not any(c.is_category for c in columns):
        return numpy_times(table, dtype)
    restored = np.empty(table.shape, object)
    for index, column in enumerate(columns):
        restored[:, index] = restore_cells(table[:, index], column)
    has_text = any(isinstance(level, str) for column in columns for level in column.levels)
    has_objects = any(
        (column.spelling or column.kind in TEMPORAL_KINDS) and not _has_numeric_days(column)
        for column in columns
    )
    return restored if has_text or has_objects else restored.astype(float)


def numpy_times(seconds: Floats, dtype: Any) -> Array:
    """Make an array of datetime64 or timedelta64."""
    dtype = np.dtype(dtype)
    return np.rint(seconds * 1e6).astype(f"{dtype.kind}8[us]").astype(dtype)


def as_times(numbers: Floats, column: ColumnSchema) -> Array:
    """Turn the seconds of a column of times into NumPy's times, and leave other numbers alone."""
    if column.kind not in TEMPORAL_KINDS:
        return numbers
    seconds = np.clip(numbers, FIRST_SECOND, LAST_SECOND)
    return numpy_times(seconds, "M8[us]" if column.kind == DATE else "m8[us]")


def _has_numeric_days(column: ColumnSchema) -> bool:
    type_name = column.native_type.get("name", "")
    return column.is_eight_digits and type_name.startswith(("Int", "UInt", "Float", "Decimal"))


def restore_frame(table: Floats, columns: Sequence[ColumnSchema], library: str) -> Any:
    """Make a frame of a library."""
    backend = nw.Implementation.from_string(library)
    restored = {
        column.name: native_series(restore_cells(numbers, column), column.native_type, backend)
        for numbers, column in zip(table.T, columns, strict=True)
    }
    if backend.is_pyarrow():
        return backend.to_native_namespace().table(restored)
    return backend.to_native_namespace().DataFrame(restored)


def restore_cells(numbers: Floats, column: ColumnSchema) -> list[Any]:
    """Make Python objects, with None for a missing value."""
    is_missing = np.isnan(numbers)
    cells = iter(_present_cells(numbers[~is_missing], column))
    return [None if missing else next(cells) for missing in is_missing.tolist()]


def _present_cells(numbers: Floats, column: ColumnSchema) -> list[Any]:
    type_name = column.native_type.get("name", "")
    if column.is_category:
        levels = column.levels
        if kind := _KINDS_OF_TYPES.get(type_name):  # The levels of such a column are its texts.
            seconds = np.array(list(map(TimeSpelling(kind).parse, levels)))
            levels = _times(seconds, kind, column.native_type, None)
        if type_name == "Binary" or column.native_type.get("cell_type") == "bytes":
            levels = [
                literal_eval(str(level)) if str(level)[:2] in ("b'", 'b"') else level
                for level in levels
            ]
        return [levels[code] for code in numbers.astype(np.intp)]
    if column.kind in TEMPORAL_KINDS:
        low, high = (0, 86399.999999) if column.kind == TIME else (FIRST_SECOND, LAST_SECOND)
        numbers = np.clip(numbers, low, high)
    if column.spelling is not None:
        texts = list(map(column.spelling.spell, numbers.tolist()))
        return list(map(int, texts)) if _has_numeric_days(column) else texts
    if column.kind in TEMPORAL_KINDS:
        return _times(numbers, column.kind, column.native_type, column.zone)
    if column.kind == BOOLEAN:
        return list((numbers > 0).tolist())
    if type_name.startswith(("Int", "UInt")):
        limits = np.iinfo(type_name.lower().replace("128", "64"))
        return [round(min(max(number, limits.min), limits.max)) for number in numbers.tolist()]
    is_text = column.kind == NUMBER and type_name == "String"
    return list(map(repr, numbers.tolist())) if is_text else list(numbers.tolist())


def _times(seconds: Floats, kind: str, described: Plain, zone: str | None) -> list[Any]:
    if described.get("time_unit") == "ns":
        seconds = np.clip(seconds, -_MAX_NANO_SECONDS, _MAX_NANO_SECONDS)
    digits = {"s": 0, "ms": 3}.get(described.get("time_unit", ""), 6)
    spans = [dt.timedelta(seconds=span) for span in seconds.round(digits).tolist()]
    if kind == DURATION:
        return spans
    moments = [EPOCH + span for span in spans]
    if kind == TIME:
        return [moment.time() for moment in moments]
    if "time_zone" in described or "pandas_zone" in described:
        return moments
    if zone is not None:
        return [moment.astimezone(zone_of(zone)) for moment in moments]
    has_clock = described.get("name") == "Datetime" or described.get("cell_type") == "datetime"
    is_day = described.get("name") == "Date" or described.get("cell_type") == "date"
    if is_day or not (has_clock or (seconds % 86400).any()):
        return [moment.date() for moment in moments]
    return [moment.replace(tzinfo=None) for moment in moments]


def native_series(cells: list[Any], described: Plain, backend: Any) -> Any:
    """Make a column of a described type, in the library that narwhals calls `backend`."""
    library = backend.to_native_namespace()
    if "arrow" in described:
        array = _arrow_array(cells, described)
        is_pandas = backend.is_pandas_like()
        return library.Series(array, dtype=library.ArrowDtype(array.type)) if is_pandas else array
    if backend.is_pandas_like():
        return _pandas_series(cells, described, library)
    if "decimal" in described:
        precision, scale = described["decimal"]
        decimals = _decimals(cells, precision or 38, scale)
        return library.Series(decimals, dtype=library.Decimal(precision, scale))
    return _narwhals_series(cells, described, backend).to_native()


def _arrow_array(cells: list[Any], described: Plain) -> Any:
    arrow = import_module("pyarrow")
    stored = arrow.py_buffer(bytes.fromhex(described["arrow"]))
    arrow_type = arrow.ipc.read_schema(stored).types[0]
    if arrow.types.is_dictionary(arrow_type):
        codes = {level: code for code, level in enumerate(described["levels"])}
        return arrow.DictionaryArray.from_arrays(
            arrow.array([codes.get(cell) for cell in cells], arrow_type.index_type),
            arrow.array(described["levels"]).cast(arrow_type.value_type),
            ordered=arrow_type.ordered,
        )
    if arrow.types.is_decimal(arrow_type):
        cells = _decimals(cells, arrow_type.precision, arrow_type.scale)
    elif arrow.types.is_floating(arrow_type):
        return arrow.array(cells, arrow.float64()).cast(arrow_type)
    return arrow.array(cells, arrow_type)


def _decimals(cells: list[Any], precision: int, scale: int) -> list[Decimal | None]:
    largest = Decimal(f"{10**precision - 1}e{-scale}")
    rounded = (None if c is None else Decimal(f"{float(c):.{max(scale, 0)}f}") for c in cells)
    return [None if c is None else min(max(c, largest.copy_negate()), largest) for c in rounded]


def _pandas_series(cells: list[Any], described: Plain, pandas: Any) -> Any:
    if "levels" in described:
        levels = described["levels"]
        categories = levels
        if "categories" in described:
            categories = _pandas_series(levels, described["categories"], pandas)
        dtype = pandas.CategoricalDtype(pandas.Index(categories), described["ordered"])
        return pandas.Series(pandas.Categorical.from_codes(_codes(cells, levels), dtype=dtype))
    if intervals := described.get("intervals"):
        left = _pandas_series(intervals["left"], intervals["ends"], pandas)
        right = _pandas_series(intervals["right"], intervals["ends"], pandas)
        known = pandas.arrays.IntervalArray.from_arrays(left, right, intervals["closed"])
        return pandas.Series(known.take(_codes(cells, intervals["levels"]), allow_fill=True))
    dtype = described["pandas"]
    # Before pandas 3, astype("str") writes a missing value as the text "None".
    is_plain_text = dtype == "str" and pandas.Series(["a"]).dtype == object
    missing = np.nan if described.get("missing_is_nan") or is_plain_text else None
    cell_type = described.get("cell_type", "")
    cells = [missing if cell is None else _typed_cell(cell, cell_type) for cell in cells]
    if "enum" in described:
        module, name = described["enum"]
        members = {str(member): member for member in getattr(sys.modules.get(module), name, ())}
        cells = [members.get(cell, cell) for cell in cells]
    series = pandas.Series(cells, dtype=object)
    if is_plain_text:
        return series
    if "sparse" in described:
        subtype, fill_value = described["sparse"]
        return series.astype(subtype).astype(pandas.SparseDtype(subtype, fill_value))
    if dtype.startswith("period") and not any(isinstance(cell, str) for cell in cells):
        return pandas.to_datetime(series).dt.to_period(pandas.api.types.pandas_dtype(dtype).freq)
    if "pandas_zone" in described:
        zone = described["pandas_zone"]
        zone = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
        moments = pandas.to_datetime(series, utc=True).dt.as_unit(described["time_unit"])
        return moments.dt.tz_convert(zone)
    # Format 2 names Arrow's types and the zones only as pandas prints them.
    if described.get("is_arrow") and described["name"] == "String":
        return series.convert_dtypes(dtype_backend="pyarrow")
    if "time_zone" in described:
        series = pandas.to_datetime(series, utc=True).dt.tz_convert(described["time_zone"])
    return series.astype(dtype)


def _codes(cells: list[Any], levels: list[Any]) -> Array:
    codes = {level: code for code, level in enumerate(levels)}
    return np.array([codes.get(cell, -1) for cell in cells], np.intp)


def _typed_cell(cell: Any, cell_type: str) -> Any:
    """Give a cell of an object column its type again. Levels are stored as text."""
    if cell_type == "Decimal":
        return Decimal(str(cell))
    if cell_type.startswith("date") and isinstance(cell, str):
        return getattr(dt, cell_type).fromisoformat(cell)
    return cell


def _narwhals_series(cells: list[Any], described: Plain, backend: Any) -> Any:
    dtype = getattr(nw, described["name"])
    series = nw.new_series("", cells, backend=backend)
    if dtype in (nw.Object, nw.Unknown, nw.Decimal, nw.Time):
        return series
    if described.get("is_large"):
        return nw.from_native(series.to_native().cast("large_string"), series_only=True)
    if dtype == nw.Enum:
        return series.cast(nw.Enum(described["levels"]))
    if dtype == nw.Categorical and backend.is_pyarrow():
        return nw.from_native(series.to_native().dictionary_encode(), series_only=True)
    settings = {
        field: described[field] for field in ("time_unit", "time_zone") if field in described
    }
    return series.cast(dtype(**settings))
