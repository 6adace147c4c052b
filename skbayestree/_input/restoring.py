"""Turning numbers back into a data frame whose columns have the types that they had."""

import datetime as dt
from typing import Any

import narwhals as nw
import numpy as np

from .._typing import Floats, Plain
from .column_types import (
    BOOLEAN,
    CATEGORY,
    DATE,
    DURATION,
    ORDERED,
    TIME,
)
from .series import EPOCH, plain_level

# Seconds that microseconds since 1970, or nanoseconds, can hold.
_MAX_SECONDS = 2.5e11
_MAX_NANO_SECONDS = 9.2e9


def describe_type(series: Any) -> Plain:
    """Describe a narwhals series' type by plain data."""
    dtype = series.dtype
    is_pandas = series.implementation.is_pandas_like()
    described: Plain = {"name": type(dtype).__name__}
    if is_pandas:
        native = series.to_native().dtype
        described["pandas"] = str(native)
        described["is_arrow"] = hasattr(native, "pyarrow_dtype")
        if described["pandas"] == "object":  # Only these columns have two kinds of missing value.
            missing_values = series.to_native()[series.to_native().isna()]
            described["gaps_are_nan"] = (
                len(missing_values) > 0 and missing_values.iloc[0] is not None
            )
    elif series.implementation.is_pyarrow():  # narwhals has one name for all kinds of text
        described["is_large"] = str(series.to_native().type) == "large_string"
    for field in "time_unit", "time_zone":
        if getattr(dtype, field, None) is not None:
            described[field] = str(getattr(dtype, field))
    if dtype in (nw.Categorical, nw.Enum):
        # Every polars Enum has an order, whether or not it means one.
        is_polars = series.implementation.is_polars()
        described["ordered"] = not is_polars and bool(nw.is_ordered_categorical(series))
        levels = dtype.categories if dtype == nw.Enum else () if is_polars else None
        levels = _native_levels(series.to_native()) if levels is None else levels
        described["levels"] = [plain_level(level) for level in levels]
    return described


def _native_levels(native: Any) -> list[Any]:
    """List, in order, the categories of a pandas or pyarrow column, used or not."""
    if hasattr(native.dtype if hasattr(native, "iloc") else None, "categories"):
        return list(native.dtype.categories)
    arrow = native.array.__arrow_array__() if hasattr(native, "iloc") else native
    return list(arrow.combine_chunks().dictionary.to_pylist())


def restore_frame(
    table: Floats, columns: list[tuple[Any, str, list[Any], Plain]], library: Any
) -> Any:
    """Make a frame from numbers and each column's name, kind, levels and described type."""
    backend = nw.Implementation.from_string(library)
    restored = {}
    for numbers, (name, kind, levels, described) in zip(table.T, columns, strict=True):
        items = _items(numbers, kind, levels, described)
        restore = _pandas_series if "pandas" in described else _other_series
        restored[name] = restore(items, described, backend)
    if backend.is_pandas_like():
        return backend.to_native_namespace().DataFrame(restored)
    frames = [series.alias(name).to_frame() for name, series in restored.items()]
    return nw.concat(frames, how="horizontal").to_native()


def _items(numbers: Floats, kind: str, levels: list[Any], described: Plain) -> list[Any]:
    """Make Python objects, with None for a missing value."""
    is_missing = np.isnan(numbers)
    name = described["name"]
    numbers = np.where(is_missing, 0, numbers)
    if kind in (CATEGORY, ORDERED):
        items = [levels[code] for code in numbers.astype(np.intp)]
    elif kind in (DATE, TIME, DURATION):
        items = _times(numbers, kind, described)
    elif kind == BOOLEAN:
        items = (numbers > 0).tolist()
    elif name.startswith(("Int", "UInt")):
        limits = np.iinfo(name.lower().replace("128", "64"))
        items = [min(max(round(number), limits.min), limits.max) for number in numbers.tolist()]
    else:
        items = list(map(repr, numbers.tolist())) if name == "String" else numbers.tolist()
    return [
        None if missing else item for missing, item in zip(is_missing.tolist(), items, strict=True)
    ]


def _times(seconds: Floats, kind: str, described: Plain) -> list[Any]:
    limit = _MAX_NANO_SECONDS if described.get("time_unit") == "ns" else _MAX_SECONDS
    seconds = np.clip(
        seconds, *((0, 86399.999999) if kind == TIME else (max(-limit, -6e10), limit))
    )
    digits = {"s": 0, "ms": 3}.get(described.get("time_unit", ""), 6)
    spans = [dt.timedelta(seconds=span) for span in seconds.round(digits).tolist()]
    if kind == DURATION:
        return spans
    moments = [EPOCH + span for span in spans]
    if kind == TIME:
        return [moment.time() for moment in moments]
    if described["name"] == "Date" or (
        described["name"] != "Datetime" and not (seconds % 86400).any()
    ):
        return [moment.date() for moment in moments]
    return moments if "time_zone" in described else [m.replace(tzinfo=None) for m in moments]


def _pandas_series(items: list[Any], described: Plain, backend: Any) -> Any:
    pandas = backend.to_native_namespace()
    missing = np.nan if described.get("gaps_are_nan") else None
    series = pandas.Series([missing if item is None else item for item in items], dtype=object)
    if "levels" in described:
        return series.astype(pandas.CategoricalDtype(described["levels"], described["ordered"]))
    if described["is_arrow"] and described["name"] == "String":
        return series.convert_dtypes(dtype_backend="pyarrow")
    if "time_zone" in described:
        series = pandas.to_datetime(series, utc=True).dt.tz_convert(described["time_zone"])
    return series.astype(described["pandas"])


def _other_series(items: list[Any], described: Plain, backend: Any) -> Any:
    kind = getattr(nw, described["name"])
    series = nw.new_series("", items, backend=backend)
    if kind in (nw.Object, nw.Unknown, nw.Decimal, nw.Time):
        return series
    if described.get("is_large"):
        return nw.from_native(series.to_native().cast("large_string"), series_only=True)
    if kind == nw.Enum:
        return series.cast(nw.Enum(described["levels"]))
    if kind == nw.Categorical and backend.is_pyarrow():
        return nw.from_native(series.to_native().dictionary_encode(), series_only=True)
    return series.cast(
        kind(**{f: described[f] for f in ("time_unit", "time_zone") if f in described})
    )
