"""Which of many levels a row has, given its key.

With n(v, c) rows that have the key v and the level c, and a base distribution p,

    P(c | v) = (n(v, c) + k p_c) / (n(v) + k).

Keys and levels are numbered from 0. A key that no row had, such as -1, has no counts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._codec import stored
from .._typing import Array, Floats
from .codes import find_codes


@stored
@dataclass(frozen=True)
class PairCounts:
    """`pairs` are the ascending numbers v * n_levels + c that occur, and have the `counts`."""

    n_levels: int
    pairs: Array
    counts: Floats

    @classmethod
    def of(cls, keys: Array, levels: Array, weights: Floats, n_levels: int) -> "PairCounts":
        """Count rows."""
        pairs, places = np.unique(keys * n_levels + levels, return_inverse=True)
        return cls(n_levels, pairs, np.bincount(places, weights).astype(float))

    @cached_property
    def _key_counts(self) -> Floats:
        return np.append(np.bincount(self.pairs // self.n_levels, self.counts), 0)

    def of_keys(self, keys: Array) -> Floats:
        """Give n(v)."""
        return self._key_counts[np.minimum(keys, len(self._key_counts) - 1)]

    def of_pairs(self, keys: Array, levels: Array | int) -> Floats:
        """Give n(v, c)."""
        return np.append(self.counts, 0)[find_codes(self.pairs, keys * self.n_levels + levels)]

    def left_out(self, keys: Array, levels: Array, removed: Floats) -> tuple[Floats, Floats]:
        """Give n(v, c) and n(v) of rows, each without the count that is `removed` of it."""
        alike = np.maximum(self.of_pairs(keys, levels) - removed, 0)
        return alike, np.maximum(self.of_keys(keys) - removed, 0)

    def draw(self, keys: Array, shrinkage: float, random: np.random.Generator) -> Array:
        """Draw a level from each key's counts, or -1 where the base is to give it."""
        cumulative = np.append(0, np.cumsum(self.counts))
        before = cumulative[np.searchsorted(self.pairs, keys * self.n_levels)]
        totals = self.of_keys(keys)
        picks = random.random(len(keys)) * (totals + shrinkage)
        found = np.searchsorted(cumulative[1:-1], before + picks, side="right")
        return np.where(picks < totals, self.pairs[found] % self.n_levels, -1)


def log_gains(alike: Floats, others: Floats, base: Floats, shrinkages: Array) -> Floats:
    """Compute ln P(c | v) / p_c for each k and each row of `left_out`, whose p_c is `base`."""
    return np.log((alike / base + shrinkages[:, None]) / (others + shrinkages[:, None]))
