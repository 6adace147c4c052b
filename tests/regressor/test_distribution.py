"""Predictive distributions, against SciPy and against their own sums."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from support import any_seed

from skbayestree import BayesChainDensity, BayesForestImputer, BayesForestRegressor
from skbayestree._regressor.mixture.evaluation import Mixture
from skbayestree._regressor.mixture.row_mixtures import SLICE_MASSES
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
    assert_allclose(mixture.evaluate("sf", rows, y), 1 - cdf, atol=1e-12)
    far = 0.2 * second.sf(1e30)
    assert_allclose(mixture.evaluate("sf", rows[:1], np.array([1e30])), far, rtol=1e-9)
    assert_allclose(mixture.evaluate("isf", rows[:1], np.array([far])), 1e30, rtol=1e-6)
    slices = mixture.student_moments(np.array([[-1.5, 2]]))[:, 0]
    assert slices[0, 1] == pytest.approx(
        integrate.quad(lambda v: (v - 1) * students(v)[0], -1.5, 2, points=[-1, 0.5])[0]
    )
    for power, moment in enumerate(slices.sum(axis=1), 1):
        pieces = zip([-np.inf, -1.5, 0.5, 6], [-1.5, 0.5, 6, np.inf], strict=True)
        sums = [
            integrate.quad(lambda v, k=power: (v - 1) ** k * students(v)[0], *p) for p in pieces
        ]
        assert moment == pytest.approx(sum(total for total, _ in sums), rel=1e-6)


TARGETS = {
    "two modes": lambda x, rng: rng.choice([-1, 1], len(x)) * (2 + x) + rng.normal(0, 0.2, len(x)),
    "skewed": lambda x, rng: rng.lognormal(x / 2, 0.4),
    "waiting times": lambda x, rng: rng.exponential(np.exp(x)),
    "skewed counts": lambda x, rng: rng.geometric(0.3 / np.exp(x)),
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


@pytest.fixture(scope="module", params=["waiting times", "skewed counts", "zeros", "two modes"])
def calibrated(request):
    """Give distributions that surely have a calibration, and the rows' targets."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (1500, 2))
    y = TARGETS[request.param](X[:, 0], rng).astype(float)
    model = BayesForestRegressor(8, random_state=0).fit(X, y)
    factors = rng.lognormal(0, 0.5, len(SLICE_MASSES))
    model._model.conditional.continuous.calibration = factors / (factors @ SLICE_MASSES)
    return model.predict_distribution(X[:40]), y[:40]


def test_calibrated_moments_are_those_of_the_quantiles(calibrated):
    distribution = calibrated[0][:3]
    edges = stats.norm.cdf(np.linspace(-6, 6, 60_001))
    quantiles = distribution.ppf((edges[1:] + edges[:-1])[:, None] / 2)
    mean = np.diff(edges) @ quantiles
    # The moments on a grid are approximate.
    tolerance = 0.04 if (quantiles % 1 == 0).all() else 0.002
    assert_allclose(distribution.mean(), mean, rtol=tolerance / 4, atol=1e-3)
    assert_allclose(distribution.var(), np.diff(edges) @ (quantiles - mean) ** 2, rtol=tolerance)


def test_both_tails_follow_scipy(calibrated):
    distribution, y = calibrated
    assert_allclose(distribution.sf(y), 1 - distribution.cdf(y), atol=1e-12)
    assert_allclose(np.exp([distribution.logsf(y), distribution.logcdf(y)]).sum(axis=0), 1)
    assert_allclose(distribution.ppf(distribution.cdf(y)), y, atol=1e-6)
    assert_allclose(distribution.isf(distribution.sf(y)), y, atol=1e-6)
    assert_allclose(distribution.isf(0.1), distribution.ppf(0.9), rtol=1e-6)
    assert_array_equal(distribution.ppf([[0], [1]]), distribution.support())
    assert_array_equal(distribution.isf([[1], [0]]), distribution.support())
    far = distribution.sf(1e9)
    assert ((far > 0) & (far < 1e-25)).all()
    assert_allclose(distribution.logcdf(1e9), -far)
    assert_allclose(distribution.isf(far), 1e9, rtol=1e-6)


def test_rows_can_be_picked(calibrated):
    distribution, y = calibrated
    for rows in slice(5, 9), y > y.mean(), [7, 2, 7], -1, slice(0):
        picked = np.atleast_1d(np.arange(40)[rows])
        assert_allclose(distribution[rows].logpdf(y[rows]), distribution.logpdf(y)[picked])
        assert_allclose(distribution[rows].std(), distribution.std()[picked])
    assert len(list(distribution)) == 40


def test_a_target_of_two_values_has_those_as_its_ends(rng):
    X = rng.normal(size=(200, 1))
    model = BayesForestRegressor(4, random_state=0).fit(X, 3 + 2 * (X[:, 0] > 0))
    assert_array_equal(model.predict_distribution(X[:1]).support(), [[3], [5]])


@pytest.mark.parametrize("shape", [0.5, 1])
@pytest.mark.slow
@any_seed
def test_every_level_of_a_skewed_target_holds(shape, rng):
    X = rng.normal(size=(7000, 2))
    scales = np.exp(0.7 * X.sum(axis=1))
    y = rng.gamma(shape, scales)
    found = (
        BayesForestRegressor(16, random_state=0)
        .fit(X[:6000], y[:6000])
        .predict_distribution(X[6000:])
    )
    truth = stats.gamma(shape, scale=scales[6000:])
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.9, 0.99])
    quantiles = found.ppf(levels[:, None])
    assert_allclose(truth.cdf(quantiles).mean(axis=1), levels, atol=0.035)
    assert 0.8 < np.median(quantiles[-1] / truth.ppf(0.99)) < 1.35
    assert 0.8 < np.median(found.std() / truth.std()) < 1.5


def test_a_constant_target_warns_but_a_constant_column_does_not(rng):
    X = np.c_[rng.normal(size=30), np.full(30, 2.5)]
    with pytest.warns(UserWarning, match="constant"):
        BayesForestRegressor(2).fit(X, X[:, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        BayesChainDensity(2).fit(X)
        BayesForestImputer(2).fit_transform(np.where(rng.random(X.shape) < 0.1, np.nan, X))


def test_progress_is_that_of_the_whole_fit(rng, capsys):
    X = rng.normal(size=(300, 2))
    y = np.maximum(X[:, 0] + rng.normal(size=300), 0)
    BayesForestRegressor(8, oob_score=True, verbose=1).fit(X, y)
    percents = list(map(int, re.findall(r"(\d+)% of the fit", capsys.readouterr().out)))
    assert percents == sorted(set(percents))
    assert 6 <= len(percents) <= 10
    assert percents[-1] == 100
