"""The density forest keeps lines, ignores round amounts, and finds dependence in any table."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import LedoitWolf
from sklearn.exceptions import NotFittedError
from support import any_seed, assert_same_model, make

from skbayestree import BayesForestDensity
from skbayestree._density.stacked import stack_fitting
from skbayestree._domain.marginals import peaks

BACKGROUND = stats.expon(100, 30)


def forest(X, **parameters):
    return make(BayesForestDensity, **parameters).fit(np.reshape(X, (len(X), -1)))


def spectrum(rng, n_line=150, width=0.2):
    return np.r_[BACKGROUND.rvs(10_000, random_state=rng), rng.normal(125, width, n_line)]


@pytest.mark.parametrize("decimals", [None, 1], ids=["continuous", "channels"])
@any_seed
def test_a_line_is_kept(decimals, rng):
    x = spectrum(rng) if decimals is None else spectrum(rng).round(decimals)
    window = np.array([124.55, 125.45])
    background = 10_000 * np.diff(BACKGROUND.cdf(window))[0]
    expected = len(x) * np.diff(forest(x).cdf(window[:, None]))[0]
    observed = np.sum((window[0] < x) & (x < window[1]))
    assert 0.75 < (expected - background) / (observed - background) < 1.15


@any_seed
def test_a_dip_is_kept(rng):
    x = rng.normal(size=20_000)
    x = x[rng.random(20_000) > 0.8 * np.exp(-(((x - 0.5) / 0.01) ** 2) / 2)]
    in_dip, beside = np.exp(forest(x).score_samples([[0.5], [0.6]]))
    assert in_dip < 0.5 * stats.norm.pdf(0.5)
    assert beside == pytest.approx(stats.norm.pdf(0.6), rel=0.08)


@pytest.mark.slow
@any_seed
def test_chance_and_copies_make_no_peaks(rng):
    samples = [*rng.exponential(size=(15, 2000)), *rng.choice(rng.normal(size=500), (5, 3000))]
    assert sum(forest(x)._model.peaks != [None] for x in samples) <= 1


@pytest.mark.slow
@any_seed
def test_bands_hold_on_a_line(rng):
    points = 125 + 0.2 * np.linspace(-2, 2, 9)
    truth = (10_000 * BACKGROUND.pdf(points) + 150 * stats.norm.pdf(points, 125, 0.2)) / 10_150
    held = []
    for _ in range(12):
        model = forest(spectrum(rng))
        bands = [model.credible_interval(points[:, None], level).T for level in (0.5, 0.95)]
        held.append([np.mean((low <= truth) & (truth <= high)) for low, high in bands])
    half, nearly_all = np.mean(held, axis=0)
    assert 0.25 < half < 0.75
    assert nearly_all > 0.8


def test_all_summaries_of_a_line_agree(rng):
    x = spectrum(rng)
    model = forest(x)
    points = np.linspace(124, 126, 2001)[:, None]
    density = np.exp(model.score_samples(points))
    mass = np.diff(model.cdf(points[[0, -1]]))[0]
    assert 2 * density.mean() == pytest.approx(mass, rel=1e-3)
    assert_allclose(model.ppf(model.cdf(points[::200])), points[::200])
    drawn = model.sample(100_000, random_state=0)
    assert np.mean(np.abs(drawn - 125) < 1) == pytest.approx(mass, rel=0.05)
    densities = model.sample_density(points[::200], 3000, random_state=0)
    assert_allclose(densities.mean(axis=1), density[::200], rtol=0.02)
    assert_allclose(densities.std(axis=1), model.posterior_std(points[::200]), rtol=0.2)
    assert_same_model(pickle.loads(pickle.dumps(model)), model, points)


def test_the_scan_gives_the_likelihood_ratios_of_a_plain_sum(rng):
    counts = rng.poisson(20, 64) + 40.0 * np.isin(np.arange(64), [1, 30])
    found = peaks._of_width(counts, 1.5, prior=1)
    offsets = np.arange(64) + 0.5 - 64 * found.centres[:, None]
    shapes = np.exp(-((offsets / 1.5) ** 2) / 2) * (np.abs(offsets) < 7.5)
    excesses = found.amplitudes[:, None] * shapes
    log_ratios = np.log1p(excesses) @ counts - counts.mean() * excesses.sum(axis=1)
    assert len(log_ratios) > 2
    assert_allclose(found.log_weights, log_ratios - np.log(64 * 2 * len(peaks._STANDARD_ERRORS)))


@pytest.mark.parametrize("decimals", [2, 12], ids=["cents", "continuous"])
@any_seed
def test_round_amounts_move_no_quantile(decimals, rng):
    law = stats.gamma(2, scale=300)
    x = law.rvs(20_000, random_state=rng).round(decimals)
    x = np.where(rng.random(20_000) < 0.6, np.maximum((x / 50).round(), 1) * 50, x)
    model = forest(x)
    levels = np.array([0.25, 0.5, 0.75, 0.99, 0.999])
    assert_allclose(model.ppf(levels)[:, 0], law.ppf(levels), rtol=0.1)
    points = np.linspace(200, 1200, 3000)
    assert_allclose(np.exp(model.score_samples(points[:, None])), law.pdf(points), rtol=0.25)


def test_spreading_ties_keeps_the_atoms_of_a_column_of_few_values(rng):
    x = np.log(rng.poisson(30, 300))
    values, counts = np.unique(x, return_counts=True)
    probabilities = np.exp(forest(x).score_samples(values[counts >= 5, None]))
    assert_allclose(probabilities, counts[counts >= 5] / 300, rtol=0.02)


def test_a_narrow_mode_is_no_staircase(rng):
    x = np.r_[rng.normal(size=3000), rng.normal(8, 0.3, 600)]
    density = np.exp(forest(x).score_samples(np.linspace(7, 9, 1000)[:, None]))
    assert np.abs(np.diff(density)).max() < 0.01 * density.max()


@pytest.mark.parametrize(("n_rows", "n_columns"), [(40, 30), (300, 70)])
@pytest.mark.slow
@any_seed
def test_a_table_of_any_shape_does_as_well_as_a_shrunken_gaussian(n_rows, n_columns, rng):
    X = 3 * rng.normal(size=(n_rows + 300, 1)) + rng.normal(size=(n_rows + 300, n_columns))
    model = forest(X[:n_rows])
    peer = LedoitWolf().fit(X[:n_rows]).score(X[n_rows:])
    assert model.score_samples(X[n_rows:]).mean() > peer - 0.08 * n_columns
    assert np.corrcoef(model.sample(1000, random_state=0).T)[0, 1:].mean() > 0.7


def test_a_shrunken_gaussian_updates_exactly_and_its_draws_have_its_moments(rng):
    X = 3 * rng.normal(size=(30, 1)) + rng.normal(size=(30, 12))
    model = forest(X)
    assert max(mixtures.shrinkages.max() for mixtures in model._model.state.stack.mixtures) > 0.1
    for row, score in zip(X[:3], model.loo_score_samples(X[:3]), strict=True):
        assert_allclose(model.forget([row]).score_samples([row]), score)
        model.partial_fit([row])
    means = model.sample_density(X[:5], 20_000, random_state=0).mean(axis=1)
    assert_allclose(means, np.exp(model.score_samples(X[:5])), rtol=0.2)


def test_binary_columns_have_mixtures_of_mass_one(rng):
    X = rng.normal(size=(300, 1)) + rng.normal(size=(300, 10)) > 0.5
    model = forest(X)
    assert model.stacking_weights_["mixtures"] > 0.3
    assert_allclose(np.exp(model.score_samples(list(product([0, 1], repeat=10)))).sum(), 1)


def test_too_many_columns_for_a_gaussian_give_a_warning(rng, monkeypatch):
    monkeypatch.setattr(stack_fitting, "_MAX_COLUMNS", 2)
    with pytest.warns(UserWarning, match="dependence"):
        forest(rng.normal(size=(50, 3)))


@pytest.mark.parametrize("n_columns", [2, 8])
@any_seed
def test_a_reading_stays_beside_its_reference(n_columns, rng):
    noise = rng.normal(size=(2000, n_columns))
    X = np.c_[noise[:, :1] + 0.001 * noise[:, -1:], noise[:, :-1]]
    truth = stats.norm.logpdf(noise[1000:]).sum(axis=1).mean() - np.log(0.001)
    assert forest(X[:1000]).score_samples(X[1000:]).mean() > truth - 0.15


@pytest.mark.slow
@any_seed
def test_bands_in_two_columns_hold_about_their_share(rng):
    held = []
    for x, noise in rng.normal(size=(6, 2, 1700)):
        X = np.c_[x, x**2 + noise / 2]
        truth = 2 * stats.norm.pdf(x[:200]) * stats.norm.pdf(noise[:200])
        model = forest(X[200:])
        bands = [model.credible_interval(X[:200], level).T for level in (0.5, 0.95)]
        held.append([np.mean((low <= truth) & (truth <= high)) for low, high in bands])
    half, nearly_all = np.mean(held, axis=0)
    assert 0.38 < half < 0.66
    assert 0.88 < nearly_all < 0.995


def test_the_stacking_weights_follow_the_rows(rng):
    with pytest.raises(NotFittedError):
        _ = BayesForestDensity().stacking_weights_
    x = rng.normal(size=(3000, 1))
    model = forest(x[:300])
    assert model.stacking_weights_ == pytest.approx({"marginals": 1, "trees": 0, "mixtures": 0})
    assert model.partial_fit(x[300:]).stacking_weights_["trees"] > 0.8
    assert forest(x, max_depth=None).stacking_weights_["trees"] == 1


def test_trees_that_are_built_late_are_the_same(rng):
    x = rng.normal(size=(4000, 1))
    late, early = (forest(x[:2000], n_estimators=40) for _ in range(2))
    early.mean_height()
    assert len(late._model.forest.trees) < len(early._model.forest.trees) == 40
    for model in late, early:
        model.partial_fit(x[2000:]).forget(x[:5])
    assert_same_model(late, early, x)
    assert_array_equal(late.sample(50, random_state=0), early.sample(50, random_state=0))
    assert_same_model(late.merge(early.empty_copy()), early, x)
