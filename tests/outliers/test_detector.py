"""The detector, as its users meet it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from support import ROOT, any_seed, assert_refused

from skbayestree import BayesForestOutlierDetector
from skbayestree._outliers import model as model_module


def detector(**parameters):
    defaults = {"n_estimators": 30, "contamination": 0.05, "random_state": 0}
    return BayesForestOutlierDetector(**defaults | parameters)


def flagged(model, X):
    return np.mean(model.predict(X) == -1)


@pytest.fixture(scope="module")
def penguins():
    return pd.read_csv(ROOT / "examples/data/penguins.csv.gz")


TABLES = {
    "skewed": lambda rng: rng.lognormal(size=(2000, 5)),
    "heavy tails": lambda rng: rng.standard_cauchy((2000, 3)),
    "rounded": lambda rng: rng.normal(size=(2000, 6)).round(1),
    "heap": lambda rng: rng.normal(size=(2000, 4)) * (rng.random((2000, 1)) < 0.5),
    "copied": lambda rng: np.tile(rng.normal(size=(2000, 3)), (3, 1)),
    "gaps": lambda rng: np.where(rng.random((2000, 4)) < 0.2, np.nan, rng.normal(size=(2000, 4))),
    "identifiers": lambda rng: pd.DataFrame(
        {"id": [f"u{i}" for i in rng.integers(2**40, size=2000)], "x": rng.normal(size=2000)}
    ),
}


@pytest.mark.parametrize("name", TABLES)
@any_seed
def test_old_and_new_rows_share_a_threshold(name, rng):
    shares = []
    for _ in range(2):
        model = detector().fit(old := TABLES[name](rng))
        assert flagged(model, old) == pytest.approx(0.05, abs=0.001)
        shares.append(flagged(model, TABLES[name](rng)))
    assert np.mean(shares) == pytest.approx(0.05, abs=0.02)


def test_a_sample_of_the_rows_gives_the_threshold(rng, monkeypatch):
    monkeypatch.setattr(model_module, "_THRESHOLD_ROWS", 2000)
    X = np.vstack([rng.normal(size=(8000, 2)), np.zeros((8000, 2))])
    assert flagged(detector().fit(X), X) == pytest.approx(0.05, abs=0.01)


def test_a_held_row_is_scored_as_if_it_were_new(rng):
    X = rng.normal(size=(500, 3))
    model = detector().fit(X)
    for row in np.abs(X).max(axis=1).argsort()[[0, 250, 400]]:
        without = detector().fit(np.delete(X, row, axis=0))
        assert model._model.scorer.summary.binners == without._model.scorer.summary.binners
        assert_allclose(model.score_samples(X[[row]]), without.score_samples(X[[row]]), atol=0.01)


def test_scores_do_not_depend_on_the_threshold_being_known(rng):
    X = rng.normal(size=(300, 3))
    model = detector().fit(X[:200])
    before = model.score_samples(X)
    assert_allclose(model.decision_function(X), before - model.offset_, atol=1e-12)


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize(("column", "value"), [(40, 12.0), (0, 7.301), (1, 0.001), (9, np.nan)])
@pytest.mark.slow
def test_one_anomalous_value_among_a_hundred_is_found_and_named(column, value, is_held, rng):
    X = rng.normal(size=(1000, 100))
    X[:, :2] = 7.3, 0
    X[0, column] = value
    model = detector().fit(X if is_held else X[1:])
    assert model.score_samples(X).argmin() == 0
    assert model.explain(X[:1]).argmax() == column


def test_a_constant_survives_single_precision(rng):
    old, new = np.insert(rng.normal(size=(2, 1000, 2)), 0, 0.1, axis=2)
    assert flagged(detector().fit(old), new.astype(np.float32)) < 0.08


def test_far_values_do_not_blind_their_columns(rng):
    X = rng.normal(size=(2000, 1)) + 0.1 * rng.normal(size=(2000, 2))
    X[:200, 0], X[-1, 1] = -9999, 1e300
    labels = detector().fit(X).predict([[1, 1], [-9999, 0], [1.5, -1.5], [-5000, 0]])
    assert labels.tolist() == [1, 1, -1, -1]


@pytest.mark.parametrize("change", ["Chinstrap", "Emperor", None])
def test_a_wrong_category_is_found_and_named(change, penguins):
    model, gentoos = detector().fit(penguins), penguins[penguins.species == "Gentoo"].dropna()
    wrong = gentoos.assign(species=change)
    assert flagged(model, gentoos) < 0.1 < 0.9 < flagged(model, wrong)
    assert np.mean(penguins.columns[model.explain(wrong).argmax(axis=1)] == "species") > 0.8


def test_a_value_that_is_wrong_only_beside_the_others_is_named(rng):
    X = rng.normal(size=(3000, 1)) + 0.2 * rng.normal(size=(3000, 6))
    wrong = X[np.abs(X[:, 0]) > 1][:100].copy()
    planted = rng.integers(6, size=100)
    wrong[np.arange(100), planted] *= -1
    model = detector(n_estimators=100).fit(X)
    assert np.mean(model.explain(wrong).argmax(axis=1) == planted) > 0.9


def test_explanations_add_up(penguins):
    model = detector().fit(penguins[::2])
    below_usual = model.score_samples(penguins[::2]).mean() - model.score_samples(penguins)
    assert_allclose(model.explain(penguins).sum(axis=1), below_usual, atol=1e-8)


def test_dates_are_numbers(rng):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(365, size=500), "D")
    model = detector().fit(pd.DataFrame({"day": days}))
    asked = pd.DataFrame({"day": pd.to_datetime(["2020-06-01", "1970-01-01", None])})
    assert model.predict(asked).tolist() == [1, -1, -1]


def test_weights_are_copies_and_sparse_is_dense(rng):
    X, weights = rng.poisson(0.7, (300, 8)), rng.integers(4, size=300)
    weighted = detector().fit(sparse.csr_matrix(X), sample_weight=weights)
    copied = detector().fit(X.repeat(weights, axis=0))
    assert_array_equal(weighted.decision_function(X), copied.decision_function(X))


@pytest.mark.parametrize(
    "X", [[[1.0]], [[np.nan, 1.0]] * 3, [[1.7e308], [-1.7e308], [0.0]], [[5e-324], [0.0]]]
)
def test_degenerate_tables_score_finitely(X):
    model, asked = detector().fit(X), np.vstack([X, np.full(len(X[0]), -1e308)])
    assert np.isfinite(model.decision_function(asked)).all()
    assert np.isfinite(model.explain(asked)).all()
    assert flagged(model, X) == 0


def test_an_assigned_offset_stays_until_the_next_fit(rng):
    X, model = rng.normal(size=(200, 2)), detector()
    with pytest.raises(NotFittedError):
        model.offset_ = 0.0
    model.fit(X).offset_ = 100
    assert flagged(model.partial_fit(X + 1), X) == 1
    assert_refused(model, ValueError, "must be a number", lambda: setattr(model, "offset_", "low"))
    assert flagged(model.fit(X), X) == 0.05


@pytest.mark.parametrize("contamination", [0, 0.6, "high", None, np.nan])
def test_a_bad_contamination_is_refused(contamination):
    with pytest.raises(ValueError, match="contamination must be"):
        detector(contamination=contamination).fit([[0.0], [1.0]])
