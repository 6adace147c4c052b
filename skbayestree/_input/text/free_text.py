"""Telling free text, whose words are features, from categories, whose cells are only names."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from ..._typing import Array

# Chinese, Japanese, Thai, Lao, Myanmar and Khmer put no spaces between words.
UNSPACED_LETTERS = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
# Longer cells are cut, which bounds the work on any one of them.
MAX_TEXT_LENGTH = 20_000
# Two such letters, an emoji, or what stands between spaces and has a letter.
_WORD = re.compile(rf"[{UNSPACED_LETTERS}]{{1,2}}|[\U0001f300-\U0001faff]|[^\W\d_]\S*")
# Unicode's default ignorable code points, except those in the two patterns below.
_IGNORABLE = re.compile(
    "[\u00ad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b\u200e\u200f\u202a-\u202e"
    "\u2060-\u206f\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufff8\U0001bca0-\U0001bca3"
    "\U0001d173-\U0001d17a\U000e0080-\U000e0fff]"
)
# Joiners shape Arabic and Indian scripts and compose emoji, and tags spell the flag of a region.
_JOINERS_AND_TAGS = re.compile(
    "((?<=[\u0600-\u0dff\u2600-\u2bff\U0001f000-\U0001faff])[\u200c\u200d]"
    "|(?<=\U0001f3f4)[\U000e0020-\U000e007f]+)|[\u200c\u200d\U000e0000-\U000e007f]"
)
_PLANES_WITH_MARKS = range(0x20000)
_LEAST_MEAN_WORDS = 2
# As categories, cells that hardly repeat say nothing. Free text has this share of such rows.
_RARE_COUNT = 2
_LEAST_RARE_SHARE = 0.2
_SAMPLE_SIZE = 1000
_SAMPLED_LENGTH = 200


def visible(text: str) -> str:
    """Drop the characters that do not show, such as soft hyphens and zero-width spaces."""
    if text.isascii():
        return text
    return _JOINERS_AND_TAGS.sub(r"\1", _IGNORABLE.sub("", text))


def normalised(text: str) -> str:
    """Write all texts alike that differ only in their encoding, letter case or spaces."""
    text = text.encode(errors="replace").decode()
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@cache
def combining_marks() -> str:
    """Write the body of a character class for Unicode's marks, such as accents and vowel signs."""
    ranges = []
    for is_mark, run in groupby(map(chr, _PLANES_WITH_MARKS), key=_is_mark):
        if is_mark:
            characters = list(run)
            ranges.append(f"{characters[0]}-{characters[-1]}")
    return "".join(ranges)


def _is_mark(character: str) -> bool:
    return unicodedata.category(character).startswith("M")


def is_free_text(levels: Sequence[Any], counts: Array) -> bool:
    """Tell whether many rows hold rare cells of several words. `levels` are the distinct cells."""
    rare = np.flatnonzero(counts <= _RARE_COUNT)
    if counts[rare].sum() < _LEAST_RARE_SHARE * counts.sum():
        return False
    sample = rare[:: len(rare) // _SAMPLE_SIZE + 1].tolist()
    n_words = [len(_WORD.findall(str(levels[place])[:_SAMPLED_LENGTH])) for place in sample]
    return bool(np.mean(n_words) >= _LEAST_MEAN_WORDS)
