"""Deciding whether a column of text holds numbers, dates or categories.

Each convention reads the distinct texts, and the one that reads most rows wins. The column stays
categorical if too many of its cells are left over, or if it looks like codes.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array, Floats
from ..levels import text_key
from ..messages import examples, warn
from .booleans import BooleanSpelling
from .markers import MAX_CELL_LENGTH, is_missing_marker
from .numbers import NumberSpelling
from .resemblance import resemblance
from .times import TimeSpelling

Spelling = NumberSpelling | TimeSpelling | BooleanSpelling

# Conventions are tried on so many distinct texts, before the best ones read them all.
_SAMPLE_SIZE = 1000
# At most this share of the rows, or of the distinct texts, may be left over.
_UNREAD_SHARE = 0.05
# So few texts, each in so many rows on average, lose nothing as categories.
_FEW_TEXTS = 20
_REPEATS = 2
# Whole numbers that repeat less often than this may be codes as well as amounts.
_REPEATS_OF_CODES = 10
_MANY_TEXTS = 100
_LEADING_ZERO_SHARE = 0.01
_LEADING_ZERO = re.compile(r"0\d")
_EXACT_DIGITS = 15
# Amounts hardly ever avoid so many ties that chance would give them.
_EXPECTED_TIES = 10
_NAME_CATEGORIES = "name it in categorical_features"


def parse_levels(spelling: Spelling, levels: Sequence[Any]) -> Floats:
    """Read distinct cells, with NaN for those that the spelling does not cover."""
    takes_numbers = not isinstance(spelling, TimeSpelling)
    if isinstance(spelling, TimeSpelling) and spelling.is_eight_digits:
        levels = list(map(text_key, levels))
    parse = spelling.parse
    return np.array(
        [
            parse(level) if isinstance(level, str) else level if takes_numbers else math.nan
            for level in levels
        ],
        float,
    )


def unread_levels(levels: Sequence[Any], numbers: Floats) -> Array:
    """List the places of the cells that became missing without saying that they are."""
    places = np.flatnonzero(np.isnan(numbers)).tolist()
    return np.array([place for place in places if not is_missing_marker(str(levels[place]))], int)


@dataclass
class Reading:
    """A convention, and the number that it makes of each distinct cell."""

    spelling: Spelling
    numbers: Floats


def infer_reading(
    levels: Sequence[Any], counts: Array, name: str, *, may_be_codes: bool
) -> Reading | None:
    """Read distinct cells that have these counts of rows, or give None for categories."""
    if may_be_codes and (days := read_eight_digits(levels)) is not None:
        return days
    readings = _best_readings(levels, counts)
    if not readings:
        if may_be_codes and len(levels) > _FEW_TEXTS:
            _warn_of_resemblance(levels, name)
        return None
    reading, rival = _choose(readings)
    is_read = ~np.isnan(reading.numbers)
    texts = [
        levels[i].strip() for i in np.flatnonzero(is_read).tolist() if isinstance(levels[i], str)
    ]
    unread = unread_levels(levels, reading.numbers)
    unread_cells = examples([levels[place] for place in unread])
    n_rows = counts[is_read].sum() + counts[unread].sum()
    are_few = len(levels) <= _FEW_TEXTS and n_rows >= _REPEATS * len(levels)
    are_whole = len(texts) == is_read.sum() and all(map(str.isdecimal, texts))
    description = reading.spelling.describe()

    if may_be_codes and isinstance(reading.spelling, NumberSpelling):
        if _look_like_codes(texts, reading.spelling, n_rows):
            return None
        # read_csv would have made numbers of these, so someone has made them text.
        is_all_digits = are_whole and is_read.all()
        if is_all_digits and _are_identifiers(reading.numbers, n_rows):
            return None
        if is_all_digits and n_rows >= _REPEATS * len(levels):
            if len(levels) > _MANY_TEXTS and n_rows < _REPEATS_OF_CODES * len(levels):
                warn(
                    f"The text in {name}, such as {examples(texts)}, may be codes or amounts, and "
                    f"is read as categories. Convert it to numbers, or {_NAME_CATEGORIES}."
                )
            return None
    # Among a few texts, one that repeats, such as "5 or more", is a category and no slip.
    if are_few and counts[unread].sum() > _REPEATS * len(unread):
        return None
    if min(counts[unread].sum() / n_rows, len(unread) / len(levels)) > _UNREAD_SHARE:
        if may_be_codes and not are_whole:
            warn(
                f"Most cells of {name} are {description}, but too many are not, such as "
                f"{unread_cells}, so it is read as categories. Clean those cells, or "
                f"{_NAME_CATEGORIES}."
            )
        return None

    problems = []
    if rival is not None:
        differing = np.flatnonzero(is_read & (rival.numbers != reading.numbers))
        cells = examples([levels[place] for place in differing.tolist()])
        problems.append(f"Cells such as {cells} could also be {rival.spelling.describe()}.")
    if len(unread):
        problems.append(f"{counts[unread].sum():,} cells, such as {unread_cells}, become missing.")
    if isinstance(spelling := reading.spelling, NumberSpelling) and (
        bare := list(filter(spelling.lacks_unit, texts))
    ):
        problems.append(f"Cells such as {examples(bare)} are taken to be in {spelling.unit!r} too.")
    if problems:
        warn(
            f"The text in {name} is read as {description}. {' '.join(problems)} Convert the column "
            f"yourself, as with pandas.to_numeric or pandas.to_datetime, or {_NAME_CATEGORIES}."
        )
    return Reading(reading.spelling.styled_like(_sample(texts)), reading.numbers)


def read_eight_digits(levels: Sequence[Any]) -> Reading | None:
    """Read distinct cells as days, if all are such as "20240131" or say that they are missing."""
    spelling = TimeSpelling(is_eight_digits=True).styled_like([])
    texts = map(text_key, levels)
    if not all((text.isdecimal() and len(text) == 8) or is_missing_marker(text) for text in texts):
        return None
    numbers = parse_levels(spelling, levels)
    is_read = not (np.isnan(numbers).all() or len(unread_levels(levels, numbers)))
    return Reading(spelling, numbers) if is_read else None


def are_eight_digit_days(numbers: Floats) -> bool:
    """Tell whether all numbers that are present are such as 20240131."""
    is_in_range = np.fmin.reduce(numbers) >= 1900_01_01 and np.fmax.reduce(numbers) <= 2099_12_31
    return bool(is_in_range) and read_eight_digits(np.unique(numbers).tolist()) is not None


def _warn_of_resemblance(levels: Sequence[Any], name: str) -> None:
    texts = [str(level).strip()[:MAX_CELL_LENGTH] for level in _sample(levels)]
    if (kind := resemblance(texts)) is not None:
        warn(
            f"The cells of {name}, such as {examples(texts)}, look like {kind}, but follow no one "
            "known spelling, so they are not read as such. Convert the column yourself, as with "
            f"pandas.to_numeric or pandas.to_datetime, or {_NAME_CATEGORIES}."
        )


def _sample(texts: Sequence[str]) -> list[str]:
    return list(texts[:: len(texts) // _SAMPLE_SIZE + 1])


def _best_readings(levels: Sequence[Any], counts: Array) -> list[Reading]:
    """Find the conventions that read the most rows, if that is most of those with a value."""
    texts = _sample([level for level in levels if isinstance(level, str)])
    texts = [text for text in texts if not is_missing_marker(text)]
    n_numbers = sum(not isinstance(level, str | bool) for level in levels)
    candidates: list[Spelling] = [*NumberSpelling.candidates(texts)]
    if not n_numbers:
        has_digits = any(map(str.isdigit, "".join(texts)))
        candidates += [*(TimeSpelling.candidates(texts) if has_digits else []), BooleanSpelling()]
    n_read = [np.isfinite(parse_levels(candidate, texts)).sum() for candidate in candidates]
    if 2 * (max(n_read) + n_numbers) <= len(texts) + n_numbers:
        return []
    readings = []
    tried: list[Floats] = []
    for candidate, n in zip(candidates, n_read, strict=True):
        of_sample = parse_levels(candidate, texts)
        is_new = not any(np.array_equal(of_sample, other, equal_nan=True) for other in tried)
        # Whole numbers leave the decimal mark open, and a few other cells may settle it.
        is_open = isinstance(candidate, NumberSpelling) and all(map(str.isdecimal, texts))
        if n >= (1 - _UNREAD_SHARE) * max(n_read) and (is_new or is_open):
            tried.append(of_sample)
            readings.append(Reading(candidate, parse_levels(candidate, levels)))
    n_rows = [counts[~np.isnan(reading.numbers)].sum() for reading in readings]
    if 2 * max(n_rows) <= max(n_rows) + counts[unread_levels(levels, readings[0].numbers)].sum():
        return []
    return [reading for reading, n in zip(readings, n_rows, strict=True) if n == max(n_rows)]


def _choose(readings: list[Reading]) -> tuple[Reading, Reading | None]:
    """Pick one of equally complete readings, and another that remains plausible, if any."""
    first = readings[0]
    others = [r for r in readings if not np.array_equal(r.numbers, first.numbers, equal_nan=True)]
    if not others:
        return first, None
    if isinstance(first.spelling, NumberSpelling):
        return _choose_decimal_mark(first, others[0])
    # The wrong order scatters the days: it spreads them over decades, or leaves long pauses.
    spans = [np.nanmax(r.numbers) - np.nanmin(r.numbers) for r in (first, *others)]
    plausible = [r for r, s in zip((first, *others), spans, strict=True) if s <= 2 * min(spans)]
    pauses = [np.diff(np.unique(r.numbers[~np.isnan(r.numbers)])).max(initial=0) for r in plausible]
    best = next(r for r, p in zip(plausible, pauses, strict=True) if p <= 2 * min(pauses))
    rivals = [reading for reading in (first, *others) if reading is not best]
    # Few people put a year of two digits first, so that alone is no cause for doubt.
    rivals = [r for r in rivals if getattr(r.spelling, "order", "") != "ymd"]
    return best, next(iter(rivals), None)


def _choose_decimal_mark(point: Reading, comma: Reading) -> tuple[Reading, Reading | None]:
    """Read cells such as "1,234" and "1.234", whose only mark has three digits after it."""
    differs = np.abs(point.numbers - comma.numbers) > 0
    has_commas = np.nansum(np.abs(point.numbers)) > np.nansum(np.abs(comma.numbers))
    thousands, decimals = (point, comma) if has_commas else (comma, point)
    # Beside "987", the mark separates thousands: decimals would not all have three digits.
    has_small_numbers = (np.abs(point.numbers[~differs]) >= 100).any()
    if has_small_numbers:
        return thousands, None if differs.sum() > _FEW_TEXTS else decimals
    is_plain = not has_commas and not getattr(point.spelling, "unit", "")
    return point, None if is_plain else comma


def _look_like_codes(texts: list[str], spelling: NumberSpelling, n_rows: int) -> bool:
    """Tell whether reading the texts as numbers would lose some of what tells them apart."""
    n_padded = sum(1 for text in texts if _LEADING_ZERO.match(text))
    if n_padded > _LEADING_ZERO_SHARE * len(texts) and not spelling.unit:
        return True
    if any(len(text) > _EXACT_DIGITS and text.isdecimal() for text in texts):
        return True
    # "3.1" and "3.10" are one number.
    decimals = {text for text in texts if spelling.decimal in text and text[-1].isdecimal()}
    have_duplicates = len({text.rstrip("0") for text in decimals}) < len(decimals)
    is_repeated = n_rows >= (_REPEATS if len(texts) <= _FEW_TEXTS else _REPEATS_OF_CODES) * len(
        texts
    )
    return have_duplicates and is_repeated and len(texts) <= _MANY_TEXTS and not spelling.unit


def _are_identifiers(numbers: Floats, n_rows: int) -> bool:
    """Tell whether whole numbers never repeat, although they lie so close that some should."""
    n_pairs = n_rows * (n_rows - 1) / 2
    return n_rows == len(numbers) and bool(n_pairs > _EXPECTED_TIES * (np.ptp(numbers) + 1))
