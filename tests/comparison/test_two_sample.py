"""The two-sample test against enumeration, and on tables as users have them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import any_seed

from skbayestree import two_sample_test
from skbayestree._comparison.evidence import log_bayes_factors
from skbayestree._comparison.features import Feature
from skbayestree._comparison.shifts import Shifts
from skbayestree._input.column_schema import ColumnSchema


@pytest.mark.parametrize("n_first", [1, 3, 5])
def test_the_bayes_factor_has_the_mean_one_over_all_labellings(n_first, rng):
    leaves = rng.integers(8, size=10)
    counts = [
        np.bincount(leaves[list(rows)], minlength=8) for rows in combinations(range(10), n_first)
    ]
    sizes = np.bincount(leaves, minlength=8)[None, :, None].astype(float)
    logs = log_bayes_factors(sizes, np.transpose(counts)[None].astype(float))
    assert np.exp(logs).mean() == pytest.approx(1)
    assert np.ptp(logs) > 0.01


def test_a_new_category_is_named(rng):
    X, Y = (
        pd.DataFrame({"size": rng.normal(size=300), "kind": rng.choice(list(kinds), 300)})
        for kinds in ("ab", "abc")
    )
    result = two_sample_test(X, Y, random_state=0)
    assert result.feature_importances[1] > 0.9
    assert result.regions[0].shares == (0, pytest.approx((Y["kind"] == "c").mean()))


def test_lists_of_texts_differ_by_a_word(rng):
    words = [f"word{letter}" for letter in "abcdefghijklmnop"]
    texts = [" ".join(rng.choice(words, 6)) for _ in range(400)]
    changed = [text.replace("worda", "prize") for text in texts[200:]]
    result = two_sample_test(pd.Series(texts[:200]), changed, random_state=0)
    assert "prize" in result.regions[0].rule or "worda" in result.regions[0].rule


def test_tiny_and_constant_samples_give_no_evidence():
    assert two_sample_test([1, 2, 3], [5.5], random_state=0).pvalue > 0.1
    assert two_sample_test([1, 1], [1, 1, 1]).log_bayes_factor == 0


def test_columns_must_match():
    X = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    with pytest.raises(ValueError, match="column 'a' where Y has 'b'"):
        two_sample_test(X, X[["b", "a"]])
    with pytest.raises(ValueError, match="same columns"):
        two_sample_test(X, X[["a"]])


@pytest.mark.parametrize("n_first", [1, 3, 6])
def test_the_bayes_factors_of_shifts_have_a_mean_of_at_most_one(n_first, rng):
    values = rng.poisson(2, (3, 12)) + rng.poisson(2, 12).astype(float)
    features = [
        Feature.of(column, ColumnSchema(column), cells) for column, cells in enumerate(values)
    ]
    marks = [np.isin(range(12), rows) for rows in combinations(range(12), n_first)]
    shifts = Shifts.of(features, np.random.RandomState(0))
    factors = np.exp(np.vstack(shifts.log_bayes_factors(np.float32(marks).T)))
    assert (factors.mean(axis=1) <= 1).all()
    assert (factors.mean(axis=1) > 0.9).all()


@pytest.mark.slow
@any_seed
def test_the_levels_hold_with_ties_categories_missing_values_and_text(rng):
    results = []
    for seed in range(150):
        X = pd.DataFrame({"count": rng.poisson(1, 90), "kind": rng.choice(list("abc"), 90)})
        X["size"] = np.where(rng.random(90) < 0.2, np.nan, rng.normal(size=90))
        X["note"] = [" ".join(rng.choice(list("abcdefghijkl"), 4)) for _ in range(90)]
        results.append(two_sample_test(X[:70], X[70:], n_permutations=19, random_state=seed))
    # Nearly three standard errors around the level.
    assert 0.03 < np.mean([result.pvalue <= 0.1 for result in results]) < 0.17
    assert np.mean([result.feature_pvalues.min() <= 0.1 for result in results]) < 0.19
    assert np.mean([result.log_bayes_factor > np.log(10) for result in results]) < 0.1


def test_each_column_gets_a_verdict_and_a_distance(rng):
    X, Y = rng.normal(size=(2, 3000, 4))
    Y[:, 1] += 1
    Y[:600, 2] = np.nan
    result = two_sample_test(X, Y, random_state=0)
    assert (result.feature_pvalues <= 0.05).tolist() == [False, True, True, False]
    assert_allclose(result.feature_distances, [0, 0.383, 0.2, 0], atol=0.04)


def test_a_few_broken_values_are_found_and_named(rng):
    X, Y = rng.normal(size=(6000, 2)), rng.normal(size=(400, 2))
    Y[:7, 1] = -99 + rng.random(7)
    result = two_sample_test(X, Y, random_state=0)
    assert result.pvalue <= 0.01
    assert result.regions[0].rule.startswith("x1 < ")


def test_a_reversed_correlation_is_found_in_a_wide_table(rng):
    X, Y = rng.normal(size=(2, 300, 40))
    X[:, 7], Y[:, 7] = X[:, 30] + X[:, 7] / 3, Y[:, 7] / 3 - Y[:, 30]
    importances = two_sample_test(X, Y, random_state=0).feature_importances
    assert importances[[7, 30]].sum() > 0.9


def test_a_large_sparse_table_is_refused():
    X = sparse.eye(100_000, 4000, format="csr")
    with pytest.raises(ValueError, match="GiB"):
        two_sample_test(X, X)
