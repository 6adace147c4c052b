"""How large the leaves, and how many the members, of a table's forests need to be.

A few pilot trees leave out the same rows. If their mean has the squared error E on those, and they
disagree with the variance V, then a forest of M trees would have about E + V (1 / M - 1 / pilots).
The trees are the smallest, and M is the least number, that come close to the least such error.
Leaves start large and shrink, in a long table only for as long as the error falls.
"""

from dataclasses import replace

import numpy as np

from ..._estimator.jobs import Jobs
from ..._typing import Array, Floats
from .forests import MAX_OOB_ROWS, TreeBuilder, TreeParameters, grow_linear_forest

# Shorter tables cost little, and their pilots would be noisy.
_LEAST_ROWS = 2000
_LONG_TABLE = 20_000
_LEAF_SIZES = (192, 48, 12)
_PILOT_ROWS = 8 * MAX_OOB_ROWS
# Shares of the squared error that are worth smaller leaves, and more members.
_WORTH_LEAVES = 0.004
_WORTH_MEMBERS = 0.004
_WORTH_MEMBERS_OF_SHORT = 0.04
# A group of m rows counts as m^(1 - power) rows.
_DISCOUNT_POWERS = (0, 0.5, 1)


def sized_for_table(*scales: tuple[TreeBuilder, Floats]) -> TreeParameters:
    """Enlarge the leaves and drop members, as far as the best scale of the target loses nothing."""
    builder, y = scales[-1]
    wanted = builder.parameters
    is_long = len(y) >= _LONG_TABLE
    if not is_long and (len(y) < _LEAST_ROWS or wanted.n_members <= 2 * wanted.n_folds):
        return wanted
    trials: list[tuple[float, float, int]] = []
    scales = scales if is_long else scales[-1:]
    for min_leaf in *_LEAF_SIZES, wanted.min_leaf:
        errors = [_pilot_error(*scale, min_leaf, n_folds=1 if is_long else 2) for scale in scales]
        error, variance = min(errors)
        scales = (scales[errors.index(min(errors))],)
        if not trials or error < (1 - _WORTH_LEAVES) * trials[-1][0]:
            trials.append((error, variance, min_leaf))
        elif is_long:
            break
    error, variance, min_leaf = trials[-1]
    worth = (_WORTH_MEMBERS if is_long else _WORTH_MEMBERS_OF_SHORT) * abs(error) + 1e-300
    # Each round of members leaves out every row once, and calibration needs two.
    n_rounds = max(np.ceil(variance / worth / wanted.n_folds), 2)
    n_members = int(min(n_rounds * wanted.n_folds, wanted.n_members))
    return replace(wanted, min_leaf=min_leaf, n_members=n_members)


def group_discount(builder: TreeBuilder, y: Floats) -> float:
    """Find the factor of the weights under which trees predict other groups best.

    The evidence takes rows for independent. Those of a group may be worth as little as one row.
    """
    sizes = np.bincount(builder.plan.units, builder.weights)
    discounts = (sizes.sum() / (sizes**2).sum()) ** np.array(_DISCOUNT_POWERS)
    parameters = replace(builder.parameters, n_members=builder.parameters.n_folds)
    errors = []
    for discount in discounts:
        pilots = replace(builder, weights=discount * builder.weights, parameters=parameters)
        prediction = grow_linear_forest(pilots, y, Jobs(), "pilot trees")[1]
        errors.append(np.average((prediction.mean - y) ** 2, weights=builder.weights))
    return float(discounts[np.argmin(errors)])


def _pilot_error(
    builder: TreeBuilder, y: Floats, min_leaf: int, *, n_folds: int
) -> tuple[float, float]:
    """Estimate the forest's squared error and its members' variance, as shares of y's variance."""
    builder = replace(builder, parameters=replace(builder.parameters, min_leaf=min_leaf))
    folds = [builder.split_rows(fold)[1][:_PILOT_ROWS] for fold in range(n_folds)]
    by_pilot = []
    for seed in builder.seed + 1, builder.seed + 2:
        seeded = replace(builder, seed=seed)
        by_pilot.append(
            np.hstack([_pilot_means(seeded, *numbered_fold) for numbered_fold in enumerate(folds)])
        )
    means = np.array(by_pilot)
    rows = np.concatenate(folds)
    weights = builder.weights[rows]
    variances = np.average(means.var(axis=0, ddof=1), axis=-1, weights=weights)
    errors = np.average((means.mean(axis=0) - y[rows]) ** 2, axis=-1, weights=weights)
    errors += variances * (1 / builder.parameters.n_members - 1 / len(means))
    return errors.min() / (y.var() or 1), variances[errors.argmin()] / (y.var() or 1)


def _pilot_means(builder: TreeBuilder, member: int, rows: Array) -> Floats:
    """Grow a tree, and predict some rows under each prior of a split."""
    grown = builder.linear_tree(member)
    means = []
    for probabilities in grown.node_probabilities:
        grown.tree.nodes["node_probability"] = probabilities
        means.append(grown.tree.predict(builder.table, rows)[0])
    return np.array(means)
