"""What a row's category, or the bin of one number, says about its other values."""

from dataclasses import dataclass

import numpy as np

from ..._features.codes import find_codes
from ..._features.pair_counts import PairCounts, log_gains
from ..._features.quantiles import quantile_edges
from ..._typing import Array, Floats
from ..column_counts import LARGEST, ColumnCounts

# How many rows' worth the plain shares may have, beside the rows of the parent's category.
_SHRINKAGES = 4.0 ** np.arange(-2, 4)
# The share of the entropy that a parent must explain, by leave-one-out.
_LEAST_EXPLAINED = 0.1
# A pair of categories is no surprise down to this share of what independence would give it.
_USUAL_RATIO = 0.15
# The nats that a pair can cost for each row that independence would give it.
_MOST_PER_EXPECTED_ROW = 4
# A number with more distinct values than bins is cut into bins of at least so many rows.
_MAX_BINS = 512
_ROWS_PER_VALUE = 4
_ROWS_PER_BIN = 16


@dataclass(frozen=True)
class Groups:
    """The values of a column, or the upper ends of its bins. Missing values are the last group."""

    column: int
    values: Floats
    is_binned: bool

    @classmethod
    def of(cls, column: int, counts: ColumnCounts, *, is_category: bool) -> "Groups":
        """List the groups of held rows."""
        values = counts.values
        n_rows = counts.total / counts.unit
        is_binned = not is_category and len(values) > min(n_rows / _ROWS_PER_VALUE, _MAX_BINS)
        if is_binned:
            n_bins = int(np.clip(n_rows / _ROWS_PER_BIN, 2, _MAX_BINS))
            values = np.append(values[quantile_edges(counts.counts, n_bins)], LARGEST)
        return cls(column, np.append(values, np.inf), is_binned)

    def places(self, columns: Floats) -> Array:
        """Find each row's group. All new ones share the number after the last."""
        values = np.clip(columns[self.column], -LARGEST, LARGEST)
        values[np.isnan(values)] = np.inf
        if self.is_binned:
            return np.searchsorted(self.values, values)
        return find_codes(self.values, values) % (len(self.values) + 1)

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
class PairRelation:
    """The model of `pair_counts.py`, for a child's group c given a parent's group v.

    The surprise of a row is how far P(c | v) lies below the child's share p_c. A pair that
    independence would not give one row may be absent by chance. It is no more surprising than
    `novelty`, the share of the held rows of such pairs that have no other row like them.
    """

    parent: Groups
    child: Groups
    table: PairCounts
    child_counts: Floats
    shrinkage: float
    explained: float
    novelty: float

    @classmethod
    def fit(
        cls,
        parent: Groups,
        child: Groups,
        columns: Floats,
        weights: Floats,
        removed: Floats,
    ) -> "PairRelation | None":
        """Choose k by leave-one-out, and give None if the parent says little."""
        places = parent.places(columns), child.places(columns)
        table = PairCounts.of(*places, weights, n_levels=len(child.values) + 1)
        child_counts = child.sums(places[1], weights)
        shares = np.maximum(child_counts[places[1]] - removed, 0) / weights.sum()
        scored_weights = weights * (shares > 1e-12)
        shares = np.maximum(shares, 1e-12)
        alike, others = table.left_out(*places, removed)
        gains = log_gains(alike, others, shares, _SHRINKAGES) @ scored_weights
        explained = float(gains.max() / (1 - np.log(shares) @ scored_weights))
        if explained < _LEAST_EXPLAINED:
            return None
        shrinkage = float(_SHRINKAGES[gains.round(6).argmax()])
        of_rare_pairs = scored_weights * (shares * others < 1) * (others > 1e-9)
        novelty = (of_rare_pairs @ (alike / shares < 1e-9) + 1) / (of_rare_pairs.sum() + 1)
        return cls(parent, child, table, child_counts, shrinkage, explained, float(novelty))

    def surprises(self, columns: Floats, removed: Floats) -> Floats:
        """Score rows. A category that is new, or alone, is left to the terms of single values."""
        places = self.parent.places(columns), self.child.places(columns)
        alike, others = self.table.left_out(*places, removed)
        shares = (self.child_counts[places[1]] - removed) / self.child_counts.sum()
        expected = np.maximum(shares, 0) * others
        prior = self.shrinkage * np.maximum(shares, 1e-12)
        ratios = (alike + prior) / (expected + prior)
        least = np.minimum(np.exp(-_MOST_PER_EXPECTED_ROW * expected - 1), self.novelty)
        ratios = np.maximum(ratios, least)
        return np.maximum(np.log(_USUAL_RATIO / ratios), 0) * (shares > 1e-12)
