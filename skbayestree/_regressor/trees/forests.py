"""Forests of conditional Bayes trees, with out-of-bag predictions.

A member splits the feature space. With prior probability s a cell is split, and else it holds one
model of the target, whose evidence is p_here. The evidence of the cell is

    p = (1 - s) p_here + s p0 p1,

and it is split with posterior probability g = s p0 p1 / p. The *node probability* of a cell is the
product of g over its ancestors. A linear tree predicts the sum, along the row's path, of each
cell's linear model times its node probability. That is the posterior mean over all prunings.

Each member leaves out one fold of the rows. A linear forest averages the node probabilities under
four values of s, with the weights that minimise its out-of-bag squared error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._classifier.forest.training_rows import ForestSettings
from ..._ensemble.resampling import Resampling
from ..._estimator.jobs import Jobs, chunks_of
from ..._typing import Array, Floats
from .fitted_trees import HistogramTree, LinearTree
from .histogram_growth import HistogramGrower
from .linear_growth import LinearGrower
from .linear_prediction import TreeBatch, node_probabilities

# The log odds of a split are lowered by these, to give the priors that a forest averages.
_SPLIT_PENALTIES = np.array([0, 1.25, 2.5, 6])
# A prior with less than this weight is dropped.
_MIN_PRIOR_WEIGHT = 0.05
# The paper's priors, for the tree on the target.
_TARGET_SPLIT_PRIOR = 0.8
_TARGET_ALPHA = 0.4
_HISTOGRAM_CUTS = 24
_MAX_HISTOGRAM_LEAVES = 3000
# Only so many of the first rows are used to calibrate. The rows come in random order.
MAX_OOB_ROWS = 4096
_MAX_DEPTH = 64
_CHUNK_SIZE = 4
# A subtree with a lower node probability is dropped.
_MIN_NODE_PROBABILITY = 0.02


@dataclass(frozen=True)
class TreeParameters:
    """The size of a forest, and how its members grow."""

    n_members: int
    split_prior: float = 0.9
    max_depth: int = _MAX_DEPTH
    n_cuts: int = 48
    min_leaf: int = 3
    min_split: int = 0  # A cell with fewer rows is not split.
    n_folds: int = 8  # Each member leaves out one row in so many.
    parsimony: float = 0.0  # the share of the squared error that may be given up for smaller trees
    boosts: bool = False  # whether a second stage follows the linear forests

    def for_classes(self) -> ForestSettings:
        """Give the settings of a classifier forest of the same size and depth."""
        max_depth = self.max_depth if self.max_depth < _MAX_DEPTH else None
        return ForestSettings(2 * self.n_members, max_depth)


class EnsemblePrediction(NamedTuple):
    """What some members of a linear forest predict for each row."""

    mean: Floats
    variance: Floats  # the geometric mean of their variances
    disagreement: Floats  # the variance of their means
    n_members: Floats

    @classmethod
    def of(cls, sums: Floats) -> "EnsemblePrediction":
        """Summarise the sums over members that `TreeBatch` gives."""
        counts, means, squares, log_variances = sums
        n = np.maximum(counts, 1)
        disagreement = np.maximum(squares - means**2 / n, 0) / np.maximum(n - 1, 1)
        return cls(means / n, np.exp(log_variances / n), disagreement, counts)

    def take(self, rows: Array) -> "EnsemblePrediction":
        """Keep some rows."""
        return EnsemblePrediction(*(values[rows] for values in self))


class GrownLinearTree(NamedTuple):
    """A linear tree, with each cell's ln p_here and number of rows, and each feature's gain."""

    tree: LinearTree
    log_evidences: Floats
    sizes: Floats
    gains: Floats

    def under_priors(
        self, parameters: TreeParameters, table: Array, rows: Array
    ) -> tuple[Array, Floats]:
        """Give the node probabilities, and the means of some rows, under each prior of a split."""
        nodes = self.tree.nodes
        uppers = nodes["upper"] * (self.sizes >= parameters.min_split)
        by_prior = []
        means = []
        highest_odds = parameters.split_prior / (1 - parameters.split_prior)
        for odds in highest_odds / np.exp(_SPLIT_PENALTIES):
            by_prior.append(node_probabilities(uppers, self.log_evidences, odds / (1 + odds))[0])
            nodes["node_probability"] = by_prior[-1]
            means.append(self.tree.predict(table, rows)[0])
        return np.array(by_prior, np.float32), np.array(means)


class UnprunedTree(NamedTuple):
    """A linear tree, with its node probabilities and out-of-bag means under each split prior."""

    tree: LinearTree
    node_probabilities: Array
    oob_rows: Array
    oob_means: Floats  # of the rows below MAX_OOB_ROWS
    gains: Floats


class GrownHistogramTree(NamedTuple):
    """A histogram tree, with the masses that it gives its out-of-bag rows below MAX_OOB_ROWS."""

    tree: HistogramTree
    oob_rows: Array
    oob_masses: Array
    gains: Floats


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class TreeBuilder:
    """Grows any member of a forest from its number, in whichever process.

    Forests with the same `fold_seed` leave out the same rows.
    """

    table: Array
    weights: Floats
    targets: Callable[[np.random.Generator], Floats]
    parameters: TreeParameters
    plan: Resampling
    fold_seed: int
    seed: int

    def split_rows(self, member: int) -> tuple[Array, Array]:
        """List a member's in-bag rows and its out-of-bag rows."""
        is_in_bag = self.plan.bag(member, self.parameters.n_folds, self.fold_seed)
        return np.flatnonzero(is_in_bag), np.flatnonzero(~is_in_bag)

    def grown_linear_tree(self, member: int, in_bag: Array) -> GrownLinearTree:
        """Grow a tree of linear models on some rows."""
        random = np.random.default_rng([self.seed, member])
        targets = self.targets(random)
        seed = int(random.integers(2**63))
        grower = LinearGrower(self.table, in_bag, self.weights, targets, self.parameters, seed)
        nodes, directions, root_columns, root_slopes, gains, records = grower.grow(rounds=True)
        tree = LinearTree(nodes, directions, root_columns, root_slopes, self.table.shape[1])
        return GrownLinearTree(tree, records[:, 0], sizes=records[:, -1], gains=gains)

    def linear_tree(self, member: int) -> UnprunedTree:
        """Grow a member of a linear forest."""
        in_bag, oob_rows = self.split_rows(member)
        grown = self.grown_linear_tree(member, in_bag)
        probabilities, oob_means = grown.under_priors(
            self.parameters, self.table, oob_rows[oob_rows < MAX_OOB_ROWS]
        )
        return UnprunedTree(grown.tree, probabilities, oob_rows, oob_means, grown.gains)

    def histogram_tree(self, n_levels: int, member: int) -> GrownHistogramTree:
        """Grow a tree whose cells hold the paper's tree on 2^n_levels bins of the target."""
        random = np.random.default_rng([self.seed, member])
        in_bag, oob_rows = self.split_rows(member)
        bins = self.targets(random)
        seed = int(random.integers(2**63))
        parameters = replace(
            self.parameters,
            min_leaf=max(2 * self.parameters.min_leaf, len(in_bag) // _MAX_HISTOGRAM_LEAVES),
            min_split=0,  # That was chosen for the mean, which may stay where the shape changes.
            n_cuts=min(self.parameters.n_cuts, _HISTOGRAM_CUTS),
        )
        grower = HistogramGrower(self.table, in_bag, self.weights, bins, parameters, seed)
        forks, masses, gains, _ = grower.grow(
            split_prior=parameters.split_prior,
            negligible=_MIN_NODE_PROBABILITY,
            n_levels=n_levels,
            shift=int(random.integers(2**n_levels)),
            target_split_prior=_TARGET_SPLIT_PRIOR,
            alpha=_TARGET_ALPHA,
        )
        tree = HistogramTree(forks, masses, self.table.shape[1]).rounded()
        oob_rows = oob_rows[oob_rows < MAX_OOB_ROWS]
        return GrownHistogramTree(tree, oob_rows, tree.predict(self.table, oob_rows), gains)


def grow_linear_forest(
    builder: TreeBuilder, y: Floats, jobs: Jobs, parts: str
) -> tuple[list[LinearTree], EnsemblePrediction, Floats]:
    """Grow a linear forest. Also give its out-of-bag prediction, and each feature's gain."""
    unpruned = jobs.build_each(
        builder.linear_tree, builder.parameters.n_members, _CHUNK_SIZE, parts
    )
    prior_weights = _weigh_split_priors(
        unpruned, y[:MAX_OOB_ROWS], builder.weights[:MAX_OOB_ROWS], builder.parameters.parsimony
    )
    trees = []
    sums = np.zeros((4, len(y)))
    gains = np.zeros(builder.table.shape[1])
    while unpruned:  # Each is freed as soon as it is pruned.
        member = unpruned.pop(0)
        probabilities = (prior_weights[:, None] * member.node_probabilities).sum(axis=0)
        trees.append(member.tree.pruned(probabilities, _MIN_NODE_PROBABILITY).rounded())
        sums[:, member.oob_rows] += TreeBatch(trees[-1:]).sums(builder.table, member.oob_rows)
        gains += member.gains
    return trees, EnsemblePrediction.of(sums), gains


def _weigh_split_priors(
    members: list[UnprunedTree], y: Floats, weights: Floats, parsimony: float
) -> Floats:
    """Minimise c' E c over weights c >= 0 that sum to 1.

    E holds the sums of products of the priors' out-of-bag errors. The priors that split most are
    left out as long as that raises the minimum by less than the share `parsimony`.
    """
    n_priors = len(_SPLIT_PENALTIES)
    oob_rows = [member.oob_rows[: member.oob_means.shape[1]] for member in members]
    counts = np.zeros(len(y))
    errors = np.zeros((n_priors, len(y)))
    for rows, member in zip(oob_rows, members, strict=True):
        errors[:, rows] += member.oob_means - y[rows]
        counts[rows] += 1
    errors /= np.maximum(counts, 1)
    # The mean of a few members is noisier than the whole forest's. That excess is taken off E.
    noise = weights * (1 / np.maximum(counts, 1) - 1 / len(members)) / np.maximum(counts - 1, 1)
    excess = np.zeros((n_priors, n_priors))
    for rows, member in zip(oob_rows, members, strict=True):
        offsets = member.oob_means - y[rows] - errors[:, rows]
        excess += np.einsum("in,jn->ij", offsets * noise[rows], offsets)
    products = np.einsum("in,jn->ij", errors * weights, errors) - excess
    eigenvalues, eigenvectors = np.linalg.eigh(products / (np.abs(products).max() or 1))
    root = eigenvectors.T * np.sqrt(np.maximum(eigenvalues, 0) + 1 / len(y))[:, None]
    system = np.vstack([root, np.ones(n_priors)])
    trials = np.zeros((n_priors, n_priors))
    for first, trial in enumerate(trials):
        trial[first:] = nnls(system[:, first:], np.append(np.zeros(n_priors), 1))[0]
    losses = ((trials @ root.T) ** 2).sum(axis=1) / trials.sum(axis=1) ** 2
    shares = trials[np.flatnonzero(losses <= (1 + parsimony) * losses[0])[-1]]
    shares *= shares >= _MIN_PRIOR_WEIGHT * shares.sum()
    return shares / shares.sum()


def grow_histogram_forest(
    builder: TreeBuilder, n_levels: int, jobs: Jobs
) -> tuple[list[HistogramTree], Floats, Floats]:
    """Grow a histogram forest. Also give its out-of-bag masses, and each feature's gain."""
    grow = partial(builder.histogram_tree, n_levels)
    members = jobs.build_each(grow, builder.parameters.n_members, _CHUNK_SIZE, "histogram trees")
    masses = np.full((min(len(builder.table), MAX_OOB_ROWS), 2**n_levels), 1e-300)
    for member in members:
        masses[member.oob_rows] += member.oob_masses
    masses /= masses.sum(axis=1, keepdims=True)
    gains = np.sum([member.gains for member in members], axis=0)
    return [member.tree for member in members], masses, gains


class LinearForest:
    """Predicts with all members, in chunks whose sums do not depend on the jobs."""

    def __init__(self, trees: list[LinearTree]) -> None:
        chunks = chunks_of(range(len(trees)), 2 * _CHUNK_SIZE)
        self.batches = [TreeBatch(trees[chunk.start : chunk.stop]) for chunk in chunks]

    def predict(self, table: Array, jobs: Jobs) -> EnsemblePrediction:
        """Predict the rows of a float32 table."""
        sums = jobs.in_threads(lambda batch: batch.sums(table), self.batches, len(table))
        return EnsemblePrediction.of(reduce(iadd, sums))


def predict_like_out_of_bag(
    trees: list[LinearTree], table: Array, n_folds: int, random: np.random.Generator
) -> EnsemblePrediction:
    """Predict each new row with as many members as leave out a training row."""
    sums = np.zeros((4, len(table)))
    for chunk in chunks_of(range(len(trees)), n_folds):
        folds = random.integers(n_folds, size=len(table))
        for fold, member in enumerate(chunk):
            rows = np.flatnonzero(folds == fold)
            sums[:, rows] += TreeBatch([trees[member]]).sums(table, rows)
    return EnsemblePrediction.of(sums)


def predict_histograms(trees: list[HistogramTree], table: Array, jobs: Jobs) -> Floats:
    """Average the masses that a whole histogram forest gives each row's bins."""
    rows = np.arange(len(table))

    def of_chunk(chunk: range) -> Floats:
        return reduce(iadd, (trees[member].predict(table, rows) for member in chunk))

    chunks = chunks_of(range(len(trees)), 2 * _CHUNK_SIZE)
    masses = sum(jobs.in_threads(of_chunk, chunks, len(rows)), np.zeros(1))
    return masses / masses.sum(axis=1, keepdims=True)
