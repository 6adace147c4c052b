"""How deep the trees, and how many the members, of a table's forests need to be.

A few pilot trees leave out the same rows. If their mean has the squared error E on those, and they
disagree with the variance V, then a forest of M trees would have about E + V (1 / M - 1 / pilots).
The trees are the smallest, and M is the least number, that come close to the least such error.
A short table's pilots are grown in full and then cut to each depth. That would cost a long table
too much, so its leaves start large, and shrink for as long as the error falls.
"""

from dataclasses import replace

import numpy as np

from .._estimator.jobs import Jobs
from .._typing import Array, Floats
from .forests import MAX_OOB_ROWS, TreeBuilder, TreeParameters, grow_linear_forest

# Shorter tables cost little, and their pilots would be noisy.
_LEAST_ROWS = 1000
_LONG_TABLE = 20_000
_LEAF_SIZES = (192, 48, 12)
_DEPTHS = (6, 8, 11)
_N_PILOTS = 3
# A short table has two pilots for each of so many folds.
_N_PILOT_FOLDS = 3
_PILOT_ROWS = 4 * MAX_OOB_ROWS
# Shares of the squared error that are worth smaller leaves, and more members.
_WORTH_LEAVES = 0.004
_WORTH_MEMBERS = 0.004
_WORTH_MEMBERS_OF_SHORT = 0.04
# A group of m rows counts as m^(1 - power) rows.
_DISCOUNT_POWERS = (0, 0.5, 1)


def sized_for_table(*scales: tuple[TreeBuilder, Floats]) -> TreeParameters:
    """Enlarge the leaves and drop members, as far as the best of these scales loses nothing.

    Each scale is a builder with its targets.
    """
    wanted = scales[0][0].parameters
    if (n_rows := len(scales[0][1])) < _LONG_TABLE:
        is_small = n_rows < _LEAST_ROWS or wanted.n_members <= 2 * wanted.n_folds
        return wanted if is_small else _sized_by_depth(*scales[-1])

    def trial(builder: TreeBuilder, y: Floats, min_leaf: int) -> tuple[float, TreeParameters]:
        parameters = replace(wanted, min_leaf=min_leaf)
        pilots = replace(builder, parameters=parameters)
        [(error, variance)] = _pilot_errors(
            pilots, y, [wanted.max_depth], n_folds=1, n_pilots=_N_PILOTS
        )
        n_members = _enough_members(variance / (_WORTH_MEMBERS * abs(error) + 1e-300), wanted)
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


def _sized_by_depth(builder: TreeBuilder, y: Floats) -> TreeParameters:
    wanted = builder.parameters
    depths = [*(depth for depth in _DEPTHS if depth < wanted.max_depth), wanted.max_depth]
    trials = _pilot_errors(builder, y, depths, n_folds=_N_PILOT_FOLDS, n_pilots=2)
    errors = np.array([error for error, _ in trials])
    best = int(np.argmax(errors <= errors.min() + _WORTH_LEAVES * abs(errors.min())))
    error, variance = trials[best]
    n_members = _enough_members(variance / (_WORTH_MEMBERS_OF_SHORT * abs(error) + 1e-300), wanted)
    return replace(wanted, max_depth=depths[best], n_members=n_members)


def _enough_members(needed: float, wanted: TreeParameters) -> int:
    """Round up to whole rounds, each of which leaves out every row once. Calibration needs two."""
    n_rounds = max(np.ceil(needed / wanted.n_folds), 2)
    return int(min(n_rounds * wanted.n_folds, wanted.n_members))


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


def _pilot_errors(
    builder: TreeBuilder, y: Floats, depths: list[int], *, n_folds: int, n_pilots: int
) -> list[tuple[float, float]]:
    """Estimate, for each depth, the whole forest's squared error and its members' variance."""
    folds = [_trial_rows(builder, fold) for fold in range(n_folds)]
    by_pilot = []
    for pilot in range(n_pilots):
        seeded = replace(builder, seed=builder.seed + 1 + pilot)
        by_fold = [_pilot_means(seeded, fold, rows, depths) for fold, rows in enumerate(folds)]
        by_pilot.append(np.concatenate(by_fold, axis=-1))
    means = np.array(by_pilot)
    rows = np.concatenate(folds)
    weights = builder.weights[rows]
    variances = np.average(means.var(axis=0, ddof=1), axis=-1, weights=weights)
    errors = np.average((means.mean(axis=0) - y[rows]) ** 2, axis=-1, weights=weights)
    errors += variances * (1 / builder.parameters.n_members - 1 / n_pilots)
    best = np.arange(len(depths)), errors.argmin(axis=1)
    return list(zip(errors[best].tolist(), variances[best].tolist(), strict=True))


def _trial_rows(builder: TreeBuilder, fold: int) -> Array:
    """List the rows that judge a pilot. New rows repeat old ones as often as those have copies.

    So a row with copies is taken from the next fold, which is in the pilot's bag.
    """
    n_copies = builder.weights / builder.weights.min()
    has_copies = (n_copies > 1.5) & np.isclose(n_copies, np.rint(n_copies))
    own, following = (builder.split_rows(member)[1] for member in (fold, fold + 1))
    return np.union1d(own[~has_copies[own]], following[has_copies[following]])[:_PILOT_ROWS]


def _pilot_means(builder: TreeBuilder, member: int, rows: Array, depths: list[int]) -> Floats:
    """Grow a tree, and predict some rows for each depth and each prior of a split."""
    grown = builder.linear_tree(member)
    own_depths = grown.tree.depths()
    means = np.empty((len(depths), len(grown.node_probabilities), len(rows)))
    for place, prior in np.ndindex(means.shape[:2]):
        is_reached = own_depths <= depths[place]
        grown.tree.nodes["node_probability"] = grown.node_probabilities[prior] * is_reached
        means[place, prior] = grown.tree.predict(builder.table, rows)[0]
    return means
