"""What a row's category says about its numbers, and about its other categories."""

from dataclasses import dataclass

import numpy as np

from ..._features.category_statistics import find_codes
from ..._typing import Array, Floats

# How many rows' worth the plain shares may have, beside the rows of the parent's category.
_SHRINKAGES = 4.0 ** np.arange(-2, 4)
# The share of the entropy that a parent must explain, by leave-one-out.
_LEAST_EXPLAINED = 0.1
# A pair of categories is no surprise down to this share of what independence would give it.
_USUAL_RATIO = 0.15
# The nats that a pair can cost for each row that independence would give it.
_MOST_PER_EXPECTED_ROW = 4


@dataclass(frozen=True)
class Groups:
    """The values of a column, of which a missing one is the last."""

    column: int
    values: Floats

    @classmethod
    def of(cls, column: int, values: Floats) -> "Groups":
        """List the values of held rows."""
        return cls(column, np.unique(np.where(np.isnan(values), np.inf, values)))

    def places(self, columns: Floats) -> Array:
        """Find each row's group. All new ones share the number after the last."""
        return find_codes(self.values, columns[self.column]) % (len(self.values) + 1)

    def sums(self, places: Array, weights: Floats) -> Floats:
        """Add up weights by group."""
        return np.bincount(places, weights, len(self.values) + 1).astype(float)


@dataclass(frozen=True)
class GroupMeans:
    """The count and the sum of one number in each group."""

    groups: Groups
    counts: Floats
    sums: Floats

    @classmethod
    def fit(cls, groups: Groups, places: Array, values: Floats, weights: Floats) -> "GroupMeans":
        """Add up the values that are present."""
        counts = groups.sums(places, weights * ~np.isnan(values))
        return cls(groups, counts, groups.sums(places, weights * np.nan_to_num(values)))

    def residuals(self, places: Array, values: Floats, removed: Floats) -> Floats:
        """Compare values with the mean of the other rows of their group. Without any, give NaN."""
        others = self.counts[places] - removed
        others[others < 1e-6] = np.nan
        means = (self.sums[places] - removed * values) / others
        return (values - means) / np.sqrt(1 + 1 / others)


@dataclass(frozen=True)
class PairCounts:
    """P(c | v) = (n(v, c) + k p_c) / (n(v) + k), for a child's group c and a parent's group v.

    The surprise of a row is how far that lies below the child's overall share p_c.
    """

    parent: Groups
    child: Groups
    pairs: Floats
    pair_counts: Floats
    parent_counts: Floats
    child_counts: Floats
    shrinkage: float
    explained: float

    @classmethod
    def fit(
        cls,
        parent: Groups,
        child: Groups,
        places: tuple[Array, Array],
        weights: Floats,
        removed: Floats,
    ) -> "PairCounts | None":
        """Choose k by leave-one-out, and give None if the parent says little."""
        pairs, which = np.unique(_pair_numbers(child, places), return_inverse=True)
        pair_counts = np.bincount(which, weights).astype(float)
        parent_counts = parent.sums(places[0], weights)
        child_counts = child.sums(places[1], weights)
        shares = np.maximum(child_counts[places[1]] - removed, 0) / weights.sum()
        own = weights * (shares > 1e-12)
        shares = np.maximum(shares, 1e-12)
        alike = np.maximum(pair_counts[which] - removed, 0) / shares
        others = np.maximum(parent_counts[places[0]] - removed, 0)
        gains = np.log((alike + _SHRINKAGES[:, None]) / (others + _SHRINKAGES[:, None])) @ own
        explained = float(gains.max() / (1 - np.log(shares) @ own))
        if explained < _LEAST_EXPLAINED:
            return None
        shrinkage = float(_SHRINKAGES[gains.round(6).argmax()])
        return cls(
            parent, child, pairs, pair_counts, parent_counts, child_counts, shrinkage, explained
        )

    def surprises(self, places: tuple[Array, Array], removed: Floats) -> Floats:
        """Score rows. A category that is new, or alone, is left to the terms of single values."""
        found = find_codes(self.pairs, _pair_numbers(self.child, places))
        alike = np.maximum(np.append(self.pair_counts, 0)[found] - removed, 0)
        shares = (self.child_counts[places[1]] - removed) / self.child_counts.sum()
        others = np.maximum(self.parent_counts[places[0]] - removed, 0)
        # A rare category is absent from most groups by chance.
        expected = np.maximum(shares, 0) * others
        prior = self.shrinkage * np.maximum(shares, 1e-12)
        ratios = (alike + prior) / (expected + prior)
        ratios = np.maximum(ratios, np.exp(-_MOST_PER_EXPECTED_ROW * expected - 1))
        return np.maximum(np.log(_USUAL_RATIO / np.maximum(ratios, 1e-12)), 0)


def _pair_numbers(child: Groups, places: tuple[Array, Array]) -> Floats:
    return places[0] * (len(child.values) + 1.0) + places[1]
