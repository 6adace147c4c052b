"""Growing the greedy trees, and predicting the rows that each left out when it chose its splits."""

from dataclasses import dataclass

import numpy as np

from ...._ensemble.resampling import Resampling
from ...._input.batch import WeightedLabels
from ...._typing import Array, Floats
from ..training_rows import CalibrationRows
from .growing import TreeGrower
from .posterior import Posterior
from .routing import find_leaves
from .trees import GreedyTrees, LeafCounts

# One family takes the best threshold of each candidate column, and the other a random one.
N_GREEDY_FAMILIES = 2
BEST, RANDOM = range(N_GREEDY_FAMILIES)
# The candidates in a cell are this share of the columns, up to this multiple of their square root.
_CANDIDATE_SHARE = 0.5
_CANDIDATE_ROOTS = 3.0
# Of so many trees in turn, a row is out of bag for one.
N_TURNS = 4
# A large cell compares its candidates on so many of its rows.
_SAMPLE_SIZE = 384
_SPLIT_PRIOR = 0.95
# The Dirichlet prior of a cell has this total, and the first batch's class shares as its mean.
_CONCENTRATION = 0.5
# A tree chooses its splits on at most so many rows, and has at most so many leaves times classes.
_MAX_GROWING_ROWS = 2**17
_MAX_LEAF_ENTRIES = 2**16
_MAX_LEAVES = 2**12


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class GreedyBuilder:
    """Builds any trees from their numbers. The first half of the numbers is the family BEST.

    `table` holds the distinct rows. The user's columns come first, and then the normal scores to
    which their `partners` point.
    """

    table: Array
    rows: WeightedLabels
    plan: Resampling
    is_category: Array
    partners: Array
    seeds: Array
    max_depth: int
    oob: CalibrationRows
    calibrates: bool

    def family_of(self, index: int) -> int:
        """Name a tree's family."""
        return BEST if 2 * index < len(self.seeds) else RANDOM

    def __call__(self, chunk: range) -> tuple[GreedyTrees, Floats]:
        rows = self.rows
        totals = rows.class_counts + 0.5
        prior = _CONCENTRATION * totals / totals.sum()
        posterior = Posterior(prior, _SPLIT_PRIOR)
        grower = TreeGrower(
            self.table, rows.labels, rows.counts, rows.n_classes, self.is_category, self.partners
        )
        trees = []
        votes = np.zeros((len(self.oob.rows), rows.n_classes))
        for index in chunk:
            in_bag = self.plan.bag(index, N_TURNS, int(self.seeds[0]), _MAX_GROWING_ROWS)
            nodes, subsets = self._grow(grower, index, np.flatnonzero(in_bag))
            leaves = find_leaves(nodes, subsets, self.table)
            counts = LeafCounts.of(leaves, rows, len(nodes))
            trees.append((nodes, subsets, counts))
            if not self.calibrates:
                continue
            posterior.update(nodes, counts.cells, counts.amounts)
            asked = np.flatnonzero(~in_bag[self.oob.rows])
            places = self.oob.rows[asked]
            votes[asked] += posterior.left_out_probabilities(
                leaves[places], rows.labels[places], self.oob.removed[asked]
            )
        return GreedyTrees.joined(trees, prior, _SPLIT_PRIOR), votes

    def _grow(self, grower: TreeGrower, index: int, in_bag: Array) -> tuple[Array, Array]:
        n_columns = len(self.partners)
        n_candidates = min(_CANDIDATE_SHARE * n_columns, _CANDIDATE_ROOTS * n_columns**0.5)
        max_leaves = max(min(_MAX_LEAF_ENTRIES // self.rows.n_classes, _MAX_LEAVES), 2)
        return grower.grow(
            in_bag,
            n_candidates=max(round(n_candidates), 2),
            sample_size=_SAMPLE_SIZE,
            random_thresholds=self.family_of(index) == RANDOM,
            min_rows=len(in_bag) // max_leaves,
            max_leaves=max_leaves,
            max_depth=self.max_depth,
            seed=int(self.seeds[index]),
        )
