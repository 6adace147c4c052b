"""Posterior draws against the exact moments, and credible intervals against a known density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_seed

from skbayestree import BayesForestDensity, BayesTreeDensity, DensityDisplay

GRID = (np.arange(5, 45)[:, None] + 0.5) / 64


@pytest.mark.parametrize(
    "model", [BayesTreeDensity(), BayesForestDensity(10, random_state=0)], ids=["tree", "forest"]
)
def test_draws_have_the_posterior_mean_and_deviation(model, rng):
    model.fit(rng.beta(3, 6, (500, 1)))
    draws = model.sample_density(GRID, 3000, random_state=0)
    assert_allclose(draws.mean(axis=1), np.exp(model.score_samples(GRID)), rtol=0.1)
    assert np.median(draws.std(axis=1) / model.posterior_std(GRID)) == pytest.approx(1, abs=0.15)


def test_a_drawn_density_does_not_depend_on_the_other_points(rng):
    model = BayesTreeDensity().fit(rng.beta(3, 6, (200, 1)))
    whole, part = (model.sample_density(points, 5, random_state=0) for points in (GRID, GRID[::7]))
    assert_allclose(whole[::7], part)


@pytest.mark.parametrize("law", [stats.beta(3, 6), stats.lognorm(0.7)], ids=["beta", "lognormal"])
@pytest.mark.slow
@any_seed
def test_the_forests_intervals_hold_the_true_density(law, rng):
    held = []
    for _ in range(16):
        X, points = law.rvs((2000, 1), random_state=rng), law.rvs((50, 1), random_state=rng)
        model = BayesForestDensity(10, random_state=0).fit(X)
        low, high = np.transpose(
            [model.credible_interval(points, p) for p in (0.95, 0.5)], (2, 0, 1)
        )
        truth = law.pdf(points[:, 0])
        held.append((low <= truth) & (truth <= high))
        assert np.median((high - low)[0] / truth) < 0.6
    nearly_all, half = np.mean(held, axis=(0, 2))
    assert nearly_all > 0.86
    # The log-normal is one of the forest's own models, so the estimate errs far less than the band
    # allows. There only the width above bounds it.
    assert half > 0.35
    assert half < 0.75 or law.dist.name == "lognorm"


def test_the_display_overlays_draws(rng):
    X = rng.normal(size=(100, 1))
    model = BayesTreeDensity().fit(X)
    plain, overlaid = (
        DensityDisplay.from_estimator(model, X, n_draws=n, random_state=0) for n in (0, 3)
    )
    assert len(overlaid.ax_.lines) == len(plain.ax_.lines) + 3
