"""The arrays that enter and leave a tree."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats

# As in bits.pxd and trie.pxd.
ENDLESS = 1 << 30
LENGTH = ENDLESS - 1
EMPTY = -(2**31)
# Tree.split marks a cell whose rows stay together for ever: 1, or 2 if its evidence diverges.
STEADY_TIE = 1

MAX_ROWS = 2**31 - 2


def resize(words: Array, width: int) -> Array:
    """Cut keys to `width` words, or pad them with zeros."""
    if words.shape[1] >= width:
        return np.ascontiguousarray(words[:, :width])
    return np.pad(words, ((0, 0), (0, width - words.shape[1])))


def bits_at(words: Array, rows: Array, level: int) -> Array:
    """Read one bit of some keys. Keys go on with zeros."""
    if level >= 64 * words.shape[1]:
        return np.zeros(len(rows), np.intp)
    return (words[rows, level // 64] >> np.uint64(63 - level % 64)).astype(np.intp) & 1


class Keys(NamedTuple):
    """One bit string a row. None is a proper prefix of another."""

    words: Array
    lengths: Array


class KeyCounts(NamedTuple):
    """Distinct keys with their counts, sorted by group (the class) and then by key."""

    words: Array
    lengths: Array
    counts: Floats
    group_sizes: Array

    @property
    def groups(self) -> Array:
        """The group of each key."""
        return np.repeat(np.arange(len(self.group_sizes), dtype=np.int32), self.group_sizes)
