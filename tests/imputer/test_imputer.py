"""The imputer's values, and the tables in which it returns them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from support import any_seed, assert_refused, make

from skbayestree import BayesForestImputer

N_ROWS = 300


def imputer(**parameters):
    return make(BayesForestImputer, **parameters)


def hidden(X, rng, share=0.2):
    return np.where(rng.random(X.shape) < share, np.nan, X)


@pytest.fixture(scope="module")
def complete():
    rng = np.random.default_rng(0)
    rooms = rng.integers(1, 6, N_ROWS)
    built = pd.Timestamp("2000-01-01") + pd.to_timedelta(1000 * rooms, "D")
    frame = pd.DataFrame(
        {
            "rooms": pd.array(rooms, "Int64"),
            "area": (25 * rooms + rng.normal(0, 2, N_ROWS)).astype(np.float32),
            "kind": np.where(rooms > 2, "house", "flat"),
            "size": pd.Categorical.from_codes((rooms - 1) // 2, ["S", "M", "L"], ordered=True),
            "garden": pd.array(rooms > 3, "boolean"),
            "built": built + pd.to_timedelta(rng.integers(0, 100, N_ROWS), "D"),
        }
    )
    return frame.set_axis(np.arange(N_ROWS)[::-1] // 2)


@pytest.fixture(scope="module")
def incomplete(complete):
    return complete.mask(np.random.default_rng(1).random(complete.shape) < 0.15)


@pytest.fixture(scope="module")
def model(incomplete):
    return imputer().fit(incomplete)


@pytest.mark.slow
def test_a_frame_keeps_its_types_index_and_values(model, complete, incomplete):
    before = incomplete.copy()
    filled = model.transform(incomplete)
    assert_frame_equal(incomplete, before)
    assert filled.notna().all(axis=None)
    assert_frame_equal(filled.mask(incomplete.isna().to_numpy()), incomplete)
    for name in "rooms", "kind", "size", "garden":
        assert (filled[name].array == complete[name].array).mean() > 0.98
    assert (filled.built == filled.built.dt.normalize()).all()


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("is_fitted_on_it", [True, False])
@pytest.mark.slow
def test_other_libraries_get_their_own_frames(convert, is_fitted_on_it, model, incomplete):
    table = convert(incomplete.reset_index(drop=True))
    filled = (imputer().fit(table) if is_fitted_on_it else model).transform(table)
    assert type(filled) is type(table)
    assert filled.schema == table.schema
    assert filled.to_pandas().notna().all(axis=None)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_row_with_nothing_in_it_is_filled(convert, model, complete):
    filled = model.transform(convert({name: [None] for name in complete}))
    row = (filled if convert is pd.DataFrame else filled.to_pandas()).iloc[0]
    assert row.notna().all()
    assert row["kind"] in ("house", "flat")
    assert 25 < row["area"] < 125
    assert row["built"].year > 2000


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_model_of_an_array_fills_an_untyped_column_with_numbers(convert, rng):
    model = imputer().fit(rng.normal(size=(50, 2)))
    filled = model.transform(convert({"a": [1.0], "b": [None]}))
    assert np.asarray(filled["b"]).dtype == float


def test_a_category_that_the_query_lacks_is_added(model, complete):
    query = complete[complete.rooms == 5][:2].assign(size=pd.Categorical(["S", None]))
    assert model.transform(query)["size"].tolist() == ["S", "L"]


def test_text_is_filled_in_its_own_spelling(rng):
    lines = [f'{n},"${1000 * n:,.2f}",{n + 12}.03.2024' for n in rng.integers(1, 9, 200)]
    header = ["n,price,day", "3,?,15.03.2024", '3,"$3,000.00",']
    filled = imputer().fit_transform(pd.read_csv(io.StringIO("\n".join(header + lines))))
    assert filled[:2].to_numpy().tolist() == [[3, "$3,000.00", "15.03.2024"]] * 2


def test_a_guess_does_not_depend_on_the_other_rows(model, incomplete):
    alone = pd.concat([model.transform(incomplete[row : row + 1]) for row in range(12)])
    assert_frame_equal(alone, model.transform(incomplete)[:12])


def test_counts_stay_whole_and_amounts_positive(rng):
    level = rng.normal(size=500)
    X = hidden(np.c_[level, rng.poisson(np.exp(level)), np.maximum(level, 0) * 9], rng)
    for draws in False, True:
        filled = imputer(sample_posterior=draws).fit(X).transform([*X, [-9, np.nan, np.nan]])
        assert_array_equal(filled[:, 1], filled[:, 1].round())
        assert filled[:, 1:].min() >= 0


def test_draws_keep_to_the_bounds(rng):
    X = hidden(rng.uniform(18, 70, (60, 2)), rng)
    model = imputer(sample_posterior=True, bounds={0: (18, 70)}).fit(X)
    lowest, highest = np.sort(model.transform(np.full((2000, 2), np.nan)), axis=0)[[0, -1]]
    assert 18 <= lowest[0] < highest[0] <= 70 < highest[1]


@pytest.mark.slow
@any_seed
def test_draws_keep_spreads_and_correlations(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 1500)
    known = hidden(X, rng, 0.3)
    first, second = (
        imputer(sample_posterior=True, random_state=seed).fit_transform(known) for seed in (0, 1)
    )
    assert_allclose(np.cov(first.T), np.cov(X.T), atol=0.08)
    assert_array_equal(first != second, np.isnan(known))
    assert imputer().fit_transform(known).var() < 0.85 * X.var()


@pytest.mark.parametrize("draws", [False, True])
def test_columns_that_were_complete_are_filled_together(draws, rng):
    x = rng.normal(size=1000)
    y = x + rng.normal(0, 0.3, 1000)
    model = imputer(sample_posterior=draws).fit(np.c_[x, y, y + rng.normal(0, 0.01, 1000)])
    assert model.n_iter_ == 2
    assert_allclose(model.transform([[1, 1.2, np.nan]]), [[1, 1.2, 1.2]], atol=0.05)
    filled = model.transform(np.c_[x, np.full((1000, 2), np.nan)])[:, 1:]
    assert_allclose(np.polyfit(x, filled, 1)[0], 1, atol=0.15)
    assert_allclose((filled - x[:, None]).std(axis=0), 0.3 * draws, atol=0.1)


def test_rows_that_come_one_by_one_get_independent_draws(rng):
    model = imputer(sample_posterior=True).fit(rng.normal(size=(300, 2)))
    draws = [model.transform([[x, np.nan]])[0, 1] for x in rng.normal(size=60)]
    assert 0.7 < np.std(draws) < 1.3


def test_an_empty_column_stays_empty(incomplete):
    with pytest.warns(UserWarning, match="no values in.*notes"):
        filled = imputer(max_iter=1).fit_transform(incomplete.assign(notes=np.nan))
    assert filled.isna().sum().tolist() == [0] * 6 + [N_ROWS]


def test_output_settings_and_pipelines(rng):
    X = hidden(rng.normal(size=(100, 2)), rng)
    filled = imputer().set_output(transform="pandas").fit_transform(X)
    assert filled.columns.tolist() == ["x0", "x1"]
    pipeline = make_pipeline(imputer(), LinearRegression()).fit(X, np.nan_to_num(X[:, 0]))
    assert pipeline.score(X, np.nan_to_num(X[:, 0])) > 0.9


def test_bad_input_is_refused(model):
    assert_refused(model, ValueError, "ColumnTransformer", lambda: model.fit(np.eye(2, 1025)))
    assert_refused(model, TypeError, "toarray", lambda: model.fit(sparse.eye(5)))
    with pytest.raises(ValueError, match="max_iter"):
        imputer(max_iter=0).fit(np.eye(3))
