"""Both forests beyond their training dates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import answers, any_seed, assert_same_model, make

from skbayestree import BayesForestClassifier, BayesForestRegressor
from skbayestree._regressor.extrapolation.widening import Widening
from skbayestree._regressor.mixture.evaluation import Mixture
from skbayestree._regressor.target import UNWARPED

both_forests = pytest.mark.parametrize("kind", [BayesForestClassifier, BayesForestRegressor])


def weekly(n_weeks):
    return pd.DataFrame({"day": pd.date_range("2020", periods=n_weeks, freq="7D")})


def lucky_years(rng, kind):
    """Forty rows on each of 45 dates. Each origin, and the 30th date, ends a lucky streak."""
    X = pd.DataFrame({"year": pd.date_range("1970", periods=45, freq="YS").repeat(40)})
    X["x"] = rng.normal(size=1800)
    is_lucky = np.isin(np.arange(45), [10, 11, 15, 16, 19, 20, 24, 25, 28, 29]).repeat(40)
    y = X["x"].to_numpy() + 3 * is_lucky + rng.normal(0, 0.5, 1800)
    return X, y if kind is BayesForestRegressor else (y > 1).astype(int)


def mean_prediction(model, X):
    if isinstance(model, BayesForestRegressor):
        return model.predict(X).mean()
    return model.predict_proba(X)[:, 1].mean()


@pytest.mark.parametrize("limits", [(0, np.inf), (0, 3), (-np.inf, 3)])
@pytest.mark.parametrize("scale", [1e-3, 0.3, 100])
def test_the_widened_component_has_the_mean_that_it_is_given(limits, scale):
    widening = Widening(np.array(limits, float), largest_ratio=np.inf)
    means = np.array([0.01, 0.5, 1.5, 2.9])
    centres, scales, ranges = widening.placed(means, np.full(4, float(scale)))
    components = np.c_[np.ones(4), centres, scales][:, None]
    mixture = Mixture([widening.part], components, UNWARPED, np.zeros((4, 2)), ranges[:, None])
    levels = (np.arange(20_000) + 0.5) / 20_000
    found = [mixture.evaluate("ppf", np.full(len(levels), row), levels).mean() for row in range(4)]
    assert_allclose(found, means, rtol=0.01, atol=0.003)


@pytest.mark.slow
def test_widening_keeps_the_mean_and_reaches_down(rng):
    y = np.exp(rng.normal(0, 0.06, 600).cumsum())
    X = weekly(1800)
    model = make(BayesForestRegressor, extrapolate=False).fit(X[:600], y)
    widened = model.predict_distribution(X[-1:])
    for fitted in filter(None, (model._model, model._model.for_later_dates)):
        fitted.conditional.continuous.drift = None
    plain = model.predict_distribution(X[-1:])
    assert_allclose(widened.mean(), plain.mean(), rtol=0.05)
    assert 0 <= widened.ppf(0.05) < plain.ppf(0.05) / 2
    assert plain.ppf(0.95) < widened.ppf(0.95) < 6 * plain.mean()


@pytest.mark.slow
@any_seed
def test_a_decay_does_not_rise_again(rng):
    x = rng.uniform(0, 6, (1000, 1))
    model = make(BayesForestRegressor).fit(x, 1000 * np.exp(-x[:, 0] + rng.normal(0, 0.2, 1000)))
    last, *beyond = model.predict([[5.9], [7], [10]])
    assert 0 < min(beyond) <= max(beyond) < 1.1 * last


@pytest.mark.slow
@both_forests
@any_seed
def test_the_luck_of_the_last_dates_is_not_foretold(kind, rng):
    X, y = lucky_years(rng, kind)
    model = make(kind, n_estimators=16).fit(X[:1200], y[:1200])
    plain = make(kind, n_estimators=16, time_feature=None).fit(X[:1200], y[:1200])
    assert (model.time_feature_, plain.time_feature_) == (0, None)
    assert model._model.for_later_dates is not None
    assert abs(mean_prediction(model, X[1200:]) - y[:1200].mean()) < 0.2 * y.std()
    assert_array_equal(answers(model, X[:1200:7]), answers(plain, X[:1200:7]))


@pytest.mark.slow
@both_forests
def test_a_lasting_change_is_kept(kind, rng):
    X = weekly(600).assign(x=rng.normal(size=600))
    y = 4.0 * (np.arange(600) > 100) - 2 + rng.normal(0, 0.3, 600)
    y = y if kind is BayesForestRegressor else (y > 0).astype(int)
    model = make(kind).fit(X[:400], y[:400])
    assert model._model.for_later_dates is None
    assert (model.predict(X[400:]) > 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("has_paused", [False, True])
def test_a_trend_is_followed_only_if_it_went_on_before(has_paused, rng):
    weeks = np.arange(1200)
    is_flat = has_paused & (weeks > 480) & (weeks < 1020)
    y = np.cumsum(~is_flat) + rng.normal(0, 1, 1200)
    X = weekly(1400)
    checked, unchecked = (
        make(BayesForestRegressor, time_feature=time).fit(X[:1200], y).predict(X[-1:])[0] - y[-1]
        for time in ("auto", None)
    )
    assert unchecked > 30
    assert abs(checked) < 10 if has_paused else checked > 30


@pytest.mark.slow
@both_forests
def test_earlier_and_later_rows_in_one_call_and_from_a_pickle(kind, rng):
    X, y = lucky_years(rng, kind)
    model = make(kind).fit(X[:1200], y[:1200])
    assert model._model.for_later_dates is not None
    method = "predict" if kind is BayesForestRegressor else "predict_proba"
    rows = X.iloc[[1700, 3, 1300, 900]]
    one_by_one = np.concatenate([getattr(model, method)(rows[i : i + 1]) for i in range(4)])
    assert_allclose(getattr(pickle.loads(pickle.dumps(model)), method)(rows), one_by_one)


@pytest.mark.slow
def test_both_classifiers_of_a_dated_table_update_exactly(rng):
    X, y = lucky_years(rng, BayesForestClassifier)
    model = make(BayesForestClassifier).fit(X[:1200], y[:1200])
    before = pickle.loads(pickle.dumps(model))
    model.partial_fit(X[1200:], y[1200:])
    assert not np.allclose(model.predict_proba(X[1200:]), before.predict_proba(X[1200:]))
    assert_same_model(model.forget(X[1200:], y[1200:]), before, X[::9])


def test_the_classifier_checks_its_time_and_takes_none_in_a_stream(rng):
    X = weekly(60).assign(town=np.resize(["Bern", "Chur"], 60), step=np.arange(60))
    y = np.arange(60) > 20
    model = make(BayesForestClassifier, time_feature="town")
    with pytest.raises(ValueError, match="read as 'category'"):
        model.fit(X, y)
    assert model.set_params(time_feature="step").fit(X, y).time_feature_ == 2
    stream = make(BayesForestClassifier).partial_fit(X, y, classes=[False, True])
    assert stream.time_feature_ is None


@pytest.mark.slow
@both_forests
def test_a_sparse_table_with_a_time_stays_sparse(kind, rng):
    X, y = lucky_years(rng, kind)
    table = sparse.csr_matrix(np.c_[X["x"], X["year"].dt.year, np.zeros(len(X))])
    model = make(kind, time_feature=1).fit(table[:1200], y[:1200])
    hidden = model._model.time_column.hidden(table)
    assert_array_equal(hidden.toarray(), model._model.time_column.hidden(table.toarray()))
    assert abs(mean_prediction(model, table[1200:]) - y[:1200].mean()) < 0.2 * y.std()
