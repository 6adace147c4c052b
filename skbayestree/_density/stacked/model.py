"""The fitted state of a density forest whose base is each column's own distribution.

The unknown density
-------------------
Let q_k be the ratio of part k to the base, and m = sum_k w_k E[q_k] that of the whole model. A draw
picks one part by its weight. But the weighted mean of the parts errs less than any one of them, and
so does the mean of the trees. So in several columns a draw keeps only a power p < 1 of its part:

    q = m (r^p / E[r^p]) f.

For the trees, r is a draw from one of them, and for any other part it is E[q_k]. The factor f has
the mean 1. For a mixture it holds the uncertainty of its parameters, and for the trees and the base
that of the marginal distributions. Each moment of q follows from those of r and of f.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..._codec import stored
from ..._domain.columns import select_columns
from ..._domain.keys.axes import AXIS, BIT, SUPPORT_FIELDS
from ..._domain.marginals.peaks import Peaks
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
# With this power, bands held their levels on 13 known densities of 2 to 20 columns.
_PART_POWER = 0.6


@stored
@dataclass
class LatticeDensityModel:
    """A `DensityModel` of lattice trees, stacked with the base and with Gaussian mixtures.

    `axes` only describe the columns. `worths` say how many rows a count is worth in each.
    `forest` holds only the pilots among its trees, until a query needs them all.
    """

    axes: Array
    bounds: Floats | None
    constants: Constants
    lattice: Lattice
    forest: LatticeForest
    state: StackState
    worths: Floats
    peaks: list[Peaks | None] = field(default_factory=list)
    # Without this, p is 1 and every part has the marginals' factor, as in one column or format 5.
    tempers_draws: bool = False

    def _select(self, X: Table) -> Table:
        return select_columns(X, np.arange(len(self.axes)))

    def _by_blocks(
        self, function: Callable[[Table], Floats], X: Table, *, per_row_mixtures: bool = False
    ) -> Floats:
        n_entries = self.state.row_entries * (len(self.axes) + 1 if per_row_mixtures else 1)
        row_bytes = 128 + 24 * len(self.axes) + 64 * n_entries
        return by_blocks(lambda rows: function(self._select(rows)), X, row_bytes)

    def _whole_forest(self, jobs: Jobs) -> LatticeForest:
        self.forest = self.forest.completed(self.lattice.scales, replace(jobs, verbose=0))
        return self.forest

    def build_trees_in_use(self, jobs: Jobs) -> None:
        """Build all trees if they have a weight, so that the first query need not wait."""
        if self.weights[TREES]:
            self.forest = self.forest.completed(self.lattice.scales, jobs)

    @property
    def _pilots(self) -> LatticeForest:
        return self.forest.first(self.state.stack.n_pilots)

    def _mean(self, answer: Callable[[Posterior], Floats], n_rows: float, jobs: Jobs) -> Floats:
        trees = self._whole_forest(jobs).trees
        held = self.forest.row_counts.slots
        answers = jobs.in_threads(lambda tree: answer(Posterior(tree, held)), trees, n_rows)
        return sum(answers, np.zeros(1)) / len(trees)

    @cached_property
    def weights(self) -> Floats:
        """The weights of the trees, the base and the mixtures, given the rows that are held."""
        lead = self._pilots.mean_log_evidence - self.state.log_likelihood
        return self.state.stack.current_weights(self.forest.row_counts.counts.sum(), lead)

    @cached_property
    def _base(self) -> Posterior:
        """A tree without rows, which is the base."""
        empty = self.forest.first(1).emptied()
        return Posterior(empty.trees[0], empty.row_counts.slots)

    def log_moment(self, X: Table, order: float, jobs: Jobs) -> Floats:
        def of_block(rows: Table) -> Floats:
            slots, log_base, _ = self.lattice.locate(rows)
            if order == 1:
                ratios = _log_weighted_sums(self._log_powers(slots, [1], jobs)[0], self.weights)
            else:
                ratios = self._log_other_moment(slots, order, jobs)
            return ratios + order * (log_base.sum(axis=0) + self.constants.log_penalties(rows))

        return self._by_blocks(of_block, X)

    def _log_powers(self, slots: Array, powers: list[float], jobs: Jobs) -> Floats:
        """Compute ln E[r^power] for each power, row and part."""
        logs = np.zeros((len(powers), slots.shape[1], len(self.weights)))
        if self.weights[TREES]:
            forest = self._whole_forest(jobs)
            distinct, _, which = distinct_rows(slots)
            for of_power, power in zip(logs, powers, strict=True):
                of_power[:, TREES] = forest.log_mean_ratios(distinct, jobs, added=power)[which]
        if self.weights[FIRST_MIXTURE:].any():
            means = np.maximum(self.state.log_ratios(slots), -1e100)
            logs[:, :, BASE:] = np.multiply.outer(powers, means)
        return logs

    def _log_other_moment(self, slots: Array, order: float, jobs: Jobs) -> Floats:
        log_factors = np.zeros((slots.shape[1], len(self.weights)))
        if self.weights[FIRST_MIXTURE:].any():
            variances = self.state.log_variances(slots)
            log_factors[:, FIRST_MIXTURE:] = order * (order - 1) / 2 * variances
        for marginal in self._marginals:
            log_factors[:, : self._n_on_marginals] += marginal.log_moment(slots, order)[:, None]
        if not self.tempers_draws:
            logs = self._log_powers(slots, [order], jobs)[0]
            return _log_weighted_sums(logs + log_factors, self.weights)
        logs = self._log_powers(slots, [_PART_POWER * order], jobs)[0]
        moment = _log_weighted_sums(logs + log_factors, self.weights)
        return moment + order * self._log_tempered_scale(slots, jobs)

    def _log_tempered_scale(self, slots: Array, jobs: Jobs) -> Floats:
        """Compute ln(m / E[r^p])."""
        whole, tempered = self._log_powers(slots, [1, _PART_POWER], jobs)
        return _log_weighted_sums(whole, self.weights) - _log_weighted_sums(tempered, self.weights)

    @property
    def _n_on_marginals(self) -> int:
        """How many of the first parts have the marginals' factor."""
        return FIRST_MIXTURE if self.tempers_draws else len(self.weights)

    @cached_property
    def _marginals(self) -> list[MarginalPosterior]:
        rows = self.forest.row_counts.compacted()
        return [self._marginal(column, rows) for column in range(len(self.axes))]

    def _marginal(self, column: int, rows: RowCounts) -> MarginalPosterior:
        # The base itself has learned only from the first batch.
        growth = max(rows.counts.sum() / self.state.stack.first_count, 1)
        worth = self.worths[column] / growth ** self.weights[BASE]
        peaks = self.peaks[column] if self.peaks else None
        return MarginalPosterior(self.lattice, column, rows, worth, 1 - self.weights[TREES], peaks)

    def log_draws(self, X: Table, seeds: Array) -> Floats:
        rows = self._select(X)
        slots, log_base, _ = self.lattice.locate(rows)
        parts = np.searchsorted(np.cumsum(self.weights)[:-1], uniform_of(seeds ^ _PART_SALT))
        power = _PART_POWER if self.tempers_draws else 1
        logs = np.zeros((slots.shape[1], len(seeds)))
        for part in np.unique(parts).tolist():
            is_drawn = parts == part
            if part == TREES:
                forest = self._whole_forest(Jobs())
                held = forest.row_counts.slots
                drawn = draws.of_lattice_trees(forest.trees, held, slots, seeds[is_drawn])
                logs[:, is_drawn] = power * drawn
            elif part != BASE:
                mean, factors = self.state.log_draws(slots, part - FIRST_MIXTURE, seeds[is_drawn])
                logs[:, is_drawn] = power * mean + factors
        if (is_drawn := parts < self._n_on_marginals).any():
            for marginal in self._marginals:
                logs[:, is_drawn] += marginal.log_draws(slots, seeds[is_drawn])
        if self.tempers_draws:
            logs += self._log_tempered_scale(slots, Jobs())[:, None]
        return logs + (log_base.sum(axis=0) + self.constants.log_penalties(rows))[:, None]

    def log_left_out(self, X: Table, jobs: Jobs) -> Floats:
        row_counts = self.forest.row_counts

        def of_block(rows: Table) -> Floats:
            slots, log_base, outside = self.lattice.locate(rows)
            distinct, hashes, which = distinct_rows(slots)
            held = row_counts.counts_of(hashes)
            if not held.all() or outside.any() or np.any(self.constants.log_penalties(rows)):
                raise KeyError("not held")
            removed = np.minimum(held, 1)
            logs = np.zeros((len(removed), len(self.weights)))
            weights = self.weights
            if self.state.stack.weights[TREES] < 1:
                logs[:, BASE:], log_likelihoods = self.state.left_out(distinct, removed)
                log_evidences = self._pilots.mean_log_evidences_without(distinct, removed, jobs)
                counts = row_counts.counts.sum() - removed
                weights = self.state.stack.current_weights(counts, log_evidences - log_likelihoods)
            if weights[..., TREES].any():
                forest = self._whole_forest(jobs)
                logs[:, TREES] = forest.log_mean_ratios(distinct, jobs, removed=removed)
            ratios = _log_weighted_sums(logs, weights)
            return ratios[which] + log_base.sum(axis=0)

        return self._by_blocks(of_block, X, per_row_mixtures=True)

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
        n_trees = len(self.forest.specifications.seeds)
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
                forest = self._whole_forest(Jobs())
                posterior = Posterior(forest.trees[source], forest.row_counts.slots)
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
            "peaks": self.peaks,
            "tempers_draws": self.tempers_draws,
        }

    def pack(self) -> Plain:
        return self.domain() | {"rows": self.forest.pack()}

    @classmethod
    def unpack(cls, plain: Plain) -> "LatticeDensityModel":
        """Undo `pack`."""
        lattice = plain["lattice"]
        axes = unpack_records(plain["axes"], AXIS)
        stack = plain["stack"]
        forest = LatticeForest.unpack(
            lattice.scales, plain["specifications"], plain["rows"], stack.n_pilots
        )
        model = cls(
            axes=axes,
            bounds=plain["bounds"],
            constants=plain["constants"],
            lattice=lattice,
            forest=forest,
            state=StackState.of(stack, lattice, forest.row_counts),
            worths=plain["worths"],
            peaks=plain.get("peaks", []),
            tempers_draws=plain.get("tempers_draws", False),
        )
        model.build_trees_in_use(Jobs())
        return model


def _log_weighted_sums(logs: Floats, weights: Floats) -> Floats:
    """Compute the log of each row's weighted sum of exponentials."""
    is_used = np.atleast_2d(weights).any(axis=0)
    if is_used.sum() == 1:
        return logs[:, is_used][:, 0]
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(logs[:, is_used] + np.log(weights[..., is_used]), axis=1)
