"""The default density forest: smooth in one column, and stacked with Gaussians in several."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import cross_val_score
from support import DENSITIES, any_seed, assert_same_model, make

from skbayestree import BayesChainDensity, BayesForestDensity, mean_log_density
from skbayestree._density.stacked.stack import FIRST_MIXTURE


def forest(X, **parameters):
    return make(BayesForestDensity, **parameters).fit(np.reshape(X, (len(X), -1)))


def density(model, points):
    return np.exp(model.score_samples(np.reshape(points, (len(points), -1))))


@pytest.mark.parametrize("law", [stats.logistic(), stats.gumbel_r(), stats.weibull_min(2)])
@any_seed
def test_a_smooth_density_has_no_steps(law, rng):
    points = np.linspace(*law.ppf([0.001, 0.999]), 2000)
    truth = law.pdf(points)
    variations, errors = [], []
    for x in law.rvs((11, 500), random_state=rng):
        found = density(forest(x), points)
        variations.append(np.abs(np.diff(found)).sum() / np.abs(np.diff(truth)).sum())
        errors.append([np.abs(f - truth).sum() for f in (found, stats.gaussian_kde(x)(points))])
    # The Gumbel's two sides get a cell each, and these often meet with a small step.
    assert np.median(variations) < (1.35 if law.dist.name == "gumbel_r" else 1.2)
    ours, kernel = np.mean(errors, axis=0)
    assert ours < 1.5 * kernel


@any_seed
def test_an_edge_stays_sharp(rng):
    found = density(forest(3 + rng.exponential(size=2000)), [2.98, 3.02])
    assert_allclose(found, [0, 1], atol=0.1)


@any_seed
def test_ties_make_no_spikes_and_fine_detail_is_kept(rng):
    x = rng.normal(size=3000)
    tied = np.where(rng.random(3000) < 0.5, np.round(x * 37.3) / 37.3, x)
    assert density(forest(tied), np.linspace(-1, 1, 5000)).max() < 0.5
    comb = rng.integers(150, size=21_000) + rng.normal(0, 0.05, 21_000)
    truth = -stats.norm(scale=0.05).entropy() - np.log(150)
    assert forest(comb[1000:]).score_samples(comb[:1000, None]).mean() > truth - 0.4


@pytest.mark.slow
@any_seed
def test_bands_hold_in_the_tails(rng):
    points = stats.norm.ppf([[0.005], [0.02], [0.98], [0.995]])
    models = [forest(x) for x in rng.normal(size=(16, 150))]
    truth = stats.norm.pdf(points[:, 0])
    for level, least, most in (0.95, 0.85, 1), (0.5, 0.35, 0.95):
        bands = np.array([model.credible_interval(points, level) for model in models])
        assert least < np.mean((bands[..., 0] <= truth) & (truth <= bands[..., 1])) <= most


def correlated(rng, n_rows, n_columns=2):
    return rng.normal(size=(n_rows, 1)) + 0.5 * rng.normal(size=(n_rows, n_columns))


KINDS = {
    "plain": lambda X: X,
    "amounts": np.exp,
    "grids": lambda X: (3 * X).round(),
    "an atom": lambda X: np.c_[np.maximum(X[:, 0], -0.5), X[:, 1]],
    "a bound": lambda X: np.abs(X + 1.5),
}


@pytest.fixture(params=KINDS)
def stacked(request, rng):
    X = KINDS[request.param](correlated(rng, 600))
    model = forest(X)
    assert model._model.weights[FIRST_MIXTURE:].sum() > 0.4
    return model, X


@pytest.mark.slow
def test_the_density_has_mass_one_and_agrees_with_its_cdf_and_draws(stacked):
    model, X = stacked
    draws = model.sample(40_000, random_state=0)
    points, sizes = [], []
    for column, step in zip(draws.T, model.resolution_, strict=True):
        edges = np.unique(np.quantile(column, stats.norm.cdf(np.linspace(-4, 4, 250))))
        edges = np.arange(column.min() - 0.5, column.max() + 1) if step else edges
        points.append(edges[1:] / 2 + edges[:-1] / 2)
        sizes.append(np.diff(edges))
        if not step and np.mean(column == -0.5) > 0.1:
            points[-1], sizes[-1] = np.r_[-0.5, points[-1]], np.r_[1, sizes[-1]]
    masses = density(model, list(product(*points))) @ np.outer(*sizes).ravel()
    assert masses == pytest.approx(1, abs=0.003)
    corners = np.vstack([X[:20], [[np.inf, 1], [1, np.inf], [np.inf, np.inf]]])
    shares = [(draws <= corner).all(axis=1).mean() for corner in corners]
    assert_allclose(model.cdf(corners), shares, atol=0.008)


@pytest.mark.slow
def test_the_mixtures_update_exactly(stacked):
    model, X = stacked
    before = pickle.loads(pickle.dumps(model))
    for row, score in zip(X[:4], model.loo_score_samples(X[:4]), strict=True):
        assert_allclose(model.forget([row]).score_samples([row]), score)
        model.partial_fit([row])
    part = model.empty_copy().partial_fit(X[:100])
    model.partial_fit(X[:100])
    assert not np.allclose(model.score_samples(X), before.score_samples(X))
    assert_same_model(model, pickle.loads(pickle.dumps(before)).merge(part), X)
    assert_same_model(model.forget(X[:100]), before, X)


@pytest.mark.slow
def test_drawn_densities_have_the_moments(stacked):
    model, X = stacked
    draws = model.sample_density(X[:20], 4000, random_state=0)
    assert_allclose(draws.mean(axis=1), density(model, X[:20]), rtol=0.05)
    assert np.median(draws.std(axis=1) / model.posterior_std(X[:20])) == pytest.approx(1, abs=0.1)


@any_seed
def test_correlated_columns_lose_little_and_their_bands_hold(rng):
    X, law = correlated(rng, 3000, 4), stats.multivariate_normal(cov=1 + 0.25 * np.eye(4))
    model = forest(X[:1000])
    assert np.mean(law.logpdf(X[1000:]) - model.score_samples(X[1000:])) < 0.04
    new, truth, held = X[1000:1300], law.pdf(X[1000:1300]), []
    for other in model, *(forest(correlated(rng, 1000, 4)) for _ in range(4)):
        bands = [other.credible_interval(new, level).T for level in (0.5, 0.95)]
        held.append([np.mean((low <= truth) & (truth <= high)) for low, high in bands])
    half, nearly_all = np.mean(held, axis=0)
    assert 0.4 < half < 0.78
    assert nearly_all > 0.9


@any_seed
def test_a_stream_outgrows_the_mixtures_of_its_first_batch(rng):
    angles = rng.uniform(0, 2 * np.pi, 13_000)
    ring = np.c_[np.cos(angles), np.sin(angles)] * rng.normal(2, 0.05, (13_000, 1))
    streamed = forest(correlated(rng, 100), n_estimators=30).partial_fit(ring[1000:])
    truth = -stats.norm(scale=0.05).entropy() - np.log(4 * np.pi)
    assert streamed.score_samples(ring[:1000]).mean() > truth - 0.3


@pytest.mark.parametrize("kind", [*DENSITIES, BayesChainDensity])
def test_the_scorer_takes_densities(kind, rng):
    scores = cross_val_score(make(kind), rng.normal(size=(400, 1)), scoring=mean_log_density, cv=2)
    assert_allclose(scores, -stats.norm.entropy(), atol=0.2)
