"""The regressor where the data end or are extreme, and inside meta-estimators."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from support import any_seed, make

from skbayestree import BayesForestRegressor, mean_log_density
from skbayestree._ensemble.resampling import Resampling
from skbayestree._estimator.jobs import Jobs
from skbayestree._regressor.trees.boosting import Booster
from skbayestree._regressor.trees.residual_boosting import boost_residuals


def fitted(X, y, **parameters):
    return make(BayesForestRegressor, n_estimators=16, **parameters).fit(X, y)


@pytest.mark.slow
@any_seed
def test_each_series_goes_on_with_its_own_trend(rng):
    week, shop = np.divmod(np.arange(1560), 6)
    level = np.array([4, 8, 30, 600, 1000, 2000])[shop] * (1 + (shop >= 4) * week / 200)
    y = level * rng.lognormal(0, 0.05, 1560)
    X = pd.DataFrame({"week": week, "shop": pd.Categorical(shop)})
    models = [fitted(X[:1260], y[:1260], random_state=seed) for seed in range(5)]
    means = np.median([model.predict(X[-6:]) for model in models], axis=0)
    medians = np.median([model.predict(X[-6:], quantiles=[0.5]) for model in models], axis=0)
    assert_allclose(medians[:, 0], level[-6:], rtol=0.2)
    assert_allclose(means[1:], level[-5:], rtol=0.2)
    # A slight chance of the series that are 500 times as large raises the smallest one's mean.
    assert 0.8 < means[0] / level[-6] < 1.6
    low, high = models[0].predict(X[1260:], quantiles=[0.05, 0.95]).T
    assert 0.85 < np.mean((low < y[1260:]) & (y[1260:] < high)) < 0.995


@any_seed
def test_a_concave_effect_levels_off_and_its_interval_widens(rng):
    X = rng.lognormal(0, 1.5, (1000, 1))
    model = fitted(X, np.log(X[:, 0]) + rng.normal(0, 0.3, 1000))
    mean, std = model.predict([[1], [10 * X.max()]], return_std=True)
    # The prediction may stay where the rows end, which is 2.3 below the truth.
    assert np.log(X.max()) - 1 < mean[1] < np.log(10 * X.max()) + 2.5
    assert std[1] > 3 * std[0]


def test_a_filler_gets_the_mean_of_its_own_rows(rng):
    X = rng.uniform(20, 70, (2000, 1))
    y = 2 * X[:, 0] + rng.normal(0, 5, 2000)
    X[:15] = 999
    assert_allclose(fitted(X, y).predict([[999], [80]]), [y[:15].mean(), 160], rtol=0.2)


@any_seed
def test_moments_belong_to_the_row_where_the_target_spans_decades(rng):
    size = 10 ** rng.uniform(0, 4, 5000)
    y = size * rng.choice([0.5, 1], 5000) * rng.lognormal(0, 0.05, 5000)
    mean, std = fitted(size[:, None], y).predict([[3]], return_std=True)
    assert mean[0] == pytest.approx(2.25, rel=0.15)
    assert std[0] == pytest.approx(0.76, rel=0.5)


@pytest.mark.slow
def test_far_targets_are_kept_if_they_are_explained_or_repeat(rng):
    X = np.c_[rng.normal(size=3000), np.arange(3000) < 5]
    y = 100 + 10 * X[:, 0] + rng.normal(0, 3, 3000)
    assert_allclose(fitted(X, y + 2000 * X[:, 1]).predict([[0, 1], [0, 0]]), [2100, 100], rtol=0.3)
    capped = np.where(rng.random(3000) < 0.02, 99999, y.round())
    assert fitted(X, capped).predict(X).mean() == pytest.approx(capped.mean(), rel=0.25)
    y[[10, 20]] = 1e9, 3e9
    assert_allclose(fitted(X, y).predict(X[21:99]), 100 + 10 * X[21:99, 0], atol=6)


@any_seed
def test_slopes_may_differ_among_many_categories(rng):
    codes = rng.integers(60, size=4000)
    X = pd.DataFrame({"shop": pd.Categorical(codes), "x": rng.normal(size=4000)})
    y = rng.normal(size=60)[codes] * X.x + rng.normal(0, 0.2, 4000)
    assert fitted(X[:3000], y[:3000]).score(X[3000:], y[3000:]) > 0.92


def test_a_long_and_simple_table_makes_few_nodes(rng):
    X = rng.normal(size=(30_000, 2))
    model = make(BayesForestRegressor, n_estimators=32).fit(X, X[:, 0] + rng.normal(size=30_000))
    trees = model._model.conditional.continuous.raw.trees
    assert len(trees) == 16
    assert max(len(tree.nodes) for tree in trees) < 300


def test_boosted_trees_are_those_of_a_plain_walk(rng):
    codes = rng.integers(256, size=(3, 500)).astype(np.uint8)
    y, weights, predictions = np.sin(codes[0] / 40), rng.choice([0.0, 1, 2], 500), np.zeros(500)
    booster = Booster(codes, y, weights, predictions, 5.0, 1)
    columns, limits, values = booster.add_tree(rate=0.5, row_share=1, n_candidates=3)
    nodes = np.ones(500, int)
    for _ in range(6):
        nodes = 2 * nodes + (codes[columns[nodes], np.arange(500)] > limits[nodes])
    sums, sizes = (np.bincount(nodes - 64, w, 64) for w in (weights * y, weights))
    assert columns[1] == 0
    assert_allclose(values, 0.5 * sums / (sizes + 5), rtol=1e-6)
    assert_allclose(predictions, values[nodes - 64])

    table = codes.T.astype(np.float32, order="C")
    trees, left_out = boost_residuals(
        table, y, np.ones(500), Resampling.of_rows(500), max_depth=6, seed=0, jobs=Jobs()
    )
    nodes, each = np.ones((500, len(trees.columns)), int), np.arange(len(trees.columns))
    for _ in range(6):
        cells = np.take_along_axis(table, trees.columns[each, nodes].astype(int), axis=1)
        nodes = 2 * nodes + (cells > trees.thresholds[each, nodes])
    assert_allclose(trees.predict(table), trees.values[each, nodes - 64].sum(axis=1), atol=1e-5)
    assert np.std(y - left_out) < 0.2 * np.std(y)


def test_the_quantile_parameter_changes_only_the_default_of_predict(rng):
    X = rng.normal(size=(200, 2))
    model = fitted(X, X[:, 0] + rng.normal(size=200), quantile=0.8)
    assert_allclose(model.predict(X), model.predict(X, quantiles=[0.7, 0.8])[:, 1], rtol=1e-6)
    with pytest.raises(ValueError, match="quantile"):
        fitted(X, X[:, 0], quantile=80)


def test_the_scorer_gets_weights_with_and_without_routing(rng):
    X, w = rng.normal(size=(200, 2)), rng.integers(1, 4, 200).astype(float)
    y, model = X[:, 0] + rng.normal(size=200), make(BayesForestRegressor, n_estimators=2)
    folds = KFold(2).split(X)
    expected = [mean_log_density(model.fit(X[a], y[a], w[a]), X[b], y[b], w[b]) for a, b in folds]
    scoring = {"density": mean_log_density, "r2": "r2"}
    GridSearchCV(model, {}, cv=2, scoring=scoring, refit=False).fit(X, y, sample_weight=w)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(sample_weight=True)
        found = cross_val_score(
            model, X, y, cv=2, scoring=mean_log_density, params={"sample_weight": w}
        )
    assert_allclose(found, expected)


@pytest.mark.parametrize("noise", [0, 0.1], ids=["atoms", "continuous"])
def test_max_depth_bounds_every_tree(noise, rng):
    X = rng.uniform(-1, 1, (1500, 2))
    y = np.sign(X[:, 0] * X[:, 1]) + noise * rng.normal(size=1500)
    assert fitted(X[:1000], y[:1000], max_depth=0).score(X[1000:], y[1000:]) < 0.1


@any_seed
def test_copies_under_keys_keep_their_intervals(rng):
    X = rng.normal(size=(1200, 3))
    y = X[:, 0] + rng.normal(size=1200)
    rows = np.repeat(np.arange(200), 3)
    model = fitted(np.c_[X[rows], rng.permutation(600)], y[rows])
    low, high = model.predict(np.c_[X[200:], np.full(1000, 300)], quantiles=[0.05, 0.95]).T
    assert 0.83 < np.mean((low <= y[200:]) & (y[200:] <= high)) < 0.97
