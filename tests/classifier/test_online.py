"""A forest that keeps learning: its window, missing values, single rows, and what it forgets."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import log_loss
from support import any_seed, assert_refused, assert_same_model, make, mixed_table

from skbayestree import BayesForestClassifier
from skbayestree._classifier.forest.greedy.growing import TreeGrower
from skbayestree._classifier.forest.members import member_votes
from skbayestree._classifier.term_counts import TermTable
from skbayestree._input.text.free_text import visible


def forest(**parameters):
    return make(BayesForestClassifier, **parameters)


@pytest.mark.parametrize("is_set_later", [False, True])
@any_seed
def test_confidence_vanishes_when_the_labels_turn_to_noise(is_set_later, rng):
    X = rng.normal(size=(2600, 3))
    y = np.where(np.arange(2600) < 1000, X[:, 0] > 0, rng.random(2600) < 0.5)
    model = forest(calibration_window=None if is_set_later else 400).fit(X[:1000], y[:1000])
    model.set_params(calibration_window=400)
    for start in range(1000, 1600, 50):
        model.partial_fit(X[start : start + 50], y[start : start + 50])
    assert log_loss(y[1600:], model.predict_proba(X[1600:])) < 0.705
    assert len(model._model.window.rows.labels) == 400


def test_the_window_survives_a_pickle_and_leaves_the_counts_exact(rng):
    X, y = mixed_table(rng, 400)
    model = forest(calibration_window=100).fit(X[:200], y[:200])
    saved = pickle.loads(pickle.dumps(model.partial_fit(X[200:203], y[200:203])))
    for learner in model, saved:
        for row in range(203, 230):
            learner.partial_fit(X[[row]], y[[row]])
    assert_same_model(model, saved, X)
    assert_same_model(model.forget(X[:230], y[:230]), saved.empty_copy(), X)
    model.set_params(calibration_window=3)
    assert_refused(model, ValueError, "calibration_window", lambda: model.partial_fit(X, y))


def test_the_window_serves_text_dates_weights_and_new_groups(rng):
    group = np.append(np.arange(600) % 100, 100 + np.arange(300) // 3)
    levels = rng.normal(size=(200, 2))[group]
    X = pd.DataFrame({"id": [f"p{number}" for number in group], "size": levels[:, 0]})
    X["day"] = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(700, size=900), "D")
    X["note"] = [f"room {number} is free" for number in rng.integers(5000, size=900)]
    y = levels[:, 1] > 0
    model = forest(calibration_window=200).fit(X[:600], y[:600])
    assert model.group_feature_ == 0
    model.partial_fit(X[600:750], y[600:750], sample_weight=rng.uniform(0.5, 1.5, 150))
    assert model._model.for_new_groups.stacking.follows_stream
    assert log_loss(y[750:], model.predict_proba(X[750:])) < 0.8


@pytest.mark.parametrize("as_table", [np.asarray, sparse.csr_matrix])
def test_a_first_missing_value_is_learned_and_forgotten(as_table, rng):
    X, y = mixed_table(rng, 400)
    later = np.where(rng.random((200, 3)) < 0.2, np.nan, X[200:])
    model, before = (forest().fit(as_table(X[:200]), y[:200]) for _ in range(2))
    assert model.partial_fit(as_table(later), y[200:]).score(X, y) > 0.85
    model.forget(later[:50], y[200:250]).forget(as_table(later[50:]), y[250:])
    assert_same_model(model, before, X)


def test_single_rows_give_the_model_and_the_answers_of_a_batch(rng):
    X, y = mixed_table(rng, 340)
    weights = rng.uniform(0.5, 2, 340)
    single, batched = (forest().fit(X[:300], y[:300]) for _ in range(2))
    for row in range(300, 340):
        single.partial_fit(X[[row]], y[[row]], sample_weight=weights[[row]])
    single.forget(X[:1], y[:1])
    batched.partial_fit(X[300:], y[300:], sample_weight=weights[300:]).forget(X[:1], y[:1])
    by_row = np.vstack([single.predict_log_proba(X[[row]]) for row in range(50)])
    assert_allclose(by_row, pickle.loads(pickle.dumps(batched)).predict_log_proba(X[:50]))


def test_tables_of_terms_add_up_like_dense_ones(rng):
    dense = rng.poisson(0.3, (2, 60, 3)).astype(float)
    first, second = (
        TermTable(np.arange(60), sparse.csr_matrix(table)).without_empty_rows() for table in dense
    )
    assert_array_equal(first.plus(second).at(np.arange(60)).toarray(), dense.sum(axis=0))


def test_rare_bits_are_split_as_any_other_two_values_are(rng):
    bits = (rng.random((12, 900)) < 0.08).astype(np.uint8)
    labels = ((bits[0] | bits[1]) ^ (rng.random(900) < 0.1)).astype(np.int32)
    settings = {"n_candidates": 4, "sample_size": 200, "random_thresholds": False, "seed": 1}
    trees = [
        TreeGrower(
            table, labels, np.ones(900), 2, np.zeros(12, np.uint8), np.full(12, -1, "i4")
        ).grow(np.arange(900), min_rows=2, max_leaves=99, max_depth=30, **settings)[0]
        for table in (bits, 2 * bits)
    ]
    assert_array_equal(trees[0][["left", "first"]], trees[1][["left", "first"]])


def test_held_out_rows_limit_the_depth_of_a_long_table(rng, monkeypatch):
    X = rng.normal(size=(12_000, 6))
    y = X[:, 0] + rng.logistic(size=12_000) > 0
    deep = forest().set_params(n_estimators=32).fit(X[:6000], y[:6000])
    monkeypatch.setattr(member_votes, "_LONG_TABLE", 5000)
    limited = forest().set_params(n_estimators=32).fit(X[:6000], y[:6000])
    assert limited._model.members[0].tree.n_keys < deep._model.members[0].tree.n_keys / 2
    losses = [log_loss(y[6000:], model.predict_proba(X[6000:])) for model in (limited, deep)]
    assert losses[0] < 1.015 * losses[1]


def test_forgotten_cells_and_texts_leave_the_sample(rng):
    X = pd.DataFrame({"size": rng.normal(size=200), "flag": rng.integers(2, size=200)})
    X["note"] = [f"message number {row} of many" for row in range(200)]
    y = X["size"] + X["flag"] > 0.5
    model = forest().fit(X, y)
    before = model.feature_importances_
    cells = model.forget(X[:50], y[:50])._model.sample.cells
    assert not np.isin(cells.numbers[:, 0], X["size"][:50]).any()
    forgotten = model._read_table(X[:50]).terms
    assert ((cells.terms @ forgotten.T).toarray() < forgotten.sum(axis=1).A1).all()
    assert_allclose(model.feature_importances_, before, atol=0.2)
    assert model.empty_copy()._model.sample is None


def test_invisible_characters_are_dropped_unless_a_script_needs_them():
    assert visible("fr\u00adee\u200b pr\u200diz\u200ce\ufeff\U000e0041") == "free prize"
    persian = "\u0645\u06cc\u200c\u0631\u0648\u0645"
    family = "\U0001f468\u200d\U0001f469\u200d\U0001f467"
    scotland = "\U0001f3f4\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f"
    for text in persian, family, scotland:
        assert visible(text) == text
    texts = [f"{word} in room {row}" for row in range(40) for word in ("lunch", "prize")]
    model = forest().fit(texts, [0, 1] * 40)
    assert_array_equal(model.predict_proba(["a pr\u00adize"]), model.predict_proba(["a prize"]))
