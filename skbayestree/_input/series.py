"""One column of a data frame, as numbers or as categories, whichever library it is from."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np

from .._domain.matching import LARGEST_EXACT_INTEGER
from .._typing import Array, Floats
from .column_types import BOOLEAN, CATEGORY, DATE, DURATION, EMPTY, NUMBER, TIME
from .time_zones import EPOCH

# Large whole numbers are keys if each is in so many rows on average.
_ROWS_PER_KEY = 1.5
# Floats may merge this share of a column's distinct whole numbers.
_MAX_MERGED = 0.01


@dataclass
class ColumnValues:
    """A column's kind and numbers, with NaN if missing. A category is an index into `levels`.

    `has_zone` marks the dates that name an instant. The others are seconds on a local clock.
    """

    kind: str
    numbers: Floats
    levels: Sequence[Any] = ()
    has_zone: Array | bool = False

    @cached_property
    def counts(self) -> Array:
        """The number of rows of each category."""
        places = self.numbers[~np.isnan(self.numbers)].astype(np.intp)
        return np.bincount(places, minlength=len(self.levels))

    def with_sorted_levels(self) -> "ColumnValues":
        """Sort the categories, with numbers before text."""
        places = range(len(self.levels))
        numbers = [place for place in places if not isinstance(self.levels[place], str)]
        texts = [place for place in places if isinstance(self.levels[place], str)]
        order = [
            place
            for part in (numbers, texts)
            for place in sorted(part, key=self.levels.__getitem__)
        ]
        levels = [self.levels[place] for place in order]
        return ColumnValues(self.kind, self.looked_up(np.argsort(order, kind="stable")), levels)

    def as_levels(self) -> "ColumnValues":
        """Turn numbers into categories."""
        levels, places = np.unique(self.numbers, return_inverse=True)
        codes = np.where(np.isnan(self.numbers), np.nan, places)
        return ColumnValues(CATEGORY, codes, levels[~np.isnan(levels)].tolist())

    def looked_up(self, table: Sequence[float] | Array) -> Floats:
        """Replace each category by its entry."""
        places = np.where(np.isnan(self.numbers), len(table), self.numbers).astype(np.intp)
        return np.append(np.asarray(table, float), np.nan)[places]


def read_series(
    series: Any, name: str, *, as_category: bool = False, checks_integers: bool = False
) -> ColumnValues:
    """Read a narwhals series by its type or, `as_category`, by its distinct cells."""
    native = series.to_native()
    if hasattr(native, "iloc"):
        is_declared = hasattr(native.dtype, "categories")
        if is_declared or str(native.dtype) in ("object", "str", "string"):
            return _read_pandas_cells(native, name, as_category=as_category or is_declared)
        if hasattr(native.dtype, "fill_value"):
            series = nw.from_native(native.sparse.to_dense(), series_only=True)
        elif str(native.dtype).startswith("period") and not as_category:
            series = nw.from_native(native.dt.to_timestamp(), series_only=True)
    dtype = series.dtype
    if dtype.is_nested():
        raise _nested(name)
    if (dtype.is_numeric() or dtype == nw.Boolean) and not as_category:
        numbers = _floats_of(series)
        if checks_integers and dtype.is_integer() and _has_large_values(numbers):
            check_distinct(series.drop_nulls().to_list(), numbers[~np.isnan(numbers)], name)
        return _unless_empty(ColumnValues(BOOLEAN if dtype == nw.Boolean else NUMBER, numbers))
    if has_zone := dtype == nw.Datetime and dtype.time_zone is not None:
        series = _in_utc(series)
    if dtype.is_temporal() and not as_category and (times := series.to_numpy()).dtype.kind in "mM":
        return replace(read_objects(times, name), has_zone=has_zone)
    items = np.fromiter(series.to_list(), object, len(series))
    items[series.is_null().to_numpy()] = None
    return read_objects(items, name, as_category=as_category or dtype in (nw.Categorical, nw.Enum))


def _in_utc(series: Any) -> Any:
    """Drop the zone of dates. Arrow holds them in UTC, and on Windows may lack a table of zones."""
    native = series.to_native()
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):
        series = nw.from_native(native.array.__arrow_array__(), series_only=True)
    if series.implementation.is_pyarrow():
        return series.cast(nw.Datetime(series.dtype.time_unit))
    return series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)


def _floats_of(series: Any) -> Floats:
    if not series.dtype.is_integer() or series.implementation.is_polars():
        return np.asarray(series.cast(nw.Float64).to_numpy(), float)
    # Arrow refuses to cast integers that floats would round.
    numbers = np.asarray(series.fill_null(0).to_numpy(), float)
    return np.where(series.is_null().to_numpy(), np.nan, numbers)


def _has_large_values(numbers: Floats) -> bool:
    return bool((np.abs(numbers) >= LARGEST_EXACT_INTEGER).any())


def holds_repeated_keys(series: Any) -> bool:
    """Tell whether a column repeats whole numbers that floats would round."""
    if not series.dtype.is_integer() or not _has_large_values(_floats_of(series)):
        return False
    cells = series.drop_nulls().to_list()
    distinct = set(cells)
    is_rounded = any(int(float(cell)) != cell for cell in distinct)
    return is_rounded and len(cells) >= _ROWS_PER_KEY * len(distinct)


def _read_pandas_cells(native: Any, name: str, *, as_category: bool) -> ColumnValues:
    """Read each distinct cell once. That also keeps its type, which a missing value may change."""
    try:
        codes, distinct = native.array.factorize()
    except TypeError:
        raise _nested(name) from None
    # A missing value has the code -1.
    items = np.fromiter([*distinct.tolist(), None], object)
    values = read_objects(items, name, as_category=as_category)
    has_zone = np.broadcast_to(values.has_zone, len(items))[codes] if values.kind == DATE else False
    return ColumnValues(values.kind, values.numbers[codes], values.levels, has_zone)


def read_objects(items: Array, name: str, *, as_category: bool = False) -> ColumnValues:
    """Read Python objects, whose types decide the kind."""
    if items.dtype.kind in "biuf" and not as_category:
        kind = BOOLEAN if items.dtype.kind == "b" else NUMBER
        return _unless_empty(ColumnValues(kind, items.astype(float)))
    if items.dtype.kind in "mM" and not as_category:
        kind = DATE if items.dtype.kind == "M" else DURATION
        return _unless_empty(ColumnValues(kind, _seconds(items)))
    places: dict[Any, int] = {}
    try:
        numbers = np.array([places.setdefault(item, len(places)) for item in items], float)
    except TypeError:
        raise _nested(name) from None
    present = [item for item in places if not is_missing(item)]
    types = set(map(type, present))
    if any(issubclass(cell_type, tuple | frozenset) for cell_type in types):
        raise _nested(name)
    kinds = set(map(_kind_of, types))
    kinds = {NUMBER} if kinds == {NUMBER, BOOLEAN} else kinds
    found = ColumnValues(CATEGORY, numbers)
    if len(kinds) == 1 and CATEGORY not in kinds and not as_category:
        table = [np.nan if is_missing(item) else _number_of(item) for item in places]
        has_zone = found.looked_up([getattr(item, "tzinfo", None) is not None for item in places])
        return ColumnValues(kinds.pop(), found.looked_up(table), has_zone=has_zone > 0)
    ranks = {item: rank for rank, item in enumerate(present)}
    numbers = found.looked_up([ranks.get(item, np.nan) for item in places])
    return _unless_empty(ColumnValues(CATEGORY, numbers, [plain_level(item) for item in present]))


def plain_level(item: Any) -> Any:
    """Give a category a value that needs no library to be pickled."""
    if type(item) is str:
        return item
    item = item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item
    return item if type(item) in (str, int, float, bool) else str(item)


def check_distinct(originals: Sequence[Any], numbers: Floats, name: str) -> None:
    """Refuse whole numbers that are so large that floats merge them."""
    n_distinct = len({item for item in originals if not is_missing(item)})
    if len(np.unique(numbers)) < (1 - _MAX_MERGED) * n_distinct:
        raise ValueError(
            f"The whole numbers in {name} are too large for floats to tell apart. Subtract a "
            "constant from them or, if they are identifiers, name them in categorical_features."
        )


def _nested(name: str) -> ValueError:
    return ValueError(
        f"There are lists or other containers in {name}. Spread them over several columns, or "
        "drop the column."
    )


def _unless_empty(values: ColumnValues) -> ColumnValues:
    return ColumnValues(EMPTY, values.numbers) if np.isnan(values.numbers).all() else values


def is_missing(item: Any) -> bool:
    """Tell whether a Python object is None, NaN, NaT or NA."""
    if isinstance(item, str):
        return False
    # pandas' NA compares to neither True nor False.
    return item is None or str(item != item) != "False"


def _kind_of(cell_type: type) -> str:
    if hasattr(cell_type, "start_time"):  # A period of pandas counts as its start.
        return DATE
    for types, kind in (
        (str, CATEGORY),
        (bool | np.bool_, BOOLEAN),
        (dt.timedelta | np.timedelta64, DURATION),
        (Real | Decimal, NUMBER),
        (dt.date | np.datetime64, DATE),
        (dt.time, TIME),
    ):
        if issubclass(cell_type, types):
            return kind
    return CATEGORY


def _number_of(item: Any) -> float:
    item = getattr(item, "start_time", item)
    if isinstance(item, np.datetime64 | np.timedelta64):
        return float(_seconds(np.array([item]))[0])
    if isinstance(item, dt.datetime):
        item = (item if item.tzinfo else item.replace(tzinfo=dt.timezone.utc)) - EPOCH
    elif isinstance(item, dt.date):
        item = item - EPOCH.date()
    elif isinstance(item, dt.time):
        item = dt.datetime.combine(EPOCH, item, dt.timezone.utc) - EPOCH
    return item.total_seconds() if isinstance(item, dt.timedelta) else float(item)


def _seconds(times: Array) -> Floats:
    """Convert in two parts, so that the unit does not change the rounding."""
    whole = times.astype(f"{times.dtype.kind}8[s]")
    seconds = whole.view(np.int64) + (times - whole) / np.timedelta64(1, "s")
    return np.where(np.isnat(times), np.nan, seconds)
