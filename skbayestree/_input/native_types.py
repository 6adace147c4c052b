"""The type of a column in its own library, described by plain data that any version can read."""

import datetime as dt
import sys
from decimal import Decimal
from enum import Enum
from typing import Any

import narwhals as nw

from .._typing import Plain
from .series import plain_level
from .time_zones import key_of


def describe_type(series: Any) -> Plain:
    """Describe a narwhals series' type."""
    dtype = series.dtype
    native = series.to_native()
    described: Plain = {"name": type(dtype).__name__}
    for field in "time_unit", "time_zone":
        if getattr(dtype, field, None) is not None:
            described[field] = str(getattr(dtype, field))
    if series.implementation.is_pandas_like():
        described |= _describe_pandas(native)
    elif series.implementation.is_pyarrow():
        described["arrow"] = _serialised(native.type)
    elif dtype == nw.Decimal:
        described["decimal"] = [native.dtype.precision, native.dtype.scale]
    if dtype in (nw.Categorical, nw.Enum):
        # Every polars Enum has an order, whether or not it means one.
        is_polars = series.implementation.is_polars()
        described["ordered"] = not is_polars and _is_ordered(native)
        levels = dtype.categories if dtype == nw.Enum else () if is_polars else None
        levels = _native_levels(native) if levels is None else levels
        described["levels"] = [plain_level(level) for level in levels]
    return described


def _describe_pandas(native: Any) -> Plain:
    """Describe a pandas series or index."""
    dtype = native.dtype
    described: Plain = {"pandas": str(dtype)}
    if hasattr(dtype, "pyarrow_dtype"):
        described["arrow"] = _serialised(dtype.pyarrow_dtype)
    elif hasattr(dtype, "categories"):
        described["categories"] = _describe_pandas(dtype.categories)
    elif hasattr(dtype, "fill_value"):
        described["sparse"] = [str(dtype.subtype), plain_level(dtype.fill_value)]
    elif hasattr(dtype, "closed"):
        intervals = native.array.dropna().unique()
        described["intervals"] = {
            "closed": intervals.closed,
            "levels": list(map(plain_level, intervals)),
            "left": list(map(plain_level, intervals.left)),
            "right": list(map(plain_level, intervals.right)),
            "ends": _describe_pandas(intervals.left),
        }
    elif getattr(dtype, "tz", None) is not None:
        described["pandas_zone"] = _pandas_zone(dtype.tz)
        described["time_unit"] = dtype.unit
    elif str(dtype) == "string":
        described["pandas"] = f"string[{dtype.storage}]"
    elif str(dtype) == "object":
        # Only these columns have two kinds of missing value, and cells of any type.
        is_missing = native.isna()
        described["missing_is_nan"] = any(v is not None for v in native[is_missing].to_numpy()[:1])
        first = next(iter(native[~is_missing]), None)
        for cell_type in dt.datetime, dt.date, Decimal, bytes:
            if isinstance(first, cell_type):
                described.setdefault("cell_type", cell_type.__name__)
        if isinstance(first, Enum):
            described["enum"] = [type(first).__module__, type(first).__name__]
    return described


def _pandas_zone(zone: dt.tzinfo) -> str | float:
    """Name a zone as pandas does, or give its offset in seconds."""
    is_dateutil = type(zone).__module__.startswith("dateutil")
    if key := key_of(zone):
        return f"dateutil/{key}" if is_dateutil else key
    offset = zone.utcoffset(dt.datetime(2000, 1, 1)) or dt.timedelta()
    return offset.total_seconds()


def _serialised(arrow_type: Any) -> str:
    """Write an Arrow type in Arrow's own stable format."""
    schema = sys.modules["pyarrow"].schema([("", arrow_type)])
    return str(schema.serialize().to_pybytes().hex())


def _is_ordered(native: Any) -> bool:
    dtype = native.dtype if hasattr(native, "iloc") else native.type
    return bool(getattr(dtype, "pyarrow_dtype", dtype).ordered)


def _native_levels(native: Any) -> list[Any]:
    """List, in order, the categories of a pandas or pyarrow column, used or not."""
    if hasattr(native.dtype if hasattr(native, "iloc") else None, "categories"):
        return list(native.dtype.categories)
    arrow = native.array.__arrow_array__() if hasattr(native, "iloc") else native
    return list(arrow.combine_chunks().dictionary.to_pylist())
