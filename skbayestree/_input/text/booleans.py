"""True and false as text, which a stray space or a marker keeps from being read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..._codec import stored
from ..column_types import BOOLEAN
from .numbers import most_common

_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_OTHER_WORDS = {"t": 1.0, "yes": 1.0, "y": 1.0, "1": 1.0, "f": 0.0, "no": 0.0, "n": 0.0, "0": 0.0}


@stored
@dataclass(frozen=True)
class BooleanSpelling:
    """The words for false and for true. Once a column is boolean, it also takes "yes" and "no"."""

    words: tuple[str, str] = ("False", "True")
    takes_other_words: bool = False

    kind = BOOLEAN

    def parse(self, text: str) -> float:
        """Read a cell, or give NaN."""
        word = text.strip().lower()
        other = _OTHER_WORDS.get(word, math.nan) if self.takes_other_words else math.nan
        return _TRUTH_VALUES.get(word, other)

    def styled_like(self, texts: Sequence[str]) -> "BooleanSpelling":
        """Take the words from texts that this convention reads."""
        false = most_common((text for text in texts if self.parse(text) == 0), "False")
        true = most_common((text for text in texts if self.parse(text) == 1), "True")
        return BooleanSpelling((false, true), takes_other_words=True)

    def spell(self, number: float) -> str:
        """Write 0 or 1 as the column does."""
        return self.words[number > 0]

    def describe(self) -> str:
        """Name the convention for a message."""
        return "booleans"
