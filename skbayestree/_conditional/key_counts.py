"""Which of many levels a row has, given its key: the values of one or two other columns.

The model is that of `pair_counts.py`. The key's columns and the shrinkage k maximise the
leave-one-out likelihood. For rare categories, the base p is their overall shares. In `lookup.py`,
it is a link's own distribution for the row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._features.codes import distinct_codes, find_codes
from .._features.pair_counts import PairCounts, log_gains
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
    """`key` lists the columns, and is empty if none helps. `table` counts by `key_values`.

    `explained` is the share of the base's entropy that the key takes away.
    """

    shares: Floats
    key: Array
    key_values: Floats
    table: PairCounts
    shrinkage: float
    explained: float = 0.0

    @classmethod
    def of_categories(cls, levels: Array, data: TrainingData) -> "KeyCounts":
        """Count levels, numbered from 0, by the one column that predicts them best."""
        data, levels = data.observed(levels)
        totals = np.bincount(levels, data.counts)
        # A level that only one row has cannot be foretold, with or without a key.
        repeated = np.flatnonzero(np.bincount(levels)[levels] > 1)
        row_counts = data.counts[repeated]
        base = np.maximum(totals[levels[repeated]] - row_counts, 1e-300)
        base /= np.maximum(totals.sum() - row_counts, base)
        keys = list(np.arange(data.X.shape[1])[:, None])
        return cls.fit(data.X, levels, data.counts, keys, trials=repeated, base=base)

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
        best = cls(shares, levels[:0], np.empty(0), PairCounts(1, levels[:0], np.empty(0)), 1.0)
        most = _KEY_PENALTY
        for key in keys if len(trials) else ():
            values, places = distinct_codes(key_values(X, key))
            table = PairCounts.of(places, levels, counts, n_levels=len(shares))
            left_out = table.left_out(places[trials], levels[trials], removed=counts[trials])
            gains = log_gains(*left_out, base, _SHRINKAGES).sum(axis=1)
            if gains.max() > most:
                shrinkage = float(_SHRINKAGES[gains.argmax()])
                most = gains.max()
                explained = float(most / -np.log(base).sum())
                best = cls(shares, key, values, table, shrinkage, explained)
        return best

    def places(self, X: Floats) -> Array:
        """Find each row's key among the known ones, or give -1."""
        return find_codes(self.key_values, key_values(X, self.key))

    def log_probabilities(self, X: Floats, levels: Array) -> Floats:
        """Compute the log probability of each row's level, with the shares as the base."""
        if not len(self.key):
            return np.log(self.shares[levels])
        places = self.places(X)
        alike = self.table.of_pairs(places, levels) + self.shrinkage * self.shares[levels]
        return np.log(alike / (self.table.of_keys(places) + self.shrinkage))

    def draw(self, X: Floats, random: np.random.Generator) -> Array:
        """Draw a level for each row, with the shares as the base."""
        levels = random.choice(len(self.shares), len(X), p=self.shares)
        if not len(self.key):
            return levels
        counted = self.table.draw(self.places(X), self.shrinkage, random)
        return np.where(counted >= 0, counted, levels)

    def modes(self, X: Floats) -> Array:
        """Give each row the level that is most common with its key, or else in all."""
        levels = np.full(len(X), self.shares.argmax())
        if not len(self.key):
            return levels
        keys, pair_levels = np.divmod(self.table.pairs, len(self.shares))
        order = np.lexsort((self.table.counts + self.shrinkage * self.shares[pair_levels], keys))
        of_keys = pair_levels[
            order[np.searchsorted(keys, np.arange(len(self.key_values)), "right") - 1]
        ]
        places = self.places(X)
        return np.where(places >= 0, of_keys[places], levels)
