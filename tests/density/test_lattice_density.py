"""The density forest as a stranger uses it: its own rows, its draws, and streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_seed, assert_refused, every_density, make, weights_as_counts

from skbayestree import BayesForestDensity


def forest(**parameters):
    return make(BayesForestDensity, **{"n_estimators": 30} | parameters)


@pytest.mark.parametrize("correlation", [0, 0.8])
@any_seed
def test_training_rows_sit_on_no_spike(correlation, rng):
    truth = stats.multivariate_normal(np.zeros(4), correlation + (1 - correlation) * np.eye(4))
    X = truth.rvs(1000, random_state=rng)
    model = forest().fit(X)
    assert abs(np.mean(model.score_samples(X) - truth.logpdf(X))) < 0.8
    assert stats.spearmanr(model.score_samples(X), truth.logpdf(X))[0] > 0.8
    assert np.isfinite(model.posterior_std(X[:50])).all()


@any_seed
def test_draws_keep_each_column_as_it_was(rng):
    amounts = rng.lognormal(size=1000) * (rng.random(1000) < 0.3)
    X = np.c_[
        rng.integers(1, 13, 1000), rng.normal(170, 9, 1000).round(1), amounts, rng.random(1000)
    ]
    drawn = forest().fit(X).sample(4000, random_state=0)
    assert max(stats.ks_2samp(*pair).statistic for pair in zip(drawn.T, X.T, strict=True)) < 0.05
    assert drawn.min() >= 0
    assert (drawn[:, 1] == drawn[:, 1].round(1)).all()
    assert np.mean(drawn[:, 2] == 0) == pytest.approx(np.mean(amounts == 0), abs=0.03)


def test_an_atom_has_a_probability(rng):
    x = rng.normal(size=(2000, 1)) * (rng.random((2000, 1)) < 0.6)
    model = forest().fit(x)
    atom = np.exp(model.score_samples([[0.0]]))[0]
    assert_allclose(np.diff(model.cdf([[-1e-12], [0.0]])), atom, rtol=1e-6)
    line = np.linspace(-9, 9, 36_000)[:, None]
    assert np.exp(model.score_samples(line)).mean() * 18 + atom == pytest.approx(1, abs=0.005)
    assert model.ppf(0.5)[0, 0] == 0


@pytest.mark.parametrize("centre", [0, 8, 1e4])
@any_seed
def test_a_stream_learns_detail_wherever_it_goes(centre, rng):
    x = centre + 0.3 * rng.integers(-3, 4, (22_000, 1)) + rng.normal(0, 0.01, (22_000, 1))
    model = forest().partial_fit(rng.normal(size=(20, 1))).partial_fit(x[2000:])
    truth = stats.norm(scale=0.01).entropy() + np.log(7)
    assert model.score_samples(x[:2000]).mean() > -truth - 0.2


@weights_as_counts
@any_seed
def test_importance_weights_make_no_spikes(rng):
    x, truth = rng.uniform(-8, 8, (2000, 1)), stats.norm()
    weights = truth.pdf(x[:, 0])
    model = forest().fit(x, sample_weight=weights / weights.mean())
    assert model.score_samples(rng.normal(size=(3000, 1))).mean() > -truth.entropy() - 0.15


@every_density
@pytest.mark.parametrize(
    ("always", "now"), [(0.02, 0.45), (0, 0.4), (1e-9, 2e-9), (5e8, 5e8 + 0.25)]
)
def test_a_changed_constant_is_surprising(kind, always, now, rng):
    model = make(kind).fit(np.c_[rng.normal(size=200), np.full(200, always)])
    same, single, changed = model.score_samples([[0, always], [0, np.float32(always)], [0, now]])
    assert single == same
    assert -np.inf < changed < same - 6


def test_a_binary_column_stays_binary(rng):
    model = forest().fit(rng.random((50, 2)) < 0.5)
    assert_refused(model, ValueError, "first batch", lambda: model.partial_fit([[0, 0.25]]))
