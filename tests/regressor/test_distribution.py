"""Predictive distributions, against SciPy and against their own sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skbayestree import BayesForestRegressor
from skbayestree._regressor.mixture.evaluation import Mixture
from skbayestree._regressor.target import UNWARPED, warp


@pytest.mark.parametrize("dof", [4, 10, 40])
def test_the_mixture_is_that_of_scipy(dof):
    knots, ends = np.array([[-1.0, 0.5, 4], [-2, 0, 1]]), np.array([-1.5, 6])
    parts = [(dof, knots, ends), (4, UNWARPED, np.array([-np.inf, np.inf]))]
    components, below = np.array([[[0.5, 0.2, 0.7], [0.2, 1, 2]]]), np.array([[0, 0.1, 0.3]])
    mixture = Mixture(parts, components, np.array([[0.0, 3], [0, 2]]), below)
    first, second = stats.t(dof, 0.2, 0.7), stats.t(4, 1, 2)
    low, high = first.cdf(warp(knots, ends)[0])

    def students(y):
        score, slope = warp(knots, np.atleast_1d(y))
        inside = (ends[0] <= y) & (y <= ends[1])
        return 0.5 * inside * first.pdf(score) * slope / (high - low) + 0.2 * second.pdf(y)

    y = np.r_[-1e5, np.linspace(-4.01, 9, 40), 1e3]
    rows, cut_off = np.zeros(len(y), np.intp), np.clip(first.cdf(warp(knots, y)[0]), low, high)
    cdf = 0.5 * (cut_off - low) / (high - low) + 0.2 * second.cdf(y)
    cdf += np.interp(y, [0, 1.5, 3], below[0])
    pdf = students(y) + np.select([y < 0, y < 1.5, y < 3], [0, 0.1, 0.2]) / 1.5
    assert_allclose(mixture.evaluate("logpdf", rows, y), np.log(pdf), rtol=1e-9)
    assert_allclose(mixture.evaluate("cdf", rows, y), cdf, rtol=1e-9)
    assert_allclose(mixture.evaluate("ppf", rows, cdf)[:-1], y[:-1], rtol=1e-6)
    for power, moment in enumerate(mixture.student_moments()[:, 0], 1):
        pieces = zip([-np.inf, -1.5, 0.5, 6], [-1.5, 0.5, 6, np.inf], strict=True)
        sums = [
            integrate.quad(lambda v, k=power: (v - 1) ** k * students(v)[0], *p) for p in pieces
        ]
        assert moment == pytest.approx(sum(total for total, _ in sums), rel=1e-6)


TARGETS = {
    "two modes": lambda x, rng: rng.choice([-1, 1], len(x)) * (2 + x) + rng.normal(0, 0.2, len(x)),
    "skewed": lambda x, rng: rng.lognormal(x / 2, 0.4),
    "counts": lambda x, rng: rng.poisson(np.exp(x + 1)),
    "zeros": lambda x, rng: np.maximum(x + rng.normal(size=len(x)), 0),
    "two values": lambda x, rng: 3 * (x > rng.normal(size=len(x))),
}


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.slow
def test_a_distribution_agrees_with_itself(target, rng):
    X = rng.uniform(-1, 1, (800, 2))
    model = BayesForestRegressor(8, random_state=0).fit(X, TARGETS[target](X[:, 0], rng))
    distribution, step = model.predict_distribution(X[:3]), model.resolution_ or 0.002
    grid = step * np.arange(-60 // step, 60 // step)[:, None]
    masses = distribution.pdf(grid) * np.where(np.isin(grid, model.atoms_) & (step < 1), 1, step)
    mean = (masses * grid).sum(axis=0)
    assert_allclose(masses.cumsum(axis=0), distribution.cdf(grid), atol=0.01)
    assert_allclose(masses.sum(axis=0), 1, atol=0.01)
    assert_allclose(distribution.mean(), mean, atol=0.02)
    assert_allclose(distribution.var(), (masses * (grid - mean) ** 2).sum(axis=0), rtol=0.05)
    levels = np.linspace(0.01, 0.99, 21)[:, None]
    quantiles = distribution.ppf(levels)
    assert (distribution.cdf(quantiles) >= levels - 1e-8).all()
    assert (distribution.cdf(quantiles - step / 2) < levels).all()
    assert_array_equal(model.predict(X[:3], quantiles=levels[:, 0]), quantiles.T)
    assert_allclose(distribution.rvs(4000, random_state=0).mean(axis=0), mean, atol=0.15)


def test_arguments_broadcast_against_the_rows(rng):
    X = rng.normal(size=(50, 1))
    distribution = (
        BayesForestRegressor(4, random_state=0).fit(X, X[:, 0] ** 2).predict_distribution(X[:3])
    )
    assert [distribution.rvs(size).shape for size in (None, 5, (2, 3))] == [(3,), (5, 3), (2, 3)]
    assert_array_equal(distribution.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert np.isfinite(distribution.logpdf(-1e300)).all()
    with pytest.raises(ValueError, match=r"values\[:, None\]"):
        distribution.pdf([1, 2])
