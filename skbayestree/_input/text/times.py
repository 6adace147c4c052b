"""How a column writes its dates, times of day or durations."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._codec import stored
from ..column_types import DATE, DURATION, TIME
from ..time_zones import EPOCH, common_zone, offset_name, zone_of
from .clocks import (
    CLOCK,
    COMPACT_CLOCK,
    SECONDS_PER_DAY,
    clock_fields,
    clock_template,
    seconds_of,
    written_zone,
)
from .days import CLOCK_MARK, MONTH_NAMES, WEEKDAY_NAMES, Day, parse_day
from .durations import FRACTIONAL_ISO_TEMPLATE, ISO_TEMPLATE, iso_seconds
from .markers import MAX_CELL_LENGTH
from .numbers import most_common

_ORDER_NAMES = {"mdy": "the month first", "dmy": "the day first", "ymd": "the year first"}
# Years of two digits are read so that a column's last one is at most this.
_LAST_SHORT_YEAR = 2049
# The templates of so many cells are tried, on so many cells.
_N_TEMPLATES = 8
_N_TRIAL_CELLS = 200
# What stands before the clock of a duration: a sign, or days as pandas and Python write them.
_DURATION_START = re.compile(rf"(?:(-)|(-?\d+) days?,? \+?|){CLOCK_MARK}")
_EIGHT_DIGITS = re.compile(r"(19\d\d|20\d\d)(\d\d)(\d\d)")
_DOTTED = re.compile(r"(\d\d?)\.(\d\d?)\.\d+")


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """Take the clock out of a text, and leave a mark in its place."""
    text = text.strip()
    if len(text) > MAX_CELL_LENGTH:
        return "", None
    if ":" not in text:
        text = COMPACT_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups())), text)
    clock = CLOCK.search(text)
    if clock is None:
        return text, None
    return clock.string[: clock.start()] + CLOCK_MARK + clock.string[clock.end() :], clock


@stored
@dataclass(frozen=True)
class TimeSpelling:
    """`template` and `month_names` only write. `is_eight_digits` marks days such as 20240131."""

    kind: str = DATE
    order: str = "ymd"
    first_year: int = _LAST_SHORT_YEAR - 99
    zone: str | None = None
    template: str = ""
    month_names: tuple[str, ...] = ()
    is_eight_digits: bool = False

    @classmethod
    def candidates(cls, texts: Sequence[str]) -> list["TimeSpelling"]:
        """List the conventions that the texts may follow, the more common ones first."""
        cells = list(map(_split, texts))
        found = [cls(TIME), cls(DURATION)]
        if _are_versions(texts):
            return found
        has_dots = sum("." in rest for rest, _ in cells) > len(cells) / 2
        for order in ("dmy", "mdy", "ymd") if has_dots else ("mdy", "dmy", "ymd"):
            days = list(filter(None, (parse_day(rest, order) for rest, _ in cells)))
            spelling = cls(DATE, order, _first_year(days))
            moments = filter(None, map(spelling._moment, texts))
            found.append(replace(spelling, zone=common_zone(list(moments))))
        return found

    def _moment(self, text: str) -> dt.datetime | None:
        rest, clock = _split(text)
        if self.is_eight_digits and (digits := _EIGHT_DIGITS.fullmatch(rest)):
            rest = "-".join(digits.groups())
        if (day := parse_day(rest, self.order)) is None:
            return None
        try:
            zone = written_zone(clock) if clock else None
            seconds = seconds_of(clock) if clock else 0
            midnight = dt.datetime.combine(day.date(self.first_year), dt.time(), zone)
            return midnight + dt.timedelta(0, seconds) if seconds <= SECONDS_PER_DAY else None
        except (ValueError, OverflowError):
            return None

    def parse(self, text: str) -> float:
        """Read a cell as seconds, or give NaN."""
        if self.kind != DATE:
            return self._parse_span(text)
        if (moment := self._moment(text)) is None:
            return math.nan
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=zone_of(self.zone))
        return (moment - EPOCH).total_seconds()

    def _parse_span(self, text: str) -> float:
        if self.kind == DURATION and not math.isnan(seconds := iso_seconds(text)):
            return seconds
        rest, clock = _split(text)
        if clock is None or (start := _DURATION_START.fullmatch(rest)) is None:
            return math.nan
        try:
            seconds = seconds_of(clock)
            written_zone(clock)
        except ValueError:
            return math.nan
        if self.kind == TIME:
            return seconds if rest == CLOCK_MARK and seconds < SECONDS_PER_DAY else math.nan
        sign, days = start.groups()
        return -seconds if sign else SECONDS_PER_DAY * int(days or 0) + seconds

    def styled_like(self, texts: Sequence[str]) -> "TimeSpelling":
        """Take the way of writing from texts that this convention reads."""
        if self.is_eight_digits:
            return replace(self, template="{year}{month:02}{day:02}", month_names=_month_names([]))
        has_summer_time = "/" in (self.zone or "")
        templates = []
        days = []
        for text in texts:
            if not math.isnan(iso_seconds(text)):
                templates.append(FRACTIONAL_ISO_TEMPLATE if "." in text else ISO_TEMPLATE)
                continue
            rest, clock = _split(text)
            if day := parse_day(rest, self.order):
                days.append(day)
            template = day.template if day else re.sub(r"-?\d+", "{days}", rest).lstrip("-")
            template = template.replace(" +", " ")
            written = clock_template(clock, has_summer_time=has_summer_time) if clock else ""
            written = written if ":" in text else written.replace("}:{", "}{")
            templates.append(template.replace(CLOCK_MARK, written))
        named = replace(self, month_names=_month_names(days))
        # "12/25" does not show whether January is "01" or "1", so the other cells decide.
        trials = [
            replace(named, template=t) for t, _ in Counter(templates).most_common(_N_TEMPLATES)
        ]
        cells = [text.strip() for text in texts[:: len(texts) // _N_TRIAL_CELLS + 1]]
        return max(trials, key=lambda t: sum(t.spell(t.parse(cell)) == cell for cell in cells))

    def spell(self, seconds: float) -> str:
        """Write seconds as the column does."""
        if self.kind != DATE:
            if "{days}" in self.template:
                days, seconds = divmod(seconds, SECONDS_PER_DAY)
                # Without the sign, pandas would read the clock as negative too.
                template = self.template.replace("days {", "days +{" if days < 0 else "days {")
                return template.format(days=int(days), **clock_fields(seconds))
            sign = "-" if seconds < 0 else ""
            clock = re.sub(r"\s*\w*\{(offset|zone).*", "", self.template)
            return sign + clock.format(**clock_fields(abs(seconds)))
        moment = (EPOCH + dt.timedelta(seconds=seconds)).astimezone(zone_of(self.zone))
        since_midnight = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
        offset_hours, offset_minutes = offset_name(moment).split(":")
        ordinals = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}
        return self.template.format(
            year=moment.year,
            short_year=moment.year % 100,
            quarter=(moment.month + 2) // 3,
            month=moment.month,
            month_name=self.month_names[moment.month - 1],
            day=moment.day,
            ordinal=ordinals.get(moment.day, "th"),
            weekday=WEEKDAY_NAMES[moment.weekday()],
            offset_hours=offset_hours,
            offset_minutes=offset_minutes,
            zone_name=moment.tzname(),
            **clock_fields(since_midnight.total_seconds()),
        )

    def describe(self) -> str:
        """Name the convention for a message."""
        if self.kind == DATE:
            return f"dates with {_ORDER_NAMES[self.order]}"
        return "times of day" if self.kind == TIME else "durations"


def _are_versions(texts: Sequence[str]) -> bool:
    """Tell texts such as "3.9.13" from dates such as "31.1.24", of which some start above 12."""
    found = [_DOTTED.fullmatch(text.strip()) for text in texts]
    short = [
        match
        for match in found
        if match and len(match[0]) < len("31.01.24") and match[0][-3] == "."
    ]
    return bool(short) and all(int(match[1]) <= 12 for match in found if match)


def _first_year(days: list[Day]) -> int:
    """Choose the hundred years of two digits so that they end where the column has none."""
    years = np.unique([day.year for day in days if not day.has_century])
    if len(years) == 0:
        return TimeSpelling.first_year
    spacings = np.diff(years, append=years[0] + 100)
    last = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - years[spacings.argmax()]) % 100
    return int(last + spacings.max() // 2 - 99)


def _month_names(days: list[Day]) -> tuple[str, ...]:
    """Name each month as the column does, or else in English."""
    is_short = all(len(day.month_name) <= 3 for day in days)
    return tuple(
        most_common(
            (day.month_name for day in days if day.month == month and day.month_name),
            default=names.split()[0].title()[: 3 if is_short else None],
        )
        for month, names in enumerate(MONTH_NAMES, start=1)
    )
