"""The size of a model follows what there is to learn."""

import pickle

import numpy as np

from skbayestree import BayesForestRegressor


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
