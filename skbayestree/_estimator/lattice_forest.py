"""Lattice trees over shared row counts: the core of the density forest and the detector."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain

import numpy as np

from .._codec import stored
from .._tree.lattice.nodes import LatticeTree, Scales
from .._tree.lattice.ratios import log_pooled_ratios
from .._tree.lattice.row_counts import RowCounts
from .._typing import Array, Floats, Plain
from .jobs import Jobs, chunks_of

_CHUNK_SIZE = 10
# A path costs about as much as this many rows of a rebuild.
_PATH_COST = 8


@stored
@dataclass(frozen=True)
class TreeSpecifications:
    """All that decides the members' partitions and priors. `alphas` run over the levels."""

    orders: list[Array]
    seeds: Array
    max_levels: Floats
    max_splits: int
    split_prior: float
    alphas: Floats

    def empty_tree(self, scales: Scales, index: int) -> LatticeTree:
        """Make a member without rows."""
        order = self.orders[index]
        seed = int(self.seeds[index])
        max_level = self.max_levels[index]
        return LatticeTree(
            scales, order, seed, self.split_prior, self.alphas, max_level, self.max_splits
        )

    def tree(self, scales: Scales, row_counts: RowCounts, index: int) -> LatticeTree:
        """Make a member with these rows."""
        return self.empty_tree(scales, index).built(row_counts.slots, row_counts.counts)


@dataclass(frozen=True)
class LatticeForest:
    """The trees follow from the row counts, so a pickle leaves them out. A forest never changes.

    It may hold only its first trees, until `completed` builds the others.
    """

    specifications: TreeSpecifications
    row_counts: RowCounts
    trees: list[LatticeTree]

    @classmethod
    def build(
        cls,
        scales: Scales,
        specifications: TreeSpecifications,
        row_counts: RowCounts,
        jobs: Jobs,
        n_trees: int | None = None,
    ) -> "LatticeForest":
        """Build all trees, or the first few, in whichever processes."""
        return cls(specifications, row_counts, []).completed(scales, jobs, n_trees)

    def completed(self, scales: Scales, jobs: Jobs, n_trees: int | None = None) -> "LatticeForest":
        """Build the trees that the forest still lacks, up to so many or up to all."""
        lacking = range(len(self.specifications.seeds))[len(self.trees) : n_trees]
        if not lacking:
            return self
        build = partial(_trees, self.specifications, scales, self.row_counts)
        chunks = jobs.build(build, chunks_of(lacking, _CHUNK_SIZE))
        return replace(self, trees=[*self.trees, *chain.from_iterable(chunks)])

    def first(self, n_trees: int | None) -> "LatticeForest":
        """Keep only so many trees."""
        return replace(self, trees=self.trees[:n_trees])

    def updated(self, batch: RowCounts, sign: int, jobs: Jobs) -> "LatticeForest":
        """Make the forest with a batch added or removed. Raises KeyError for a row not held."""
        row_counts, rows, before, after = self.row_counts.updated(batch, sign)
        n_held = int(np.count_nonzero(row_counts.counts))
        is_rebuilt = (
            _PATH_COST * len(rows) > n_held + 64 or len(row_counts.counts) > 2 * n_held + 64
        )
        if is_rebuilt:
            row_counts = row_counts.compacted()
        slots = row_counts.slots

        def follow(tree: LatticeTree) -> LatticeTree:
            changed = None if is_rebuilt else tree.changed(slots, rows, before, after)
            return changed or tree.built(slots, row_counts.counts)

        trees = jobs.in_threads(follow, self.trees, n_held if is_rebuilt else len(rows))
        return LatticeForest(self.specifications, row_counts, list(trees))

    def emptied(self) -> "LatticeForest":
        """Copy everything but the rows."""
        row_counts = RowCounts.of(self.row_counts.slots[:, :0], None)
        trees = [tree.built(row_counts.slots, row_counts.counts) for tree in self.trees]
        return LatticeForest(self.specifications, row_counts, trees)

    @property
    def mean_log_evidence(self) -> float:
        """The mean of the trees' log evidences, relative to the base."""
        return sum(tree.log_evidence for tree in self.trees) / len(self.trees)

    def over_chunks(
        self, answer: Callable[[list[LatticeTree]], Floats], add: np.ufunc, n_rows: int, jobs: Jobs
    ) -> Floats:
        """Add up the answers of chunks of trees, in an order that does not depend on the jobs."""
        size = 5 * _CHUNK_SIZE // 2
        chunks = [self.trees[start : start + size] for start in range(0, len(self.trees), size)]
        return reduce(add, jobs.in_threads(answer, chunks, n_rows))

    def log_mean_ratios(
        self,
        asked: Array,
        jobs: Jobs,
        *,
        added: float = 1,
        removed: Floats | None = None,
        geometric: bool = False,
    ) -> Floats:
        """Average E[(q / base)^added] at rows, each without the count that is `removed` of it."""
        held = self.row_counts.slots
        n_trees = len(self.trees)

        def of_rows(rows: Array, count: float) -> Floats:
            def of_chunk(chunk: list[LatticeTree]) -> Floats:
                return log_pooled_ratios(
                    chunk, held, rows, added=added, removed=count, multiply=geometric
                )

            total = self.over_chunks(
                of_chunk, np.add if geometric else np.logaddexp, rows.shape[1], jobs
            )
            return total / n_trees if geometric else total - np.log(n_trees)

        if removed is None:
            return of_rows(asked, 0)
        result = np.empty(asked.shape[1])
        for count, rows in groups_of(removed):
            result[rows] = of_rows(asked.take(rows, axis=1), count)
        return result

    def mean_log_evidences_without(self, asked: Array, removed: Floats, jobs: Jobs) -> Floats:
        """Give `mean_log_evidence` without the count that is `removed` of each row."""
        losses = np.empty(len(removed))
        for count, rows in groups_of(removed):
            slots = asked.take(rows, axis=1)
            losses[rows] = self.log_mean_ratios(
                slots, jobs, added=count, removed=removed[rows], geometric=True
            )
        return self.mean_log_evidence - losses

    def pack(self) -> Plain:
        """Describe the rows for a pickle, in the narrowest integers that hold them."""
        row_counts = self.row_counts.compacted()
        widest = -1 - int(np.abs(row_counts.slots).max(initial=0))
        return {
            "slots": row_counts.slots.astype(np.min_scalar_type(widest)),
            "counts": None if (row_counts.counts == 1).all() else row_counts.counts,
            "peak": row_counts.peak,
        }

    @classmethod
    def unpack(
        cls,
        scales: Scales,
        specifications: TreeSpecifications,
        plain: Plain,
        n_trees: int | None = None,
    ) -> "LatticeForest":
        """Undo `pack`."""
        row_counts = RowCounts.of(np.array(plain["slots"], np.int64, order="C"), plain["counts"])
        row_counts = replace(row_counts, peak=plain["peak"])
        return cls.build(scales, specifications, row_counts, Jobs(), n_trees)


def _trees(
    specifications: TreeSpecifications, scales: Scales, row_counts: RowCounts, members: range
) -> list[LatticeTree]:
    return [specifications.tree(scales, row_counts, index) for index in members]


def groups_of(values: Floats) -> list[tuple[float, Array]]:
    """List the distinct values, each with its places."""
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(np.diff(values[order])) + 1
    return [(float(values[rows[0]]), rows) for rows in np.split(order, starts) if len(rows)]
