"""Fitting Gaussian mixtures on one scale, and predicting held-out rows with them.

One Gaussian comes first. Its correlations R are shrunk to (1 - r) R + r I, with the r that predicts
the held-out rows best, so it suits a table of any shape. Then mixtures of more and more components
are fitted without each of a few folds, for as long as that predicts the folds better.
"""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.cluster import kmeans_plusplus

from ..._tree.interrupts import raise_if_stopped
from ..._typing import Array, Floats
from .coordinates import Coordinates
from .gaussians import MAX_DISTANCE, GaussianMixtures, weighted_products

# A part must gain so many nats on the held-out rows.
LEAST_GAIN = 1.5
_SIZES = (2, 3, 5, 8, 12, 20)
_SHRINKAGES = np.geomspace(1e-9, 0.95, 60)
_LEAST_ROWS = 4
_MAX_EM_STEPS = 25
_EM_TOLERANCE = 1e-3
# Each column spreads by about 1. In EM, a component's covariance is at least this share of the
# table's correlation matrix, and afterwards a column's variance this share of its residual one.
_LEAST_COVARIANCE = 1e-4
_LEAST_RESIDUAL_VARIANCE = 1e-6
# Sums of squares are only accurate to this.
_ROUNDING_VARIANCE = 1e-9
# The least variance of a discrete column, as a share of its squared step.
_STEP_VARIANCE = 1 / 48


@dataclass
class Sample:
    """Rows of slots, of which the first few folds are held out in turn."""

    slots: Array
    folds: Array
    n_folds: int
    row_count: float  # the count that one independent row has in the model


@dataclass
class Candidate:
    """One size of mixture on one scale: its fits, and the log ratios of the held-out rows."""

    fits: list[GaussianMixtures]
    log_ratios: Floats


def fit_candidates(
    coordinates: Coordinates, sample: Sample, random: np.random.Generator, *, on_scores: bool
) -> list[Candidate]:
    """Fit all sizes that the rows can afford."""
    points = coordinates.points(sample.slots)
    is_near = (np.abs(points.middles) < MAX_DISTANCE).all(axis=1)
    widths = np.minimum(points.highs - points.lows, 1)
    # A continuous column is evaluated in the middle of its slots, which must be narrow for that.
    floors = np.median(widths**2, axis=0) * np.where(coordinates.is_discrete, _STEP_VARIANCE, 1)
    floors += _ROUNDING_VARIANCE
    X = (points.middles + widths * (random.random(widths.shape) - 0.5))[is_near]
    folds = sample.folds[is_near]
    training = [X[folds != fold] for fold in range(sample.n_folds)]
    n_training = min(map(len, training))
    if n_training < _LEAST_ROWS:
        return []

    def candidate_of(fits: list[GaussianMixtures]) -> Candidate:
        log_ratios = np.empty(len(sample.folds))
        for fold, fit in enumerate(fits):
            held_out = points.take(sample.folds == fold)
            log_ratios[sample.folds == fold] = fit.evaluate(fit.fixed, held_out, coordinates)[0][
                :, 0
            ]
        return Candidate(fits, log_ratios[sample.folds < sample.n_folds])

    scores = sum(
        _shrinkage_scores(rows, X[folds == fold], floors) for fold, rows in enumerate(training)
    )
    shrinkage = _SHRINKAGES[np.argmax(np.round(scores, 6))]
    single = candidate_of([_gaussian(rows, shrinkage, floors, on_scores) for rows in training])
    # The M step makes all fits of one Gaussian the same, so one is enough.
    whole = _gaussian(X, shrinkage, floors, on_scores)
    correlations = _correlations(whole.covariances[0] + np.diag(floors))[0]
    least_variances = _LEAST_RESIDUAL_VARIANCE / np.diag(np.linalg.inv(correlations))
    added_count = sample.row_count * n_training * shrinkage / (1 - shrinkage)
    single.fits = [
        replace(whole, floors=floors + least_variances, shrinkages=np.array([added_count]))
    ]

    candidates = [single]
    totals = [_robust_total(single)]
    for size in _SIZES:
        if n_training < size * 2 * (X.shape[1] + 2):
            break
        fits = [
            _mixture(rows, size, _LEAST_COVARIANCE * correlations, floors, random, on_scores)
            for rows in training
        ]
        candidates.append(
            candidate_of([replace(fit, floors=floors + least_variances) for fit in fits])
        )
        totals.append(_robust_total(candidates[-1]))
        if max(totals[-2:]) < max(totals[:-2], default=-np.inf) + LEAST_GAIN:
            break
    return candidates


def _robust_total(candidate: Candidate) -> float:
    """Sum the log ratios, with the weight of one row left to the base."""
    return float(np.logaddexp(candidate.log_ratios, -np.log(len(candidate.log_ratios))).sum())


def _correlations(covariance: Floats) -> tuple[Floats, Floats]:
    """Give the correlation matrix and the standard deviations."""
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations), deviations


def _shrinkage_scores(training: Floats, held_out: Floats, floors: Floats) -> Floats:
    """Give the held-out rows' log likelihood under each shrinkage, up to a constant."""
    raise_if_stopped()
    correlations, deviations = _correlations(np.cov(training.T, bias=True) + np.diag(floors))
    eigenvalues, axes = np.linalg.eigh(correlations)
    variances = np.outer(np.maximum(eigenvalues, 0), 1 - _SHRINKAGES) + _SHRINKAGES
    rotated = (held_out - training.mean(axis=0)) / deviations @ axes
    logs = -(rotated**2 @ (1 / variances) + np.log(variances).sum(axis=0)) / 2
    # The base will take the few rows that break a close relation.
    return np.logaddexp(logs, logs[:, -1:] - np.log(len(training))).sum(axis=0)


def _gaussian(X: Floats, shrinkage: float, floors: Floats, on_scores: bool) -> GaussianMixtures:
    covariance = np.cov(X.T, bias=True)
    covariance *= np.where(np.eye(len(floors), dtype=bool), 1, 1 - shrinkage)
    return GaussianMixtures(
        on_scores,
        owners=np.zeros(1, np.int64),
        shares=np.ones(1),
        means=X.mean(axis=0, keepdims=True),
        covariances=covariance[None],
        floors=floors,
    )


def _mixture(
    X: Floats,
    size: int,
    least_covariance: Floats,
    floors: Floats,
    random: np.random.Generator,
    on_scores: bool,
) -> GaussianMixtures:
    """Run EM for all components at once. scikit-learn's `GaussianMixture` is far slower here."""
    cells = np.c_[np.ones(len(X)), X]
    columns = np.ascontiguousarray(cells.T)
    added = np.pad(least_covariance + np.diag(floors), (1, 0))
    centres, _ = kmeans_plusplus(X, size, random_state=int(random.integers(2**32)))
    nearest = ((centres**2).sum(axis=1) - 2 * X @ centres.T).argmin(axis=1)
    responsibilities = np.eye(size)[:, nearest]
    score = -np.inf
    for _ in range(_MAX_EM_STEPS):
        raise_if_stopped()
        sums = weighted_products(cells, responsibilities + 1e-10)
        counts = sums[:, 0, 0]
        # These hold the means and the covariances. Their inverses give the squared distances.
        moments = sums / counts[:, None, None] + added
        solved = np.linalg.inv(moments).reshape(-1, len(columns)) @ columns
        squares = np.einsum("kin,in->kn", solved.reshape(size, *columns.shape), columns)
        logs = (np.log(counts) - np.linalg.slogdet(moments)[1] / 2)[:, None] - squares / 2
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
        floors=floors,
        shrinkages=np.zeros(size),
    )
