"""The stacking inputs beside the members: the linear model and the greedy trees.

Both read the same features, and the trees may split on the linear model's scores.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np

from ..._codec import stored
from ..._estimator.jobs import Jobs, chunks_of
from ..._input.batch import WeightedLabels
from ..._typing import Array, Floats
from .design import Design
from .discriminant import Discriminant, Moments, discriminant_input
from .greedy.fitting import N_GREEDY_FAMILIES, GreedyBuilder, OutOfBagRows
from .greedy.projections import N_FOLDS, Projections, folds_of
from .greedy.trees import GreedyTrees, LeafCounts
from .level_selection import LevelSelector

_TREES_PER_CHUNK = 16

# What an update adds to the linear model, and to each chunk of trees.
CompanionRows = tuple[Moments, list[LeafCounts]]


@stored
@dataclass(frozen=True)
class TreeInputs:
    """The table that the trees see: some columns' bins, discriminant scores and normal scores."""

    design: Design
    columns: Array
    projections: Projections
    paired: Array  # the features of the design whose sums and differences may be cut

    def table(self, ranks: Array, encoded: Array) -> Array:
        """Make the table of rows, from their bins and their features."""
        scores = self.projections.as_bytes(self.design, encoded, ranks)
        return np.concatenate([ranks[self.columns], scores, encoded[self.paired]])

    def partners(self) -> Array:
        """Find the row of the table with each column's normal scores. A score is its own."""
        n_columns = len(self.columns)
        n_scores = self.projections.slopes.shape[2]
        partners = np.append(np.full(n_columns, -1), n_columns + np.arange(n_scores))
        places = np.searchsorted(self.columns, self.design.columns[self.paired])
        partners[places] = len(partners) + np.arange(len(self.paired))
        return partners.astype(np.int32)


@stored
@dataclass(frozen=True)
class Companions:
    """The first half of the chunks of trees is one family, and the second half the other."""

    inputs: TreeInputs
    discriminant: Discriminant
    chunks: list[GreedyTrees]

    def scores(self, ranks: Array, log_prior: Floats, weights: Floats, jobs: Jobs) -> Floats:
        """Add up the weighted inputs of the linear model and of each family of trees."""
        design = self.inputs.design
        encoded = design.as_bytes(ranks)
        total = np.zeros((len(log_prior), ranks.shape[1]))
        linear_weight, *tree_weights = weights
        for rows, features in design.blocks(encoded) if linear_weight else ():
            scores = self.discriminant.scores(features)
            total[:, rows] = linear_weight * discriminant_input(scores, log_prior)
        table = self.inputs.table(ranks, encoded)
        size = len(self.chunks) // N_GREEDY_FAMILIES
        for family in np.flatnonzero(tree_weights):
            chunks = self.chunks[family * size : (family + 1) * size]
            votes = jobs.in_threads(lambda c: c.summed_probabilities(table), chunks, ranks.shape[1])
            total += tree_weights[family] * _tree_input(reduce(iadd, votes), log_prior)
        return total

    def count(self, ranks: Array, rows: WeightedLabels, jobs: Jobs) -> CompanionRows:
        """Sum up rows that are to be added or removed."""
        encoded = self.inputs.design.as_bytes(ranks)
        table = self.inputs.table(ranks, encoded)
        counts = jobs.in_threads(lambda c: c.count(table, rows), self.chunks, ranks.shape[1])
        return Moments.of(self.inputs.design, encoded, rows), list(counts)

    def held_rows(self) -> CompanionRows:
        """Give the sums of all rows, in the form of `count`."""
        return self.discriminant.moments, [chunk.counts for chunk in self.chunks]

    def plus(self, rows: CompanionRows, sign: int) -> "Companions":
        """Add or remove rows. Raises KeyError if they are not held."""
        moments, counts = rows
        chunks = [chunk.plus(own, sign) for chunk, own in zip(self.chunks, counts, strict=True)]
        return Companions(self.inputs, self.discriminant.plus(moments, sign), chunks)

    def emptied(self) -> "Companions":
        """Copy everything but the rows."""
        discriminant = replace(self.discriminant, moments=self.discriminant.moments.emptied())
        return Companions(self.inputs, discriminant, [chunk.emptied() for chunk in self.chunks])


def fit_companions(
    selector: LevelSelector,
    *,
    columns: Array,
    is_category: Array,
    distinct: tuple[Array, Floats],
    oob: OutOfBagRows,
    log_prior: Floats,
    seeds: Array,
    max_depth: int | None,
    jobs: Jobs,
) -> tuple[Companions, Floats]:
    """Fit to the `distinct` rows and counts of a selector, and give out-of-bag stacking inputs."""
    picks, counts = distinct
    ranks = selector.ranks.take(picks, axis=1)
    rows = WeightedLabels(counts, selector.batch.labels[picks], selector.batch.n_classes)
    bin_counts = np.split(selector.bin_counts, selector.starts[1:-1])
    design = Design.fit(columns, bin_counts, is_category)
    encoded = design.as_bytes(ranks)
    folds = folds_of(selector.patterns[picks])
    of_folds = [
        Moments.of(design, encoded[:, folds == fold], _take(rows, folds == fold))
        for fold in range(N_FOLDS)
    ]
    moments = reduce(lambda total, fold: total.plus(fold, 1), of_folds)
    features = np.concatenate([block for _, block in design.blocks(encoded[:, oob.rows])])
    discriminant, scores = Discriminant.fit(moments, features, _take(rows, oob.rows), oob.removed)

    n_values = np.array(
        [np.count_nonzero(bin_counts[c]) for c in design.columns[: design.n_scores]]
    )
    projections = Projections.fit(moments, of_folds, discriminant.penalty)
    inputs = TreeInputs(design, columns, projections, paired=np.flatnonzero(n_values > 2))
    table = inputs.table(ranks, encoded)
    build = GreedyBuilder(
        table=table,
        rows=rows,
        hashes=selector.hashes[picks],
        n_columns=len(columns),
        is_category=np.isin(np.arange(len(table)), np.flatnonzero(is_category[columns])).view(
            np.uint8
        ),
        partners=inputs.partners(),
        seeds=seeds,
        max_depth=len(picks) if max_depth is None else max_depth,
        oob=oob,
    )
    half = len(seeds) // N_GREEDY_FAMILIES
    tasks = chunks_of(range(half), _TREES_PER_CHUNK) + chunks_of(
        range(half, 2 * half), _TREES_PER_CHUNK
    )
    chunks = []
    votes = np.zeros((N_GREEDY_FAMILIES, len(oob.rows), rows.n_classes))
    for task, (chunk, sums) in zip(tasks, jobs.build(build, tasks, "greedy trees"), strict=True):
        chunks.append(chunk)
        votes[build.family_of(task[0])] += sums
    oob_inputs = [
        discriminant_input(scores, log_prior),
        *(_tree_input(v, log_prior) for v in votes),
    ]
    return Companions(inputs, discriminant, chunks), np.array(oob_inputs)


def _take(rows: WeightedLabels, which: Array) -> WeightedLabels:
    return WeightedLabels(rows.counts[which], rows.labels[which], rows.n_classes)


def _tree_input(votes: Floats, log_prior: Floats) -> Floats:
    """Give the log of a family's mean probability, or 0 for a row on which no tree voted."""
    n_trees = votes.sum(axis=1)
    means = np.divide(votes.T, np.maximum(n_trees, 0.5), order="C")
    return (np.log(means + 1e-300) - log_prior) * (n_trees > 0.5)
