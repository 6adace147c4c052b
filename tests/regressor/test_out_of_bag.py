"""A row's own target does not reach the predictions on which the mixture is fitted."""

import numpy as np
import pytest

from skbayestree import BayesForestRegressor
from skbayestree._ensemble.distinct_rows import Observations
from skbayestree._ensemble.resampling import Resampling
from skbayestree._estimator.jobs import Jobs
from skbayestree._input.column_types import CATEGORY, ColumnType
from skbayestree._regressor.mixture import continuous_fitting
from skbayestree._regressor.mixture.fitting import OutOfBagPredictions
from skbayestree._regressor.trees.forests import TreeParameters

pytestmark = pytest.mark.slow
N_ROWS = 400
N_CHANGED = 64
N_AT_ONCE = 4


def held_out_means(X, y, types, target, monkeypatch):
    """Give each row's out-of-bag mean under the three parts, in standard values or scores."""
    found = []
    original = OutOfBagPredictions.of

    def record(raw, scored, masses, *others, **named):
        found.extend([raw.mean, scored.mean, masses @ target.bin_moments[0]])
        return original(raw, scored, masses, *others, **named)

    rows = Observations(X, y, np.ones(N_ROWS), np.arange(N_ROWS), Resampling.of_rows(N_ROWS))
    with monkeypatch.context() as patched:
        patched.setattr(OutOfBagPredictions, "of", record)
        continuous_fitting.fit_continuous_part(
            rows,
            target,
            types,
            TreeParameters(16, boosts=True),
            np.random.default_rng(0),
            Jobs(),
            extrapolates=False,
        )
    return np.array(found)


@pytest.mark.parametrize("n_categories", [0, 8, 100])
def test_a_target_hardly_moves_its_own_prediction(n_categories, rng, monkeypatch):
    """No tree that predicts a row has seen it, but it is nearly so in three ways.

    It is one of 400 rows that weigh the split priors and stop the boosting. It enters the
    out-of-bag means and the categories' means of other rows, from which the second stage and the
    trees learn. And a common category's mean includes it, as one of at least 30. These move a
    prediction either way, so the mean shift is bounded.
    """
    X = np.c_[rng.normal(size=(N_ROWS, 2)), rng.integers(max(n_categories, 1), size=N_ROWS)]
    y = X[:, 0] + np.abs(X[:, 1]) + rng.normal(size=N_ROWS)
    types = [ColumnType(), ColumnType(), ColumnType(CATEGORY)]
    target = BayesForestRegressor(1, max_depth=0).fit(X, y)._model.conditional.continuous.target
    before = held_out_means(X, y, types, target, monkeypatch)
    shifts = []
    for rows in np.arange(N_CHANGED).reshape(-1, N_AT_ONCE):
        signs = np.sign(y.mean() - y[rows])
        changed = y.copy()
        changed[rows] += 2 * target.deviation * target.marginal.unit * signs
        after = held_out_means(X, changed, types, target, monkeypatch)
        shifts.extend(((after - before)[:, rows] / 2 * signs).T)
    assert np.abs(np.mean(shifts, axis=0)).max() < 0.05
