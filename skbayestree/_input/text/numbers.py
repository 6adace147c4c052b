"""Numbers as people write them: "1,234.50", "1.234,5", "$12", "(3.00)", "12%", "4 mm" and "5K"."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, TypeVar

from ..._codec import stored
from ..column_types import NUMBER
from .markers import MAX_CELL_LENGTH

Item = TypeVar("Item")

# Spaces of all widths, and straight and curly apostrophes, only ever separate thousands.
_GROUP_MARKS = " \u00a0\u202f\u2009'\u2019"
_MINUS_SIGNS = "-\u2212\u2013"
# The marks of full-width and of Arabic digits.
_OTHER_SCRIPTS = str.maketrans("\uff0e\uff0c\uff0d\uff0b\u066b\u066c", ".,-+.,")
_CELL = re.compile(
    # The point of "Rs.500" belongs to the currency.
    rf"(\D*?)((?:(?<![^\W\d_])[.,])?\d+(?:[.,{_GROUP_MARKS}]\d+)*)([eE][-+]?\d+)?(\D.*|)",
    re.DOTALL,
)
_DIGITS = {
    decimal: re.compile(
        # Groups have three digits. In India, all but the last have two.
        rf"(\d*|(?!0)\d{{1,3}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+|(?!0)\d\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{decimal}](\d+))?"
    )
    for decimal, group in (".,", ",.")
}
_UNIT = re.compile(r"(?:[^\W\d_]|[%‰°/\"'])[^\d<>+]{0,15}[23]?")
_NO_CENTS = re.compile(rf"^[.,/][{_MINUS_SIGNS}\u2014]{{1,2}}")
_POWERS = {"k": 3, "K": 3, "m": 6, "M": 6, "B": 9, "bn": 9}
_MULTIPLIER = re.compile(rf"\s?({'|'.join(_POWERS)})(?![\w/])")
# If multiplied numbers start this many times above the plain ones, the letter is a unit.
_LARGEST_JUMP = 100
# Excel's zero in the accounting format without a currency.
_PADDED_ZERO = " -   "
# Letters before a number make it a code, such as "A12", unless they name a currency.
_CURRENCY_NAMES = frozenset(
    {
        *("usd", "eur", "gbp", "jpy", "cny", "rmb", "inr", "chf", "cad", "aud", "nzd", "sek"),
        *("nok", "dkk", "pln", "czk", "huf", "brl", "mxn", "zar", "rub", "krw", "sgd", "hkd"),
        *("aed", "try", "idr", "rs", "kr", "rp", "fr", "rm"),
    }
)


class _Cell(NamedTuple):
    """The parts of a text. Joined, they give it back."""

    before: str
    digits: str
    exponent: str
    after: str


def _split(text: str) -> _Cell | None:
    text = text.strip()
    text = text if text.isascii() else text.translate(_OTHER_SCRIPTS)
    match = _CELL.fullmatch(text) if len(text) <= MAX_CELL_LENGTH else None
    return _Cell(*match.groups("")) if match else None


def _is_currency(text: str) -> bool:
    has_symbol = any(unicodedata.category(character) == "Sc" for character in text)
    return (has_symbol and len(text) <= 4) or text.casefold().rstrip(".") in _CURRENCY_NAMES


@lru_cache(maxsize=1024)
def _sign_and_unit(before: str, after: str) -> tuple[int, str] | None:
    """Read what surrounds the digits, or give None if no number is written so."""
    n_minus = 0
    after = _NO_CENTS.sub("", after)
    if "(" in before and after.endswith(")"):  # Accountants put losses in brackets.
        n_minus = 1
        before = before.replace("(", "", 1)
        after = after[:-1]
    elif after and after[-1] in _MINUS_SIGNS:
        n_minus = 1
        after = after[:-1]
    n_minus += sum(before.count(sign) for sign in _MINUS_SIGNS)
    # A leading apostrophe is how a spreadsheet keeps a number as text.
    prefix = before.strip(f"+{_MINUS_SIGNS}{_GROUP_MARKS}")
    suffix = after.removeprefix(".").strip()
    if n_minus > 1 or (prefix and prefix != "%" and not _is_currency(prefix)):
        return None
    if suffix and not (_is_currency(suffix) or _UNIT.fullmatch(suffix)):
        return None
    # "1 year" and "2 years" have one unit.
    suffix = suffix[:-1] if len(suffix) > 2 and suffix[-1] in "sS" else suffix
    return 1 - 2 * n_minus, prefix.removesuffix(".") + _folded(suffix)


def _folded(unit: str) -> str:
    """Ignore the case of a unit, except where it tells milli from mega, or bits from bytes."""
    if len(unit) <= 1:
        return unit
    return "".join(
        letter if len(unit) <= 3 and letter in ("bB" if place else "mM") else letter.casefold()
        for place, letter in enumerate(unit)
    )


def unit_of(before: str, after: str) -> str:
    """Give the currency and the unit that surround some digits."""
    return (_sign_and_unit(before, after) or (1, ""))[1]


def _without_multiplier(cell: _Cell, multipliers: Sequence[str]) -> tuple[_Cell, int]:
    """Take a letter such as the K of "5.5K" out of a cell, and give its power of ten."""
    found = _MULTIPLIER.match(cell.after) if multipliers and not cell.exponent else None
    if found is None or (found[1] == "m" and "m" not in map(str.strip, multipliers)):
        return cell, 0
    return cell._replace(after=cell.after[found.end() :]), _POWERS[found[1]]


def _find_multipliers(cells: list[_Cell]) -> tuple[str, ...]:
    """List the letters for thousands and millions as they are written, unless they are units."""
    sizes: dict[str, list[float]] = {}
    for cell in cells:
        found = _MULTIPLIER.match(cell.after)
        if size := float(re.sub(r"[.,]\d\d?$|\D", "", cell.digits) or 0):
            sizes.setdefault(found[0] if found else "", []).append(size)
    plain = sizes.pop("", [])
    powers = {written: _POWERS[written.strip()] for written in sizes}
    if 3 not in powers.values():  # Without thousands, "m" is more likely metres, and "B" bytes.
        powers = {written: power for written, power in powers.items() if written.strip() == "M"}
    least = min((min(sizes[written]) * 10**power for written, power in powers.items()), default=0)
    continues_plain = bool(plain) and least <= _LARGEST_JUMP * max(plain)
    return tuple(powers) if continues_plain or len(set(powers.values())) > 1 else ()


def most_common(items: Iterable[Item], default: Item) -> Item:
    """Give the most frequent item, and of equally frequent ones the first."""
    return next((item for item, _ in Counter(items).most_common(1)), default)


@stored
@dataclass(frozen=True)
class NumberSpelling:
    """How a column writes its numbers. The default is Python's own way.

    `decimal`, `unit`, `allows_groups` and `multipliers` decide the reading. The other fields only
    write: `positive` and `negative` hold what stands before and after the digits.
    """

    decimal: str = "."
    unit: str = ""
    allows_groups: bool = False
    group: str = ""
    has_groups_of_two: bool = False
    min_decimals: int = 0
    max_decimals: int = 17
    positive: tuple[str, str] = ("", "")
    negative: tuple[str, str] = ("-", "")
    multipliers: tuple[str, ...] = ()

    kind = NUMBER

    @classmethod
    def candidates(cls, texts: Sequence[str]) -> list["NumberSpelling"]:
        """List the conventions that the texts may follow, with their most common unit."""
        cells = list(filter(None, map(_split, texts)))
        multipliers = _find_multipliers(cells)
        cells = [_without_multiplier(cell, multipliers)[0] for cell in cells]
        surroundings = filter(None, (_sign_and_unit(cell.before, cell.after) for cell in cells))
        units = [unit for _, unit in surroundings]
        unit = most_common(filter(None, units), "")
        # A letter after a few numbers, as in the house number "12a", is no unit.
        unit = unit if 4 * units.count(unit) >= len(units) or _is_currency(unit) else ""
        unit = "" if unit.replace(".", "") in ("am", "pm") else unit
        return [cls(mark, unit, allows_groups=True, multipliers=multipliers) for mark in ".,"]

    def _is_accounting_zero(self, text: str) -> bool:
        before, dash, after = text.partition("-")
        currency = (before + after).strip()
        is_column_unit = _is_currency(currency) and self.unit in (currency, currency.casefold())
        return bool(dash) and (is_column_unit or text == _PADDED_ZERO)

    def lacks_unit(self, text: str) -> bool:
        """Tell whether a cell that is not zero is without the column's unit of measure."""
        if not self.unit or _is_currency(self.unit) or (cell := _split(text)) is None:
            return False
        cell, _ = _without_multiplier(cell, self.multipliers)
        return not unit_of(cell.before, cell.after) and self.parse(text) != 0

    def parse(self, text: str) -> float:
        """Read a cell, or give NaN."""
        if (cell := _split(text)) is None:
            return 0.0 if self._is_accounting_zero(text) else math.nan
        cell, power = _without_multiplier(cell, self.multipliers)
        surroundings = _sign_and_unit(cell.before, cell.after)
        digits = _DIGITS[self.decimal].fullmatch(cell.digits)
        if surroundings is None or digits is None or surroundings[1] not in ("", self.unit):
            return math.nan
        whole, fraction = digits.groups("")
        if whole and not whole.isdecimal():
            if not self.allows_groups:
                return math.nan
            whole = "".join(filter(str.isdecimal, whole))
        number = surroundings[0] * float(f"{whole}.{fraction}{cell.exponent or f'e{power}'}")
        return number if math.isfinite(number) else math.nan

    def styled_like(self, texts: Sequence[str]) -> "NumberSpelling":
        """Take the way of writing from texts that this convention reads."""
        texts = list(filter(_split, texts))
        cells = [
            _without_multiplier(c, self.multipliers)[0] for c in filter(None, map(_split, texts))
        ]
        parts = [cell.digits.partition(self.decimal) for cell in cells]
        n_decimals = [len(fraction) for _, _, fraction in parts] or [0]
        marks = [mark for whole, _, _ in parts for mark in whole if not mark.isdecimal()]
        surroundings: dict[bool, list[tuple[str, str]]] = {False: [], True: []}
        for text, cell in zip(texts, cells, strict=True):
            surroundings[self.parse(text) < 0].append((cell.before, cell.after))
        before, after = most_common(surroundings[False], ("", ""))
        has_exponent = any(cell.exponent for cell in cells)
        return replace(
            self,
            group=most_common(marks, ""),
            has_groups_of_two=any(re.search(r",\d\d,", whole) for whole, _, _ in parts),
            min_decimals=0 if has_exponent else min(n_decimals),
            max_decimals=NumberSpelling.max_decimals if has_exponent else max(n_decimals),
            positive=(before, after),
            negative=most_common(surroundings[True], ("-" + before.lstrip("+"), after)),
        )

    def spell(self, number: float) -> str:
        """Write a number as the column does."""
        powers = {0: ""} | {_POWERS[written.strip()]: written for written in self.multipliers}
        power = max(power for power in powers if power == 0 or abs(number) >= 10**power)
        number = round(number / 10**power, self.max_decimals)
        digits = repr(abs(number))
        if "e" in digits:
            digits = f"{abs(number):.{self.max_decimals}f}"
        whole, _, fraction = digits.partition(".")
        fraction = fraction.rstrip("0").ljust(self.min_decimals, "0")
        group_ends = r"(\d\d)*\d{3}" if self.has_groups_of_two else r"(\d{3})+"
        whole = re.sub(rf"(?<=\d)(?={group_ends}$)", self.group, whole)
        before, after = self.negative if number < 0 else self.positive
        return (
            before + whole + (self.decimal + fraction if fraction else "") + powers[power] + after
        )

    def describe(self) -> str:
        """Name the convention for a message."""
        return f"numbers with a decimal {'point' if self.decimal == '.' else 'comma'}"
