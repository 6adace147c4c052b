"""Random partitions of the pooled rows, along one feature or two, which never see the labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._input.column_types import CATEGORY
from .._typing import Array, Floats
from .features import MISSING, Feature

N_LEVELS = 5
N_LEAVES = 2**N_LEVELS
# A cell is cut between these quantiles of its rows.
_CUT_RANGE = (0.2, 0.8)
# Each feature gets so many trees, and of many features fewer, as far as these totals allow.
_TREES_PER_FEATURE = 10
_MAX_SINGLE_TREES = 600
# The trees on two features have this share of the prior.
_PAIR_SHARE = 1 / 3
_MIN_PAIR_TREES = 30
_MAX_PAIRS = 200
_MAX_PAIR_ROWS = 2 * 10**7
# In a pair, a number has at most so many bins.
_PAIR_BINS = 32
_MAX_CORRELATED_ROWS = 2048
# The cuts of a tail go from this share of the rows down to so many.
_TAIL_SHARE = 1 / 32
_LEAST_TAIL_ROWS = 6
_N_TAIL_TREES = 3


@dataclass
class Partitions:
    """Trees on the same features. Rows with equal bins share a pattern, with a leaf in each."""

    features: list[Feature]
    patterns: Array  # of each row
    leaves: Array  # of shape (trees, patterns)
    prior: float

    @classmethod
    def draw(
        cls, features: list[Feature], n_trees: int, prior: float, random: np.random.RandomState
    ) -> "Partitions":
        """Grow complete trees, whose levels take the features in turn."""
        codes = np.zeros(len(features[0].bins), np.intp)
        for feature in features:
            codes = 256 * codes + (feature.bins if len(features) == 1 else _coarse_bins(feature))
        sizes = np.bincount(codes)
        present = np.flatnonzero(sizes)
        bins = [present // 256, present % 256][-len(features) :]
        leaves = [_grow(features, bins, sizes[present], tree, random) for tree in range(n_trees)]
        if len(features) == 1 and features[0].is_ordered and len(present) > N_LEAVES:
            leaves += _tail_trees(features[0].values, bins[0], sizes[present])
        patterns = (np.cumsum(sizes > 0) - 1).astype(np.uint16)[codes]
        return cls(features, patterns, np.array(leaves), prior)

    @property
    def columns(self) -> list[int]:
        """The user's columns behind the features."""
        return [feature.column for feature in self.features]

    @cached_property
    def sizes(self) -> Floats:
        """The number of rows in each leaf, in an array of shape (trees, leaves, 1)."""
        return self.leaf_counts(np.ones((len(self.patterns), 1), np.float32))

    def leaf_counts(self, labels: Array) -> Floats:
        """Add up rows of marks in each leaf, in an array of shape (trees, leaves, marks)."""
        n_trees, n_patterns = self.leaves.shape
        of_patterns = _indicators(self.patterns[:, None], n_patterns) @ labels
        leaves = self.leaves.T + N_LEAVES * np.arange(n_trees)
        counts = _indicators(leaves, n_trees * N_LEAVES) @ of_patterns
        return counts.reshape(n_trees, N_LEAVES, -1).astype(float)


def _indicators(places: Array, n_places: int) -> sparse.csc_matrix:
    """Turn each row of places into a column, with a 1 in each of those places."""
    ones = np.ones(places.size, np.float32)
    starts = np.arange(0, places.size + 1, places.shape[1])
    return sparse.csc_matrix((ones, places.ravel(), starts), (n_places, len(places)))


def _coarse_bins(feature: Feature) -> Array:
    if feature.schema.kind == CATEGORY:
        return feature.bins
    counts = np.bincount(feature.bins, minlength=MISSING + 1)
    coarse = (np.cumsum(counts) - counts // 2) * _PAIR_BINS // len(feature.bins)
    coarse[MISSING] = MISSING
    return coarse[feature.bins]


def _grow(
    features: list[Feature],
    bins: list[Array],
    sizes: Array,
    index: int,
    random: np.random.RandomState,
) -> Array:
    """Give each pattern its leaf. A cell that cannot be cut passes all its rows to one half."""
    places = [
        random.permutation(256)[feature_bins] if feature.schema.kind == CATEGORY else feature_bins
        for feature, feature_bins in zip(features, bins, strict=True)
    ]
    first = random.randint(len(features))
    cells = np.zeros(len(sizes), np.intp)
    is_missing = bins[first] == MISSING
    # A few missing values would never get a cell of their own from cuts near the median.
    start = int(index % 2 and 0 < is_missing.sum() < len(sizes))
    cells[is_missing] = start
    for level in range(start, N_LEVELS):
        level_places = places[(first + level) % len(features)]
        below = (
            np.bincount(256 * cells + level_places, sizes, 256 * 2**level)
            .reshape(-1, 256)
            .cumsum(axis=1)
        )
        totals = below[:, -1:]
        misses = np.abs(below - totals * random.uniform(*_CUT_RANGE, totals.shape))
        misses[(below == 0) | (below == totals)] = np.inf
        cells = 2 * cells + (level_places > misses.argmin(axis=1)[cells])
    return cells


def _tail_trees(values: Floats, bins: Array, sizes: Array) -> list[Array]:
    """Cut at the median, and then a few rows off each end, where broken values would be."""
    sizes = sizes * (bins != MISSING)
    from_below, from_above = np.cumsum(sizes), np.cumsum(sizes[::-1])[::-1]
    is_upper = from_above < from_below
    n_beyond = np.where(sizes > 0, np.minimum(from_below, from_above), np.inf)
    # No cut lies farther out than the widest gap of its tail.
    with np.errstate(over="ignore"):
        gaps = np.diff(np.sort(values[~np.isnan(values)]))
    n_tail = int(_TAIL_SHARE * len(gaps)) + 1
    outermost = 1 + np.where(is_upper, gaps[::-1][:n_tail].argmax(), gaps[:n_tail].argmax())
    return [
        (2 * is_upper + (n_beyond <= np.maximum(n_rows, outermost))) * (N_LEAVES // 4)
        for n_rows in np.geomspace(_TAIL_SHARE * sizes.sum(), _LEAST_TAIL_ROWS, _N_TAIL_TREES)
    ]


def _chosen_pairs(features: list[Feature], n_pairs: int, random: np.random.RandomState) -> Array:
    """Take half of the pairs by how their pooled scores or squares correlate, and half at random.

    A correlation that reverses leaves none in the pooled rows, but their squares keep it.
    """
    pairs = np.transpose(np.triu_indices(len(features), 1))
    order = random.permutation(len(pairs))
    if len(pairs) > n_pairs:
        rows = random.permutation(len(features[0].bins))[:_MAX_CORRELATED_ROWS]
        scores = np.array([feature.scores[feature.bins[rows]] for feature in features])
        with np.errstate(invalid="ignore", divide="ignore"):
            strengths = np.fmax(np.abs(np.corrcoef(scores)), np.abs(np.corrcoef(scores**2)))
        strongest = np.argsort(-strengths[tuple(pairs.T)].round(6), kind="stable")[: n_pairs // 2]
        order = np.append(strongest, order[~np.isin(order, strongest)])
    return pairs[order[:n_pairs]]


def draw_partitions(features: list[Feature], random: np.random.RandomState) -> list[Partitions]:
    """Draw trees on each feature that varies, and on pairs. All columns have the same prior."""
    features = [feature for feature in features if feature.bins.min() < feature.bins.max()]
    if not features:
        return []
    columns, firsts, sizes = np.unique(
        [f.column for f in features], return_index=True, return_counts=True
    )
    # Only a column's own values take part in pairs.
    n_pairs = len(columns) * (len(columns) - 1) // 2
    n_drawn = min(
        n_pairs, _MAX_PAIRS, max(_MAX_PAIR_ROWS // len(features[0].bins), _MIN_PAIR_TREES)
    )
    pairs = _chosen_pairs([features[first] for first in firsts], n_drawn, random)
    column_prior = (1 - _PAIR_SHARE * (n_pairs > 0)) / len(columns)
    n_trees = int(np.clip(_MAX_SINGLE_TREES // len(features), 2, _TREES_PER_FEATURE))
    partitions = [
        Partitions.draw(
            [feature],
            n_trees,
            column_prior / sizes[np.searchsorted(columns, feature.column)],
            random,
        )
        for feature in features
    ]
    for pair in pairs:
        both = [features[first] for first in firsts[pair]]
        partitions.append(
            Partitions.draw(both, -(-_MIN_PAIR_TREES // n_drawn), _PAIR_SHARE / n_drawn, random)
        )
    return partitions
