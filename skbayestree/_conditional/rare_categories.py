"""Which of many rare categories a row has, given the value of one other column, its parent.

With n(v, c) rows that have the parent's value v and the category c, and the overall share p_c,

    P(c | v) = (n(v, c) + k p_c) / (n(v) + k).

The parent and the shrinkage k maximise the leave-one-out likelihood.
"""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._ensemble.observations import to_observations
from .._features.category_statistics import find_codes
from .._input.column_types import category_mask
from .._typing import Array, Floats
from .training_data import TrainingData

# How many rows' worth the plain shares may have, beside the rows with the parent's value.
_SHRINKAGES = 4.0 ** np.arange(-4, 6)
# Nats by which a parent must predict left-out rows better than no parent does.
_PARENT_PENALTY = 10


@stored
@dataclass
class RareCategories:
    """`pairs` are ascending numbers, parent's place * levels + level, and have `pair_counts`."""

    shares: Floats
    parent: int
    parent_values: Floats
    pairs: Array
    pair_counts: Floats
    shrinkage: float
    explained: float = 0.0  # the share of the entropy that the parent takes away

    @classmethod
    def fit(cls, levels: Array, data: TrainingData) -> "RareCategories":
        """Count levels, numbered from 0, and choose the parent by leaving out each row."""
        rows = to_observations(data.X, levels, data.counts, category_mask(data.types), data.random)
        levels = levels[rows.sources]
        counts = rows.weights
        totals = np.bincount(levels, counts)
        shares = totals / totals.sum()
        best = cls(shares, -1, np.empty(0), levels[:0], np.empty(0), 1.0)
        most = _PARENT_PENALTY
        # A level that only one row has cannot be foretold, with or without a parent.
        repeated = np.flatnonzero(np.bincount(levels)[levels] > 1)
        own = counts[repeated]
        plain = np.maximum(totals[levels[repeated]] - own, 1e-300)
        plain /= np.maximum(totals.sum() - own, plain)
        for parent, column in enumerate(rows.X.T if len(repeated) else ()):
            values, places = np.unique(np.nan_to_num(column, nan=np.inf), return_inverse=True)
            pairs, duplicate_of = np.unique(places * len(shares) + levels, return_inverse=True)
            pair_counts = np.bincount(duplicate_of, counts).astype(float)
            alike = pair_counts[duplicate_of[repeated]] - own
            others = np.bincount(places, counts)[places[repeated]] - own
            shrinkages = _SHRINKAGES[:, None]
            gains = np.log((alike / plain + shrinkages) / (others + shrinkages)).sum(axis=1)
            if gains.max() > most:
                shrinkage = float(_SHRINKAGES[gains.argmax()])
                most = gains.max()
                explained = float(most / -np.log(plain).sum())
                best = cls(shares, parent, values, pairs, pair_counts, shrinkage, explained)
        return best

    def _spans(self, X: Floats) -> tuple[Array, Floats, Floats]:
        """Place each row's parent, and give the count of the pairs before and up to it."""
        places = find_codes(self.parent_values, X[:, self.parent])
        ends = np.searchsorted(self.pairs, np.array([places, places + 1]) * len(self.shares))
        before, through = np.append(0, np.cumsum(self.pair_counts))[ends]
        return places, before, through

    def log_probabilities(self, X: Floats, levels: Array) -> Floats:
        """Compute the log probability of each row's level."""
        if self.parent < 0:
            return np.log(self.shares[levels])
        places, before, through = self._spans(X)
        wanted = places * len(self.shares) + levels
        found = np.minimum(np.searchsorted(self.pairs, wanted), len(self.pairs) - 1)
        alike = self.pair_counts[found] * (self.pairs[found] == wanted)
        return np.log(
            (alike + self.shrinkage * self.shares[levels]) / (through - before + self.shrinkage)
        )

    def draw(self, X: Floats, random: np.random.Generator) -> Array:
        """Draw a level for each row."""
        levels = random.choice(len(self.shares), len(X), p=self.shares)
        if self.parent < 0:
            return levels
        _, before, through = self._spans(X)
        picks = before + random.random(len(X)) * (through - before + self.shrinkage)
        found = np.searchsorted(np.cumsum(self.pair_counts)[:-1], picks, side="right")
        return np.where(picks < through, self.pairs[found] % len(self.shares), levels)

    def modes(self, X: Floats) -> Array:
        """Give each row the level that is most common with its parent's value, or else in all."""
        levels = np.full(len(X), self.shares.argmax())
        if self.parent < 0:
            return levels
        parents, own = np.divmod(self.pairs, len(self.shares))
        order = np.lexsort((self.pair_counts + self.shrinkage * self.shares[own], parents))
        of_parents = own[
            order[np.searchsorted(parents, np.arange(len(self.parent_values)), "right") - 1]
        ]
        places = find_codes(self.parent_values, X[:, self.parent])
        return np.where(places >= 0, of_parents[places], levels)
