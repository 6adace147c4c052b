"""Finding a cell among the known categories, however it is spelled."""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from .._domain.matching import LARGEST_EXACT_INTEGER, KnownValues
from .messages import warn

_INTERVAL = re.compile(r"[(\[][^,]{1,30}, [^,]{1,30}[)\]]")
_NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})([eE][-+]?\d{1,3})?")
# Letter case matters in many levels of which this share are single letters, or such as "aB3".
_MIXED_CASE = re.compile(r"[A-Za-z]|\S*[a-z]\d*[A-Z]\S*")
_MANY_LEVELS = 20
_MIXED_CASE_SHARE = 0.1


def interval_key(level: Any) -> str | None:
    """Drop the ".0" that pandas gives the ends of an interval when a column has a missing value."""
    is_interval = isinstance(level, str) and _INTERVAL.fullmatch(level)
    return re.sub(r"\.0(?!\d)", "", level) if is_interval else None


def text_key(level: Any) -> str:
    """Write a level without stray spaces, so that 1, 1.0 and " 1" agree."""
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    return unicodedata.normalize("NFC", " ".join(str(level).split()))


def caseless_key(level: Any) -> str:
    """Write a level as `text_key` does, and in lower case."""
    return text_key(level).casefold()


def _number_key(level: Any) -> Decimal | None:
    text = text_key(level)
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def _float_key(level: Any) -> float | None:
    """Give a level's number, unless it has none or a float would merge it with others."""
    number = _number_key(level)
    return float(number) if number is not None and abs(number) < LARGEST_EXACT_INTEGER else None


class LevelMatcher:
    """A cell's code is the place of the one level that it fits, or else a negative hash."""

    def __init__(self, levels: Sequence[Any]) -> None:
        self.levels = levels
        self._exact = {level: code for code, level in enumerate(levels)}
        self._tables: dict[Callable[[Any], Hashable], dict[Hashable, list[int]]] = {}

    def _matches(self, key_of: Callable[[Any], Hashable], cell: Any) -> list[int]:
        if (key := key_of(cell)) is None:
            return []
        if key_of not in self._tables:
            table: dict[Hashable, list[int]] = {}
            for code, level in enumerate(self.levels):
                table.setdefault(key_of(level), []).append(code)
            self._tables[key_of] = table
        return self._tables[key_of].get(key, [])

    @cached_property
    def takes_numbers(self) -> bool:
        """Whether a number may stand for some level."""
        return any(
            not isinstance(level, str)
            or _number_key(level) is not None
            or caseless_key(level) in ("true", "false")
            for level in self.levels
        )

    @cached_property
    def _numbers(self) -> KnownValues:
        numbers = map(_float_key, self.levels)
        return KnownValues.of(np.array([number for number in numbers if number is not None], float))

    def is_ambiguous(self, cell: Any) -> bool:
        """Tell whether a number fits several levels, as 3.1 fits "3.1" and "3.10"."""
        is_number = not isinstance(cell, str) and cell not in self._exact
        return is_number and len(self._matches(_number_key, cell)) > 1

    def code(self, cell: Any) -> float:
        """Find the code of a cell."""
        if cell in self._exact:
            return self._exact[cell]
        for key_of in interval_key, text_key, caseless_key:
            if len(codes := self._matches(key_of, cell)) == 1:
                return codes[0]
        # The number 7 fits "007", but the text "7" is another code.
        codes = self._matches(_number_key, cell)
        if len(codes) == 1 and not (
            isinstance(cell, str) and isinstance(self.levels[codes[0]], str)
        ):
            return codes[0]
        if isinstance(cell, float):
            codes = self._matches(_float_key, float(self._numbers.matched(np.array([cell]))[0]))
            if len(codes) == 1:
                return codes[0]
        return unknown_code(repr(text_key(cell)))


def unknown_code(text: str) -> float:
    """Give a new category a negative code that only its text decides."""
    return -1.0 - int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest(), "big")


def distinct_levels(cells: Sequence[Any], counts: Sequence[int]) -> list[Any]:
    """Keep the most frequent of the cells that differ only in spaces, or as 1 and "1" do."""
    best: dict[str, tuple[int, Any]] = {}
    for cell, count in zip(cells, counts, strict=True):
        key = text_key(cell)
        if key not in best or (count, repr(cell)) > (best[key][0], repr(best[key][1])):
            best[key] = count, cell
    return [cell for _, cell in best.values()]


def warn_of_similar_categories(levels: Sequence[Any], label: str) -> None:
    """Name two levels that differ only in letter case, surrounding spaces or a final period."""
    texts = [level for level in levels if isinstance(level, str)]
    n_mixed = sum(_MIXED_CASE.fullmatch(text) is not None for text in texts)
    are_codes = len(texts) > _MANY_LEVELS and n_mixed >= _MIXED_CASE_SHARE * len(texts)
    firsts: dict[str, str] = {}
    for text in texts:
        bare = _bare(text)
        first = firsts.setdefault(bare if are_codes else bare.casefold(), text)
        if first != text and (
            _bare(first) == bare or _is_usual_case(first) or _is_usual_case(text)
        ):
            warn(
                f"In {label}, categories such as {first!r} and {text!r} differ only in letter "
                "case, spaces or a final period, and count as different. If they mean the same, "
                "spell them alike."
            )
            return


def _bare(text: str) -> str:
    return text_key(text).removesuffix(".")


def _is_usual_case(text: str) -> bool:
    return text.strip()[1:].islower() or text.isupper() or text.istitle() or text.islower()
