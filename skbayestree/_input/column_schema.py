"""How one column of a data frame is read: decided at `fit`, and applied to every later frame."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._codec import stored
from .._typing import Array, Floats, Plain
from .column_types import (
    BOOLEAN,
    CATEGORY,
    DATE,
    EMPTY,
    NUMBER,
    ORDERED,
    TEMPORAL_KINDS,
    TEXT,
    ColumnType,
)
from .levels import LevelMatcher, distinct_levels
from .messages import examples, warn
from .native_types import describe_type
from .series import ColumnValues, holds_repeated_keys, plain_level, read_series
from .text.booleans import BooleanSpelling
from .text.free_text import MAX_TEXT_LENGTH, is_free_text, normalised, visible
from .text.inference import (
    Spelling,
    are_eight_digit_days,
    infer_reading,
    parse_levels,
    unread_levels,
)
from .text.numbers import NumberSpelling
from .text.times import TimeSpelling
from .time_zones import common_zone, utc_seconds

# So many bad cells without a good one are a column of another kind, and no slips.
_MIN_CELLS_OF_OTHER_KIND = 10
_ZONE_SAMPLE_SIZE = 500
# So many seconds make so many units of a polars type.
_SECONDS_PER_UNIT = {
    "Date": (86_400, 1),
    "Time": (1, 1e9),
    "ms": (1, 1e3),
    "us": (1, 1e6),
    "ns": (1, 1e9),
}


def _magnitude_of(numbers: Floats) -> float:
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    return float(np.log10(np.median(sizes))) if len(sizes) else 0.0


@stored
@dataclass
class ColumnSchema:
    """A column's kind, and what it takes to read it and to write it again.

    A category's code is its place in `levels`. `spelling` is that of numbers or dates that came as
    text. `was_empty` marks a numeric column that held only missing values. `magnitude` is the
    power of ten of a usual date or duration, in seconds.
    """

    name: Any
    kind: str = NUMBER
    levels: list[Any] = field(default_factory=list)
    native_type: Plain = field(default_factory=dict)
    spelling: Spelling | None = None
    zone: str | None = None
    was_empty: bool = False
    drops_invisible: bool = False  # Models of format 4 count such characters as parts of a text.
    magnitude: int = 9
    normalises_text: bool = False  # Models of format 5 measure and split a text differently.

    @classmethod
    def fit(
        cls, series: Any, *, numbers_only: bool, is_categorical: bool, is_text: bool | None = False
    ) -> tuple["ColumnSchema", Floats]:
        """Describe a narwhals series, and turn it into numbers. `is_text=None` leaves that open."""
        column = cls(plain_level(series.name), native_type=describe_type(series))
        is_categorical = is_categorical or (not numbers_only and holds_repeated_keys(series))
        values = read_series(
            series, column.label, as_category=is_categorical or bool(is_text), checks_integers=True
        )
        if values.kind == EMPTY and series.dtype.is_numeric() and not (is_categorical or is_text):
            column.was_empty = True
            return column, values.numbers
        if values.kind in TEMPORAL_KINDS:
            column.magnitude = round(_magnitude_of(values.numbers))
        if values.kind == DATE:
            sample = series.drop_nulls().gather_every(len(series) // _ZONE_SAMPLE_SIZE + 1)
            column.zone = common_zone([m for m in sample.to_list() if isinstance(m, dt.datetime)])
        return column, column.learn(
            values, numbers_only=numbers_only, is_categorical=is_categorical, is_text=is_text
        )

    def learn(
        self,
        values: ColumnValues,
        *,
        numbers_only: bool,
        is_categorical: bool,
        is_text: bool | None = False,
    ) -> Floats:
        """Settle the kind, spelling and levels, and give the values as numbers."""
        self.drops_invisible = True
        self.normalises_text = True
        if is_text:
            self.kind = TEXT
            return self._lengths(values)
        if values.kind == NUMBER and not numbers_only and are_eight_digit_days(values.numbers):
            self.native_type = self.native_type or {"name": "Float64"}
            values = values.as_levels()
        self.kind = CATEGORY if is_categorical else values.kind
        if self.kind != CATEGORY:
            return self._numbers(values)
        has_declared_levels = "levels" in self.native_type
        # In a fixed order, the cells give one reading whatever the order of the rows.
        values = values.with_sorted_levels()
        if numbers_only or not (is_categorical or has_declared_levels):
            reading = infer_reading(
                values.levels, values.counts, self.label, may_be_codes=not numbers_only
            )
            if reading is not None:
                self.spelling = reading.spelling
                self.kind = reading.spelling.kind
                self.zone = getattr(reading.spelling, "zone", None)
                return values.looked_up(reading.numbers)
            if is_text is None and is_free_text(values.levels, values.counts):
                self.kind = TEXT
                return self._lengths(values)
        if numbers_only:
            raise ValueError(
                f"Column {self.name!r} holds text or categories, and this density takes only "
                "numbers and dates. Use BayesChainDensity, which takes any table."
            )
        if self.native_type.get("ordered"):
            self.kind = ORDERED
            self.levels = self.native_type["levels"]
        elif has_declared_levels:
            self.levels = list(values.levels)
        else:
            self.levels = distinct_levels(values.levels, values.counts.tolist())
        return self._codes(values)

    @property
    def label(self) -> str:
        """The column's name in a message."""
        return f"column {self.name!r}"

    @property
    def column_type(self) -> ColumnType:
        """What a model needs to know about the column."""
        return ColumnType(self.kind, len(self.levels), self.zone)

    @property
    def is_category(self) -> bool:
        """Whether cells are looked up among the levels."""
        return self.kind in (CATEGORY, ORDERED)

    @property
    def is_read_by_cell(self) -> bool:
        """Whether cells are taken as they are, even if they are numbers."""
        return self.is_category or self.kind == TEXT

    @property
    def is_eight_digits(self) -> bool:
        """Whether the column holds days such as 20240131, as text or as numbers."""
        return isinstance(self.spelling, TimeSpelling) and self.spelling.is_eight_digits

    @cached_property
    def _matcher(self) -> LevelMatcher:
        return LevelMatcher(self.levels)

    def encode(self, values: ColumnValues) -> Floats:
        """Turn later values into numbers. Those of a category must have been read as one."""
        if self.kind == TEXT:
            return self._lengths(values)
        if EMPTY in (values.kind, self.kind):
            # Of a column that held nothing but missing values, a model knows only that much.
            return np.where(np.isnan(values.numbers), np.nan, 0.0)
        if self.is_category:
            self._check_categories(values)
            return self._codes(values)
        if values.kind == CATEGORY:
            return self._parse(values)
        if values.kind == NUMBER and self.is_eight_digits:
            return self._parse(values.as_levels())
        if values.kind == self.kind or {values.kind, self.kind} == {NUMBER, BOOLEAN}:
            return self._numbers(values)
        if self.was_empty:
            return np.where(np.isnan(values.numbers), np.nan, 0.0)
        raise self._other_kind(f"the kind '{values.kind}'")

    def in_seconds(self, numbers: Floats) -> Floats:
        """Read a polars column that became floats, which count in the unit of its type.

        Densities draw seconds instead. The two are at least a thousand times apart, so the one
        that is nearer to the column's magnitude is meant.
        """
        unit = self.native_type.get("time_unit", self.native_type.get("name"))
        if unit not in _SECONDS_PER_UNIT:
            return numbers
        seconds, units = _SECONDS_PER_UNIT[unit]
        readings = numbers, numbers * seconds / units
        return min(readings, key=lambda reading: abs(_magnitude_of(reading) - self.magnitude))

    def texts(self, values: ColumnValues) -> ColumnValues:
        """Make the distinct cells of a column of free text what its terms are taken from."""
        texts = map(str, values.levels)
        if self.normalises_text:
            # Dropping a character may bring two spaces together, or a letter and its accent.
            texts = map(normalised, map(visible, map(normalised, texts)))
        elif self.drops_invisible:
            texts = map(visible, texts)
        return replace(values, levels=[text[:MAX_TEXT_LENGTH] for text in texts])

    def _lengths(self, values: ColumnValues) -> Floats:
        """Count the characters of each text. A missing one is empty."""
        return np.nan_to_num(values.looked_up(list(map(len, self.texts(values).levels))))

    def _numbers(self, values: ColumnValues) -> Floats:
        """Take dates without a zone to be in the column's, as their text is."""
        if self.zone is None or np.all(values.has_zone):
            return values.numbers
        return np.where(values.has_zone, values.numbers, utc_seconds(values.numbers, self.zone))

    def code_of(self, cell: Any) -> float:
        """Find the code of a category, which is negative if it is not known."""
        return self._matcher.code(cell)

    def _codes(self, values: ColumnValues) -> Floats:
        return values.looked_up(list(map(self.code_of, values.levels)))

    def _check_categories(self, values: ColumnValues) -> None:
        numbers = [level for level in values.levels if not isinstance(level, str)]
        if not numbers or not self.levels:
            return
        is_whole_column = len(numbers) == len(values.levels)
        has_many_cells = values.counts.sum() >= _MIN_CELLS_OF_OTHER_KIND
        if is_whole_column and has_many_cells and not self._matcher.takes_numbers:
            raise self._other_kind(f"numbers, such as {examples(numbers)}")
        if ambiguous := list(filter(self._matcher.is_ambiguous, numbers)):
            warn(
                f"In {self.label}, the numbers {examples(ambiguous)} fit several of the codes that "
                "fit saw. Read the column as text, as with dtype=str in read_csv."
            )

    def _parse(self, values: ColumnValues) -> Floats:
        levels = values.levels
        numbers = parse_levels(self.spelling or self._default_spelling(), levels)
        if isinstance(self.spelling, TimeSpelling):
            self._check_order(levels, numbers)
        unread = unread_levels(levels, numbers)
        if self.was_empty:
            numbers[unread] = 0
        elif len(unread):
            self._report(values, unread, has_good_cells=not np.isnan(numbers).all())
        return values.looked_up(numbers)

    def _check_order(self, levels: Any, numbers: Floats) -> None:
        """Refuse dates of which many are impossible in the fitted order, but fit the other."""
        order = getattr(self.spelling, "order", "")
        unread = [levels[place] for place in np.flatnonzero(np.isnan(numbers))]
        if order == "ymd" or len(unread) < max(_MIN_CELLS_OF_OTHER_KIND, len(levels) / 4):
            return
        other = TimeSpelling(DATE, "dmy" if order == "mdy" else "mdy")
        if not np.isnan(parse_levels(other, unread)).all() and self.spelling:
            raise ValueError(
                f"Column {self.name!r} held {self.spelling.describe()} in fit, and now holds "
                f"{other.describe()}. Convert it with pandas.to_datetime, in fit too."
            )

    def _default_spelling(self) -> Spelling:
        """Read plain numbers and ISO dates in a column that was no text in `fit`."""
        if self.kind in TEMPORAL_KINDS:
            return TimeSpelling(self.kind, order="", zone=self.zone)
        if self.kind == BOOLEAN:
            return BooleanSpelling(takes_other_words=True)
        return NumberSpelling()

    def _report(self, values: ColumnValues, unread: Array, *, has_good_cells: bool) -> None:
        cells = examples([values.levels[place] for place in unread])
        n_cells = values.counts[unread].sum()
        if not has_good_cells and n_cells >= _MIN_CELLS_OF_OTHER_KIND:
            raise self._other_kind(f"only cells such as {cells}")
        expected = (
            self.spelling.describe() if self.spelling else f"values of the kind '{self.kind}'"
        )
        warn(
            f"In fit, {self.label} held {expected}. {n_cells:,} of these cells, such as {cells}, "
            "cannot be read so, and count as missing. Correct them, or convert the column yourself."
        )

    def _other_kind(self, found: str) -> ValueError:
        return ValueError(
            f"Column {self.name!r} held values of the kind '{self.kind}' in fit, and now holds "
            f"{found}. Convert it, or fit again."
        )
