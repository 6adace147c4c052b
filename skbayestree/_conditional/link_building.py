"""Building many links of one table, in parallel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._ensemble.copies import merge_equal
from .._estimator.jobs import Jobs
from .._input.column_types import ColumnType, take_types
from .._input.parameters import parse_options
from .._regressor.trees.forests import TreeParameters
from .._tree.hashing import hash_values
from .._typing import Array, Floats
from .column_kinds import describe_columns
from .key_search import find_keys
from .link import Link, LinkTarget
from .training_data import TrainingData

# Every task carries the table, so a wide one's links are built in so many chunks.
_MAX_TASKS = 64
# A link's forests are smaller and rougher than the regressor's.
_N_CUTS = 8
_MIN_LEAF = 5
# The share of a link's squared error that may be given up for smaller trees.
_PARSIMONY = 0.025


def link_parameters(n_members: int) -> TreeParameters:
    """Give the settings of a link's forests."""
    return TreeParameters(n_members, n_cuts=_N_CUTS, min_leaf=_MIN_LEAF, parsimony=_PARSIMONY)


def merge_equal_rows(table: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Merge equal rows. In the order of their hashes, they do not depend on how they were given."""
    picks, counts = merge_equal(hash_values(table), counts)
    return table[picks], counts


def describe_targets(
    table: Floats, counts: Floats, types: list[ColumnType], *, bounds: Floats, resolution: Any
) -> list[LinkTarget]:
    """Describe each column of distinct rows, and round the table to its grids in place."""
    steps = parse_options("auto", resolution, len(types)).steps
    kinds = describe_columns(table, counts, types, steps)
    keys = find_keys(table, counts, types)
    return list(map(LinkTarget, range(len(types)), kinds, types, bounds, keys))


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _LinkBuilder:
    """Makes any link from its number, in whichever process."""

    whole: TrainingData
    targets: list[LinkTarget]
    plans: list[tuple[int, Array]]
    values: Floats
    is_used: Array | None
    seed: int

    def __call__(self, index: int) -> Link:
        column, inputs = self.plans[index]
        whole = self.whole
        y = self.values[:, column]
        if self.is_used is not None:
            whole = whole.take(self.is_used[:, column])
            y = y[self.is_used[:, column]]
        data = replace(
            whole,
            X=whole.X[:, inputs],
            types=take_types(whole.types, inputs),
            random=np.random.default_rng([self.seed, index]),
        )
        return Link.fit(self.targets[column], inputs, y, data)


def build_links(
    whole: TrainingData,
    targets: list[LinkTarget],
    plans: list[tuple[int, Array]],
    jobs: Jobs,
    *,
    observed: Floats | None = None,
) -> list[Link]:
    """Build a link for each plan of a column and its inputs.

    With `observed`, a link learns the values that this table has, and `whole` gives only inputs.
    """
    builder = _LinkBuilder(
        whole,
        targets,
        plans,
        values=whole.X if observed is None else observed,
        is_used=None if observed is None else ~np.isnan(observed),
        seed=int(whole.random.integers(2**63)),
    )
    return jobs.build_each(builder, len(plans), -(-len(plans) // _MAX_TASKS), "links")
