"""The size of a model follows what there is to learn."""

import pickle

import numpy as np
from numpy.testing import assert_array_equal

from skbayestree import BayesForestRegressor
from skbayestree._ensemble.resampling import Resampling
from skbayestree._regressor.forest_size import _trial_rows
from skbayestree._regressor.forests import TreeBuilder, TreeParameters


def test_noise_gets_a_small_model_and_fine_detail_a_deep_one(rng):
    X = rng.random((2000, 2))
    noise = rng.normal(size=2000)
    plain, detailed = (
        BayesForestRegressor(random_state=0).fit(X, y)
        for y in (X[:, 0] + noise, np.sin(25 * X[:, 0]) * np.sin(25 * X[:, 1]) + 0.02 * noise)
    )
    assert 5 * len(pickle.dumps(plain)) < len(pickle.dumps(detailed))
    X = rng.random((500, 2))
    assert detailed.score(X, np.sin(25 * X[:, 0]) * np.sin(25 * X[:, 1])) > 0.7


def test_pilots_are_judged_in_bag_on_rows_with_copies_and_else_out_of_bag(rng):
    weights = rng.choice([1, 1.7, 3], 400)
    builder = TreeBuilder(None, weights, None, TreeParameters(8), Resampling.of_rows(400), 0, 0)
    rows = _trial_rows(builder, fold=0)
    assert 30 < len(rows) < 70
    assert_array_equal(np.isin(rows, builder.split_rows(0)[0]), weights[rows] == 3)
