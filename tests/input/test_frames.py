"""Data frames of three libraries, with text, dates and missing values."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_model, every_classifier, every_density, make

from skbayestree import BayesForestClassifier, BayesTreeClassifier, export_text
from skbayestree._codec import from_plain, to_plain
from skbayestree._input.schema import Schema

SPELLINGS = {
    "pandas": lambda X: X,
    "objects": lambda X: X.astype(object),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow-backed": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda X: X.astype({"town": pd.CategoricalDtype(["c", "z", "a", "b"])}),
    "zoned": lambda X: X.assign(when=X.when.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "polars": pl.from_pandas,
    "enum": lambda X: pl.from_pandas(X).with_columns(pl.col("town").cast(pl.Enum(["c", "b", "a"]))),
    "pyarrow": lambda X: pa.Table.from_pandas(X, preserve_index=False),
}
every_spelling = pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)


@pytest.fixture
def frame(rng):
    days = pd.to_timedelta(rng.integers(0, 300, 200), "D")
    X = pd.DataFrame(
        {
            "town": rng.choice(["a", "b", "c", None], 200),
            "size": np.where(rng.random(200) < 0.1, np.nan, rng.normal(size=200)),
            "rooms": rng.integers(1, 6, 200),
            "new": rng.random(200) < 0.5,
            "when": (pd.Timestamp("2024-01-01") + days).where(rng.random(200) < 0.9),
            "wait": pd.to_timedelta(rng.integers(0, 99, 200), "s"),
            "opens": [dt.time(hour, 30) for hour in rng.integers(24, size=200)],
            "born": [dt.date(1990, 1, day) for day in rng.integers(1, 29, 200)],
        }
    )
    return X, X.town.isin(["a", "c"]).to_numpy()


@every_spelling
def test_every_spelling_gives_the_same_numbers_and_comes_back(spell, frame):
    X = frame[0]
    plain_schema, expected = Schema.fit(X)
    schema = from_plain(to_plain(Schema.fit(spell(X))[0]))
    assert_array_equal(plain_schema.encode(spell(X)), expected)
    # A date without a zone is in that of the fitted column.
    local = X.assign(when=X.when + pd.Timedelta(hours=9 * (spell is SPELLINGS["zoned"])))
    assert_array_equal(schema.encode(local), expected)
    restored = schema.decode(expected)
    assert type(restored) is type(spell(X))
    assert_array_equal(schema.encode(restored), expected)
    types = [
        list(t.schema.types if isinstance(t, pa.Table) else t.dtypes) for t in (restored, spell(X))
    ]
    assert [str(t).removeprefix("large_") for t in types[0]] == [
        str(t).removeprefix("large_") for t in types[1]
    ]


@every_classifier
def test_a_frame_is_learned_forgotten_and_pickled(kind, frame):
    X, y = frame
    model = pickle.loads(pickle.dumps(make(kind).fit(X, y)))
    assert model.score(pl.from_pandas(X), y) == 1
    assert model.feature_importances_.argmax() == 0
    assert_allclose(model.predict_proba(X.assign(town="new")).mean(axis=0)[1], y.mean(), atol=0.15)
    new = X.assign(town="new")
    model.partial_fit(new, y).forget(X, y).forget(new, y)
    assert_same_model(model, model.empty_copy(), X)


@every_classifier
@pytest.mark.parametrize("columns", [["shop"], ["shop", "id", "noise"]])
@pytest.mark.slow
def test_many_categories_are_learned_without_a_leak(kind, columns, rng):
    shop = rng.integers(300, size=8000)
    y = np.where(rng.random(8000) < 0.85, shop % 3, rng.integers(3, size=8000))
    X = pd.DataFrame({"shop": shop, "id": np.arange(8000)}).astype(str)
    X = X.assign(noise=rng.normal(size=8000))[columns]
    proba = make(kind).fit(X[:6000], y[:6000]).predict_proba(X[6000:])
    assert np.mean(proba.argmax(axis=1) == y[6000:]) > 0.87
    assert proba.max(axis=1).mean() == pytest.approx(0.9, abs=0.04)


def test_the_forest_finds_codes_among_numbers_and_learns_new_categories(rng):
    shop = rng.integers(300, size=8000)
    y = rng.random(8000) < rng.choice([0.1, 0.9], 300)[shop]
    X = pd.DataFrame({"shop": shop, "noise": rng.normal(size=8000)})
    assert make(BayesForestClassifier).fit(X[:6000], y[:6000]).score(X[6000:], y[6000:]) > 0.87
    X = X.astype({"shop": str})
    model, new = make(BayesForestClassifier).fit(X, y), X[:60].assign(shop="new")
    assert model.partial_fit(new, [True] * 60).predict_proba(new)[:, 1].mean() > 0.85


def test_an_ordered_category_keeps_its_order():
    sizes = pd.CategoricalDtype(["S", "M", "L", "XL"], ordered=True)
    X = pd.DataFrame({"size": pd.Series(["S", "XL", "M"] * 20, dtype=sizes)})
    model = BayesTreeClassifier().fit(X, [0, 1, 0] * 20)
    assert "size in {L, XL}" in export_text(model)


def test_rules_name_categories_and_dates(frame):
    X, y = frame
    assert "town in {" in export_text(BayesTreeClassifier().fit(X, y))
    rules = export_text(BayesTreeClassifier().fit(X[["born"]], X.born > dt.date(1990, 1, 14)))
    assert "born < 1990-01-1" in rules


@pytest.mark.parametrize(
    "change", [{"size": "big"}, {"town": 3}, {"when": 1.5}, {"rooms": lambda X: [[1]] * len(X)}]
)
@pytest.mark.parametrize("numeric", [False, True])
def test_a_column_that_changes_its_kind_is_named(change, numeric, frame):
    X, y = frame
    name = next(iter(change))
    if numeric and name in ("size", "rooms"):
        X = X[["size", "rooms"]]
    with pytest.raises(ValueError, match=name):
        BayesTreeClassifier().fit(X, y).predict(X.assign(**change))


@every_density
def test_densities_take_dates_and_name_what_they_refuse(kind, frame):
    X = frame[0]
    dates = X[["born", "wait"]]
    assert np.isfinite(make(kind).fit(dates).score_samples(pl.from_pandas(dates))).all()
    for name in "town", "when":
        with pytest.raises(ValueError, match=f"(?s){name}.*BayesChainDensity"):
            make(kind).fit(X[["rooms", name]])
