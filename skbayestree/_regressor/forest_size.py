"""How small the leaves, and how many the members, of a long table's forests need to be.

A few pilot trees leave out the same rows. If their mean has the squared error E on those, and they
disagree with the variance V, then a forest of M trees would have about E + V (1 / M - 1 / pilots).
Leaves shrink for as long as that falls, and M is the least number that comes close to its limit.
"""

from dataclasses import replace

import numpy as np

from .._estimator.jobs import Jobs
from .._typing import Floats
from .forests import MAX_OOB_ROWS, TreeBuilder, TreeParameters, grow_linear_forest

# Shorter tables cost little, and their pilots would be noisy.
_LONG_TABLE = 20_000
_LEAF_SIZES = (192, 48, 12)
_N_PILOTS = 3
_PILOT_ROWS = 4 * MAX_OOB_ROWS
# Shares of the squared error that are worth smaller leaves, and more members.
_WORTH_LEAVES = 0.004
_WORTH_MEMBERS = 0.004
# A group of m rows counts as m^(1 - power) rows.
_DISCOUNT_POWERS = (0, 0.5, 1)


def sized_for_table(*scales: tuple[TreeBuilder, Floats]) -> TreeParameters:
    """Enlarge the leaves and drop members, as far as the best of these scales loses nothing.

    Each scale is a builder with its targets.
    """
    wanted = scales[0][0].parameters
    if len(scales[0][1]) < _LONG_TABLE:
        return wanted

    def trial(builder: TreeBuilder, y: Floats, min_leaf: int) -> tuple[float, TreeParameters]:
        parameters = replace(wanted, min_leaf=min_leaf)
        error, variance = _pilot_error(replace(builder, parameters=parameters), y)
        error += variance / wanted.n_members
        # Each round of members leaves out every row once, and the calibration needs two.
        n_rounds = max(
            np.ceil(variance / (_WORTH_MEMBERS * abs(error) + 1e-300) / wanted.n_folds), 2
        )
        n_members = int(min(n_rounds * wanted.n_folds, wanted.n_members))
        return error / (y.var() or 1), replace(parameters, n_members=n_members)

    firsts = [trial(builder, y, _LEAF_SIZES[0]) for builder, y in scales]
    index = int(np.argmin([error for error, _ in firsts]))
    least, best = firsts[index]
    for min_leaf in *_LEAF_SIZES[1:], wanted.min_leaf:
        error, parameters = trial(*scales[index], min_leaf)
        if error > (1 - _WORTH_LEAVES) * least:
            break
        least = error
        best = parameters
    return best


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


def _pilot_error(builder: TreeBuilder, y: Floats) -> tuple[float, float]:
    """Estimate the squared error of an endless forest, and the variance between its members."""
    rows = builder.split_rows(0)[1][:_PILOT_ROWS]
    weights = builder.weights[rows]
    by_prior = []
    for pilot in range(_N_PILOTS):
        grown = replace(builder, seed=builder.seed + 1 + pilot).linear_tree(0)
        trees = (grown.tree.pruned(probabilities, 0) for probabilities in grown.node_probabilities)
        by_prior.append([tree.predict(builder.table, rows)[0] for tree in trees])
    means = np.array(by_prior)
    variances = np.average(means.var(axis=0, ddof=1), axis=1, weights=weights)
    errors = np.average((means.mean(axis=0) - y[rows]) ** 2, axis=1, weights=weights)
    errors -= variances / _N_PILOTS
    best = np.argmin(errors + variances / builder.parameters.n_members)
    return float(errors[best]), float(variances[best])
