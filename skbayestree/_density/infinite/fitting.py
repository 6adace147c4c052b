"""Fitting a forest of infinite trees, on the paper's base moved at random."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._domain.keys.axes import move_axes, n_movable_axes
from ..._domain.keys.domain import Domain
from ..._domain.options import ColumnOptions
from ..._estimator.jobs import Jobs
from ..._estimator.member import Member, density_log_evidence
from ..._input.batch import Batch
from ..._tree.priors import first_priors, tune_on_pilots
from ..._typing import Array, Floats
from .model import InfiniteTreeModel, constants_of, fit_density_axes


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _InfiniteTreeBuilder:
    """Builds any member from its number, in whichever process."""

    batch: Batch
    axes: Array
    moves: Floats
    seeds: Array
    priors: tuple[float, float]

    def __call__(self, index: int) -> Member[Domain]:
        order = np.random.default_rng(self.seeds[index]).permutation(len(self.axes))
        domain = Domain(move_axes(self.axes, *self.moves[index]), order, np.inf)
        return Member.build(domain, domain.encode(self.batch.X), self.batch, *self.priors)


def fit_infinite(
    batch: Batch,
    options: ColumnOptions,
    n_members: int,
    priors: tuple[Any, Any],
    random: np.random.Generator,
    jobs: Jobs,
) -> InfiniteTreeModel:
    """Fit the members, after choosing the priors that are "auto"."""
    batch, axes = fit_density_axes(batch, options)
    # A Latin hypercube spreads the members' cuts evenly along each axis.
    shape = n_members, 2, len(axes)
    strata = random.permuted(np.indices(shape, sparse=True)[0] + np.zeros(shape), axis=0)
    build = _InfiniteTreeBuilder(
        batch,
        axes,
        moves=2 * (strata + random.random(shape)) / n_members - 1,
        seeds=random.integers(2**63, size=n_members),
        priors=first_priors(*priors),
    )
    split_prior, alpha = tune_on_pilots(
        lambda index: build(index).tree, n_members, density_log_evidence, *priors
    )
    # The mean over moved cuts cancels noise, so members can be bolder than a lone tree.
    build.priors = (
        split_prior,
        alpha / n_movable_axes(axes) ** 0.5 if priors[1] == "auto" else alpha,
    )
    members = jobs.build_each(build, n_members, chunk_size=4)
    constants = constants_of(batch, options)
    return InfiniteTreeModel(np.arange(len(axes)), options.finite_bounds, members, constants)
