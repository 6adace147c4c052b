"""Reasons with a large background, through wrappers, for words, and for rare columns."""

from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import make

from skbayestree import (
    BayesForestClassifier,
    BayesForestRegressor,
    ShapleyDisplay,
    shapley_values,
    word_shapley_values,
)
from skbayestree._features.importances import ColumnSample

TEXTS = [f"{word} in room {row}" for row in range(40) for word in ("lunch", "prize", "奖品")]


def totals(result):
    return result["values"].sum(axis=1) + result["base_values"]


def test_values_of_an_additive_model_are_exact_with_any_background(rng, monkeypatch):
    X = np.c_[rng.lognormal(size=(700, 2)), np.arange(700) < 5]
    model = make(BayesForestRegressor).fit(X, X[:, 0])
    monkeypatch.setattr(model, "_predict", lambda rows: rows**2 @ [1, -2, 100])
    expected = (X[:9] ** 2 - (X**2).mean(axis=0)) * [1, -2, 100]
    assert_allclose(shapley_values(model, X[:9], X, n_permutations=4)["values"], expected)


@pytest.mark.parametrize("wrapper", [CalibratedClassifierCV, TunedThresholdClassifierCV])
def test_wrapped_classifiers_are_explained(wrapper, rng):
    X = rng.normal(size=(200, 2))
    model = wrapper(make(BayesForestClassifier), cv=2).fit(X, X[:, 0] + rng.normal(size=200) > 0)
    result = shapley_values(model, X[:3], X[:20])
    assert_allclose(totals(result), np.diff(np.log(model.predict_proba(X[:3])))[:, 0])


def test_a_transformed_target_is_explained_in_its_own_units(rng):
    X = rng.normal(size=(200, 2))
    model = TransformedTargetRegressor(make(BayesForestRegressor), func=np.log, inverse_func=np.exp)
    model.fit(X, np.exp(X[:, 0]))
    assert_allclose(totals(shapley_values(model, X[:3], X)), model.predict(X[:3]))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_row_may_have_other_types_and_another_order_than_the_background(frame, rng):
    X = frame({"dose": rng.normal(size=200), "age": rng.normal(size=200)})
    scaler = make_column_transformer((StandardScaler(), ["dose", "age"]))
    model = make_pipeline(scaler, make(BayesForestRegressor)).fit(X, X["dose"].to_numpy())
    result = shapley_values(model, frame({"age": [0.5], "dose": [1]}), X)
    assert_allclose(result["values"], [[0, 1 - X["dose"].mean()]], atol=0.1)


def test_cells_suit_the_plots_of_shap(rng):
    X = pd.DataFrame({"city": ["Bern", None] * 30, "day": pd.date_range("2024", periods=60)})
    model = make(BayesForestClassifier).fit(X, rng.choice(list("abc"), 60))
    result = shapley_values(model, X[:2], X)
    assert result["data"][:, 0].tolist() == ["Bern", "missing"]
    assert float(result["data"][0, 1]) == 2024
    assert result["output_names"] == ["a", "b", "c"]


@pytest.mark.parametrize("steps", [(), (CountVectorizer(),)])
def test_words_get_their_mean_credit_over_all_orders(steps):
    model = make_pipeline(*steps, make(BayesForestClassifier)).fit(TEXTS, [0, 1, 1] * 40)
    words = np.array(["prize", "in", "room"])
    credits = np.zeros(3)
    for order in permutations(range(3)):
        texts = [" ".join(words[sorted(order[:size])]) for size in range(4)]
        credits[list(order)] += np.diff(np.diff(model.predict_log_proba(texts))[:, 0]) / 6
    (result,) = word_shapley_values(model, ["prize in room"], n_permutations=999, random_state=0)
    assert_allclose(result["values"], credits, atol=0.02 * np.abs(credits).max())


def test_any_text_is_explained_and_adds_up():
    X = pl.DataFrame({"size": np.arange(120) % 7, "note": TEXTS})
    model = make(BayesForestClassifier).fit(X, ["ham", "spam", "other"] * 40)
    asked = pl.DataFrame({"size": [1, 2, 3], "note": ["有奖品", None, "a prize " * 100]})
    results = word_shapley_values(model, asked, n_permutations=2, random_state=0)
    assert [len(result["data"]) for result in results] == [3, 0, 128]
    logs = model.predict_log_proba(asked)
    found = [result["values"].sum(axis=0) + result["base_values"] for result in results]
    assert_allclose(found, logs - logs.mean(axis=1, keepdims=True), atol=1e-9)
    with pytest.raises(ValueError, match="Name a text"):
        word_shapley_values(model, asked, feature="size")


def test_the_plot_of_words_gives_the_probability():
    model = make(BayesForestClassifier).fit(TEXTS, ["ham", "spam", "ham"] * 40)
    (result,) = word_shapley_values(model, ["a prize for you"], random_state=0)
    display = ShapleyDisplay.from_words(model, result)
    assert display.ax_.get_yticklabels()[0].get_text() == "prize"
    assert display.ax_.get_title().startswith("Probability of spam")
    assert_allclose(display.probabilities, model.predict_proba(["", "a prize for you"])[:, 1])


def test_a_rare_flag_of_a_wide_table_gets_its_share(rng):
    X = np.c_[rng.normal(size=(2000, 99)), np.arange(2000) < 12]
    y = X[:, 0] + 20 * X[:, -1] + rng.normal(0, 0.1, 2000)
    importances = make(BayesForestRegressor).fit(X, y).feature_importances_
    assert importances[-1] == pytest.approx(0.7, abs=0.2)


@pytest.mark.parametrize("kind", [BayesForestClassifier, BayesForestRegressor])
def test_importances_are_computed_once_for_each_fit(kind, rng, monkeypatch):
    calls = []
    monkeypatch.setattr(ColumnSample, "effects", lambda *_: calls.append(1) or np.ones(2))
    X = rng.normal(size=(100, 2))
    model = make(kind)
    for n_fits in 1, 2:
        model.fit(X, X[:, 0] > 0).feature_importances_[:] = 0
        assert_allclose(model.feature_importances_, 0.5)
        assert len(calls) == n_fits
