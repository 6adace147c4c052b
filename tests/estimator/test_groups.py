"""Both forests on new groups, on later times and on their own rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from support import answers, any_seed, assert_refused, assert_same_model, make

from skbayestree import BayesForestClassifier, BayesForestRegressor

both_forests = pytest.mark.parametrize("kind", [BayesForestClassifier, BayesForestRegressor])


def visits(rng, kind=BayesForestRegressor):
    """Five visits of each of 600 patients, of whom the first 150 are for training."""
    patients, groups = rng.normal(size=(600, 4)), np.repeat(np.arange(600), 5)
    X = pd.DataFrame(patients[groups] + rng.normal(0, 0.05, (3000, 4)), columns=list("abcd"))
    y = (patients[:, 0] + rng.normal(size=600))[groups] + rng.normal(0, 0.1, 3000)
    return X, y if kind is BayesForestRegressor else (y > 0).astype(int), groups


def coverage(model, X, y):
    low, high = model.predict(X, quantiles=[0.05, 0.95]).T
    return np.mean((low <= y) & (y <= high))


def holds_on(model, X, y):
    if isinstance(model, BayesForestRegressor):
        return 0.83 < coverage(model, X, y) < 0.97
    return log_loss(y, model.predict_proba(X)) < 0.6


@both_forests
@any_seed
def test_groups_calibrate_for_new_groups(kind, rng):
    X, y, groups = visits(rng, kind)
    model = make(kind, n_estimators=16)
    assert not holds_on(model.fit(X[:750], y[:750]), X[750:], y[750:])
    assert holds_on(model.fit(X[:750], y[:750], groups=groups[:750]), X[750:], y[750:])


@both_forests
@any_seed
def test_a_column_of_patients_serves_known_and_new_ones_in_one_call(kind, rng):
    X, y, groups = visits(rng, kind)
    X["patient"] = np.char.add("p", groups.astype(str))
    is_fitted = (X.index < 750) & (X.index % 5 > 0)
    model = pickle.loads(pickle.dumps(make(kind, n_estimators=16).fit(X[is_fitted], y[is_fitted])))
    assert holds_on(model, X[750:], y[750:])
    assert model.score(X[:750:5], y[:750:5]) > 0.88
    assert_allclose(
        answers(model, X[740:760]),
        np.vstack([answers(model, X[740:750]), answers(model, X[750:760])]),
    )


def named(X, groups, spelling="p{}"):
    return X.assign(patient=list(map(spelling.format, groups)))


@both_forests
@pytest.mark.parametrize("case", ["no column varies", "two words", "a blank", "passed", "an alias"])
@pytest.mark.slow
def test_a_column_of_patients_is_found_and_serves_new_ones(kind, case, rng):
    X, y, groups = visits(rng, kind)
    X = X.groupby(groups).transform("first") if case == "no column varies" else X
    X = named(X, groups, "Ann P{}" if case == "two words" else "p{}")
    is_fitted = (groups < 300) & (X.index % 5 < 2) if case == "two words" else groups < 150
    if case == "a blank":
        X.loc[(X.index == 0) | (groups >= 300), "patient"] = None
    if case == "an alias":
        X["name"] = "n" + X["patient"]
    passed = groups[is_fitted] if case == "passed" else None
    model = make(kind, n_estimators=16).fit(X[is_fitted], y[is_fitted], groups=passed)
    assert model.group_feature_ in (4, X.shape[1] - 1)
    assert holds_on(model, X[1500:], y[1500:])


@both_forests
def test_ordinary_categories_name_no_groups(kind, rng):
    X, y, _ = visits(rng, kind)
    X["town"] = np.char.add("t", rng.integers(40, size=3000).astype(str))
    X["band"] = np.where(X.index % 7, pd.qcut(X["a"], 16).astype(str), None)
    assert make(kind).fit(X[::5], y[::5], rng.integers(1, 5, 600)).group_feature_ is None


@both_forests
def test_many_rows_without_a_name_keep_their_own_level(kind, rng):
    X, y, groups = visits(rng)
    is_guest = (groups < 300) & (groups % 2 == 0)
    X = named(X, groups).mask(np.c_[np.zeros((3000, 4), bool), is_guest])
    X.loc[is_guest, list("abcd")] = rng.normal(size=(750, 4))
    y = np.where(is_guest, 3 + rng.normal(size=3000), y)
    y = y if kind is BayesForestRegressor else y > 0
    model = make(kind, n_estimators=16).fit(X[:1500], y[:1500])
    assert model.group_feature_ == 4
    for rows, truth in (X[1500:], y[1500:]), (X[1500:].assign(patient=None), y[is_guest]):
        means = model.predict(rows) if y.dtype == float else model.predict_proba(rows)[:, 1]
        assert means.mean() == pytest.approx(truth.mean(), abs=0.25 * y.std())


@both_forests
def test_a_zero_weight_drops_a_row_of_a_group(kind, rng):
    X, y, groups = (part[:300] for part in visits(rng, kind))
    kept = (X.index % 7 > 0) & (groups != 3)
    weighted = make(kind).fit(X, y, 1.0 * kept, groups=groups)
    assert_same_model(weighted, make(kind).fit(X[kept], y[kept], groups=groups[kept]), X)


@any_seed
def test_out_of_bag_predictions_are_of_the_models_quantile(rng):
    X, weights = rng.normal(size=(600, 2)), np.arange(600) % 4 > 0
    y = X[:, 0] + rng.normal(size=600)
    model = make(BayesForestRegressor, quantile=0.9, oob_score=True).fit(X, y, weights)
    assert np.mean(y <= model.oob_prediction_) == pytest.approx(0.9, abs=0.04)


def test_both_forests_of_a_column_of_patients_update_exactly(rng):
    X, y, groups = visits(rng, BayesForestClassifier)
    X["patient"] = np.char.add("p", groups.astype(str))
    model = make(BayesForestClassifier).fit(X[:400], y[:400])
    before = pickle.loads(pickle.dumps(model))
    part = model.empty_copy().partial_fit(X[300:600], y[300:600])
    assert_same_model(
        before.merge(part).forget(X[:600], y[:600]).forget(X[300:400], y[300:400]),
        model.empty_copy(),
        X[::9],
    )


@both_forests
def test_groups_of_any_type_and_order_give_one_model(kind, rng):
    X, y, groups = (part[:300] for part in visits(rng, kind))
    days = np.datetime64("2024-01-01") + groups
    expected = answers(make(kind).fit(X, y, groups=groups), X)
    rows = rng.permutation(300)
    for labels in days, pd.Series(groups + 0.5), [f"p{group:03}" for group in groups]:
        shuffled = make(kind).fit(X.iloc[rows], y[rows], groups=np.array(labels)[rows])
        assert_allclose(answers(shuffled, X), expected, atol=1e-6)


@both_forests
def test_bad_groups_are_refused(kind, rng):
    X, y, groups = (part[:100] for part in visits(rng, kind))
    model = make(kind).fit(X, y, groups=groups // 10)
    for bad, message in (
        (groups[1:], "one label"),
        (0 * groups, "one group"),
        ([None, *groups[1:]], "missing"),
    ):
        assert_refused(model, ValueError, message, lambda bad=bad: model.fit(X, y, groups=bad))


@both_forests
def test_a_search_routes_groups_to_a_pipeline(kind, rng):
    X, y, groups = (part[:200] for part in visits(rng, kind))
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(make_pipeline(make(kind)), {}, cv=GroupKFold(3), error_score="raise")
        found = search.fit(X, y, groups=groups).best_estimator_[-1]
    assert_same_model(found, make(kind).fit(X, y, groups=groups), X)


@both_forests
@pytest.mark.slow
@any_seed
def test_out_of_bag_scores_foretell_new_groups_and_change_no_prediction(kind, rng):
    X, y, groups = visits(rng, kind)
    weights = np.arange(1500) % 7 > 0
    fit = {"sample_weight": weights, "groups": groups[:1500]}
    model = make(kind, oob_score=True).fit(X[:1500], y[:1500], **fit)
    # Each side has 300 groups, which gives R² a standard error of 0.04.
    assert model.oob_score_ == pytest.approx(model.score(X[1500:], y[1500:]), abs=0.14)
    expected = answers(model, X)
    assert_array_equal(
        answers(model.set_params(oob_score=False).fit(X[:1500], y[:1500], **fit), X), expected
    )
    assert not hasattr(model, "oob_score_")


@pytest.mark.slow
@any_seed
def test_intervals_widen_beyond_the_training_times_and_only_there(rng):
    X, covered, deviations = pd.DataFrame({"week": np.arange(340)}), [], []
    for _ in range(24):
        y = rng.normal(size=340).cumsum()
        model = make(BayesForestRegressor, time_feature="week").fit(X[:300], y[:300])
        covered.append(coverage(model, X[300:], y[300:]))
        deviations.append(model.predict(X[299::10], return_std=True)[1])
    assert 0.75 < np.mean(covered) < 0.99
    assert (np.diff(np.mean(deviations, axis=0)) > 0).all()
    plain = make(BayesForestRegressor, time_feature=None).fit(X[:300], y[:300])
    assert_array_equal(answers(model, X[:300]), answers(plain, X[:300]))


def test_a_date_that_explains_nothing_widens_next_to_nothing(rng):
    X = pd.DataFrame(
        {"born": pd.date_range("1950", periods=1200, freq="9D"), "x": rng.normal(size=1200)}
    )
    y = X["x"] + rng.normal(size=1200)
    widths = [
        np.diff(
            make(BayesForestRegressor, time_feature=time)
            .fit(X[:1000], y[:1000])
            .predict(X[1000:], quantiles=[0.05, 0.95])
        ).mean()
        for time in ("auto", None)
    ]
    assert widths[0] < 1.05 * widths[1]


@pytest.mark.parametrize(("time", "message"), [("shop", "category"), ("month", "no column")])
def test_a_bad_time_feature_is_refused(time, message):
    X = pd.DataFrame({"shop": ["a", "b"] * 10})
    with pytest.raises(ValueError, match=message):
        make(BayesForestRegressor, time_feature=time).fit(X, np.arange(20))


@pytest.mark.parametrize(
    "scale", [lambda k: (k - k.mean()) / k.std(), lambda k: (100 + k / 10).astype("float32")]
)
def test_quantiles_on_a_grid_are_the_targets_own_floats(scale, rng):
    X = rng.normal(size=(500, 2))
    y = scale(np.clip(np.round(3 + X[:, 0] + 0.4 * rng.normal(size=500)), 1, 5))
    distribution = make(BayesForestRegressor).fit(X, y).predict_distribution(X)
    medians = distribution.median()
    assert np.isin(medians, y).all()
    assert (distribution.cdf(medians) >= 0.5).all()
