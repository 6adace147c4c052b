"""Lattice trees over one ledger of rows: the core of the density forest and the detector."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._tree.lattice.nodes import LatticeTree, Scales
from .._tree.lattice.ratios import log_pooled_ratios
from .._tree.lattice.row_counts import Ledger
from .._typing import Array, Floats, Plain
from .jobs import Jobs, teams_of

_TEAM_SIZE = 10
# A path costs about as much as this many rows of a rebuild.
_PATH_COST = 8


@dataclass(frozen=True)
class Blueprints:
    """All that decides the members' partitions and priors. `alphas` run over the levels."""

    orders: list[Array]
    seeds: Array
    max_levels: Floats
    max_splits: int
    split_prior: float
    alphas: Floats

    def empty_tree(self, scales: Scales, index: int) -> LatticeTree:
        """Make a member without rows."""
        order, seed, max_level = self.orders[index], int(self.seeds[index]), self.max_levels[index]
        return LatticeTree(
            scales, order, seed, self.split_prior, self.alphas, max_level, self.max_splits
        )

    def to_plain(self) -> Plain:
        """Describe the specifications for a pickle."""
        return {
            "orders": self.orders,
            "seeds": self.seeds,
            "max_levels": self.max_levels,
            "max_splits": self.max_splits,
            "split_prior": self.split_prior,
            "alphas": self.alphas,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Blueprints":
        """Undo `to_plain`."""
        return cls(
            orders=plain["orders"],
            seeds=plain["seeds"],
            max_levels=plain["max_levels"],
            max_splits=plain["max_splits"],
            split_prior=plain["split_prior"],
            alphas=plain["alphas"],
        )


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _Builder:
    scales: Scales
    blueprints: Blueprints
    ledger: Ledger

    def __call__(self, team: range) -> list[LatticeTree]:
        slots, counts = self.ledger.slots, self.ledger.counts
        return [self.blueprints.empty_tree(self.scales, i).built(slots, counts) for i in team]


@dataclass(frozen=True)
class Grove:
    """The trees follow from the ledger, so a pickle leaves them out. A grove never changes."""

    blueprints: Blueprints
    ledger: Ledger
    trees: list[LatticeTree]

    @classmethod
    def build(cls, scales: Scales, blueprints: Blueprints, ledger: Ledger, jobs: Jobs) -> "Grove":
        """Build all trees, in whichever processes."""
        teams = teams_of(range(len(blueprints.seeds)), _TEAM_SIZE)
        built = jobs.build(_Builder(scales, blueprints, ledger), teams)
        return cls(blueprints, ledger, [tree for team in built for tree in team])

    def posted(self, batch: Ledger, sign: int, jobs: Jobs) -> "Grove":
        """Make the grove with a batch added or removed. Raises KeyError for a row not held."""
        ledger, rows, before, after = self.ledger.post(batch, sign)
        n_held = int(np.count_nonzero(ledger.counts))
        is_rebuilt = _PATH_COST * len(rows) > n_held + 64 or len(ledger.counts) > 2 * n_held + 64
        if is_rebuilt:
            ledger = ledger.compacted()
        slots = ledger.slots

        def follow(tree: LatticeTree) -> LatticeTree:
            changed = None if is_rebuilt else tree.changed(slots, rows, before, after)
            return changed or tree.built(slots, ledger.counts)

        trees = jobs.in_threads(follow, self.trees, n_held if is_rebuilt else len(rows))
        return Grove(self.blueprints, ledger, list(trees))

    def emptied(self) -> "Grove":
        """Copy everything but the rows."""
        ledger = Ledger.of(self.ledger.slots[:, :0], None)
        trees = [tree.built(ledger.slots, ledger.counts) for tree in self.trees]
        return Grove(self.blueprints, ledger, trees)

    def over_teams(
        self, answer: Callable[[list[LatticeTree]], Floats], add: np.ufunc, n_rows: int, jobs: Jobs
    ) -> Floats:
        """Add up the answers of teams of trees, in an order that does not depend on the jobs."""
        size = 5 * _TEAM_SIZE // 2
        teams = [self.trees[start : start + size] for start in range(0, len(self.trees), size)]
        return reduce(add, jobs.in_threads(answer, teams, n_rows))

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
        held, n_trees = self.ledger.slots, len(self.trees)

        def of_rows(rows: Array, count: float) -> Floats:
            def of_team(team: list[LatticeTree]) -> Floats:
                return log_pooled_ratios(
                    team, held, rows, added=added, removed=count, multiply=geometric
                )

            total = self.over_teams(
                of_team, np.add if geometric else np.logaddexp, rows.shape[1], jobs
            )
            return total / n_trees if geometric else total - np.log(n_trees)

        if removed is None:
            return of_rows(asked, 0)
        result = np.empty(asked.shape[1])
        for count, rows in groups_of(removed):
            result[rows] = of_rows(asked.take(rows, axis=1), count)
        return result

    def to_plain(self) -> Plain:
        """Describe the rows for a pickle, in the narrowest integers that hold them."""
        ledger = self.ledger.compacted()
        widest = -1 - int(np.abs(ledger.slots).max(initial=0))
        return {
            "slots": ledger.slots.astype(np.min_scalar_type(widest)),
            "counts": None if (ledger.counts == 1).all() else ledger.counts,
            "peak": ledger.peak,
        }

    @classmethod
    def from_plain(cls, scales: Scales, blueprints: Plain, plain: Plain) -> "Grove":
        """Undo `to_plain`."""
        ledger = Ledger.of(np.array(plain["slots"], np.int64, order="C"), plain["counts"])
        build = _Builder(
            scales, Blueprints.from_plain(blueprints), replace(ledger, peak=plain["peak"])
        )
        return cls(build.blueprints, build.ledger, build(range(len(build.blueprints.seeds))))


def groups_of(values: Floats) -> list[tuple[float, Array]]:
    """List the distinct values, each with its places."""
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(np.diff(values[order])) + 1
    return [(float(values[rows[0]]), rows) for rows in np.split(order, starts) if len(rows)]
