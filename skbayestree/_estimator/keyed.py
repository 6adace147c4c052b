"""Fitted states that are made of the paper's trees over keys, and how they start."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from .._domain.columns import select_columns
from .._domain.keys.domain import Domain
from .._domain.options import ColumnOptions
from .._features.text import numbers_of
from .._input.batch import Batch
from .._input.messages import warn
from .._input.parameters import check_integer, check_priors, parse_options
from .._input.tables import check_bounds, dense_row, outside_domain
from .._tree.editing import Edit, commit
from .._typing import Array, Floats, Table
from .jobs import Jobs
from .member import Member, Partition, plan_edit
from .updates import Commit

Self = TypeVar("Self", bound="KeyedModel[Any]")


class TreeParametersMixin:
    """The parameters that the densities and the classifiers have in common."""

    split_prior: Any
    alpha: Any
    max_depth: Any
    bounds: Any
    resolution: Any

    def _check_parameters(
        self, batch: Batch, names: Array | None, *, has_depth: bool = True
    ) -> ColumnOptions:
        check_priors(self.split_prior, self.alpha)
        if has_depth and self.max_depth is not None:
            check_integer(self.max_depth, "max_depth (None for no limit)", 0)
        options = parse_options(self.bounds, self.resolution, batch.X.shape[1])
        check_bounds(numbers_of(batch.X), options.finite_bounds, names)
        return options

    @property
    def _depth(self) -> float:
        return np.inf if self.max_depth is None else self.max_depth

    def _report(self, model: Self) -> Self:
        """Set the priors in use, and warn of spikes."""
        tree = model.members[0].tree
        self.split_prior_ = tree.split_prior
        self.alpha_ = tree.alpha
        if tree.has_divergent_ties():
            _warn_of_ties()
        return model


@dataclass
class KeyedModel(Generic[Partition]):
    """Members over the columns in use, which ascend, within the user's bounds if any is finite."""

    columns: Array
    bounds: Floats | None
    members: list[Member[Partition]]

    def select(self, X: Table) -> Table:
        """Take the columns in use."""
        return select_columns(X, self.columns)

    def prepare(self, selected: Table) -> Table:
        """Turn the result of `select` into what the partitions encode."""
        return selected

    def row_bytes(self, X: Table) -> int:
        """Estimate the memory that a query takes for each row."""
        member = self.members[0]
        values = 8 * len(self.columns) * isinstance(X, np.ndarray)
        return 96 + member.partition.key_bytes + 192 * (member.tree.n_groups - 1) + values

    def learnable(self, selected: Table, names: Array | None) -> Table:
        """Give rows in a form that the domain can hold, or refuse them."""
        return selected

    def plan_update(self, batch: Batch, sign: int, names: Array | None, jobs: Jobs) -> Commit:
        """Prepare to add a batch or, with a sign of -1, to remove it."""
        check_bounds(batch.X, self.bounds, names)
        selected = self.learnable(self.select(batch.X), names)
        prepared = self.prepare(selected)

        def plan(member: Member[Partition]) -> Edit:
            encoded = member.partition.encode(prepared)
            if isinstance(member.partition, Domain) and encoded.outside.any():
                row = dense_row(selected, int(encoded.outside.argmax()))
                low = member.partition.axes["low"]
                high = member.partition.axes["high"]
                index = int(((row < low) | (row > high)).argmax())
                support = f"[{low[index]:g}, {high[index]:g}]"
                raise outside_domain(row[index], int(self.columns[index]), support, names)
            return plan_edit(member.tree, encoded, batch, sign)

        return _commit_of(jobs.in_threads(plan, self.members, batch.X.shape[0]))

    def held_rows(self) -> Any:
        """Copy each member's keys, and the part of its evidence that they do not give."""
        return [(member.tree.count_keys(), member.tree.log_base) for member in self.members]

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        """Prepare to add the result of another model's `held_rows`."""

        def plan(index: int) -> Edit:
            keys, log_base = rows[index]
            return Edit(self.members[index].tree, keys, sign=1, log_base=log_base)

        return _commit_of(jobs.in_threads(plan, range(len(self.members))))

    def emptied(self: Self) -> Self:
        """Copy everything but the rows."""
        return replace(self, members=[member.emptied() for member in self.members])

    def domain(self) -> list[Any]:
        """List what two models must share for their keys to mean the same."""
        return [self.columns, self.bounds, [member.partition for member in self.members]]


def _commit_of(planned: Iterable[Edit]) -> Commit:
    edits = list(planned)
    if edits[0].brings_divergent_ties:
        _warn_of_ties()
    return partial(commit, edits)


def _warn_of_ties() -> None:
    warn(
        "Identical or heavily weighted rows on a continuous column would have infinite evidence, "
        "so the tree stops at 64 bits and the density has spikes there. Set resolution to the "
        "step to which the values were rounded, or set max_depth."
    )
