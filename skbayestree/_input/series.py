"""One column of a data frame, as numbers or as categories, whichever library it is from."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np

from .._typing import Array, Floats
from .column_types import BOOLEAN, CATEGORY, DATE, DURATION, EMPTY, NUMBER, TIME

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
# Floats may merge this share of a column's distinct whole numbers.
_MAX_MERGED = 0.01


@dataclass
class ColumnValues:
    """A column's kind and numbers, with NaN if missing. A category is an index into `levels`."""

    kind: str
    numbers: Floats
    levels: Sequence[Any] = ()

    def parsed(self) -> "ColumnValues | None":
        """Read the categories as numbers and blanks as missing, if all are one or the other."""
        try:
            table = [float(level) if str(level).strip() else np.nan for level in self.levels]
        except ValueError:
            return None
        return ColumnValues(NUMBER, self.looked_up(table))

    def looked_up(self, table: Sequence[float]) -> Floats:
        """Replace each category by its entry."""
        places = np.where(np.isnan(self.numbers), len(table), self.numbers).astype(np.intp)
        return np.array([*table, np.nan], float)[places]


def read_series(series: Any, name: str) -> ColumnValues:
    """Read a narwhals series."""
    dtype = series.dtype
    if dtype.is_nested():
        raise _nested(name)
    if dtype.is_numeric() or dtype == nw.Boolean:
        numbers = np.asarray(series.cast(nw.Float64).to_numpy(), float)
        if dtype.is_integer() and (np.abs(numbers) > 2.0**53).any():
            check_distinct(series.drop_nulls().to_list(), numbers, name)
        return _unless_empty(ColumnValues(BOOLEAN if dtype == nw.Boolean else NUMBER, numbers))
    if dtype == nw.Datetime and dtype.time_zone is not None:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype.is_temporal() and (times := series.to_numpy()).dtype.kind in "mM":
        return _unless_empty(
            ColumnValues(DATE if times.dtype.kind == "M" else DURATION, _seconds(times))
        )
    is_category = dtype in (nw.Categorical, nw.Enum)
    items = np.fromiter(series.to_list(), object, len(series))
    items[series.is_null().to_numpy()] = None
    return read_objects(items, name, is_category=is_category)


def read_objects(items: Array, name: str, *, is_category: bool = False) -> ColumnValues:
    """Read Python objects, whose types decide the kind."""
    places: dict[Any, int] = {}
    try:
        numbers = np.array([places.setdefault(item, len(places)) for item in items], float)
    except TypeError:
        raise _nested(name) from None
    present = [item for item in places if not _is_missing(item)]
    if any(isinstance(item, tuple | frozenset) for item in present):
        raise _nested(name)
    kinds = {_kind_of(item) for item in present}
    kinds = {NUMBER} if kinds == {NUMBER, BOOLEAN} else kinds
    found = ColumnValues(CATEGORY, numbers)
    if len(kinds) == 1 and CATEGORY not in kinds and not is_category:
        table = [np.nan if _is_missing(item) else _number_of(item) for item in places]
        return ColumnValues(kinds.pop(), found.looked_up(table))
    ranks = {item: rank for rank, item in enumerate(present)}
    numbers = found.looked_up([ranks.get(item, np.nan) for item in places])
    return _unless_empty(ColumnValues(CATEGORY, numbers, [plain_level(item) for item in present]))


def plain_level(item: Any) -> Any:
    """Give a category a value that needs no library to be pickled."""
    item = item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item
    return item if type(item) in (str, int, float, bool) else str(item)


def check_distinct(originals: Sequence[Any], numbers: Floats, name: str) -> None:
    """Refuse whole numbers that are so large that floats merge them."""
    n_distinct = len({item for item in originals if not _is_missing(item)})
    if len(np.unique(numbers)) < (1 - _MAX_MERGED) * n_distinct:
        raise ValueError(
            f"The whole numbers in {name} are too large for floats to tell apart. Subtract a "
            "constant from them or, if they are identifiers, drop them or pass them as text."
        )


def _nested(name: str) -> ValueError:
    return ValueError(
        f"There are lists or other containers in {name}. Spread them over several columns, or "
        "drop the column."
    )


def _unless_empty(values: ColumnValues) -> ColumnValues:
    return ColumnValues(EMPTY, values.numbers) if np.isnan(values.numbers).all() else values


def _is_missing(item: Any) -> bool:
    # pandas' NA compares to neither True nor False.
    return item is None or str(item != item) != "False"


def _kind_of(item: Any) -> str:
    for types, kind in (
        (str, CATEGORY),
        (bool | np.bool_, BOOLEAN),
        (dt.timedelta | np.timedelta64, DURATION),
        (Real | Decimal, NUMBER),
        (dt.date | np.datetime64, DATE),
        (dt.time, TIME),
    ):
        if isinstance(item, types):
            return kind
    return CATEGORY


def _number_of(item: Any) -> float:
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
