"""Which of many rare categories a row has: by their counts, beside one other column's value."""

from dataclasses import dataclass

import numpy as np

from .._features.category_statistics import places_of
from .._features.duplicates import observe
from .._typing import Array, Floats, Plain
from .training_data import Context

# How many rows' worth the plain shares may have, beside the rows with the parent's value.
_PULLS = 4.0 ** np.arange(-4, 6)
# Nats by which a parent must predict left-out rows better than no parent does.
_PARENT_PRICE = 10


@dataclass
class RareLevels:
    """`pairs` are ascending numbers, parent's place * levels + level, and have `pair_counts`."""

    shares: Floats
    parent: int
    parent_values: Floats
    pairs: Array
    pair_counts: Floats
    pull: float
    explained: float = 0.0  # the share of the entropy that the parent takes away

    @classmethod
    def fit(cls, levels: Array, context: Context) -> "RareLevels":
        """Count levels, numbered from 0, and choose the parent by leaving out each row."""
        rows = observe(context.X, levels, context.counts, context.n_ordered >= 0, context.random)
        levels, counts = levels[rows.sources], rows.weights
        totals = np.bincount(levels, counts)
        shares = totals / totals.sum()
        best, most = cls(shares, -1, np.empty(0), levels[:0], np.empty(0), 1.0), _PARENT_PRICE
        # A level that only one row has cannot be foretold, with or without a parent.
        judges = np.flatnonzero(np.bincount(levels)[levels] > 1)
        own = counts[judges]
        plain = np.maximum(totals[levels[judges]] - own, 1e-300)
        plain /= np.maximum(totals.sum() - own, plain)
        for parent, column in enumerate(rows.X.T if len(judges) else ()):
            values, places = np.unique(np.nan_to_num(column, nan=np.inf), return_inverse=True)
            pairs, twins = np.unique(places * len(shares) + levels, return_inverse=True)
            pair_counts = np.bincount(twins, counts).astype(float)
            alike = pair_counts[twins[judges]] - own
            others = np.bincount(places, counts)[places[judges]] - own
            pulls = _PULLS[:, None]
            gains = np.log((alike / plain + pulls) / (others + pulls)).sum(axis=1)
            if gains.max() > most:
                pull, most = float(_PULLS[gains.argmax()]), gains.max()
                explained = float(most / -np.log(plain).sum())
                best = cls(shares, parent, values, pairs, pair_counts, pull, explained)
        return best

    def _spans(self, X: Floats) -> tuple[Array, Floats, Floats]:
        """Place each row's parent, and give the count of the pairs before and up to it."""
        places = places_of(self.parent_values, X[:, self.parent])
        ends = np.searchsorted(self.pairs, np.array([places, places + 1]) * len(self.shares))
        before, through = np.append(0, np.cumsum(self.pair_counts))[ends]
        return places, before, through

    def log_chances(self, X: Floats, levels: Array) -> Floats:
        """Compute the log probability of each row's level."""
        if self.parent < 0:
            return np.log(self.shares[levels])
        places, before, through = self._spans(X)
        wanted = places * len(self.shares) + levels
        found = np.minimum(np.searchsorted(self.pairs, wanted), len(self.pairs) - 1)
        alike = self.pair_counts[found] * (self.pairs[found] == wanted)
        return np.log((alike + self.pull * self.shares[levels]) / (through - before + self.pull))

    def draw(self, X: Floats, random: np.random.Generator) -> Array:
        """Draw a level for each row."""
        levels = random.choice(len(self.shares), len(X), p=self.shares)
        if self.parent < 0:
            return levels
        _, before, through = self._spans(X)
        picks = before + random.random(len(X)) * (through - before + self.pull)
        found = np.searchsorted(np.cumsum(self.pair_counts)[:-1], picks, side="right")
        return np.where(picks < through, self.pairs[found] % len(self.shares), levels)

    def to_plain(self) -> Plain:
        """Describe the counts for a pickle."""
        return {
            "shares": self.shares,
            "parent": self.parent,
            "parent_values": self.parent_values,
            "pairs": self.pairs,
            "pair_counts": self.pair_counts,
            "pull": self.pull,
            "explained": self.explained,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "RareLevels":
        """Undo `to_plain`."""
        return cls(
            shares=plain["shares"],
            parent=plain["parent"],
            parent_values=plain["parent_values"],
            pairs=plain["pairs"],
            pair_counts=plain["pair_counts"],
            pull=plain["pull"],
            explained=plain["explained"],
        )
