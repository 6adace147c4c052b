"""Naming categories, and recognising them in other spellings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import CLASSIFIERS, COMPOSED, answers, make

from skbayestree import (
    BayesChainDensity,
    BayesForestRegressor,
    BayesTreeClassifier,
    BayesTreeDensity,
    export_text,
)
from skbayestree._input.schema import Schema


@pytest.mark.parametrize(
    ("levels", "cells", "codes"),
    [
        ([1, 2], ["2", " 1", "1.0", "?"], [1, 0, 0, None]),
        (["1", "2", "4+"], [2.0, 1.0], [1, 0]),
        (["007", "010"], [10, 7], [1, 0]),
        (["3.1", "3.2"], ["3.10"], [None]),
        (["AA", "Aa", "b c"], ["Aa ", "aa", "B  C"], [1, None, 2]),
        (["FALSE", "TRUE"], [True, False], [1, 0]),
        (["(0.0, 30.0]", "(30.0, 60.0]"], pd.cut([40, 9], [0, 30, 60]), [1, 0]),
    ],
)
def test_a_cell_finds_the_one_level_that_it_fits(levels, cells, codes):
    schema, _ = Schema.fit(pd.DataFrame({"c": pd.Categorical(levels)}))
    found = schema.encode(pd.DataFrame({"c": cells}))[:, 0]
    assert [code if code >= 0 else None for code in found] == codes


def test_stray_spaces_in_fit_make_no_new_level():
    schema, table = Schema.fit(pd.DataFrame({"c": ["a", "a", " a ", "b", 1, "1", "1"]}))
    assert schema.columns[0].levels == ["1", "a", "b"]
    assert_array_equal(table[:, 0], [1, 1, 1, 2, 0, 0, 0])


def test_a_number_that_fits_two_codes_is_reported():
    schema, _ = Schema.fit(pd.DataFrame({"c": ["3.1", "3.10"] * 5}))
    with pytest.warns(UserWarning, match="dtype=str"):
        schema.encode(pd.DataFrame({"c": [3.1]}))


@pytest.mark.parametrize("kind", CLASSIFIERS + COMPOSED)
@pytest.mark.slow
def test_names_indices_and_masks_name_the_same_categories(kind, rng):
    X = pd.DataFrame({"code": rng.integers(5, size=80) * 1.5, "size": rng.normal(size=80)})
    y = X.code == 3
    expected = answers(make(kind).fit(X.astype({"code": "category"}), y), X)
    for table, named in (X, ["code"]), (X.to_numpy(), [0]), (X.to_numpy(), [True, False]):
        model = make(kind, categorical_features=named).fit(table, y)
        assert list(model.feature_types_) == ["category", "number"]
        assert_allclose(answers(model, table), expected)


def test_an_array_with_text_is_drawn_as_an_array(rng):
    X = np.array([rng.choice(["a", "b"], 50), rng.normal(size=50)], object).T
    drawn = make(BayesChainDensity, categorical_features=[0]).fit(X).sample(50, random_state=0)
    assert set(drawn[:, 0]) == {"a", "b"}
    with pytest.raises(ValueError, match="categorical_features"):
        make(BayesChainDensity).fit(X)


@pytest.mark.parametrize("named", ["a", ["z"], [2], [True], [0.5], 0])
def test_a_bad_name_of_a_category_is_refused(named):
    with pytest.raises(ValueError, match="categorical_features"):
        BayesTreeClassifier(categorical_features=named).fit(np.eye(2), [0, 1])


def test_sparse_input_has_no_categories():
    with pytest.raises(ValueError, match="dense"):
        BayesTreeClassifier(categorical_features=[0]).fit(sparse.eye(2), [0, 1])


def test_messages_name_the_column_or_y():
    X = pd.DataFrame({0: [1.0, 2], 1: [3.0, 4]})
    with pytest.raises(ValueError, match="order"):
        BayesTreeDensity().fit(X).score_samples(X[[1, 0]])
    with pytest.raises(ValueError, match=r"infinity.*'b'"):
        BayesTreeDensity().fit(pd.DataFrame({"a": [1, 2], "b": [1, np.inf]}))
    with pytest.raises(ValueError, match="y has a missing value"):
        BayesTreeClassifier().fit(X, ["a", np.nan])


def test_an_empty_column_may_hold_text_later(rng):
    X = pd.DataFrame({"note": np.nan, "size": rng.normal(size=50)})
    model = make(BayesForestRegressor).fit(X, X["size"])
    assert list(model.feature_types_) == ["empty", "number"]
    assert_allclose(model.predict(X.assign(note="late")), model.predict(X))


def test_rules_quote_names_that_need_it():
    X = pd.DataFrame({"a < b": ["missing", "x\ny", None] * 20})
    rules = export_text(BayesTreeClassifier().fit(X, [1, 0, 0] * 20))
    assert "'a < b' in {'missing'}" in rules
    assert r"'x\ny'" in rules
