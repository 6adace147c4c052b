"""The fitted state of densities on the paper's base: one tree, or a forest with moved axes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..._codec import stored
from ..._domain.columns import select_columns
from ..._domain.empirical import EmpiricalDistributions
from ..._domain.keys.axes import BIT, fit_axes
from ..._domain.keys.domain import Domain, Encoded
from ..._domain.options import ColumnOptions
from ..._domain.slots.constants import Constants
from ..._estimator.jobs import Jobs, by_blocks, chunks_of
from ..._estimator.keyed import KeyedModel
from ..._estimator.member import Member, left_out_ratios
from ..._input.batch import Batch
from ..._tree.trie import Tree
from ..._tree.walk import log_ratios
from ..._typing import Array, Floats, Table
from ..checks import check_binary, check_constants
from ..draws import of_key_tree, of_mixture
from . import averages, dimension, paths
from .cdf import cdf


def fit_density_axes(batch: Batch, options: ColumnOptions) -> tuple[Batch, Array]:
    """Choose an axis for each column, and put the rows in the form that domains encode."""
    columns = np.arange(batch.X.shape[1])
    selected = select_columns(batch.X, columns)
    if len(columns) == 1 and batch.weights is None and isinstance(selected, np.ndarray):
        # Codes keep the order of values, so this one sort serves the axis and all trees.
        selected = np.sort(selected, axis=0)
    axes = fit_axes(
        EmpiricalDistributions(selected, batch.weights), columns, options, for_classes=False
    )
    return replace(batch, X=selected), axes


def constants_of(batch: Batch, options: ColumnOptions) -> Constants:
    """Find the constant columns that got a step of their own from `fit_density_axes`."""
    total = batch.X.shape[0] if batch.weights is None else batch.weights.sum()
    return Constants.among(batch.X, np.isnan(options.steps) & (total >= 3))


@stored
@dataclass
class InfiniteTreeModel(KeyedModel[Domain]):
    """A `DensityModel` whose members halve the mass of a fixed base density."""

    constants: Constants

    @property
    def axes(self) -> Array:
        return self.members[0].partition.axes

    def learnable(self, selected: Table, names: Array | None) -> Table:
        check_binary(selected, self.axes["kind"] == BIT, names)
        check_constants(selected, self.constants, names)
        return selected

    def domain(self) -> list[Any]:
        return [*super().domain(), self.constants]

    def log_moment(self, X: Table, order: float, jobs: Jobs) -> Floats:
        def moment(tree: Tree, encoded: Encoded) -> Floats:
            ratios = log_ratios(tree, encoded.keys, order)[0]
            # The mass kept for rows outside a guessed support does not depend on the data.
            ratios[encoded.outside] = 0
            ratios += encoded.log_base if order == 1 else order * encoded.log_base
            return ratios

        return self._log_mean(moment, X, jobs) + order * self.constants.log_penalties(X)

    def log_draws(self, X: Table, seeds: Array) -> Floats:
        selected = self.select(X)

        def of_member(index: int, member_seeds: Array) -> Floats:
            member = self.members[index]
            keys, log_base, outside = member.partition.encode(selected)
            return (
                of_key_tree(member.tree, keys, member_seeds) * ~outside[:, None] + log_base[:, None]
            )

        logs = of_mixture(of_member, len(self.members), X.shape[0], seeds)
        return logs + np.reshape(self.constants.log_penalties(X), (-1, 1))

    def log_left_out(self, X: Table, jobs: Jobs) -> Floats:
        def left_out(tree: Tree, encoded: Encoded) -> Floats:
            held = tree.held_counts(encoded.keys.words)
            if (held == 0).any() or encoded.outside.any():
                raise KeyError("not held")
            return left_out_ratios(tree, encoded.keys, np.minimum(held, 1))[0] + encoded.log_base

        if np.any(self.constants.log_penalties(X)):
            raise KeyError("not held")
        return self._log_mean(left_out, X, jobs)

    def height_moments(self, X: Table, jobs: Jobs) -> Floats:
        def moments(member: Member[Domain], rows: Table) -> Floats:
            return paths.height_moments(member.tree, member.partition.encode(rows).keys).T

        return self._combine(moments, np.add, X, jobs) / len(self.members)

    def mean_height(self) -> float:
        n = len(self.members)
        return float(np.mean([averages.mean_height(m.partition, m.tree, n) for m in self.members]))

    def dimension_distribution(self, n: int, jobs: Jobs) -> Floats:
        def distribution(member: Member[Domain]) -> Floats:
            n_members = len(self.members)
            return dimension.dimension_distribution(member.partition, member.tree, n, n_members)

        return np.mean(list(jobs.in_threads(distribution, self.members)), axis=0)

    def cdf(self, X: Table, jobs: Jobs, columns: Array | None = None) -> Floats:
        total = self._combine(
            lambda m, rows: cdf(m.tree, m.partition.layout, rows), np.add, X, jobs
        )
        return total / len(self.members)

    def draw(self, n_samples: int, random: np.random.RandomState) -> Floats:
        sources = random.randint(len(self.members), size=n_samples)
        draws = np.empty((n_samples, len(self.columns)))
        for source in np.unique(sources):
            rows = np.flatnonzero(sources == source)
            member = self.members[source]
            draws[rows] = paths.draw(member.partition, member.tree, len(rows), random)
        return draws

    def _combine(
        self, answer: Callable[[Member[Domain], Table], Floats], add: np.ufunc, X: Table, jobs: Jobs
    ) -> Floats:
        """Add up the members' answers, in an order that does not depend on the jobs.

        Threads share out members and not rows, so that each tree is walked once.
        """
        chunks = chunks_of(range(len(self.members)), 4)

        def of_block(block: Table) -> Floats:
            selected = self.select(block)

            def of_chunk(chunk: range) -> Floats:
                return reduce(add, (answer(self.members[index], selected) for index in chunk))

            return reduce(add, jobs.in_threads(of_chunk, chunks, block.shape[0]))

        return by_blocks(of_block, X, self.row_bytes(X))

    def _log_mean(
        self, log_value: Callable[[Tree, Encoded], Floats], X: Table, jobs: Jobs
    ) -> Floats:
        total = self._combine(
            lambda m, rows: log_value(m.tree, m.partition.encode(rows)), np.logaddexp, X, jobs
        )
        total -= np.log(len(self.members))
        return total
