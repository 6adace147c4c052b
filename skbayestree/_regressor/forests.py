"""Forests of conditional trees, each of whose members leaves out some rows to be judged on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import nnls

from .._estimator.jobs import Jobs, teams_of
from .._typing import Array, Floats
from .trees.fitted_trees import HistogramTree, LineTree
from .trees.histogram_growth import HistogramGrower
from .trees.linear_growth import LineGrower
from .trees.linear_prediction import posterior_reach

Result = TypeVar("Result")

# Nats by which a split is made less probable, in the priors that left-out rows mix.
_CAUTIONS = np.array([0, 1.25, 2.5, 6])
# The paper's priors, for the tree on the target.
_TARGET_SPLIT_PRIOR, _TARGET_ALPHA = 0.8, 0.4
_HISTOGRAM_CUTS = 24
N_JUDGES = 8192
_TEAM_SIZE = 4
# The posterior weight below which a subtree is dropped, and likewise for a degree of caution.
_NEGLIGIBLE, _LEAST_SHARE = 0.02, 0.05


@dataclass(frozen=True)
class Rules:
    """The size of a forest, and how its members grow."""

    n_members: int
    split_prior: float = 0.9
    max_depth: int = 64
    n_cuts: int = 48
    min_leaf: int = 3
    n_folds: int = 8  # Each member leaves out one row in so many.


class Verdict(NamedTuple):
    """What some members say about each row."""

    mean: Floats
    variance: Floats
    disagreement: Floats  # the variance of their means
    n_voices: Floats

    @classmethod
    def of(cls, sums: Floats) -> "Verdict":
        """Summarise the sums of 1, the means, their squares and the log variances."""
        n = np.maximum(sums[0], 1)
        spread = np.maximum(sums[2] - sums[1] ** 2 / n, 0) / np.maximum(n - 1, 1)
        return cls(sums[1] / n, np.exp(sums[3] / n), spread, sums[0])


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class Nursery:
    """Grows any member of any of the three forests from its number, in whichever process."""

    table: Array
    weights: Floats
    targets: Callable[[np.random.Generator], Floats]
    rules: Rules
    fold_seed: int
    seed: int

    def rows(self, member: int) -> tuple[Array, Array]:
        """List the rows that a member learns, and those that it leaves out."""
        n_rows, n_folds = len(self.table), self.rules.n_folds
        deal, fold = divmod(member, n_folds)
        folds = np.random.default_rng([self.fold_seed, deal]).permutation(n_rows) % n_folds
        is_left_out = (folds == fold) & (n_rows > 1)
        return np.flatnonzero(~is_left_out), np.flatnonzero(is_left_out)

    def _start(self, member: int) -> tuple[np.random.Generator, Array, Array, Floats, int]:
        random = np.random.default_rng([self.seed, member])
        return random, *self.rows(member), self.targets(random), int(random.integers(2**63))

    def lines(self, member: int) -> "Seedling":
        """Grow a tree of lines, and ask it about its judges under each degree of caution."""
        _, kept, left_out, targets, seed = self._start(member)
        grower = LineGrower(self.table, kept, self.weights, targets, self.rules, seed)
        nodes, slants, columns, slopes, gains, records = grower.grow()
        tree = LineTree(nodes, slants, columns, slopes, self.table.shape[1])
        odds = self.rules.split_prior / (1 - self.rules.split_prior) / np.exp(_CAUTIONS)
        reaches = [posterior_reach(nodes["upper"], records[:, 0], o / (1 + o))[0] for o in odds]
        judges, answers = left_out[left_out < N_JUDGES], []
        for reach in reaches:
            nodes["reach"] = reach
            answers.append(tree.ask(self.table, judges)[0])
        return Seedling(tree, np.array(reaches, np.float32), left_out, np.array(answers), gains)

    def histograms(self, n_levels: int, member: int) -> tuple[HistogramTree, Array, Array, Floats]:
        """Grow a tree of histograms. Also give its judges, the masses of their bins, and gains."""
        random, kept, left_out, bins, seed = self._start(member)
        rules = replace(
            self.rules,
            min_leaf=2 * self.rules.min_leaf,
            n_cuts=min(self.rules.n_cuts, _HISTOGRAM_CUTS),
        )
        shift = int(random.integers(2**n_levels))
        forks, masses, gains, _ = HistogramGrower(
            self.table, kept, self.weights, bins, rules, seed
        ).grow(rules.split_prior, _NEGLIGIBLE, n_levels, shift, _TARGET_SPLIT_PRIOR, _TARGET_ALPHA)
        tree, judges = (
            HistogramTree(forks, masses, self.table.shape[1]),
            left_out[left_out < N_JUDGES],
        )
        return tree, judges, tree.ask(self.table, judges), gains


class Seedling(NamedTuple):
    """A tree of lines before the forest has weighed its prunings."""

    tree: LineTree
    reaches: Array
    left_out: Array
    answers: Floats
    gains: Floats


@dataclass(eq=False)
class _Team:
    grow: Callable[[int], object]

    def __call__(self, team: range) -> list[object]:
        return list(map(self.grow, team))


def _grow_all(grow: Callable[[int], Result], n: int, jobs: Jobs, parts: str) -> list[Result]:
    teams = jobs.build(_Team(grow), teams_of(range(n), _TEAM_SIZE), parts)
    return [member for team in teams for member in team]  # type: ignore[misc]


def grow_lines(
    nursery: Nursery, truth: Floats, jobs: Jobs, parts: str
) -> tuple[list[LineTree], Verdict, Floats]:
    """Grow a forest of lines. Also give its verdict on left-out rows, and the columns' gains."""
    seedlings = _grow_all(nursery.lines, nursery.rules.n_members, jobs, parts)
    shares = _shares_of_caution(seedlings, truth[:N_JUDGES], nursery.weights[:N_JUDGES])
    trees, sums, gains = [], np.zeros((4, len(truth))), np.zeros(nursery.table.shape[1])
    while seedlings:  # Each is freed as soon as it is pruned.
        seedling = seedlings.pop(0)
        reach = (shares[:, None] * seedling.reaches).sum(axis=0)
        trees.append(seedling.tree.weighed(reach, _NEGLIGIBLE))
        sums[:, seedling.left_out] += _sums(trees[-1].ask(nursery.table, seedling.left_out))
        gains += seedling.gains
    return trees, Verdict.of(sums), gains


def _sums(answers: Floats) -> Floats:
    means, log_variances = answers
    return np.array([np.ones(len(means)), means, means**2, log_variances])


def _shares_of_caution(seedlings: list[Seedling], truth: Floats, weights: Floats) -> Floats:
    """Mix the degrees of caution so that the whole forest's squared error is least."""
    n_kinds, voices = len(seedlings[0].answers), np.zeros(len(truth))
    judges = [seedling.left_out[: seedling.answers.shape[1]] for seedling in seedlings]
    errors, scatter = np.zeros((n_kinds, len(truth))), np.zeros((n_kinds, n_kinds))
    for rows, seedling in zip(judges, seedlings, strict=True):
        errors[:, rows] += seedling.answers - truth[rows]
        voices[rows] += 1
    errors /= np.maximum(voices, 1)
    # A few judges differ from the whole forest by their own noise, which is taken off.
    noise = weights * (1 / np.maximum(voices, 1) - 1 / len(seedlings)) / np.maximum(voices - 1, 1)
    for rows, seedling in zip(judges, seedlings, strict=True):
        offsets = seedling.answers - truth[rows] - errors[:, rows]
        scatter += np.einsum("in,jn->ij", offsets * noise[rows], offsets)
    squares = np.einsum("in,jn->ij", errors * weights, errors) - scatter
    sizes, directions = np.linalg.eigh(squares / (np.abs(squares).max() or 1))
    root = directions.T * np.sqrt(np.maximum(sizes, 0) + 1 / len(truth))[:, None]
    shares = nnls(np.vstack([root, np.ones(n_kinds)]), np.append(np.zeros(n_kinds), 1))[0]
    shares *= shares >= _LEAST_SHARE * shares.sum()
    return shares / shares.sum()


def grow_histograms(
    nursery: Nursery, n_levels: int, jobs: Jobs
) -> tuple[list[HistogramTree], Floats, Floats]:
    """Grow a forest of histograms. Also give the judges' left-out masses, and the gains."""
    grow = partial(nursery.histograms, n_levels)
    members = _grow_all(grow, nursery.rules.n_members, jobs, "trees of histograms")
    masses = np.full((min(len(nursery.table), N_JUDGES), 2**n_levels), 1e-300)
    for _, judges, answers, _ in members:
        masses[judges] += answers
    masses /= masses.sum(axis=1, keepdims=True)
    return [member[0] for member in members], masses, np.sum([m[3] for m in members], axis=0)


def _over_teams(
    answer: Callable[[range], Floats], n_members: int, n_rows: int, jobs: Jobs
) -> Floats:
    teams = teams_of(range(n_members), 2 * _TEAM_SIZE)
    return sum(jobs.in_threads(answer, teams, n_rows), np.zeros(1))


def ask_lines(trees: list[LineTree], table: Array, jobs: Jobs) -> Verdict:
    """Ask a whole forest of lines."""
    rows = np.arange(len(table))

    def of_team(team: range) -> Floats:
        return sum((_sums(trees[member].ask(table, rows)) for member in team), np.zeros(1))

    return Verdict.of(_over_teams(of_team, len(trees), len(rows), jobs))


def ask_few_lines(
    trees: list[LineTree], table: Array, n_folds: int, random: np.random.Generator
) -> Verdict:
    """Ask as many members about each new row as leave out a training row."""
    sums = np.zeros((4, len(table)))
    for team in teams_of(range(len(trees)), n_folds):
        folds = random.integers(n_folds, size=len(table))
        for fold, member in enumerate(team):
            rows = np.flatnonzero(folds == fold)
            sums[:, rows] += _sums(trees[member].ask(table, rows))
    return Verdict.of(sums)


def ask_histograms(trees: list[HistogramTree], table: Array, jobs: Jobs) -> Floats:
    """Average the masses that a whole forest of histograms gives each row's bins."""
    rows = np.arange(len(table))

    def of_team(team: range) -> Floats:
        total = trees[team[0]].ask(table, rows)
        for member in team[1:]:
            total += trees[member].ask(table, rows)
        return total

    masses = _over_teams(of_team, len(trees), len(rows), jobs)
    return masses / masses.sum(axis=1, keepdims=True)
