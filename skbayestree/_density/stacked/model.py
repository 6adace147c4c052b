"""The fitted state of a density forest whose base is each column's own distribution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._codec import stored
from ..._domain.columns import select_columns
from ..._domain.keys.axes import AXIS, BIT, SUPPORT_FIELDS
from ..._domain.slots.constants import Constants
from ..._domain.slots.lattice import Lattice
from ..._estimator.jobs import Jobs, by_blocks
from ..._estimator.lattice_forest import LatticeForest
from ..._estimator.updates import Commit
from ..._input.batch import Batch
from ..._input.tables import check_bounds
from ..._tree.hashing import uniform_of
from ..._tree.lattice.row_counts import RowCounts, distinct_rows
from ..._tree.lattice.summaries import Posterior
from ..._tree.records import pack_records, unpack_records
from ..._typing import Array, Floats, Plain, Table
from .. import draws
from ..checks import check_binary, check_sparse_size
from . import lattice_summaries
from .marginals import MarginalPosterior
from .stack import BASE, FIRST_MIXTURE, TREES, StackState

# With it, a seed's choice of a part is independent of its other choices.
_PART_SALT = np.uint64(0x5851F42D4C957F2D)


@stored
@dataclass
class LatticeDensityModel:
    """A `DensityModel` of lattice trees, stacked with the base and with Gaussian mixtures.

    `axes` only describe the columns. `worths` say how many rows a count is worth in each.
    """

    axes: Array
    bounds: Floats | None
    constants: Constants
    lattice: Lattice
    forest: LatticeForest
    state: StackState
    worths: Floats

    def _select(self, X: Table) -> Table:
        return select_columns(X, np.arange(len(self.axes)))

    def _by_blocks(self, function: Callable[[Table], Floats], X: Table) -> Floats:
        row_bytes = 128 + 24 * len(self.axes) + 32 * self.state.row_entries
        return by_blocks(lambda rows: function(self._select(rows)), X, row_bytes)

    def _mean(self, answer: Callable[[Posterior], Floats], n_rows: float, jobs: Jobs) -> Floats:
        trees = self.forest.trees
        held = self.forest.row_counts.slots
        answers = jobs.in_threads(lambda tree: answer(Posterior(tree, held)), trees, n_rows)
        return sum(answers, np.zeros(1)) / len(trees)

    @cached_property
    def weights(self) -> Floats:
        """The weights of the trees, the base and the mixtures, given the rows that are held."""
        lead = self.forest.mean_log_evidence - self.state.log_likelihood
        return self.state.stack.current_weights(self.forest.row_counts.counts.sum(), lead)

    @cached_property
    def _base(self) -> Posterior:
        """A tree without rows, which is the base."""
        empty = replace(self.forest, trees=self.forest.trees[:1]).emptied()
        return Posterior(empty.trees[0], empty.row_counts.slots)

    def log_moment(self, X: Table, order: float, jobs: Jobs) -> Floats:
        weights = self.weights

        def of_block(rows: Table) -> Floats:
            slots, log_base, _ = self.lattice.locate(rows)
            logs = np.zeros((slots.shape[1], len(weights)))
            if weights[TREES]:
                distinct, _, which = distinct_rows(slots)
                logs[:, TREES] = self.forest.log_mean_ratios(distinct, jobs, added=order)[which]
            if weights[FIRST_MIXTURE:].any():
                logs[:, BASE:] = self.state.log_moments(slots, order)
            ratios = _log_weighted_sums(logs, weights)
            for marginal in self._marginals if order != 1 else ():
                ratios += marginal.log_moment(slots, order)
            return ratios + order * (log_base.sum(axis=0) + self.constants.log_penalties(rows))

        return self._by_blocks(of_block, X)

    @cached_property
    def _marginals(self) -> list[MarginalPosterior]:
        rows = self.forest.row_counts.compacted()
        return [self._marginal(column, rows) for column in range(len(self.axes))]

    def _marginal(self, column: int, rows: RowCounts) -> MarginalPosterior:
        # The base itself has learned only from the first batch.
        growth = max(rows.counts.sum() / self.state.stack.first_count, 1)
        worth = self.worths[column] / growth ** self.weights[BASE]
        return MarginalPosterior(self.lattice, column, rows, worth, 1 - self.weights[TREES])

    def log_draws(self, X: Table, seeds: Array) -> Floats:
        rows = self._select(X)
        slots, log_base, _ = self.lattice.locate(rows)
        parts = np.searchsorted(np.cumsum(self.weights)[:-1], uniform_of(seeds ^ _PART_SALT))
        logs = np.empty((slots.shape[1], len(seeds)))
        for part in np.unique(parts).tolist():
            drawn = seeds[parts == part]
            if part == TREES:
                held = self.forest.row_counts.slots
                logs[:, parts == part] = draws.of_lattice_trees(
                    self.forest.trees, held, slots, drawn
                )
            else:
                logs[:, parts == part] = self.state.log_draws(slots, part, drawn)
        for marginal in self._marginals:
            logs += marginal.log_draws(slots, seeds)
        return logs + (log_base.sum(axis=0) + self.constants.log_penalties(rows))[:, None]

    def log_left_out(self, X: Table, jobs: Jobs) -> Floats:
        forest = self.forest

        def of_block(rows: Table) -> Floats:
            slots, log_base, outside = self.lattice.locate(rows)
            distinct, hashes, which = distinct_rows(slots)
            held = forest.row_counts.counts_of(hashes)
            if not held.all() or outside.any() or np.any(self.constants.log_penalties(rows)):
                raise KeyError("not held")
            removed = np.minimum(held, 1)
            ratios = forest.log_mean_ratios(distinct, jobs, removed=removed)
            if self.state.stack.weights[TREES] < 1:
                of_others, log_likelihoods = self.state.left_out(distinct, removed)
                leads = forest.mean_log_evidences_without(distinct, removed, jobs) - log_likelihoods
                counts = forest.row_counts.counts.sum() - removed
                weights = self.state.stack.current_weights(counts, leads)
                ratios = _log_weighted_sums(np.c_[ratios, of_others], weights)
            return ratios[which] + log_base.sum(axis=0)

        return self._by_blocks(of_block, X)

    def height_moments(self, X: Table, jobs: Jobs) -> Floats:
        def of_block(rows: Table) -> Floats:
            slots = self.lattice.locate(rows)[0]
            return self._mean(lambda tree: tree.height_moments(slots), rows.shape[0], jobs)

        return self._by_blocks(of_block, X)

    def mean_height(self) -> float:
        height = partial(
            lattice_summaries.mean_height, split_prior=self.forest.specifications.split_prior
        )
        return float(self._mean(height, 0, Jobs())[0])

    def dimension_distribution(self, n: int, jobs: Jobs) -> Floats:
        split_prior = self.forest.specifications.split_prior
        distribution = partial(
            lattice_summaries.dimension_distribution, split_prior=split_prior, n=n
        )
        return self._mean(distribution, np.inf, jobs)

    def cdf(self, X: Table, jobs: Jobs, columns: Array | None = None) -> Floats:
        weights = self.weights

        def of_block(rows: Table) -> Floats:
            slots, fractions, _ = self.lattice.locate(rows, for_cdf=True)
            result = weights[BASE] * self._base.cdf(slots, fractions)
            if weights[TREES]:
                of_trees = self._mean(lambda tree: tree.cdf(slots, fractions), rows.shape[0], jobs)
                result += weights[TREES] * of_trees
            return result + self.state.cdf(slots, fractions, weights, columns)

        return np.minimum(self._by_blocks(of_block, X), 1)

    def draw(self, n_samples: int, random: np.random.RandomState) -> Floats:
        weights = self.weights
        n_trees = len(self.forest.trees)
        # The sources after the trees are the base, and all mixtures together.
        sources = random.randint(n_trees, size=n_samples)
        if weights[TREES] < 1:
            parts = np.searchsorted(np.cumsum(weights[:FIRST_MIXTURE]), random.rand(n_samples))
            sources = np.where(parts == TREES, sources, n_trees + parts - BASE)
        slots = np.empty((len(self.axes), n_samples), np.int64)
        for source in np.unique(sources):
            rows = np.flatnonzero(sources == source)
            if source > n_trees:
                slots[:, rows] = self.state.draw(len(rows), weights, random)
                continue
            posterior = self._base
            if source < n_trees:
                posterior = Posterior(self.forest.trees[source], self.forest.row_counts.slots)
            slots[:, rows] = posterior.draw(len(rows), int(random.randint(2**63, dtype=np.int64)))
        rows_drawn = self.lattice.values(slots, random.random_sample(slots.shape))
        return np.clip(rows_drawn, self.axes["low"], self.axes["high"])

    def plan_update(self, batch: Batch, sign: int, names: Array | None, jobs: Jobs) -> Commit:
        check_bounds(batch.X, self.bounds, names)
        check_sparse_size(batch.X)
        rows = self._select(batch.X)
        check_binary(rows, self.axes["kind"] == BIT, names)
        return self._plan(RowCounts.of(self.lattice.locate(rows)[0], batch.weights), sign, jobs)

    def held_rows(self) -> RowCounts:
        return self.forest.row_counts.compacted()

    def plan_merge(self, rows: RowCounts, jobs: Jobs) -> Commit:
        return self._plan(rows, 1, jobs)

    def _plan(self, rows: RowCounts, sign: int, jobs: Jobs) -> Commit:
        forest = self.forest.updated(rows, sign, jobs)
        if rows.counts.sum() < forest.row_counts.counts.sum():
            state = self.state.plus(rows, sign)
        else:  # Forgetting heavy rows would leave their rounding in the sums.
            state = self.state.emptied().plus(forest.row_counts.compacted(), sign=1)

        def commit() -> None:
            self.forest = forest
            self.state = state
            for name in "_marginals", "weights":
                vars(self).pop(name, None)

        return commit

    def emptied(self) -> "LatticeDensityModel":
        return replace(self, forest=self.forest.emptied(), state=self.state.emptied())

    def domain(self) -> Plain:
        return {
            "axes": pack_records(self.axes, SUPPORT_FIELDS),
            "bounds": self.bounds,
            "constants": self.constants,
            "lattice": self.lattice,
            "specifications": self.forest.specifications,
            "stack": self.state.stack,
            "worths": self.worths,
        }

    def pack(self) -> Plain:
        return self.domain() | {"rows": self.forest.pack()}

    @classmethod
    def unpack(cls, plain: Plain) -> "LatticeDensityModel":
        """Undo `pack`."""
        lattice = plain["lattice"]
        axes = unpack_records(plain["axes"], AXIS)
        forest = LatticeForest.unpack(lattice.scales, plain["specifications"], plain["rows"])
        state = StackState.of(plain["stack"], lattice, forest.row_counts)
        bounds = plain["bounds"]
        return cls(axes, bounds, plain["constants"], lattice, forest, state, plain["worths"])


def _log_weighted_sums(logs: Floats, weights: Floats) -> Floats:
    """Compute the log of each row's weighted sum of exponentials."""
    is_used = np.atleast_2d(weights).any(axis=0)
    if is_used.sum() == 1:
        return logs[:, is_used][:, 0]
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(logs[:, is_used] + np.log(weights[..., is_used]), axis=1)
