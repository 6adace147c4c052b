"""The calendar of a date: further columns for its hour, weekday, day of the month and season.

All are in the local time of the column. Models see them after the user's columns, and add up what
they find there under the date's own name.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._codec import stored
from .._input.column_types import CATEGORY, DATE, ColumnType
from .._input.time_zones import FIRST_SECOND, LAST_SECOND, local_seconds
from .._typing import Array, Floats, Table
from .text import numbers_of, with_numbers

DAY = 86400.0
HOUR = "hour"
WEEKDAY = "weekday"
DAY_OF_MONTH = "day of month"
DAY_OF_YEAR = "day of year"
# A linear model follows a season through these, and does not jump at New Year.
YEAR_SINE = "sine of the season"
YEAR_COSINE = "cosine of the season"
# The date itself as a category, for what happened to all rows of one day.
SHARED_DATE = "date as a category"

_PERIOD_DAYS = {
    HOUR: 1,
    WEEKDAY: 7,
    DAY_OF_MONTH: 31,
    DAY_OF_YEAR: 365,
    YEAR_SINE: 365,
    YEAR_COSINE: 365,
}
CYCLES = (HOUR, WEEKDAY, DAY_OF_MONTH, DAY_OF_YEAR)
REGRESSION_PARTS = (*CYCLES, YEAR_SINE, YEAR_COSINE, SHARED_DATE)
# Dates must span this share of a cycle. In less, its position only repeats the time.
_LEAST_SPAN = 0.9
_ROWS_PER_SHARED_DATE = 5
_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday, and Monday is 0.


@stored
@dataclass(frozen=True)
class CalendarPart:
    """One further column: the date's column, the name of the part, and the date's zone."""

    column: int
    name: str
    zone: str | None


@stored
@dataclass(frozen=True)
class Calendar:
    """The parts that are appended to a table, in their order."""

    parts: tuple[CalendarPart, ...] = ()

    @classmethod
    def fit(
        cls,
        X: Table,
        types: Sequence[ColumnType],
        names: Sequence[str] = CYCLES,
        *,
        open_ended: bool = False,
    ) -> "Calendar":
        """Take the parts that vary in a table. If it is `open_ended`, later rows may span more."""
        parts = []
        for column in (index for index, kind in enumerate(types) if kind.kind == DATE):
            zone = types[column].zone
            dates = numbers_of(X)[:, column]
            local = local_seconds(dates[~np.isnan(dates)], zone)
            useful = [name for name in names if _is_useful(name, local, open_ended=open_ended)]
            parts += [CalendarPart(column, name, zone) for name in useful]
        return cls(tuple(parts))

    def expand(self, X: Table) -> Table:
        """Append the parts to a table. A missing date has missing parts."""
        if not self.parts:
            return X
        table = X.toarray() if sparse.issparse(X) else numbers_of(X)
        dates = {(part.column, part.zone) for part in self.parts}
        local = {column: local_seconds(table[:, column], zone) for column, zone in dates}
        parts = [part_of(local[part.column], part.name) for part in self.parts]
        return with_numbers(X, np.column_stack([table, *parts]))

    def expand_types(self, types: Sequence[ColumnType]) -> list[ColumnType]:
        """Append the types of the parts."""
        is_category = [part.name in (WEEKDAY, SHARED_DATE) for part in self.parts]
        return [*types, *(ColumnType(CATEGORY) if mark else ColumnType() for mark in is_category)]

    def origins(self, n_columns: int) -> Array:
        """Find the user's column behind each column of an expanded table."""
        return np.append(np.arange(n_columns), [part.column for part in self.parts]).astype(np.intp)

    def add_up(self, values: Floats) -> Floats:
        """Add the entries of the parts, along the last axis, to those of their dates."""
        n_columns = values.shape[-1] - len(self.parts)
        sums = values[..., :n_columns].copy()
        for index, part in enumerate(self.parts):
            sums[..., part.column] += values[..., n_columns + index]
        return sums


def part_of(local: Floats, name: str) -> Floats:
    """Compute one part of local times, which are in seconds since 1970."""
    if name == SHARED_DATE:
        return local
    if name == HOUR:
        return local % DAY / 3600
    days = np.clip(np.nan_to_num(local), FIRST_SECOND, LAST_SECOND) // DAY
    dates = days.astype(np.int64).astype("M8[D]")
    if name == WEEKDAY:
        values = (days + _EPOCH_WEEKDAY) % 7
    else:
        start = dates.astype("M8[M]" if name == DAY_OF_MONTH else "M8[Y]")
        values = (dates - start).astype(float) + 1
    if name in (YEAR_SINE, YEAR_COSINE):
        values = (np.sin if name == YEAR_SINE else np.cos)(2 * np.pi * values / 365.25).round(9)
    return np.where(np.isnan(local), np.nan, values)


def _is_useful(name: str, local: Floats, *, open_ended: bool) -> bool:
    if len(local) == 0:
        return False
    if name == SHARED_DATE:
        return 2 < len(np.unique(local)) <= len(local) / _ROWS_PER_SHARED_DATE
    if open_ended:
        return name != HOUR or bool((local % DAY).any())
    if np.ptp(local) < _LEAST_SPAN * _PERIOD_DAYS[name] * DAY:
        return False
    # Dates that are all on the first of a month, or of a year, fall on any weekday by chance.
    is_monthly = np.ptp(part_of(local, DAY_OF_MONTH)) == 0
    return bool(np.ptp(part_of(local, name)) > 0) and not (name == WEEKDAY and is_monthly)
