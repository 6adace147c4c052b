"""What several estimators share: quantile bins, effects of categories, pairs and orders."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skbayestree._features.category_effects import N_FOLDS, CategoryRows
from skbayestree._features.orders import OrderSearch
from skbayestree._features.pair_counts import PairCounts
from skbayestree._features.quantiles import normal_scores, quantile_bins


def test_bins_have_equal_counts_and_part_a_frequent_last_value():
    assert_array_equal(quantile_bins(np.full(12, 0.1), 4), np.arange(12) // 3)
    assert_array_equal(quantile_bins(np.array([1, 1, 90]), 4), [0, 0, 1])
    assert_array_equal(quantile_bins(np.array([5]), 4), [0])


def test_normal_scores_are_those_of_midranks(rng):
    values = rng.poisson(3, 200)
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    expected = stats.norm.ppf((stats.rankdata(values) - 0.5) / 200)
    assert_allclose(normal_scores(counts)[places], expected)


def test_a_row_gets_the_ridge_regression_of_the_other_folds(rng):
    codes, x, weights = rng.integers(5, size=300), rng.normal(size=300), rng.uniform(1, 2, 300)
    # Means this far apart have the least penalty, which is 0.5.
    y, folds = 10 * codes + codes * x, np.arange(300) % N_FOLDS
    tables = x[None, :, None]
    effects = CategoryRows(codes[:, None] * 1.0, 0, folds, weights).lines(y[None], tables, [0])
    found = effects.encode(codes, folds, tables)[0]
    terms, centred = np.c_[np.ones(300), x], y - np.average(y, weights=weights)
    for row in range(10):
        weighted = terms.T * weights * (codes == codes[row]) * (folds != folds[row])
        line = np.linalg.solve(weighted @ terms + np.diag([0.5, 2]), weighted @ centred)
        assert_allclose(found[row], terms[row] @ line)
    assert_array_equal(effects.encode(np.full(300, 9.0), None, tables), 0)


def test_pairs_are_counted_and_drawn_as_in_a_dense_table(rng):
    keys, levels, weights = rng.integers(6, size=20), rng.integers(4, size=20), rng.random(20)
    dense = np.zeros((8, 4))
    np.add.at(dense, (keys, levels), weights)
    table = PairCounts.of(keys, levels, weights, n_levels=4)
    asked = np.arange(-1, 7)
    assert_allclose(table.of_keys(asked), dense[asked].sum(axis=1))
    assert_allclose(np.transpose([table.of_pairs(asked, c) for c in range(4)]), dense[asked])
    drawn = table.draw(np.full(20_000, keys[0]), shrinkage=0.5, random=rng)
    expected = np.append(0.5, dense[keys[0]])
    assert_allclose(
        np.bincount(drawn + 1, minlength=5) / 20_000, expected / expected.sum(), atol=0.015
    )


def test_an_order_counts_only_if_independent_columns_would_break_it(rng):
    start, ones = rng.normal(size=500), np.ones(500)
    end = start + rng.random(500)
    slipped = np.where(np.arange(500) == 99, -9, end)
    others = np.array([end, start + 100, rng.normal(size=500), slipped])
    assert OrderSearch(least_rows=10).larger_columns(start, others, ones) == {0: 0}
    lenient = OrderSearch(least_rows=10, max_broken_share=0.02)
    assert lenient.larger_columns(start, others, ones) == {0: 0, 3: 1}
