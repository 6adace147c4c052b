"""Fitting a density forest's Gaussian mixtures, and the weights of all parts, on held-out rows.

On each scale, mixtures of more and more components are fitted without each of a few folds, for as
long as that predicts the folds better. A size that gets a weight keeps the mixtures of all folds.
"""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.cluster import kmeans_plusplus

from ..._domain.slots.lattice import Lattice
from ..._ensemble.copies import merge_equal
from ..._estimator.jobs import Jobs
from ..._estimator.lattice_forest import LatticeForest
from ..._input.batch import Batch
from ..._tree.hashing import hash_values
from ..._tree.interrupts import raise_if_stopped
from ..._typing import Array, Floats
from .coordinates import Coordinates, Points
from .gaussians import MAX_DISTANCE, GaussianMixtures
from .stack import BASE, TREES, Stack

_SIZES = (1, 2, 3, 5, 8, 12, 20)
_N_FOLDS = 4
# The folds are parts of a sample of so many rows. Two folds at least hold out up to so many.
_MAX_SAMPLE = 2400
_ENOUGH_HELD_OUT = 1200
_MAX_COLUMNS = 64
# On a grid with this dispersion, values repeat because they were rounded or copied.
_HEAPED = 1.5
_MAX_EM_STEPS = 25
_EM_TOLERANCE = 1e-3
# The trees are judged by as many of them as give this many answers.
_TREE_ANSWERS = 30_000
# The least variance of a component, on a scale on which each column spreads by about 1.
_LEAST_VARIANCE = 1e-4
# The same for a discrete column, as a share of its squared step.
_STEP_VARIANCE = 1 / 48
# A part must gain so many nats on the held-out rows, and a size of mixture must have this weight.
_LEAST_GAIN = 1.5
_LEAST_WEIGHT = 0.03
_N_STACKING_STEPS = 200


@dataclass
class _Candidate:
    """One size of mixture on one scale: that of each fold, and their held-out log ratios."""

    folds: list[GaussianMixtures]
    log_ratios: Floats


def fit_stack(
    batch: Batch,
    lattice: Lattice,
    forest: LatticeForest,
    dispersions: Floats,
    random: np.random.Generator,
    jobs: Jobs,
) -> Stack:
    """Weigh the trees against the base and, if several columns have shapes, against mixtures."""
    picks, counts = merge_equal(hash_values(batch.X), batch.counts)
    # Equal rows of plain grids are separate observations. Other equal rows are held out together.
    are_grids = (
        all(marginal.is_grid for marginal in lattice.distributions) and dispersions.min() < _HEAPED
    )
    worth = counts.sum() / np.average(counts, weights=counts)
    size = int(np.clip(max(worth, counts.sum() * are_grids), 1, _MAX_SAMPLE) + 1e-6)
    cumulative = np.cumsum(counts)
    rows = np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])
    folds = (np.arange(size) if are_grids else np.unique(rows, return_inverse=True)[1]) % _N_FOLDS
    n_folds = int(np.clip(np.ceil(_N_FOLDS * _ENOUGH_HELD_OUT / size), 2, _N_FOLDS))
    is_held_out = folds < n_folds
    slots = lattice.locate(batch.X[picks[rows]])[0]

    removed = np.minimum(counts[rows], 1 if are_grids else np.inf)[is_held_out]
    few = replace(forest, trees=forest.trees[: max(_TREE_ANSWERS // len(removed), 1)])
    of_trees = few.log_mean_ratios(slots.compress(is_held_out, axis=1), jobs, removed=removed)
    candidates = []
    n_shaped = sum(len(marginal.masses) > 2 for marginal in lattice.distributions)
    if n_shaped > 1 and len(slots) <= _MAX_COLUMNS:
        for on_scores in False, True:
            coordinates = Coordinates(lattice, on_scores=on_scores)
            candidates += _fit_sizes(
                coordinates, slots, folds, n_folds, random, on_scores=on_scores
            )
    logs = np.array(
        [of_trees, np.zeros(len(of_trees)), *(fitted.log_ratios for fitted in candidates)]
    )
    weights = _stacking_weights(logs)

    mixtures = []
    of_mixtures = []
    for on_scores in False, True:
        kept = [
            (mixture, weight / len(candidate.folds))
            for candidate, weight in zip(candidates, weights[BASE + 1 :], strict=True)
            for mixture in candidate.folds
            if weight and mixture.on_scores == on_scores
        ]
        mixtures += [_joined([mixture for mixture, _ in kept])] if kept else []
        of_mixtures += [weight for _, weight in kept]
    return Stack(np.append(weights[: BASE + 1], of_mixtures), mixtures)


def _fit_sizes(
    coordinates: Coordinates,
    slots: Array,
    folds: Array,
    n_folds: int,
    random: np.random.Generator,
    *,
    on_scores: bool,
) -> list[_Candidate]:
    points = coordinates.points(slots)
    is_near = (np.abs(points.middles) < MAX_DISTANCE).all(axis=1)
    widths = np.minimum(points.highs - points.lows, 1)
    # A continuous column is evaluated in the middle of its slots, which must be narrow for that.
    floors = np.median(widths**2, axis=0) * np.where(coordinates.is_discrete, _STEP_VARIANCE, 1)
    noise = widths * (random.random(widths.shape) - 0.5)
    training = [(points.middles + noise)[is_near & (folds != fold)] for fold in range(n_folds)]
    n_columns = len(slots)
    candidates: list[_Candidate] = []
    scores = [-np.inf]
    for size in _SIZES:
        if min(map(len, training)) < size * 2 * (n_columns + 2):
            break
        log_ratios = np.empty(len(folds))
        fitted = []
        for fold, X in enumerate(training):
            fitted.append(_fit_mixture(X, size, floors, random, on_scores=on_scores))
            log_ratios[folds == fold] = _log_ratios(
                fitted[-1], points.take(folds == fold), coordinates
            )
        candidates.append(_Candidate(fitted, log_ratios[folds < n_folds]))
        scores.append(np.logaddexp(candidates[-1].log_ratios, -np.log(len(folds))).sum())
        if max(scores[-2:]) < max(scores[:-2], default=-np.inf) + _LEAST_GAIN:
            break
    return candidates


def _log_ratios(mixture: GaussianMixtures, points: Points, coordinates: Coordinates) -> Floats:
    return mixture.evaluate(mixture.fixed, points, coordinates)[0][:, 0]


def _fit_mixture(
    X: Floats, size: int, floors: Floats, random: np.random.Generator, *, on_scores: bool
) -> GaussianMixtures:
    """Run EM, in which each step is two products with the rows' squares.

    scikit-learn's `GaussianMixture` takes ten times as long on tables of this size.
    """
    raise_if_stopped()
    cells = np.c_[np.ones(len(X)), X]
    squares = (cells[:, :, None] * cells[:, None]).reshape(len(X), -1)
    centres, _ = kmeans_plusplus(X, size, random_state=int(random.integers(2**32)))
    nearest = ((centres**2).sum(axis=1) - 2 * X @ centres.T).argmin(axis=1)
    responsibilities = np.eye(size)[:, nearest]
    score = -np.inf
    for _ in range(_MAX_EM_STEPS):
        sums = ((responsibilities + 1e-10) @ squares).reshape(size, cells.shape[1], -1)
        counts = sums[:, 0, 0]
        # These hold the means and the covariances. Their inverses give the squared distances.
        moments = sums / counts[:, None, None] + np.diag(np.r_[0, floors + _LEAST_VARIANCE])
        logs = np.linalg.inv(moments).reshape(size, -1) @ squares.T
        logs = (np.log(counts) - np.linalg.slogdet(moments)[1] / 2)[:, None] - logs / 2
        peaks = logs.max(axis=0)
        responsibilities = np.exp(logs - peaks)
        totals = responsibilities.sum(axis=0)
        responsibilities /= totals
        score, before = np.mean(peaks + np.log(totals)), score
        if score < before + _EM_TOLERANCE:
            break
    means = moments[:, 0, 1:]
    return GaussianMixtures(
        on_scores,
        owners=np.zeros(size, np.int64),
        shares=counts / counts.sum(),
        means=means,
        covariances=moments[:, 1:, 1:] - means[:, :, None] * means[:, None] - np.diag(floors),
        floors=floors + _LEAST_VARIANCE / 100,
    )


def _joined(mixtures: list[GaussianMixtures]) -> GaussianMixtures:
    return replace(
        mixtures[0],
        owners=np.concatenate([mixture.owners + place for place, mixture in enumerate(mixtures)]),
        shares=np.concatenate([mixture.shares for mixture in mixtures]),
        means=np.concatenate([mixture.means for mixture in mixtures]),
        covariances=np.concatenate([mixture.covariances for mixture in mixtures]),
    )


def _stacking_weights(log_ratios: Floats) -> Floats:
    """Maximise the likelihood of the rows. Trees and mixtures must each earn their place."""
    peaks = log_ratios.max(axis=0)
    ratios = np.exp(log_ratios - peaks) + 1e-300
    is_base = np.arange(len(ratios)) == BASE

    def fitted(is_used: Array) -> tuple[Floats, float]:
        weights = is_used / is_used.sum()
        for _ in range(_N_STACKING_STEPS):
            # The base keeps the weight of one row, which guards against the mixtures' thin tails.
            weights = weights * (ratios @ (1 / (weights @ ratios))) + is_base
            weights /= weights.sum()
        return weights, float(np.log(weights @ ratios).sum())

    is_used = np.ones(len(ratios), bool)
    weights, score = fitted(is_used)
    for dropped in np.arange(len(ratios)) == TREES, np.arange(len(ratios)) > BASE:
        simpler, lower = fitted(is_used & ~dropped)
        if lower > score - _LEAST_GAIN:
            is_used &= ~dropped
            weights, score = simpler, lower
    return fitted(is_base | (weights > _LEAST_WEIGHT))[0]
