"""The laws that both forests obey, whatever their columns are and whatever makes rows alike.

Each law meets every kind of column under every kind of row. To add a kind, add it to `COLUMNS` or
`ROWS`. To add a law, write a function of a case that gives its excess, and mark it with `law`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import kstest
from sklearn.metrics import log_loss

from skbayestree import BayesForestClassifier, BayesForestRegressor

pytestmark = pytest.mark.slow
# A label says less than a number, so a classifier needs more units for the same bounds.
N_UNITS = {BayesForestClassifier: 600, BayesForestRegressor: 300}
N_NEW = 1000
WORDS = np.array([a + b + c for a in "bdfgklmnst" for b in "aeiou" for c in ("n", "r", "st", "x")])


def levels(z):
    return np.minimum(10 * ndtr(z), 9).astype(int)


def sentences(z, rng):
    filling = rng.choice(WORDS[10:], (len(z), 3))
    return [" ".join([word, *rest]) for word, rest in zip(WORDS[levels(z)], filling, strict=True)]


# Each kind shows a standard normal value z.
COLUMNS = {
    "numbers": lambda z, rng: z,
    "few values": lambda z, rng: levels(z),
    "categories": lambda z, rng: WORDS[levels(z)],
    "text": sentences,
    "dates": lambda z, rng: pd.Timestamp("2020") + pd.to_timedelta((700 * ndtr(z)).round(), "D"),
}


def visits(n_units, rng):
    return np.repeat(np.arange(n_units), 3)


def resampled(n_units, rng):
    return rng.integers(n_units, size=2 * n_units)


class Rows(NamedTuple):
    """How training rows come from independent units, and what the forest is told of that."""

    units: object = lambda n_units, rng: np.arange(n_units)
    weights: object = lambda n_rows, rng: None
    row_noise: float = 0  # the share of the noise that differs within a unit
    passes_groups: bool = False
    name: object = None  # of a row, from its unit and its number
    # Equal rows of few values may be counts, and a classifier takes them so.
    may_be_counts: bool = False
    normalizes: bool = False


ROWS = {
    "plain": Rows(),
    "whole weights": Rows(weights=lambda n, rng: rng.integers(1, 9, n), may_be_counts=True),
    "normalised weights": Rows(weights=lambda n, rng: rng.lognormal(0, 0.6, n), normalizes=True),
    "copies": Rows(resampled, may_be_counts=True),
    "copies with keys": Rows(resampled, name=lambda unit, row: f"r{row}", may_be_counts=True),
    "groups": Rows(visits, row_noise=0.1, passes_groups=True),
    "a column of groups": Rows(visits, row_noise=0.1, name=lambda unit, row: f"p{unit}"),
    "groups and their column": Rows(
        visits, row_noise=0.1, passes_groups=True, name=lambda unit, row: f"p{unit}"
    ),
}


class Trial(NamedTuple):
    model: object
    X: pd.DataFrame  # of new units
    y: np.ndarray
    total: float  # of the predictions for the training rows, over that of their targets
    further: tuple  # X and y of one more row of each training unit

    @property
    def loss(self):
        """The log loss, or half the log of the squared error. Both are in nats."""
        if isinstance(self.model, BayesForestClassifier):
            return log_loss(self.y, self.model.predict_proba(self.X))
        return np.log(np.mean((self.model.predict(self.X) - self.y) ** 2)) / 2


@lru_cache(512)
def trial(kind, columns, rows, seed, *, slope, useless=None, is_skewed=False, time_feature=None):
    """Fit y = slope z + noise on three columns, of which the first shows z.

    Validation forward in time takes most of a dated fit, and affects only the 1% of new rows that
    lie beyond the training dates. So only the laws of coverage and of a useless date run it.
    """
    rng = np.random.default_rng(len(COLUMNS) * seed + list(COLUMNS).index(columns))
    plan = ROWS[rows]
    n_units = N_UNITS[kind]
    if is_skewed and plan.normalizes:  # Uneven weights leave two thirds of the effective rows.
        n_units += n_units // 2
    z = rng.normal(size=(4, n_units + N_NEW))
    X = pd.DataFrame({f"x{j}": COLUMNS[columns](z[j], rng) for j in range(3)})
    units = plan.units(n_units, rng)
    n_rows = len(units)
    new = slice(n_rows, n_rows + N_NEW)
    further = slice(new.stop, None)
    picks = np.r_[units, n_units + np.arange(N_NEW), np.unique(units)]
    noise = np.sqrt(1 - plan.row_noise) * rng.normal(size=len(X))[picks]
    noise += np.sqrt(plan.row_noise) * rng.normal(size=len(picks))
    y = slope * z[0, picks] + noise
    y = np.exp(y) if is_skewed else y
    y = y > 0 if kind is BayesForestClassifier else y
    weights = plan.weights(n_rows, rng)
    if useless:
        X["useless"] = COLUMNS[useless](z[3], rng)
    X = X.iloc[picks]
    if plan.name:
        X = X.assign(name=list(map(plan.name, picks, range(len(picks)))))
    model = kind(8, oob_score=not slope, normalize_weights=plan.normalizes, random_state=seed)
    model.set_params(time_feature=time_feature)
    model.fit(X[:n_rows], y[:n_rows], weights, groups=units if plan.passes_groups else None)
    total = np.nan
    if is_skewed:
        # Chance words give a training text's own target away, so they are drawn again.
        draws = (
            {f"x{j}": np.array(COLUMNS[columns](z[j], rng))[units] for j in range(3)}
            for _ in range(8 if columns == "text" else 1)
        )
        predictions = np.mean([model.predict(X[:n_rows].assign(**draw)) for draw in draws], axis=0)
        means = np.average([predictions, y[:n_rows]], axis=1, weights=weights)
        total = means[0] / means[1]
    return Trial(model, X[new], y[new], total, (X[further], y[further]))


FORESTS = BayesForestClassifier, BayesForestRegressor


def is_ambiguous(kind, columns, rows):
    is_discrete = kind is BayesForestClassifier and columns in ("few values", "categories")
    return is_discrete and ROWS[rows].may_be_counts


def law(*, each, on_average, kinds=FORESTS, on_both_sides=False):
    """Make a test that bounds an excess for each kind of column, and its mean over those.

    Each kind of column has its own seed. The bounds are about three standard errors.
    """

    def as_test(excess):
        @pytest.mark.parametrize("rows", ROWS)
        @pytest.mark.parametrize("kind", kinds)
        def test(kind, rows, global_random_seed):
            found = {
                columns: excess(kind, columns, rows, global_random_seed)
                for columns in COLUMNS
                if not is_ambiguous(kind, columns, rows)
            }
            size = abs if on_both_sides else float
            assert max(map(size, found.values())) < each, found
            assert size(np.mean(list(found.values()))) < on_average, found

        return test

    return as_test


@law(each=0.06, on_average=0.025)
def test_noise_gives_no_confidence(kind, columns, rows, seed):
    found = trial(kind, columns, rows, seed, slope=0)
    return found.loss - np.log(2 if kind is BayesForestClassifier else found.y.std())


# A cross-validated accuracy on noise varies by 0.027 here, well over the binomial 0.02.
@law(each=0.12, on_average=0.05)
def test_noise_gives_no_out_of_bag_score(kind, columns, rows, seed):
    found = trial(kind, columns, rows, seed, slope=0)
    # Unless groups are passed, the score is that of further rows of the known groups.
    if found.model.group_feature_ is not None and not ROWS[rows].passes_groups:
        return found.model.oob_score_ - found.model.score(*found.further)
    return found.model.oob_score_ - 0.5 * (kind is BayesForestClassifier)


@law(each=0.09, on_average=0.045, on_both_sides=True)
def test_stated_coverage_holds(kind, columns, rows, seed):
    model, X, y, *_ = trial(kind, columns, rows, seed, slope=1, time_feature="auto")
    if kind is BayesForestClassifier:
        proba = model.predict_proba(X)
        return proba.max(axis=1).mean() - np.mean(proba.argmax(axis=1) == y)
    low, high = model.predict(X, quantiles=[0.05, 0.95]).T
    return 0.9 - np.mean((low <= y) & (y <= high))


@law(each=0.08, on_average=0.03)
def test_a_useless_column_does_no_harm(kind, columns, rows, seed):
    """Its kind goes round, so that it meets every kind of column and of row."""
    useless = list(COLUMNS)[(list(COLUMNS).index(columns) + list(ROWS).index(rows)) % len(COLUMNS)]
    time = {"time_feature": "auto"} if useless == "dates" else {}
    with_it = trial(kind, columns, rows, seed, slope=1, useless=useless, **time)
    return with_it.loss - trial(kind, columns, rows, seed, slope=1, time_feature="auto").loss


ONLY_REGRESSOR = [BayesForestRegressor]


@law(each=0.03, on_average=0.01, kinds=ONLY_REGRESSOR)
def test_a_useless_column_does_no_harm_beyond_its_range(kind, columns, rows, seed):
    found = trial(kind, columns, rows, seed, slope=1, useless="numbers")
    at_the_end, beyond = (found._replace(X=found.X.assign(useless=z)) for z in (3.5, 100))
    return beyond.loss - at_the_end.loss


@law(each=0.06, on_average=0.03, kinds=ONLY_REGRESSOR)
def test_predictions_add_up_to_the_total(kind, columns, rows, seed):
    return abs(trial(kind, columns, rows, seed, slope=0.5, is_skewed=True).total - 1)


@law(each=0.14, on_average=0.085, kinds=ONLY_REGRESSOR)
def test_the_ranks_of_new_rows_are_uniform(kind, columns, rows, seed):
    """The excess is the largest distance of the ranks from uniform. This target has no ties."""
    model, X, y, *_ = trial(kind, columns, rows, seed, slope=0.5, is_skewed=True)
    return kstest(model.predict_distribution(X).cdf(y), "uniform").statistic
