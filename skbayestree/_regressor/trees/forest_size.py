"""How small the cells, and how many the members, of a table's forests need to be.

A few pilot trees leave out the same rows. If their mean has the squared error E on those, and they
disagree with the variance V, then a forest of M trees would have about E + V (1 / M - 1 / pilots).
The trees are the smallest, and M is the least number, that come close to the least such error.
Each pilot is grown once and then cut back, so that all sizes are compared on the same cuts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._ensemble.resampling import Resampling
from ..._estimator.jobs import Jobs
from ..._typing import Floats
from .forests import MAX_OOB_ROWS, TreeBuilder, TreeParameters, grow_linear_forest

# Shorter tables cost little, and their pilots would be noisy.
_LEAST_ROWS = 2000
_LONG_TABLE = 20_000
# The fewest rows that a cell needs to be split.
_MIN_SPLITS = (384, 96, 24, 0)
_MIN_SPLITS_OF_LONG = (384, 96, 24, 12)
# These sizes are left only for a gain beyond the pilots' standard error.
_USUAL_MIN_SPLIT = 0
_USUAL_MIN_SPLIT_OF_LONG = 24
_N_PILOTS = 4
_PILOT_ROWS = 8 * MAX_OOB_ROWS
# Shares of the squared error that are worth smaller cells, and more members.
_WORTH_CELLS = 0.004
_WORTH_MEMBERS = 0.015
_WORTH_MEMBERS_OF_SHORT = 0.04
# A group of m rows counts as m^(1 - power) rows.
_DISCOUNT_POWERS = (0, 0.5, 1)
_DISCOUNT_ROWS = 2**13
_DISCOUNT_GROUPS = 128


class _Trial(NamedTuple):
    """What pilots say of a forest, in shares of the target's variance."""

    min_split: int
    errors: Floats  # each row's part of the forest's squared error
    variance: float  # of the members


def sized_for_table(*scales: tuple[TreeBuilder, Floats]) -> TreeParameters:
    """Enlarge the cells and drop members, as far as the best scale of the target loses nothing."""
    builder, y = scales[-1]
    wanted = builder.parameters
    is_long = len(y) >= _LONG_TABLE
    if not is_long and (len(y) < _LEAST_ROWS or wanted.n_members <= 2 * wanted.n_folds):
        return wanted
    if is_long:
        coarse = [_trials(*scale, _MIN_SPLITS[:1], n_folds=1, n_pilots=2)[0] for scale in scales]
        builder, y = scales[int(np.argmin([trial.errors.sum() for trial in coarse]))]
    n_folds = 1 if is_long else 2
    min_splits = _MIN_SPLITS_OF_LONG if is_long else _MIN_SPLITS
    trials = _trials(builder, y, min_splits, n_folds, n_pilots=_N_PILOTS // n_folds)
    usual_min_split = _USUAL_MIN_SPLIT_OF_LONG if is_long else _USUAL_MIN_SPLIT
    usual = trials[min_splits.index(usual_min_split)].errors
    costs = []
    for rank, trial in enumerate(trials):
        standard_error = (trial.errors - usual).std() * np.sqrt(len(usual))
        price = rank * _WORTH_CELLS * abs(usual.sum())
        costs.append(trial.errors.sum() + price + standard_error)
    chosen = trials[int(np.argmin(costs))]
    worth = (_WORTH_MEMBERS if is_long else _WORTH_MEMBERS_OF_SHORT) * abs(chosen.errors.sum())
    # Each round of members leaves out every row once, and calibration needs two.
    n_members = max(np.ceil(chosen.variance / (worth + 1e-300)), 2 * wanted.n_folds)
    return replace(
        wanted, min_split=chosen.min_split, n_members=int(min(n_members, wanted.n_members))
    )


def group_discount(builder: TreeBuilder, y: Floats) -> float:
    """Find the factor of the weights under which trees predict other groups best.

    The evidence takes rows for independent. Those of a group may be worth as little as one row.
    In a long table, the power is chosen on a random sample of groups, and of their rows.
    """
    n_groups = max(builder.plan.n_units * _DISCOUNT_ROWS / len(y), _DISCOUNT_GROUPS)
    rows = np.flatnonzero(builder.plan.units < n_groups)[:_DISCOUNT_ROWS]
    pilots = replace(
        builder,
        table=builder.table[rows],
        weights=builder.weights[rows],
        targets=lambda random: builder.targets(random)[rows],
        parameters=replace(builder.parameters, n_members=builder.parameters.n_folds),
        plan=Resampling.of_rows(len(rows), builder.plan.units[rows]),
    )
    errors = []
    for power in _DISCOUNT_POWERS:
        discounted = replace(pilots, weights=pilots.weights / _group_size(pilots) ** power)
        prediction = grow_linear_forest(discounted, y[rows], Jobs(), "pilot trees")[1]
        errors.append(np.average((prediction.mean - y[rows]) ** 2, weights=pilots.weights))
    return float(_group_size(builder) ** -_DISCOUNT_POWERS[np.argmin(errors)])


def _group_size(builder: TreeBuilder) -> float:
    """Give the weight of the average row's group."""
    sizes = np.bincount(builder.plan.units, builder.weights)
    return float((sizes**2).sum() / sizes.sum())


def _trials(
    builder: TreeBuilder, y: Floats, min_splits: tuple[int, ...], n_folds: int, n_pilots: int
) -> list[_Trial]:
    """Grow some pilots for each fold, and cut them back to each size."""
    sizes = [replace(builder.parameters, min_split=min_split) for min_split in min_splits]
    builder = replace(builder, parameters=sizes[-1], seed=builder.seed + 1)
    by_fold = []
    folds = []
    for fold in range(n_folds):
        in_bag, left_out = builder.split_rows(fold)
        folds.append(left_out[:_PILOT_ROWS])
        pilots = (builder.grown_linear_tree(fold * n_pilots + i, in_bag) for i in range(n_pilots))
        by_fold.append(
            [
                [pilot.under_priors(s, builder.table, folds[-1])[1] for s in sizes]
                for pilot in pilots
            ]
        )
    means = np.concatenate(by_fold, axis=-1)  # by pilot, size, prior and row
    rows = np.concatenate(folds)
    weights = builder.weights[rows] / builder.weights[rows].sum() / (y.var() or 1)
    variances = weights * means.var(axis=0, ddof=1)
    errors = weights * (means.mean(axis=0) - y[rows]) ** 2
    errors += variances * (1 / builder.parameters.n_members - 1 / n_pilots)
    best_priors = errors.sum(axis=-1).argmin(axis=-1)
    return [
        _Trial(min_split, errors[size, prior], float(variances[size, prior].sum()))
        for size, (min_split, prior) in enumerate(zip(min_splits, best_priors, strict=True))
    ]
