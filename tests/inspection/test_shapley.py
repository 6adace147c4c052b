"""Shapley values against all orders of the columns, and the forests' importances."""

import gzip
import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pickle_cases import table_of
from scipy import sparse
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, OneHotEncoder
from support import CLASSIFIERS, ROOT, make

from skbayestree import BayesForestClassifier, BayesForestRegressor, ShapleyDisplay, shapley_values

every_explained = pytest.mark.parametrize("kind", [*CLASSIFIERS, BayesForestRegressor])
both_forests = pytest.mark.parametrize("kind", [BayesForestClassifier, BayesForestRegressor])


def output(model, X):
    if not hasattr(model, "predict_log_proba"):
        return model.predict(X)
    logs = model.predict_log_proba(X)
    return np.diff(logs)[:, 0] if logs.shape[1] == 2 else logs - logs.mean(axis=1, keepdims=True)


def assert_adds_up(model, X, background):
    result = shapley_values(model, X, background, random_state=0)
    assert_allclose(result["base_values"][0], output(model, background).mean(axis=0), atol=1e-9)
    assert_allclose(
        result["values"].sum(axis=1) + result["base_values"], output(model, X), atol=1e-8
    )
    return result


def loans(rng, n=300):
    X = pd.DataFrame({"income": rng.normal(size=n), "town": rng.choice(["a", "b", None], n)})
    X["day"] = pd.date_range("2024", periods=n).strftime("%d.%m.%Y")
    X["note"] = [f"wants {number} for a car" for number in rng.integers(10**4, size=n)]
    return X, (X["income"] + (X["town"] == "a") + 0.3 * rng.normal(size=n) > 0.3).astype(int)


@every_explained
@pytest.mark.slow
def test_values_approach_the_mean_over_all_orders(kind, rng):
    X = rng.normal(size=(400, 4)).round()
    model = make(kind).fit(X, (X[:, 0] * X[:, 1] + X[:, 2] > 0).astype(int))
    exact = np.zeros(4)
    for order in permutations(range(4)):
        mixed = X[1:6].copy()
        for column in order:
            before = output(model, mixed).mean()
            mixed[:, column] = X[0, column]
            exact[column] += (output(model, mixed).mean() - before) / 24
    found = shapley_values(model, X[:1], X[1:6], n_permutations=4000, random_state=0)["values"]
    assert_allclose(found[0], exact, atol=0.02 * np.abs(exact).max())


@every_explained
@pytest.mark.parametrize("n_background", [1, 7, 300])
@pytest.mark.slow
def test_values_add_up_and_do_not_depend_on_other_rows(kind, n_background, rng):
    X, y = loans(rng)
    model = make(kind).fit(X, y)
    result = assert_adds_up(model, X[:6], X[-n_background:])
    alone = shapley_values(model, pl.from_pandas(X[4:5]), X[-n_background:], random_state=0)
    assert_allclose(alone["values"][0], result["values"][4], atol=1e-9)
    assert result["data"][4, 2] == X["day"][4]


@pytest.mark.slow
def test_quantiles_classes_pipelines_and_searches_are_explained(rng):
    X, y = loans(rng)
    assert_adds_up(make(BayesForestRegressor, quantile=0.9).fit(X, X["income"] + y), X[:3], X)
    forest = make(BayesForestClassifier)
    assert assert_adds_up(forest.fit(X, y + (X["income"] > 1)), X[:3], X)["values"].shape == (
        3,
        4,
        3,
    )
    encoder = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["town"]), ("passthrough", ["income"])
    )
    search = GridSearchCV(make_pipeline(encoder, forest), {}, cv=2).fit(X, y)
    for frame in X, pl.from_pandas(X):
        assert_allclose(assert_adds_up(search, frame[:3], frame)["values"][:, 2:], 0, atol=1e-12)
    notes = X["note"].tolist()
    for model in make_pipeline(CountVectorizer(), forest), forest:
        assert assert_adds_up(model.fit(notes, y), notes[:3], notes)["values"].shape == (3, 1)
    counts = sparse.csr_matrix(rng.poisson(0.5, (300, 5)))
    for model in make_pipeline(MaxAbsScaler(), forest), forest:
        assert_adds_up(model.fit(counts, y), counts[:3], counts)


@pytest.mark.parametrize("name", ["forest-classifier-mixed", "regressor-atoms"])
@pytest.mark.parametrize("version", [2, 3])
def test_old_pickles_are_explained(name, version):
    path = ROOT / f"tests/fixtures/format-{version}/{name}.pickle.gz"
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    X = table_of(stored["case"], slice(20))
    assert_adds_up(pickle.loads(stored["model"]), X[:2], X)


def test_what_cannot_be_explained_is_refused(rng):
    X, y = rng.normal(size=(30, 1001)), np.arange(30) % 2
    model = make(BayesForestClassifier).fit(X, y)
    for background, message in (
        (X, "1,000"),
        (X[:0], "at least one row"),
        (X[:, :5], "same columns"),
    ):
        with pytest.raises(ValueError, match=message):
            shapley_values(model, X, background)
    with pytest.raises(TypeError, match="Ridge"):
        shapley_values(Ridge().fit(X, y), X, X)


@pytest.mark.slow
def test_shap_plots_the_result(rng):
    shap = pytest.importorskip("shap")
    X, y = loans(rng)
    result = shapley_values(make(BayesForestClassifier).fit(X, y), X[:20], X, random_state=0)
    explanation = shap.Explanation(**result)
    assert any(
        "income" in text.get_text()
        for text in shap.plots.waterfall(explanation[0], show=False).get_yticklabels()
    )
    assert any(
        "income" in text.get_text()
        for text in shap.plots.beeswarm(explanation, show=False).get_yticklabels()
    )


def test_the_display_shows_cells_or_spreads(rng):
    X, y = loans(rng)
    model = make(BayesForestClassifier).fit(X, y)
    one = ShapleyDisplay.from_estimator(model, X[:1], X, max_features=3, target=0, random_state=0)
    labels = [label.get_text() for label in one.ax_.get_yticklabels()]
    assert f"income = {X['income'][0]:.4g}" in labels
    assert labels[-1] == "2 other columns"
    assert_allclose(
        sum(bar.get_width() for bar in one.bars_) + one.base_value, -output(model, X[:1])
    )
    many = ShapleyDisplay.from_estimator(model, X[:30], X)
    assert [len(points.get_offsets()) for points in many.points_] == [30] * 4


@both_forests
def test_importances_follow_the_sizes_of_effects(kind, rng):
    X = rng.normal(size=(2000, 4))
    y = X @ [2, 1, 0.5, 0] + rng.logistic(size=2000)
    importances = (
        make(kind).fit(X, y if kind is BayesForestRegressor else y > 0).feature_importances_
    )
    # The same measure, of the true model.
    truth = X @ [2, 1, 0.5, 0]
    changes = (np.roll(X, 1, axis=0) - X).T * np.c_[[2, 1, 0.5, 0]]
    shares = (expit(truth) + expit(truth + changes)) / 2
    weights = 1 if kind is BayesForestRegressor else shares * (1 - shares)
    expected = (weights * changes**2).mean(axis=1)
    assert_allclose(importances, expected / expected.sum(), atol=0.07)
    assert_allclose(importances.sum(), 1)


@both_forests
def test_the_sample_for_importances_holds_no_training_row(kind, rng):
    X = rng.normal(size=(500, 6))
    sample = make(kind).fit(X, X[:, 0] > 0)._model.sample.cells
    assert not (sample[:, None] == X).all(axis=2).any()


def test_importances_follow_updates(rng):
    X = rng.normal(size=(3000, 2))
    model = make(BayesForestClassifier).partial_fit(X[:200], X[:200, 0] > 0)
    model.partial_fit(X[200:], X[200:, 1] > 0).forget(X[:200], X[:200, 0] > 0)
    assert model.feature_importances_[1] > 0.9
