"""The chain: its mass, its scores and its synthetic rows."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from support import ROOT, any_seed, assert_refused

from skbayestree import BayesChainDensity
from skbayestree._conditional import input_selection
from skbayestree._input.column_types import ColumnType


def chain(**parameters):
    return BayesChainDensity(random_state=0, **parameters)


@pytest.fixture(scope="module")
def penguins():
    return pd.read_csv(ROOT / "examples/data/penguins.csv.gz")


@pytest.mark.slow
@any_seed
def test_correlated_normals_are_learned_and_own_rows_are_no_spikes(rng):
    root = rng.normal(size=(4, 4))
    old, new = rng.normal(size=(2, 2000, 4)) @ root
    model, truth = chain().fit(old), stats.multivariate_normal(cov=root.T @ root)
    assert (model.score_samples(new) - truth.logpdf(new)).mean() > -0.1
    excess = model.score_samples(old) - truth.logpdf(old)
    assert excess.mean() < 0.2
    assert np.quantile(excess, 0.99) < 1.5


@pytest.mark.slow
@any_seed
def test_the_mass_is_one_and_draws_follow_it(rng):
    kind = rng.choice(["a", "b", None], 1500)
    hours = rng.normal(40, 9, 1500) + 15 * (kind == "a")
    hours = np.where(rng.random(1500) < 0.6, 5 * np.rint(hours / 5), np.rint(hours))
    hours = np.where(rng.random(1500) < 0.2, np.where(kind == "b", np.nan, 0), hours)
    model = chain().fit(pd.DataFrame({"kind": kind, "hours": hours}))
    outcomes = itertools.product(["a", "b", None, "new"], [np.nan, *range(-50, 400)])
    table = pd.DataFrame(outcomes, columns=["kind", "hours"])
    chances = np.exp(model.score_samples(table))
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    drawn = model.sample(20_000, random_state=0)
    for event in (lambda t: t.hours % 5 == 0, lambda t: t.hours.isna(), lambda t: t.hours > 57):
        assert event(drawn).mean() == pytest.approx(chances[event(table)].sum(), abs=0.012)
    assert np.mean(drawn.hours % 5 == 0) == pytest.approx(np.mean(hours % 5 == 0), abs=0.05)


def test_rare_categories_have_mass_one_and_follow_their_parent(rng):
    towns = rng.integers(150, size=1500)
    frame = pd.DataFrame({"county": (towns // 3).astype(str), "town": towns.astype(str)})
    with pytest.warns(UserWarning, match="copy real cells of column 'town'"):
        model = chain(feature_order=["county", "town"]).fit(frame)
    levels = [[*frame[name].unique(), "new", None] for name in frame]
    table = pd.DataFrame(itertools.product(*levels), columns=frame.columns)
    assert np.exp(model.score_samples(table)).sum() == pytest.approx(1)
    drawn = model.sample(1000, random_state=0).astype(int)
    assert np.mean(drawn.town // 3 == drawn.county) > 0.85


def test_independent_zeros_keep_their_share():
    old, new = (sparse.random(1500, 3, 0.2, format="csr", random_state=seed) for seed in (0, 1))
    model = chain().fit(old)
    assert model.score_samples(new).mean() > -3 * stats.bernoulli(0.2).entropy() - 0.08
    assert_allclose((model.sample(4000, random_state=0) == 0).mean(axis=0), 0.8, atol=0.04)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.slow
def test_draws_are_frames_of_the_same_kind(convert, penguins):
    frame = convert(penguins)
    model = chain(n_estimators=4).fit(frame)
    drawn = model.sample(2000, random_state=0)
    assert type(drawn) is type(frame)
    assert np.isfinite(model.score_samples(drawn)).all()
    if isinstance(drawn, pd.DataFrame):
        assert drawn.dtypes.equals(frame.dtypes)
        assert set(map(str, drawn.sex)) == set(map(str, frame.sex))
        assert len(drawn.dropna().merge(frame)) <= 1
        assert np.mean(drawn.island[drawn.species == "Gentoo"] == "Biscoe") > 0.95
    else:
        assert list(drawn.schema) == list(frame.schema)


def test_dates_constants_and_identifiers_keep_their_types(rng):
    frame = pd.DataFrame(
        {
            "name": [f"customer {i}" for i in range(200)],
            "rate": 0.02,
            "nothing": np.nan,
            "day": pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(range(200), "D"),
            "size": pd.Categorical(rng.choice(["S", "L"], 200), ["S", "M", "L"], ordered=True),
            "visits": pd.array([None, *rng.poisson(30, 199)], "Int64"),
        }
    )
    with pytest.warns(UserWarning, match="copy real cells of column 'name'"):
        model = chain(n_estimators=2).fit(frame)
    drawn = model.sample(500, random_state=0)
    assert drawn.dtypes.equals(frame.dtypes)
    assert drawn.name.isin(frame.name).all()
    assert (drawn.rate == 0.02).all()
    assert drawn.nothing.isna().all()
    for change in {"rate": 0.021}, {"nothing": 1.0}, {"size": "M"}:
        assert (model.score_samples(frame.assign(**change)) < model.score_samples(frame) - 3).all()
    assert model.sample(0).shape == (0, 6)


def test_a_value_farther_out_is_less_probable(rng):
    model = chain().fit(np.c_[rng.lognormal(size=500), rng.integers(1, 6, 500)])
    far = 100 * 10.0 ** np.arange(8)
    for rows in np.c_[far, far * 0 + 3], np.c_[-far, far * 0 + 3], np.c_[far * 0 + 1, far]:
        scores = model.score_samples(rows)
        assert np.isfinite(scores).all()
        assert (np.diff(scores) < 0).all()


@pytest.mark.parametrize("n_rows", [1, 2, 5])
def test_a_few_rows_give_finite_scores(n_rows, penguins):
    model = chain(n_estimators=2).fit(penguins[:n_rows])
    assert np.isfinite(model.score_samples(penguins)).all()
    assert len(model.sample(3)) == 3


def test_weights_are_repeated_rows(rng):
    X, weights = rng.normal(size=(200, 2)), rng.integers(4, size=200)
    weighted, repeated = chain().fit(X, sample_weight=weights), chain().fit(X.repeat(weights, 0))
    assert_allclose(weighted.score_samples(X), repeated.score_samples(X))


def test_an_order_must_name_every_column(rng):
    X = rng.normal(size=(50, 3))
    model = chain(feature_order=[2, 0, 1]).fit(X)
    assert_array_equal(model.orders_, [[2, 0, 1]])
    model.set_params(feature_order=[2, 0])
    assert_refused(model, ValueError, "each of the 3 columns", lambda: model.fit(X))
    assert_refused(model, ValueError, "takes 4,096", lambda: model.fit(np.zeros((2, 5000))))


def test_a_wide_table_gives_each_link_its_relatives(rng):
    X = rng.normal(size=(300, 150))
    X[:, -1] = np.abs(X[:, 7]) + 0.1 * X[:, -1]
    links = input_selection.choose_inputs(X, [ColumnType()] * 150, [np.arange(150)])
    assert max(len(chosen) for _, chosen in links) == 16
    long = input_selection.choose_inputs(
        rng.random((7000, 150)), [ColumnType()] * 150, [np.arange(150)]
    )
    assert max(len(chosen) for _, chosen in long) == input_selection.MAX_INPUTS
    assert 7 in links[-1][1]
    bins = [input_selection._bins(X[:, column], is_category=False) for column in (7, -1)]
    test = stats.chi2_contingency(pd.crosstab(*bins))
    assert input_selection.dependence(X, [ColumnType()] * 150)[7, -1] == pytest.approx(
        test.statistic - test.dof
    )
