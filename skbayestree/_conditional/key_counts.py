"""Which of many levels a row has, given its key: the values of one or two other columns.

With n(v, c) rows that have the key v and the level c, and a base distribution p,

    P(c | v) = (n(v, c) + k p_c) / (n(v) + k).

The key's columns and the shrinkage k maximise the leave-one-out likelihood. For rare categories,
p is their overall shares. In `lookup.py`, it is a link's own distribution for the row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._ensemble.observations import to_observations
from .._features.category_statistics import find_codes
from .._input.column_types import category_mask
from .._tree.hashing import hash_values
from .._typing import Array, Floats
from .training_data import TrainingData

# How many rows' worth the base may have, beside the rows with the key.
_SHRINKAGES = 4.0 ** np.arange(-4, 6)
# Nats by which a key must predict left-out rows better than the base does.
_KEY_PENALTY = 10


def key_values(X: Floats, key: Array) -> Floats:
    """Give each row one number for its values in the key's columns."""
    if len(key) == 1:
        return X[:, key[0]]
    return (hash_values(X[:, key]) >> np.uint64(11)).astype(float)


@stored
@dataclass
class KeyCounts:
    """`pairs` are ascending numbers, key's place * levels + level, and have `pair_counts`.

    `key` lists the columns, and is empty if none helps. `explained` is the share of the base's
    entropy that they take away.
    """

    shares: Floats
    key: Array
    key_values: Floats
    pairs: Array
    pair_counts: Floats
    shrinkage: float
    explained: float = 0.0

    @classmethod
    def of_categories(cls, levels: Array, data: TrainingData) -> "KeyCounts":
        """Count levels, numbered from 0, by the one column that predicts them best."""
        rows = to_observations(data.X, levels, data.counts, category_mask(data.types), data.random)
        levels = levels[rows.sources]
        totals = np.bincount(levels, rows.weights)
        # A level that only one row has cannot be foretold, with or without a key.
        repeated = np.flatnonzero(np.bincount(levels)[levels] > 1)
        own = rows.weights[repeated]
        base = np.maximum(totals[levels[repeated]] - own, 1e-300)
        base /= np.maximum(totals.sum() - own, base)
        keys = list(np.arange(data.X.shape[1])[:, None])
        return cls.fit(rows.X, levels, rows.weights, keys, trials=repeated, base=base)

    @classmethod
    def fit(
        cls,
        X: Floats,
        levels: Array,
        counts: Floats,
        keys: Sequence[Array],
        *,
        trials: Array,
        base: Floats,
    ) -> "KeyCounts":
        """Choose a key by leaving out each of the rows `trials`, whose levels have p = `base`."""
        totals = np.bincount(levels, counts)
        shares = totals / totals.sum()
        best = cls(shares, levels[:0], np.empty(0), levels[:0], np.empty(0), 1.0)
        most = _KEY_PENALTY
        own = counts[trials]
        for key in keys if len(trials) else ():
            column = np.nan_to_num(key_values(X, key), nan=np.inf)
            values, places = np.unique(column, return_inverse=True)
            pairs, duplicate_of = np.unique(places * len(shares) + levels, return_inverse=True)
            pair_counts = np.bincount(duplicate_of, counts).astype(float)
            alike = pair_counts[duplicate_of[trials]] - own
            others = np.bincount(places, counts)[places[trials]] - own
            shrinkages = _SHRINKAGES[:, None]
            gains = np.log((alike / base + shrinkages) / (others + shrinkages)).sum(axis=1)
            if gains.max() > most:
                shrinkage = float(_SHRINKAGES[gains.argmax()])
                most = gains.max()
                explained = float(most / -np.log(base).sum())
                best = cls(shares, key, values, pairs, pair_counts, shrinkage, explained)
        return best

    def places(self, X: Floats) -> Array:
        """Find each row's key among the known ones, or give -1."""
        return find_codes(self.key_values, key_values(X, self.key))

    def _spans(self, places: Array) -> tuple[Floats, Floats]:
        """Give the count of the pairs before each key, and up to its end."""
        ends = np.searchsorted(self.pairs, np.array([places, places + 1]) * len(self.shares))
        before, through = np.append(0, np.cumsum(self.pair_counts))[ends]
        return before, through

    def counts(self, places: Array, levels: Array | int) -> Floats:
        """Give n(v, c)."""
        wanted = places * len(self.shares) + levels
        found = np.minimum(np.searchsorted(self.pairs, wanted), len(self.pairs) - 1)
        return self.pair_counts[found] * (self.pairs[found] == wanted)

    def totals(self, places: Array) -> Floats:
        """Give n(v) + k."""
        before, through = self._spans(places)
        return through - before + self.shrinkage

    def draw_counted(self, places: Array, random: np.random.Generator) -> Array:
        """Draw a level from each key's counts, or -1 where the base is to give it."""
        before, through = self._spans(places)
        picks = before + random.random(len(places)) * (through - before + self.shrinkage)
        found = np.searchsorted(np.cumsum(self.pair_counts)[:-1], picks, side="right")
        return np.where(picks < through, self.pairs[found] % len(self.shares), -1)

    def log_probabilities(self, X: Floats, levels: Array) -> Floats:
        """Compute the log probability of each row's level, with the shares as the base."""
        if not len(self.key):
            return np.log(self.shares[levels])
        places = self.places(X)
        alike = self.counts(places, levels)
        return np.log((alike + self.shrinkage * self.shares[levels]) / self.totals(places))

    def draw(self, X: Floats, random: np.random.Generator) -> Array:
        """Draw a level for each row, with the shares as the base."""
        levels = random.choice(len(self.shares), len(X), p=self.shares)
        if not len(self.key):
            return levels
        counted = self.draw_counted(self.places(X), random)
        return np.where(counted >= 0, counted, levels)

    def modes(self, X: Floats) -> Array:
        """Give each row the level that is most common with its key, or else in all."""
        levels = np.full(len(X), self.shares.argmax())
        if not len(self.key):
            return levels
        keys, own = np.divmod(self.pairs, len(self.shares))
        order = np.lexsort((self.pair_counts + self.shrinkage * self.shares[own], keys))
        of_keys = own[order[np.searchsorted(keys, np.arange(len(self.key_values)), "right") - 1]]
        places = self.places(X)
        return np.where(places >= 0, of_keys[places], levels)
