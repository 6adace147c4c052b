"""Edges of columns, totals, short tables, and which trends and times are followed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import any_seed, make

from skbayestree import BayesForestRegressor


def fitted(X, y, **parameters):
    return make(BayesForestRegressor, **parameters).fit(X, y)


def test_extrapolation_can_be_turned_off(rng):
    X = rng.random((400, 2))
    y = 10 * X[:, 0] + rng.normal(0, 0.1, 400)
    assert_allclose(fitted(X, y).predict([[2, 0.5]]), 20, rtol=0.1)
    assert_allclose(fitted(X, y, extrapolate=False).predict([[2, 0.5]]), 10, rtol=0.05)
    with pytest.raises(ValueError, match="extrapolate"):
        fitted(X, y, extrapolate="linear")


def test_a_step_is_no_trend_but_makes_later_values_uncertain(rng):
    month = rng.integers(1, 3, (600, 1))
    model = fitted(month, 20 + 2 * month[:, 0] + rng.normal(0, 0.3, 600))
    mean, std = model.predict([[2], [4]], return_std=True)
    assert mean[1] == pytest.approx(mean[0], abs=0.1)
    assert std[1] > 1.5 * std[0]


@any_seed
def test_a_line_stays_straight_up_to_the_end_of_a_bounded_column(rng):
    X = rng.uniform(0.05, 1, (16_000, 1))
    model = fitted(X, rng.poisson(3 * X[:, 0] * rng.gamma(2, 0.5, 16_000)))
    assert_allclose(model.predict([[0.9], [1]]), [2.7, 3], rtol=0.1)


@any_seed
def test_the_total_of_heavy_tailed_costs_holds_for_new_rows(rng):
    X = rng.normal(size=(9000, 3))
    means = np.exp(0.5 * X[:, 0])
    y = means * (rng.random(9000) < 0.7) * rng.lognormal(-1.125, 1.5, 9000) / 0.7
    model = fitted(X[:3000], y[:3000])
    luck = y[:3000].mean() / means[:3000].mean()
    assert model.predict(X[3000:]).mean() / means[3000:].mean() == pytest.approx(luck, rel=0.06)


@pytest.mark.slow
@any_seed
def test_intervals_hold_on_thirty_rows(rng):
    covered = []
    for X, noise in zip(rng.normal(size=(70, 230, 2)), rng.normal(size=(70, 230)), strict=True):
        y = X[:, 0] + noise
        distribution = fitted(X[:30], y[:30], n_estimators=32).predict_distribution(X[30:])
        low, high = distribution.interval([[0.5], [0.9]])
        covered.append(((low <= y[30:]) & (y[30:] <= high)).mean(axis=1))
    assert_allclose(np.mean(covered, axis=0), [0.5, 0.9], atol=0.06)


def test_the_time_is_found_beside_a_filler_and_a_date_of_birth(rng):
    born = np.datetime64("1950-01-01") + rng.integers(18_000, size=700)
    day = np.datetime64("2020-01-01") + np.arange(700)
    y = (day - born).astype(float) / 600 + rng.normal(0, 0.3, 700).cumsum()
    day[100] = "9999-12-31"
    X = pd.DataFrame({"born": born.astype("M8[s]"), "day": day.astype("M8[s]")})
    model = fitted(X[:500], y[:500])
    assert model.time_feature_ == 1
    std = model.predict(X, return_std=True)[1]
    assert std[-1] > 2 * std[400]
    assert std[100] < std[-1]
    assert fitted(X[:500], y[:500], time_feature=None).time_feature_ is None
