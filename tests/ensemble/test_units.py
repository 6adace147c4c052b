"""Which rows are held out together."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skbayestree._ensemble.copies import expected_counts
from skbayestree._ensemble.distinct_rows import DistinctRows
from skbayestree._ensemble.resampling import Resampling, calibration_sample
from skbayestree._input.batch import Batch, WeightedLabels


def distinct(X, y, weights=None, groups=None, *, are_categories=False):
    """Take whole numbers y for classes, and floats for a number."""
    X = np.asarray(X, float)
    is_category = np.full(X.shape[1], are_categories)
    if y.dtype.kind == "f":
        batch = Batch(weights, np.zeros(len(y), np.int32), 1, X, groups)
        return DistinctRows.of(batch, X, is_category, y)[0]
    batch = Batch(weights, y.astype(np.int32), y.max() + 1, X, groups)
    return DistinctRows.of(batch, X, is_category)[0]


@pytest.mark.parametrize("has_groups", [False, True])
def test_each_observation_is_held_out_of_one_fold_and_absent_from_its_training(has_groups, rng):
    X, y = rng.normal(size=(200, 4)), rng.integers(2, size=200)
    groups = np.arange(200) // 5
    X[:, 1] = groups
    folds = list(distinct(X, y, rng.uniform(1, 3, 200), groups if has_groups else None).folds())
    assert_array_equal(
        np.sort(np.concatenate([test.X[:, 0] for _, test, _ in folds])), np.sort(X[:, 0])
    )
    for train, test, _ in folds:
        assert not np.isin(test.X[:, int(has_groups)], train.X[:, int(has_groups)]).any()


def test_rows_that_are_equal_by_chance_go_to_all_folds(rng):
    X, y = rng.integers(5, size=(400, 1)), rng.integers(2, size=400)
    for train, test, _ in distinct(X, y).folds():
        assert len(train.labels) == len(test.labels) == 10
        assert test.counts.sum() == pytest.approx(100)


@pytest.mark.parametrize("n_columns", [0, 1, 3])
def test_a_number_that_never_repeats_by_chance_marks_copies(n_columns, rng):
    X, weights = rng.integers(5, size=(300, n_columns)), rng.integers(1, 10, 300).astype(float)
    assert distinct(X, rng.normal(size=300), weights).n_observations.max() == 1
    counts = distinct(X, rng.poisson(3, 300).astype(float), weights)
    assert counts.n_observations.sum() > 0.9 * weights.sum()


@pytest.mark.parametrize("n_items", [3, 1000])
def test_the_rows_of_a_price_list_are_observations(n_items, rng):
    items = rng.integers(n_items, size=10 * n_items)
    rows = distinct(items[:, None], rng.random(n_items)[items], are_categories=True)
    assert_array_equal(rows.n_observations, rows.counts)


def test_equal_weights_are_observations_only_in_a_truth_table(rng):
    bits = (np.arange(64)[:, None] >> np.arange(6)) % 2
    assert distinct(bits, bits.sum(axis=1) % 2, np.full(64, 5.0)).n_observations.min() == 2
    X, y = rng.integers(10, size=(400, 3)), rng.integers(2, size=400)
    assert distinct(X, y, np.full(400, 5.0)).n_observations.sum() == 400


def test_a_fractional_weight_is_one_observation(rng):
    X, y = rng.integers(10, size=(400, 3)), rng.integers(2, size=400)
    assert distinct(X, y, rng.lognormal(-0.5, 1, 400)).n_observations.sum() <= 400


def test_copies_are_found_under_keys_and_not_among_chance_ties(rng):
    sources = np.repeat(np.arange(100), rng.integers(1, 9, 100))
    keys = np.arange(len(sources))
    rows = distinct(np.c_[rng.normal(size=(100, 3))[sources], keys], sources % 2)
    assert rows.plan.n_units == len(np.unique(np.c_[rows.groups, rows.X[:, 0]], axis=0)) == 100
    assert distinct(np.c_[rng.integers(3, size=(len(keys), 4)), keys], sources % 2).groups is None


def test_a_price_that_two_columns_decide_makes_no_copies(rng):
    shop, item = rng.integers(12, size=(2, 1500))
    assert (
        distinct(np.c_[shop, item, rng.random(1500)], rng.random((12, 12))[shop, item]).groups
        is None
    )


def test_expected_counts_follow_their_formula_in_sparse_tables_too(rng):
    X, counts = rng.poisson(0.3, (60, 5)).astype(float), rng.uniform(1, 3, 60)
    shares = [[counts[X[:, j] == row[j]].sum() / counts.sum() for j in range(5)] for row in X]
    for table in X, sparse.csr_matrix(X):
        assert_allclose(expected_counts(table, counts, 0), counts.sum() * np.prod(shares, axis=1))


@pytest.mark.parametrize("has_groups", [False, True])
def test_the_design_effect_follows_its_formula(has_groups, rng):
    groups = np.arange(200) // (5 if has_groups else 1)
    y, weights = rng.integers(3, size=200)[groups], rng.integers(1, 5, 200).astype(float)
    rows = distinct(rng.normal(size=(200, 3)), y, weights, groups if has_groups else None)
    errors = np.eye(3)[y] - np.bincount(y, weights) / weights.sum()
    of_units = np.array([np.bincount(groups, weights * column) for column in errors.T])
    assert rows.design_effect == pytest.approx((of_units**2).sum() / (weights @ errors**2).sum())


def test_the_groups_of_a_rare_class_go_to_different_folds(rng):
    groups = np.arange(200) // 5
    folds = distinct(rng.normal(size=(200, 2)), (groups < 4).astype(int), groups=groups).folds()
    assert [test.labels.sum() for _, test, _ in folds] == [5] * 4


def test_a_run_of_bags_leaves_each_group_out_once(rng):
    groups = rng.integers(30, size=300)
    plan = Resampling.of_rows(300, groups)
    bags = np.array([plan.bag(member, 4, seed=1) for member in range(4, 8)])
    assert_array_equal((~bags).sum(axis=0), 1)
    assert all(not np.isin(groups[bag], groups[~bag]).any() for bag in bags)


def test_the_calibration_sample_keeps_a_rare_class_and_the_class_totals(rng):
    labels = rng.permutation(np.repeat([0, 1, 2], [9000, 3000, 7]))
    rows, counts = calibration_sample(WeightedLabels(None, labels, 3), 1007)
    assert_array_equal(np.bincount(labels[rows]), [500, 500, 7])
    assert_allclose(np.bincount(labels[rows], counts), [9000, 3000, 7])
