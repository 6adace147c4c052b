"""A value that a key decides, as a route decides its distance.

This is `KeyCounts` on a column's values, with the link's own distribution as the base. So a known
key nearly always gets a value that it had, and a new or missing key gets the base. The base scores
the very rows that it was fitted to, which errs on the side of no key.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._codec import stored
from .._typing import Array, Floats
from .key_counts import KeyCounts
from .limits import Limits
from .training_data import TrainingData

_TRIAL_ROWS = 512


@stored
@dataclass
class Lookup:
    """Level i is `values[i]`. One more level stands for all values that are left to the base."""

    values: Floats
    counts: KeyCounts
    step: float

    @classmethod
    def fit(
        cls,
        y: Floats,
        data: TrainingData,
        keys: list[Array],
        step: float,
        base_of: Callable[[Floats, Floats], Floats],
    ) -> "Lookup | None":
        """Take the best of some keys, if it beats the probabilities `base_of(X, y)`."""
        data, y = data.observed(y, inputs=np.unique(np.concatenate(keys)))
        values, places, sizes = np.unique(y, return_inverse=True, return_counts=True)
        is_kept = sizes > (0 if data.copies_single_values else 1)
        levels = np.where(is_kept, np.cumsum(is_kept) - 1, is_kept.sum())[places]
        trials = np.arange(min(len(y), _TRIAL_ROWS))
        base = base_of(data.X[trials], y[trials])
        # A value that has only a density under the base is compared with its share.
        base = np.where(np.isnan(base), sizes[places[trials]] / len(y), base)
        # No count helps a value that one row has, so its row only shows that keys can fail.
        base = np.where(sizes[places[trials]] > 1, np.clip(base, 1e-12, 1 - 1e-12), 1 - 1e-12)
        counts = KeyCounts.fit(data.X, levels, data.counts, keys, trials=trials, base=base)
        return cls(values[is_kept], counts, step) if len(counts.key) and is_kept.any() else None

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each key."""
        keys, levels = np.divmod(self.counts.table.pairs, len(self.counts.shares))
        values = np.append(self.values, np.nan)[levels]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        return np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)

    def _places(self, X: Floats, limits: Limits | None) -> Array:
        """Find the rows' keys. One that is missing, or whose values break a row's rules, is new."""
        places = self.counts.places(X)
        is_usable = ~np.isnan(X[:, self.counts.key]).any(axis=1)
        if limits is not None:
            low, high = limits.of_rules(X)
            least, greatest = self._ranges
            is_usable &= (low <= least[places]) & (greatest[places] <= high)
        return np.where(is_usable, places, -1)

    def weights(self, X: Floats, y: Floats, limits: Limits | None) -> tuple[Floats, Floats]:
        """Give the probability that the counts give each row its y, and the weight of the base."""
        table = self.counts.table
        places = self._places(X, limits)
        levels = np.minimum(np.searchsorted(self.values, y - self.step / 2), len(self.values) - 1)
        alike = table.of_pairs(places, levels) * (np.abs(self.values[levels] - y) <= self.step / 2)
        for_base = np.full(len(y), self.counts.shrinkage)
        if table.n_levels > len(self.values):
            for_base += table.of_pairs(places, len(self.values))
        totals = table.of_keys(places) + self.counts.shrinkage
        return alike / totals, for_base / totals

    def draw(self, X: Floats, limits: Limits | None, random: np.random.Generator) -> Floats:
        """Draw values, with NaN where the base is to draw."""
        levels = self.counts.table.draw(self._places(X, limits), self.counts.shrinkage, random)
        return np.append(self.values, np.nan)[levels]

    def best_guess(self, X: Floats, limits: Limits | None) -> Floats:
        """Give each row the value that has over half of the probability, or else NaN."""
        modes = np.append(self.values, np.nan)[self.counts.modes(X)]
        return np.where(self.weights(X, modes, limits)[0] > 0.5, modes, np.nan)
