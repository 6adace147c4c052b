"""The fitted state of a density forest whose base is each column's own distribution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._codec import stored
from .._domain.axes import AXIS, BIT, SUPPORT_FIELDS
from .._domain.columns import select_columns
from .._domain.constants import Constants
from .._domain.lattice import Lattice
from .._estimator.jobs import Jobs, by_blocks
from .._estimator.lattice_forest import LatticeForest
from .._estimator.updates import Commit
from .._input.batch import Batch
from .._input.tables import check_bounds
from .._tree.lattice.row_counts import RowCounts, distinct_rows
from .._tree.lattice.summaries import Posterior
from .._tree.records import pack_records, unpack_records
from .._typing import Array, Floats, Plain, Table
from .checks import check_binary, check_sparse_size
from .posterior import draws, lattice_summaries
from .posterior.marginals import MarginalPosterior


@stored
@dataclass
class LatticeDensityModel:
    """A `DensityModel` of lattice trees. `axes` only describe the columns."""

    axes: Array
    bounds: Floats | None
    constants: Constants
    lattice: Lattice
    forest: LatticeForest

    def _select(self, X: Table) -> Table:
        return select_columns(X, np.arange(len(self.axes)))

    def _by_blocks(self, function: Callable[[Table], Floats], X: Table) -> Floats:
        return by_blocks(lambda rows: function(self._select(rows)), X, 128 + 24 * len(self.axes))

    def _mean(self, answer: Callable[[Posterior], Floats], n_rows: float, jobs: Jobs) -> Floats:
        trees = self.forest.trees
        held = self.forest.row_counts.slots
        answers = jobs.in_threads(lambda tree: answer(Posterior(tree, held)), trees, n_rows)
        return sum(answers, np.zeros(1)) / len(trees)

    def log_moment(self, X: Table, order: float, jobs: Jobs) -> Floats:
        def of_block(rows: Table) -> Floats:
            slots, log_base, _ = self.lattice.locate(rows)
            distinct, _, which = distinct_rows(slots)
            ratios = self.forest.log_mean_ratios(distinct, jobs, added=order)[which]
            for marginal in self._marginals if order != 1 else ():
                ratios += marginal.log_moment(slots, order)
            return ratios + order * (log_base.sum(axis=0) + self.constants.log_penalties(rows))

        return self._by_blocks(of_block, X)

    @cached_property
    def _marginals(self) -> list[MarginalPosterior]:
        rows = self.forest.row_counts.compacted()
        return [MarginalPosterior.of(self.lattice, c, rows) for c in range(len(self.axes))]

    def log_draws(self, X: Table, seeds: Array) -> Floats:
        rows = self._select(X)
        slots, log_base, _ = self.lattice.locate(rows)
        logs = draws.of_lattice_trees(self.forest.trees, self.forest.row_counts.slots, slots, seeds)
        for marginal in self._marginals:
            logs += marginal.log_draws(slots, seeds)
        return logs + (log_base.sum(axis=0) + self.constants.log_penalties(rows))[:, None]

    def log_left_out(self, X: Table, jobs: Jobs) -> Floats:
        def of_block(rows: Table) -> Floats:
            slots, log_base, outside = self.lattice.locate(rows)
            distinct, hashes, which = distinct_rows(slots)
            held = self.forest.row_counts.counts_of(hashes)
            if not held.all() or outside.any() or np.any(self.constants.log_penalties(rows)):
                raise KeyError("not held")
            ratios = self.forest.log_mean_ratios(distinct, jobs, removed=np.minimum(held, 1))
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

    def cdf(self, X: Table, jobs: Jobs) -> Floats:
        def of_block(rows: Table) -> Floats:
            slots, fractions, _ = self.lattice.locate(rows, for_cdf=True)
            return self._mean(lambda tree: tree.cdf(slots, fractions), rows.shape[0], jobs)

        return np.minimum(self._by_blocks(of_block, X), 1)

    def draw(self, n_samples: int, random: np.random.RandomState) -> Floats:
        sources = random.randint(len(self.forest.trees), size=n_samples)
        slots = np.empty((len(self.axes), n_samples), np.int64)
        for source in np.unique(sources):
            rows = np.flatnonzero(sources == source)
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

        def commit() -> None:
            self.forest = forest
            vars(self).pop("_marginals", None)

        return commit

    def emptied(self) -> "LatticeDensityModel":
        return replace(self, forest=self.forest.emptied())

    def domain(self) -> Plain:
        return {
            "axes": pack_records(self.axes, SUPPORT_FIELDS),
            "bounds": self.bounds,
            "constants": self.constants,
            "lattice": self.lattice,
            "specifications": self.forest.specifications,
        }

    def pack(self) -> Plain:
        return self.domain() | {"rows": self.forest.pack()}

    @classmethod
    def unpack(cls, plain: Plain) -> "LatticeDensityModel":
        """Undo `pack`."""
        lattice = plain["lattice"]
        axes = unpack_records(plain["axes"], AXIS)
        forest = LatticeForest.unpack(lattice.scales, plain["specifications"], plain["rows"])
        return cls(axes, plain["bounds"], plain["constants"], lattice, forest)
