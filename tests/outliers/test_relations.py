"""Values that are surprising given the rest of their row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import average_precision_score, roc_auc_score
from support import any_seed

from skbayestree import BayesForestOutlierDetector
from skbayestree._outliers.relations.linear import LinearResiduals
from skbayestree._outliers.relations.selection import k_smallest

N_ROWS = 2000
IS_WRONG = np.arange(N_ROWS) < 15


def fitted(X):
    return BayesForestOutlierDetector(32, random_state=0).fit(X)


def correlation(rng):
    x = rng.normal(size=N_ROWS)
    return x, x + np.where(IS_WRONG, 1, rng.normal(0, 0.05, N_ROWS))


def start_and_end(rng):
    start = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 700, N_ROWS), "D")
    days = np.where(IS_WRONG, -2, rng.integers(0, 90, N_ROWS))
    return start, start + pd.to_timedelta(days, "D")


def town_and_country(rng):
    town = np.where(IS_WRONG, np.arange(N_ROWS), rng.integers(0, 200, N_ROWS))
    return [f"t{t}" for t in town], [f"c{c}" for c in (town + IS_WRONG) % 5]


def product_and_price(rng):
    product = rng.integers(0, 100, N_ROWS)
    price = rng.lognormal(3, 1.5, 100)[product] * rng.lognormal(0, 0.05, N_ROWS)
    return [f"p{p}" for p in product], price * np.where(IS_WRONG, 10, 1)


def town_and_county(rng):
    town = np.where(IS_WRONG, np.arange(N_ROWS), rng.integers(0, 200, N_ROWS))
    return [f"t{t}" for t in town], [f"c{c}" for c in (town + 7 * IS_WRONG) % 120]


def parabola(rng):
    x = rng.uniform(-2, 2, N_ROWS)
    return x, np.where(IS_WRONG, (x**2 + 2) % 4, x**2 + rng.normal(0, 0.05, N_ROWS))


@pytest.mark.parametrize(
    "pair",
    [correlation, parabola, start_and_end, town_and_country, town_and_county, product_and_price],
)
@pytest.mark.parametrize(("n_others", "are_text"), [(0, False), (40, True), (300, False)])
@pytest.mark.slow
@any_seed
def test_a_broken_relation_is_found_and_blamed(pair, n_others, are_text, rng):
    noise = rng.normal(size=(N_ROWS, n_others))
    frame = pd.DataFrame(np.where(noise > 0, "yes", "no") if are_text else noise).add_prefix("x")
    frame["first"], frame["second"] = pair(rng)
    model = fitted(frame)
    assert roc_auc_score(IS_WRONG, -model.score_samples(frame)) > 0.9
    assert np.mean(model.explain(frame[IS_WRONG]).argmax(axis=1) >= n_others) > 0.8


def test_a_frequent_filler_is_flagged_and_zero_is_not(rng):
    X = rng.normal(size=(N_ROWS, 3))
    X[:, 0] = np.where(np.arange(N_ROWS) < 140, -999, 15 + 8 * X[:, 0]).round(1)
    X[:, 1] = np.where(np.arange(N_ROWS) >= N_ROWS - 140, 0, 100 + 5 * X[:, 1]).round(2)
    is_flagged = fitted(X).predict(X) == -1
    assert is_flagged[:140].all()
    assert is_flagged[-140:].mean() < 0.15


@pytest.mark.parametrize(("highest", "filler"), [(5, 99), (5, -9), (64, -1)])
def test_fillers_among_small_whole_numbers_are_flagged(highest, filler, rng):
    X = np.c_[rng.integers(highest // 4, highest + 1, N_ROWS), rng.normal(size=(N_ROWS, 2))]
    X[:140, 0] = filler
    assert (fitted(X).predict(X)[:140] == -1).all()


def test_rows_beside_a_tight_cluster_are_found(rng):
    X = np.r_[rng.normal(0, 0.02, (N_ROWS // 2, 2)), rng.normal(3, 1, (N_ROWS // 2, 2))]
    angles = rng.uniform(0, 7, IS_WRONG.sum())
    X[IS_WRONG] = 0.3 * np.c_[np.cos(angles), np.sin(angles)]
    assert average_precision_score(IS_WRONG, -fitted(X).score_samples(X)) > 0.5


def test_a_held_row_has_the_residuals_of_a_fit_without_it(rng):
    features = rng.normal(size=(3, 3)) @ rng.normal(size=(3, 40))
    held = LinearResiduals.fit(features, np.ones(40)).residuals(features, np.ones(40))
    for row in range(40):
        without = LinearResiduals.fit(np.delete(features, row, axis=1), np.ones(39))
        new = without.residuals(features[:, [row]], np.zeros(1))
        assert_allclose(held[:, [row]], new, atol=1e-4)


@pytest.mark.parametrize("k", [1, 6])
def test_the_smallest_entries_are_those_of_a_sort(k, rng):
    table = rng.integers(0, 9, (50, 30)).astype(float)
    offsets = rng.integers(0, 3, 30).astype(float)
    expected = np.argsort(table + offsets, axis=1, kind="stable")[:, :k]
    assert_array_equal(k_smallest(table, offsets, k), expected)
