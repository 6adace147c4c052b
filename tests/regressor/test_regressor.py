"""The regressor on real kinds of target and table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import any_seed, assert_refused, make

from skbayestree import BayesForestRegressor, mean_log_density


def fitted(X, y, weights=None, **parameters):
    return make(BayesForestRegressor, n_estimators=16, **parameters).fit(X, y, weights)


@pytest.fixture
def line(rng):
    X = rng.normal(size=(2000, 3))
    y = X[:, 0] + 0.5 * rng.normal(size=2000)
    return X[:800], y[:800], X[800:], y[800:]


@pytest.mark.parametrize(
    "noise", [stats.norm(), stats.uniform(), stats.expon(), stats.t(3)], ids=lambda n: n.dist.name
)
@pytest.mark.slow
@any_seed
def test_intervals_hold_on_new_rows(noise, rng):
    X = rng.uniform(-2, 2, (6000, 3))
    y = np.sin(2 * X[:, 0]) + (0.3 + 0.1 * X[:, 1]) * noise.rvs(6000, random_state=rng)
    low, high = fitted(X[:2000], y[:2000]).predict(X[2000:], quantiles=[0.05, 0.95]).T
    assert 0.86 < np.mean((low <= y[2000:]) & (y[2000:] <= high)) < 0.94


@any_seed
def test_a_line_is_learned_and_followed(line):
    X, y, Z, truth = line
    model, best = fitted(X, y), stats.norm(0, 0.5).entropy()
    assert mean_log_density(model, Z, truth) == pytest.approx(-best, abs=0.06)
    # On one seed in five, chance favours deep trees. They flatter their own rows by up to 0.17.
    assert -0.08 < mean_log_density(model, X, y) + best < 0.2
    # The rows end near 3, and only the few there give the slope that is followed.
    assert model.predict([[8, 0, 0]])[0] == pytest.approx(8, abs=1.5)
    assert model.feature_importances_[0] > 0.9


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e12)])
def test_units_do_not_matter(scale, offset, line):
    X, y, Z, truth = (part * scale + offset for part in line)
    assert np.abs(fitted(X, y).predict(Z) - truth).mean() / scale < 0.43


@any_seed
def test_one_extreme_value_does_no_harm(line):
    X, y, Z, truth = line
    X[0, 0], y[1] = 1e30, 1e12
    assert mean_log_density(fitted(X, y), Z, truth) > -0.8


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_few_rows_give_wide_and_finite_answers(n, line):
    mean, std = fitted(line[0][:n], line[1][:n]).predict(line[2], return_std=True)
    assert np.abs(mean).max() < 10
    assert 0.1 < np.median(std) < 20


def test_constants_and_exact_functions(line):
    X, _, Z, _ = line
    with pytest.warns(UserWarning, match="constant"):
        constant = fitted(X, np.full(len(X), 3.2))
    assert_array_equal(constant.predict(Z, quantiles=[0.01, 0.99]), 3.2)
    assert_array_equal(constant.feature_importances_, 0)
    exact = fitted(X, 2 * X[:, 0] - X[:, 1])
    assert_allclose(exact.predict(Z), 2 * Z[:, 0] - Z[:, 1], atol=0.01)
    assert_allclose(exact.feature_importances_, [0.8, 0.2, 0], atol=0.05)


@any_seed
def test_ratings_stay_whole_and_zeros_stay_zero(line):
    X, y, Z, truth = line
    drawn = fitted(X, np.clip(np.rint(y + 3), 1, 5)).predict_distribution(Z).rvs(5, 0)
    # After 800 rows, each end keeps the probability of about one row for a new value.
    assert np.isin(drawn, range(1, 6)).mean() > 0.995
    drawn = fitted(X, np.maximum(y - 0.5, 0)).predict_distribution(Z).rvs(5, 0)
    assert drawn.min() == 0
    assert np.mean(drawn == 0) == pytest.approx(np.mean(truth < 0.5), abs=0.04)


@any_seed
def test_categories_identifiers_and_missing_values(rng):
    shops, effects = rng.integers(100, size=2500), rng.normal(size=100)
    size = np.where(rng.random(2500) < 0.2, np.nan, rng.normal(size=2500))
    X = pd.DataFrame({"shop": shops.astype(str), "id": np.arange(2500).astype(str), "size": size})
    y = effects[shops] + np.nan_to_num(size, nan=3) + 0.3 * rng.normal(size=2500)
    model = fitted(X[:2000], y[:2000])
    assert model.score(X[2000:], y[2000:]) > 0.95
    assert model.feature_importances_[1] < 0.02
    assert (
        np.median(model.predict(X[2000:].assign(shop="new"), return_std=True)[1])
        > 0.6 * effects.std()
    )


@pytest.mark.slow
def test_wide_and_sparse_tables(rng):
    X = rng.normal(size=(300, 1500)) * (rng.random((300, 1500)) < 0.5)
    y = 4 * X[:, 700] + rng.normal(size=300)
    dense, thin = (fitted(kind(X[:80]), y[:80]) for kind in (np.asarray, sparse.csr_matrix))
    assert dense.score(X[80:], y[80:]) > 0.75
    assert_array_equal(thin.predict(sparse.csr_matrix(X)), dense.predict(X))


@any_seed
def test_weights_choose_between_rows(line):
    X, y, Z, _ = line
    is_up = np.arange(len(X)) % 2 == 0
    model = fitted(X, y + 4 * is_up, np.where(is_up, 9, 1))
    assert np.mean(model.predict(Z) - Z[:, 0]) == pytest.approx(3.6, abs=0.2)


def test_life_inside_other_estimators(line):
    X, y, Z, truth = line
    small = make(BayesForestRegressor)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), small),
        {"bayesforestregressor__max_depth": [0, None]},
        scoring=mean_log_density,
        cv=2,
    ).fit(X, y + np.abs(X[:, 1]) * 2)
    assert search.best_estimator_[-1].max_depth is None
    assert mean_log_density(search, Z, truth + np.abs(Z[:, 1]) * 2) > -1
    wrapped = TransformedTargetRegressor(small, func=np.log, inverse_func=np.exp).fit(X, np.exp(y))
    assert np.abs(np.log(wrapped.predict(Z)) - truth).mean() < 0.45
    table = np.c_[X[:, 0], np.where(np.arange(len(y)) % 3, y, np.nan)]
    imputer = IterativeImputer(small, sample_posterior=True, max_iter=1, random_state=0)
    assert np.std(imputer.fit_transform(table)[::3, 1] - X[::3, 0]) == pytest.approx(0.5, abs=0.1)
    with pytest.raises(TypeError, match="predict_distribution"):
        mean_log_density(Ridge().fit(X, y), Z, truth)


def test_bad_input_names_its_cure(line):
    X, y = line[0][:50], line[1][:50]
    model = fitted(X, y)
    assert_refused(model, ValueError, "Classifier", lambda: model.fit(X, ["a"] * 50))
    assert_refused(model, ValueError, "NaN", lambda: model.fit(X, y * np.nan))
    assert_refused(model, ValueError, "from 0 to 1", lambda: model.predict(X, quantiles=[5, 95]))
    assert_refused(model, ValueError, "gives both", lambda: model.predict(X, True, quantiles=0.5))
