"""Whether text that no convention reads still looks like numbers or dates."""

import re
from collections import Counter
from collections.abc import Sequence

_YEAR = r"(?:19|20)\d\d"
_DATE = re.compile(
    rf"(?:{_YEAR}\D{{1,2}}\d\d?|\d\d?[\W_]{{1,2}}[^\W_]+[\W_]{{1,2}}{_YEAR}|\d\d?:\d\d)(?!\d|\W\d{{3}})"
)
_NUMBER = re.compile(r"\d+(?:[.,]\d{3})*(?:[.,]\d+)?")
# A cell's shape has 0 for each number. A capital right after one, as in the seat "12A", is a code.
_QUANTITY = r"[$€£]?\s?[-+]?0(?:(?![A-Z]\b)\s?(?:[^\W\d_]|[%°/'\"]){1,10})?"
_QUANTITIES = re.compile(rf"[<>=~≈≤≥]*\s?{_QUANTITY}(?:(?: - | to | ?(?<!0)){_QUANTITY}){{0,2}}\+?")
# Measurements have a few shapes, and codes have many.
_N_SHAPES = 3


def resemblance(texts: Sequence[str]) -> str | None:
    """Name what most of the texts look like: "dates", "numbers", or None."""
    if 2 * sum(1 for text in texts if _DATE.match(text)) > len(texts):
        return "dates"
    shapes = Counter(_NUMBER.sub("0", text) for text in texts).most_common(_N_SHAPES)
    counts = {shape: count for shape, count in shapes if _QUANTITIES.fullmatch(shape)}
    return "numbers" if 2 * sum(counts.values()) > len(texts) and set(counts) != {"0"} else None
