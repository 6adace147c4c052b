"""Tables on which the forest loses clearly without one of its special cases."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss
from support import any_seed

from skbayestree import BayesForestClassifier


def as_text(codes):
    return np.char.add("k", codes.astype(str))


def spreads(rng):
    """Shallow members, with cuts between a band and both tails, add up unequal spreads."""
    X, y = rng.normal(size=(4000, 30)), np.arange(4000) % 2
    X[y == 1] *= 1.4
    return X, y, 1500


def slanted_quadrants(rng):
    """Greedy trees cut along sums and differences of two columns."""
    X = rng.normal(size=(4000, 10))
    return X, (X[:, 0] > -X[:, 1]) ^ (X[:, 2] > X[:, 3]) ^ (rng.random(4000) < 0.05), 1500


def many_categories_and_classes(rng):
    """Several classes give a column several orders."""
    codes = rng.integers(600, size=9000)
    usual = rng.integers(8, size=600)[codes]
    y = np.where(rng.random(9000) < 0.7, usual, rng.integers(8, size=9000))
    return pd.DataFrame({"shop": as_text(codes)}), y, 6000


def few_categories_that_interact(rng):
    """A few categories keep their levels in all folds, however few their rows are."""
    codes = rng.integers(6, size=(2000, 3))
    y = (codes[:, 0] + codes[:, 1]) % 2 ^ (rng.random(2000) < 0.1)
    return pd.DataFrame(as_text(codes)), y, 200


def eight_rows(rng):
    """The gain that is put down to chance shrinks with the number of rows."""
    y = np.arange(1000) % 2
    return rng.normal(size=(1000, 2)) + 4 * y[:, None], y, 8


def far_tail(rng):
    """Bins are finer in the tails."""
    X = rng.lognormal(size=(130_000, 3))
    # Every 2,000th label is wrong, since a random number of those would decide the loss.
    is_wrong = np.arange(130_000) % 2000 == 0
    return X, (X[:, 0] > np.quantile(X[:, 0], 0.9985)) ^ is_wrong, 30_000


def spread_among_many_columns(rng):
    """Screening asks whether a value is far from its mean."""
    X, y = rng.normal(size=(900, 3000)), np.arange(900) % 2
    X[y == 1, -3:] *= 5
    return X, y, 300


@pytest.mark.parametrize(
    ("table", "most"),
    [
        (spreads, 0.32),
        (slanted_quadrants, 0.4),
        (many_categories_and_classes, 1.25),
        (few_categories_that_interact, 0.52),
        (eight_rows, 0.15),
        (far_tail, 0.0056),
        (spread_among_many_columns, 0.35),
    ],
)
@pytest.mark.slow
@any_seed
def test_the_log_loss_on_new_rows(table, most, rng):
    losses = []
    for _ in range(7 if table in (few_categories_that_interact, eight_rows) else 1):
        X, y, n_rows = table(rng)
        model = BayesForestClassifier(random_state=0).fit(X[:n_rows], y[:n_rows])
        losses.append(log_loss(y[n_rows:], model.predict_proba(X[n_rows:])))
    assert np.mean(losses) < most


def test_categories_that_a_column_only_numbers_get_no_second_forest(rng):
    years = rng.integers(16, size=500)
    X = pd.DataFrame({"degree": as_text(years), "years": years, "age": rng.normal(size=500)})
    model = BayesForestClassifier(4, random_state=0).fit(X, years + rng.normal(size=500) > 8)
    assert model._model.for_new_groups is None
