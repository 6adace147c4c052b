"""Identifiers, records, batches, durations and scripts are read as they are meant."""

import inspect
import unicodedata
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags
from support import make

import skbayestree as sk
from skbayestree._classifier.forest.bins import _largest
from skbayestree._domain.matching import KnownValues
from skbayestree._features.text import _token
from skbayestree._input import records
from skbayestree._input.text.durations import iso_seconds
from skbayestree._inspection import words


def test_a_whole_number_is_exact_unless_it_came_in_float32():
    known = KnownValues.of(np.array([20_000_001.0, 2.0**52 + 1]))
    strangers = np.array([20_000_000.0, 2.0**52 + 2])
    assert_array_equal(known.matched(strangers), strangers)
    assert known.matched(np.float32([20_000_001])) == 20_000_001


def test_a_missing_id_does_not_make_a_new_one_known():
    ids = 20_000_001 + 4 * np.arange(20).repeat(5)
    model = make(sk.BayesTreeClassifier, categorical_features=[0]).fit(ids[:, None], ids % 8)
    codes = model._read_table(np.array([[20_000_000], [20_000_001], [np.nan]]))[:2, 0]
    assert codes[0] < 0 <= codes[1]


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("null", [None, np.nan])
def test_records_keep_long_ids_and_mixed_numbers(library, null, monkeypatch):
    monkeypatch.setattr(records, "find_spec", lambda name: name == library)
    rows = [{"id": 2**60 + row % 2, "x": [1, 2.5, 3][row % 3]} for row in range(60)]
    rows[0]["id"] = null
    y = np.arange(60) % 2
    model = sk.BayesTreeClassifier().fit(rows, y)
    assert model.feature_types_.tolist() == ["category", "number"]
    assert model.score(rows[1:], y[1:]) == 1


def test_a_record_batch_is_a_table(rng):
    times = pd.date_range("2023", periods=80, freq="7h", tz="Asia/Tokyo")
    table = pa.table({"time": times, "x": np.where(np.arange(80) == 3, None, rng.normal(size=80))})
    (batch,) = table.to_batches()
    y = times.hour < 12
    model = make(sk.BayesForestClassifier).fit(batch, y)
    assert model.feature_names_in_.tolist() == ["time", "x"]
    expected = make(sk.BayesForestClassifier).fit(table, y).predict_proba(table)
    assert_array_equal(model.predict_proba(batch), expected)
    assert make(sk.BayesForestImputer).fit(batch).transform(batch)["x"].null_count == 0
    assert sk.two_sample_test(batch, table, random_state=0).pvalue > 0.5


@pytest.mark.parametrize("seconds", [0, 59.25, 108_000, -300, 1e7])
def test_iso_durations_of_pandas_and_polars(seconds):
    duration = pd.Timedelta(seconds=seconds)
    assert iso_seconds(duration.isoformat()) == seconds
    assert iso_seconds(pl.Series([duration]).dt.to_string("iso").item()) == seconds


@pytest.mark.parametrize("text", ["P", "PT", "P1M", "P2Y", "P1H", "P12", "1D"])
def test_what_has_no_fixed_length_is_no_duration(text):
    assert np.isnan(iso_seconds(text))


def test_a_column_of_iso_durations_is_read_and_written(rng):
    waits = [wait.isoformat() for wait in pd.to_timedelta(rng.integers(9000, size=100), "m")]
    model = make(sk.BayesChainDensity).fit(pd.DataFrame({"wait": waits}))
    assert model.feature_types_.tolist() == ["duration"]
    assert (pd.to_timedelta(model.sample(20, random_state=0)["wait"]) < "9D").all()


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("ठीक।", ["ठीक", "।"]),
        ("كَتَبَ الوَلَدُ", ["كَتَبَ", "الوَلَدُ"]),
        ("שָׁלוֹם!", ["שָׁלוֹם", "!"]),
        ("བསྒྲུབས་པ", ["བསྒྲུབས", "་", "པ"]),
        ("نمی\u200cشود", ["نمی\u200cشود"]),
        ("กิน", ["กิ", "น"]),
    ],
)
def test_marks_stay_with_their_letters(text, tokens):
    assert _token().findall(text) == tokens


def test_equal_texts_have_one_length():
    text = "배송 정말 café"
    model = make(sk.BayesTreeClassifier).fit([text, "other words"], [0, 1])
    alike = [text, unicodedata.normalize("NFD", text), f" {text}  ", text.replace(" ", " \u200b ")]
    assert model._read_table(alike).numbers[:, 0].tolist() == [len(text)] * 4


def test_a_long_text_gets_fewer_orders_and_its_values_still_add_up(monkeypatch):
    texts = [f"{word} in room {i}" for i in range(40) for word in ("lunch", "prize")]
    model = make(sk.BayesForestClassifier).fit(texts, [0, 1] * 40)
    lengths = []
    outputs_of = words.outputs_of
    monkeypatch.setattr(
        words, "outputs_of", lambda m, X: lengths.extend(map(len, X)) or outputs_of(m, X)
    )
    text = "some words " * 900 + "prize " + "some words " * 900
    (result,) = sk.word_shapley_values(model, [text], n_permutations=16, random_state=0)
    assert sum(lengths) < 3e6
    assert "prize" in result["data"][result["values"].argmax()]
    total = result["values"].sum() + result["base_values"]
    assert_allclose(total, np.diff(model.predict_log_proba([text])).item())


def test_ties_among_the_largest_go_to_the_last(rng):
    values = rng.integers(5, size=500).astype(float)
    assert_array_equal(_largest(values, 16), np.argsort(values, kind="stable")[-16:])


@pytest.mark.parametrize(
    ("levels", "warns"),
    [
        (["Bern", "bern", "Chur"], True),
        (["iPhone", "iphone"], True),
        ([">50K", ">50K.", "<=50K", "<=50K."], True),
        (pd.Categorical(["a b", "a b "]), True),
        (["aGVsbG8=", "agVsbG8=", "d29ybGQ="], False),
        ([first + second for first in "abcABC" for second in "xyzXYZ"], False),
        (["Bern", "Chur"], False),
    ],
)
def test_twin_categories_get_one_warning(levels, warns):
    X = pd.DataFrame({"kind": levels}).sample(400, replace=True, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make(sk.BayesForestClassifier).fit(X, np.arange(400) % 2).predict(X)
    assert ["In column 'kind', categories" in str(w.message) for w in caught] == [True] * warns


@pytest.mark.parametrize("place", ["list", "frame", "records", "y", "sample_weight"])
def test_a_huge_integer_is_named(place):
    plain, huge = [1, 2, 3, 4], [1, 2, 3, 10**400]
    X = {
        "list": [[cell] for cell in huge],
        "frame": pd.DataFrame({"a": pd.Series(huge, dtype=object)}),
        "records": [{"a": cell} for cell in huge],
    }.get(place, np.c_[plain])
    y, weights = (huge if place == name else plain for name in ("y", "sample_weight"))
    with pytest.raises(ValueError, match="too large"):
        make(sk.BayesForestRegressor).fit(X, y, weights)


def test_the_scorer_takes_a_frozen_density(rng):
    X = rng.normal(size=(50, 1))
    density = sk.BayesTreeDensity().fit(X)
    assert sk.mean_log_density(FrozenEstimator(density), X) == sk.mean_log_density(density, X)


def test_the_plot_takes_records(rng):
    rows = [{"a": a, "b": b} for a, b in rng.normal(size=(60, 2))]
    model = make(sk.BayesForestRegressor).fit(rows, rng.normal(size=60))
    assert sk.PredictiveDisplay.from_estimator(model, rows).ax_.get_xlabel() == "a"


def test_tags_say_which_estimators_take_text_and_categories():
    for kind, takes in (sk.BayesForestRegressor, True), (sk.BayesTreeDensity, False):
        tags = get_tags(kind()).input_tags
        assert tags.string == tags.categorical == takes


def test_a_public_class_leads_to_its_source_and_a_subclass_keeps_its_own():
    class Subclass(sk.BayesTreeDensity):
        pass

    source = inspect.getsource(sk.BayesTreeDensity.__wrapped__)
    assert source.startswith("class BayesTreeDensity(")
    assert not hasattr(Subclass, "__wrapped__")
    assert not hasattr(sk.BayesTreeDensity(), "__wrapped__")
