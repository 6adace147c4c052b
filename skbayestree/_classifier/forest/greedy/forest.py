"""The part that is made of two families of greedy trees.

They split on the columns' bins, and on sums and differences of their normal scores. Each family's
input is the log of its mean probability, less the class prior's.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np

from ...._codec import stored
from ...._ensemble.stacking import Inputs, WeightPrior
from ...._estimator.jobs import Jobs, chunks_of
from ...._input.batch import WeightedLabels
from ...._typing import Array, Floats
from ..linear.design import Design
from ..part import Part, Rows
from ..training_rows import ForestSettings, TrainingRows
from .fitting import N_GREEDY_FAMILIES, N_TURNS, GreedyBuilder
from .trees import GreedyTrees, LeafCounts

INPUT_NAMES = ("trees with best thresholds", "trees with random thresholds")
_TREES_PER_CHUNK = 16
# The size of a family, as a multiple of n_estimators. A long table needs fewer trees.
_FAMILY_SHARE = 0.75
_LONG_TABLE = 10_000
_LEAST_FACTOR = 0.25


@stored
@dataclass(frozen=True)
class TreeInputs:
    """The table that the trees see: some columns' bins, and normal scores to cut in pairs."""

    columns: Array
    scores: Design

    @classmethod
    def of(cls, training: TrainingRows) -> "TreeInputs":
        """Take all candidates, and the scores of those with more than two values."""
        design = training.design
        counts = [training.counts_by_column[c] for c in design.columns[: design.n_scores]]
        paired = np.flatnonzero([np.count_nonzero(bin_counts) > 2 for bin_counts in counts])
        scores = Design(design.columns[paired], design.tables[paired], n_scores=len(paired))
        return cls(np.sort(training.candidates), scores)

    def table(self, ranks: Array) -> Array:
        """Make the table of rows from their bins."""
        return np.concatenate([ranks[self.columns], self.scores.as_bytes(ranks)])

    def partners(self) -> Array:
        """Find the row of the table with each column's normal scores, or -1."""
        partners = np.full(len(self.columns), -1, np.int32)
        places = np.searchsorted(self.columns, self.scores.columns)
        partners[places] = len(partners) + np.arange(len(places))
        return partners


@stored
@dataclass(frozen=True)
class GreedyForest(Part):
    """The first half of the chunks of trees is one family, and the second half the other."""

    tree_inputs: TreeInputs
    chunks: list[GreedyTrees]

    @classmethod
    def fit(
        cls, training: TrainingRows, random: np.random.Generator, jobs: Jobs
    ) -> tuple["GreedyForest", Inputs]:
        """Grow the trees. A row's input comes from those that left it out of their bags."""
        tree_inputs = TreeInputs.of(training)
        columns = tree_inputs.columns
        table = tree_inputs.table(training.ranks)
        n_rows = table.shape[1]
        is_category = np.zeros(len(table), np.uint8)
        is_category[: len(columns)] = training.is_category[columns]
        size = _family_size(training.settings, n_rows)
        max_depth = training.settings.max_depth
        build = GreedyBuilder(
            table=table,
            rows=training.labels,
            plan=training.plan,
            is_category=is_category,
            partners=tree_inputs.partners(),
            seeds=random.integers(2**64, size=2 * size, dtype=np.uint64) | np.uint64(1),
            max_depth=n_rows if max_depth is None else max_depth,
            oob=training.out_of_bag,
            calibrates=training.calibrates,
        )
        tasks = chunks_of(range(size), _TREES_PER_CHUNK)
        tasks += chunks_of(range(size, 2 * size), _TREES_PER_CHUNK)
        chunks = []
        votes = np.zeros((N_GREEDY_FAMILIES, len(build.oob.rows), training.labels.n_classes))
        for task, (chunk, sums) in zip(
            tasks, jobs.build(build, tasks, "greedy trees"), strict=True
        ):
            chunks.append(chunk)
            votes[build.family_of(task[0])] += sums
        inputs = [_family_input(family_votes, training.log_prior) for family_votes in votes]
        return cls(tree_inputs, chunks), dict(zip(INPUT_NAMES, inputs, strict=True))

    @property
    def weight_priors(self) -> Mapping[str, WeightPrior]:
        return dict.fromkeys(INPUT_NAMES, WeightPrior(0.25))

    def inputs(self, rows: Rows, names: Collection[str], jobs: Jobs) -> Inputs:
        table = self.tree_inputs.table(rows.ranks)
        size = len(self.chunks) // N_GREEDY_FAMILIES
        inputs = {}
        for name in names:
            start = size * INPUT_NAMES.index(name)
            chunks = self.chunks[start : start + size]
            votes = jobs.in_threads(lambda c: c.summed_probabilities(table), chunks, table.shape[1])
            inputs[name] = _family_input(reduce(iadd, votes), rows.log_prior)
        return inputs

    def count(self, rows: Rows, labels: WeightedLabels, jobs: Jobs) -> list[LeafCounts]:
        table = self.tree_inputs.table(rows.ranks)
        return list(jobs.in_threads(lambda c: c.count(table, labels), self.chunks, table.shape[1]))

    def held_rows(self) -> list[LeafCounts]:
        return [chunk.counts for chunk in self.chunks]

    def plus(self, counts: list[LeafCounts], sign: int) -> "GreedyForest":
        pairs = zip(self.chunks, counts, strict=True)
        return replace(self, chunks=[chunk.plus(leaf_counts, sign) for chunk, leaf_counts in pairs])

    def emptied(self) -> "GreedyForest":
        return replace(self, chunks=[chunk.emptied() for chunk in self.chunks])


def _family_size(settings: ForestSettings, n_rows: int) -> int:
    share = _FAMILY_SHARE * np.clip(np.sqrt(_LONG_TABLE / n_rows), _LEAST_FACTOR, 1)
    # One tree in a few leaves out a row, and a forest that only predicts a fold has that many.
    share /= N_TURNS if settings.is_cross_fitted else 1
    return max(round(share * settings.n_estimators), 1)


def _family_input(votes: Floats, log_prior: Floats) -> Floats:
    """Give the log of a family's mean probability, or 0 for a row on which no tree voted."""
    n_trees = votes.sum(axis=1)
    means = np.divide(votes.T, np.maximum(n_trees, 0.5), order="C")
    return (np.log(means + 1e-300) - log_prior) * (n_trees > 0.5)
