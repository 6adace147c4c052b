"""The factors by which each slice of a predictive distribution gets more or less of its mass.

The mixture's components are symmetric, so on a skewed target some slices hold more of the rows than
their masses m_j, and others fewer. Let n_j count the out-of-bag rows in slice j, and let

    g_j = exp(t_j) / sum_i m_i exp(t_i).

The t maximise the sum of three terms. The first is the log likelihood, sum_j n_j ln g_j. The second
is a normal prior, under which t is a smooth function of the slices' normal scores, whose trend goes
on into tails that hold no rows. The evidence chooses the size of that prior, which may be zero.

The likelihood fits the bulk of a distribution, but the mean of a skewed one lies in its tail. So
the third term is -e^2 / 2. Here e is the excess of the training rows' means over their targets, in
units of a tolerance: 1% of the total above the least target, or half a standard error if that is
less. It is linear in g. What lies beyond 1.5 tolerances counts four times, so that not even the
likelihood of many rows can outweigh it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._ensemble.distinct_rows import Observations
from ..._estimator.jobs import Jobs
from ..._typing import Floats
from .continuous_part import ContinuousPart
from .row_mixtures import CENTRE, SLICE_EDGES, SLICE_MASSES, slices_of

_TOLERATED_SHARE = 0.01
_TOLERATED_ERRORS = 0.5
# Means that are exact to this, in standard values, have only rounding left to balance.
_LEAST_TOLERANCE = 1e-7
_MILD_EXCESS = 1.5
_STEEP_SLOPE = 4.0
_N_TOTAL_ROWS = 512
_PRIOR_SIZES = (0.05, 0.15, 0.5, 1.5)
# In normal scores, the distance over which t changes.
_CORRELATION_LENGTH = 1.0
# Beside the prior's size, the deviation of the factor of z^2 in each tail.
_TAIL_DEVIATION = 0.3
# A calibration must gain so many nats of evidence, since it slows every prediction.
_LEAST_GAIN = 1.0
_LEAST_FACTOR = 1e-3
_MAX_STEPS = 30


class _Problem(NamedTuple):
    counts: Floats  # n
    excesses: Floats  # e, if all mass lay in one slice

    def log_posterior(self, basis: Floats, coefficients: Floats) -> tuple[float, Floats]:
        """Also give the calibrated masses. The coefficients' prior is standard normal."""
        logs = np.clip(basis @ coefficients, -50, 50)
        masses = SLICE_MASSES * np.exp(logs)
        masses /= masses.sum()
        penalty = _steepened(float(masses @ self.excesses))[0] ** 2 + coefficients @ coefficients
        return float(self.counts @ np.log(masses / SLICE_MASSES) - penalty / 2), masses


def _steepened(excess: float) -> tuple[float, float]:
    """Give e as it counts in the third term, and the slope of that."""
    mild = np.clip(excess, -_MILD_EXCESS, _MILD_EXCESS)
    return mild + _STEEP_SLOPE * (excess - mild), 1.0 if mild == excess else _STEEP_SLOPE


def fit_calibration(ranks: Floats, rank_weights: Floats, excesses: Floats) -> Floats | None:
    """Find g from the out-of-bag rows' values of their own cdf, unless all g are best left at 1."""
    counts = np.bincount(slices_of(ranks), rank_weights, len(SLICE_MASSES)).astype(float)
    problem = _Problem(counts, excesses)
    basis = _basis()
    best = problem.log_posterior(basis, np.zeros(basis.shape[1]))[0] + _LEAST_GAIN
    factors = None
    for size in _PRIOR_SIZES:
        log_evidence, masses = _maximised(problem, size * basis)
        if log_evidence > best:
            best = log_evidence
            factors = np.maximum(masses / SLICE_MASSES, _LEAST_FACTOR)
    return None if factors is None else factors / (factors @ SLICE_MASSES)


def _basis() -> Floats:
    """Give a root of the prior's covariance, with a row for each slice."""
    scores = ndtri(SLICE_EDGES[:-1] / 2 + SLICE_EDGES[1:] / 2)
    centres = np.arange(scores[0], scores[-1], _CORRELATION_LENGTH / 2)
    centres -= centres.mean()
    smooth = np.exp(-(((scores[:, None] - centres) / _CORRELATION_LENGTH) ** 2))
    smooth /= np.linalg.norm(smooth, axis=1).max()
    tails = np.c_[np.minimum(scores, 0), np.maximum(scores, 0)] ** 2
    return np.c_[smooth, _TAIL_DEVIATION * tails]


def _maximised(problem: _Problem, basis: Floats) -> tuple[float, Floats]:
    """Take Gauss-Newton steps. Give Laplace's log evidence, and the calibrated masses."""
    coefficients = np.zeros(basis.shape[1])
    value, masses = problem.log_posterior(basis, coefficients)
    total = problem.counts.sum()
    for _ in range(_MAX_STEPS):
        centred = basis - masses @ basis
        excess, slope = _steepened(float(masses @ problem.excesses))
        of_excess = slope * (masses * problem.excesses) @ centred
        gradient = problem.counts @ centred - excess * of_excess - coefficients
        hessian = total * (centred.T * masses) @ centred + np.outer(of_excess, of_excess)
        hessian += np.eye(len(coefficients))
        step = np.linalg.solve(hessian, gradient)
        if step @ gradient < 1e-8:
            break
        for _ in range(_MAX_STEPS):
            trial = problem.log_posterior(basis, coefficients + step)
            if trial[0] >= value:
                coefficients += step
                value, masses = trial
                break
            step /= 2
    return value - np.linalg.slogdet(hessian)[1] / 2, masses


def total_excesses(
    part: ContinuousPart, rows: Observations, y: Floats, means: Floats, jobs: Jobs
) -> Floats:
    """Estimate e for each slice, from standard values y and a sample that follows their `means`."""
    total = rows.weights @ (y - y.min())
    standard_error = np.linalg.norm(rows.weights * (means - y))
    tolerance = min(_TOLERATED_SHARE * total, _TOLERATED_ERRORS * standard_error)
    if not tolerance > _LEAST_TOLERANCE * rows.weights.sum():
        return np.zeros(len(SLICE_MASSES))
    sizes = rows.weights * (np.maximum(means - y.min(), 0) / total + 1 / rows.weights.sum())
    chances = np.minimum(_N_TOTAL_ROWS * sizes / sizes.sum(), 1)
    order = np.argsort(means, kind="stable")
    picks = order[np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0) > 0]
    parameters = part.parameters(rows.X[picks], jobs)
    found = part.mixtures(parameters).slice_moments()[0] / SLICE_MASSES
    found += parameters.components[:, -1:, CENTRE]
    # The out-of-bag means of all rows take the luck out of the sample.
    differences = (rows.weights / chances)[picks] @ (found - means[picks, None])
    return (differences + rows.weights @ (means - y)) / tolerance
