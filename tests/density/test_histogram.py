"""The edges of histograms."""

from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy
from support import any_seed

from skbayestree import histogram_bin_edges
from skbayestree._density import histogram


def test_the_partition_is_the_best_of_all(rng):
    edges = np.cumsum(rng.exponential(size=10))
    below = np.append(0, np.cumsum(rng.poisson(30, 9)))
    penalty = histogram._PENALTY + histogram._PENALTY_GROWTH * np.log(below[-1])

    def score(places):
        counts = np.diff(below[places])
        return (xlogy(counts, counts / np.diff(edges[places])) - penalty).sum()

    partitions = [[0, *inner, 9] for k in range(9) for inner in combinations(range(1, 9), k)]
    assert histogram._best_partition(edges, below) == max(partitions, key=score)


@pytest.mark.parametrize("n_rows", [3000, 200_000])
@any_seed
def test_steps_are_found_and_few_are_invented(n_rows, rng):
    sizes = []
    for _ in range(7):
        edges = histogram_bin_edges(np.r_[rng.uniform(0, 10, n_rows), rng.uniform(4, 5, n_rows)])
        assert np.abs(edges[:, None] - [0, 4, 5, 10]).min(axis=0).max() < 100 / n_rows
        sizes.append(len(edges) - 1)
    assert 3 <= np.median(sizes) <= 5


def test_the_edges_hold_all_values_whatever_their_units_and_order(rng):
    x = rng.standard_cauchy(2000)
    edges = histogram_bin_edges(x)
    assert np.histogram(x, edges)[0].sum() == 2000
    assert_allclose(histogram_bin_edges(1e-9 * x), 1e-9 * edges)
    for table in pd.Series([None, *x[::-1]], dtype="Float64"), pl.DataFrame({"x": x}), list(x):
        assert_allclose(histogram_bin_edges(table), edges)


def test_a_grid_is_cut_between_its_steps_and_weights_are_counts(rng):
    x = rng.poisson(20, 3000)
    edges = histogram_bin_edges(x)
    assert_array_equal(edges % 1, 0.5)
    counts = np.bincount(x)
    assert_array_equal(histogram_bin_edges(np.arange(len(counts)), weights=counts), edges)
    with pytest.warns(UserWarning, match="counts"):
        histogram_bin_edges(x, weights=np.full(3000, 1 / 3000))


def test_copies_and_round_amounts_get_no_bins_of_their_own(rng):
    x = rng.gamma(2, 300, 5000)
    n_edges = len(histogram_bin_edges(x))
    heaped = np.where(rng.random(5000) < 0.5, x.round(-1), x.round(2))
    assert len(histogram_bin_edges(heaped)) < 1.5 * n_edges
    assert len(histogram_bin_edges(x[:300].repeat(20))) < n_edges


def test_dates_give_dates(rng):
    days = np.datetime64("2020-01-01") + np.r_[rng.integers(100, size=300), np.arange(900) % 30]
    for dates in days, pd.Series(days), pd.Series(days.astype(str)), days.tolist():
        edges = histogram_bin_edges(dates)
        assert np.datetime64("2020-01-30T12") in edges
        assert np.histogram(days, edges)[0].sum() == 1200


@pytest.mark.parametrize("x", [[5.0], [1e300] * 4, [True, False], [-1e308, 1e308]])
def test_tiny_samples_get_one_bin(x):
    low, high = histogram_bin_edges(x)
    assert low <= min(x) <= max(x) <= high
    assert low < high


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([], "empty"),
        ([np.nan, None], "missing"),
        ([1, np.inf], "infinity"),
        (np.array([-np.inf, 1, np.nan]), "infinity"),
        (["a", "b"], "text"),
        (np.ones((5, 2)), "one column"),
    ],
)
def test_bad_input_names_its_cause(x, cause):
    with pytest.raises(ValueError, match=cause):
        histogram_bin_edges(x)
