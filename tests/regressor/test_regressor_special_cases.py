"""Tables on which the regressor loses clearly without one of its special cases."""

import numpy as np
import pandas as pd

from skbayestree import BayesForestRegressor, mean_log_density


def fitted(X, y, weights=None):
    return BayesForestRegressor(random_state=0).fit(X, y, weights)


def test_indicators_let_the_effects_of_categories_add_up_exactly(rng):
    codes, x = rng.integers(6, size=(2000, 4)), rng.normal(size=2000)
    X = pd.DataFrame(np.char.add("k", codes.astype(str)), columns=list("abcd")).assign(x=x)
    y = rng.normal(size=(4, 6))[np.arange(4), codes].sum(axis=1) + 3 * x + rng.normal(0, 0.1, 2000)
    assert np.std(fitted(X[:300], y[:300]).predict(X[300:]) - y[300:]) < 0.18


def test_the_window_of_the_histograms_opens_for_a_far_second_mode(rng):
    X = rng.uniform(-2, 2, (4000, 3))
    y = X[:, 0] + 15 * (rng.random(4000) < 0.04) + rng.normal(0, 0.2, 4000)
    assert mean_log_density(fitted(X[:2000], y[:2000]), X[2000:], y[2000:]) > -0.3


def test_oblique_cuts_follow_folds_across_many_columns(rng):
    X = rng.normal(size=(4000, 8))
    directions = np.array([np.ones(8), np.tile([1, -1], 4)]) / np.sqrt(8)
    y = np.abs(X @ directions.T).sum(axis=1) + rng.normal(0, 0.1, 4000)
    assert np.std(fitted(X[:2000], y[:2000]).predict(X[2000:]) - y[2000:]) < 0.135


def test_one_heavy_row_is_no_atom(rng):
    X = rng.normal(size=(1000, 2))
    weights = np.append(80, np.ones(999))
    assert len(fitted(X, X[:, 0] + rng.normal(size=1000), weights).atoms_) == 0
