"""The single tree with a tree of one level for every column, and its rules in few words."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit, gammaln, logit, softmax
from sklearn.metrics import log_loss
from sklearn.naive_bayes import BernoulliNB
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import any_seed, assert_refused, assert_same_model

from skbayestree import BayesTreeClassifier, BayesTreeDensity, export_text, shapley_values
from skbayestree._classifier.tree.naive_bayes import NaiveBayes
from skbayestree._input.batch import Batch
from skbayestree._tree.partition import map_tree, pruned


def spam_filter(**parameters):
    return BayesTreeClassifier(naive_bayes=True, **parameters)


def words(rng, n_rows, n_classes=2):
    """Give independent words, of which a third matter, and the true probabilities."""
    rates = rng.beta(1, 6, (n_classes, 90))
    rates[1:, 30:] = rates[0, 30:]
    y = rng.integers(n_classes, size=n_rows)
    X = 1.0 * (rng.random((n_rows, 90)) < rates[y])
    return X, y, softmax(X @ np.log(rates.T) + (1 - X) @ np.log1p(-rates.T), axis=1)


def mixed_frame(rng, n_rows):
    y = rng.integers(3, size=n_rows)
    X = pd.DataFrame(
        {
            "size": np.where(rng.random(n_rows) < 0.1, np.nan, y + rng.normal(size=n_rows)),
            "shop": rng.choice(np.array(["a", "b", "c", None]), n_rows),
            "flag": rng.random(n_rows) < 0.1 + 0.1 * y,
            "day": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(400, size=n_rows), "D"),
            "note": [f"in room {room} on floor {k}" for room, k in enumerate(y + (y == 0))],
        }
    )
    return X, y


def test_the_ratios_are_those_of_a_plain_loop(rng):
    X = np.c_[rng.random(90) < 0.2, rng.normal(size=90), rng.integers(4, size=90), np.zeros(90)]
    X[rng.random(X.shape) < 0.1] = np.nan
    y, weights = rng.integers(3, size=90, dtype=np.int32), rng.uniform(1, 3, 90)
    is_category = np.arange(4) == 2
    model = NaiveBayes.fit(Batch(weights[:60], y[:60], 3, X[:60]), is_category, 0.4)
    cells = np.where(np.isnan(X), -1, np.c_[X[:, 0], X[:, 1] > model.cuts, X[:, 2:]])
    shares = np.bincount(y[:60], weights[:60]) + 1
    shares /= shares.sum()
    expected = np.zeros((90, 3))
    for row, column in np.ndindex(X.shape):
        counts = np.bincount(y[:60], weights[:60] * (cells[:60, column] == cells[row, column]), 3)
        split = (gammaln(counts + 3 * shares) - gammaln(3 * shares)).sum()
        split += gammaln(3) - gammaln(counts.sum() + 3)
        g = expit(logit(0.4) + split - counts @ np.log(shares))
        expected[row] += np.log(1 - g + g * (counts + 3 * shares) / (counts.sum() + 3) / shares)
    for table in X, sparse.csr_matrix(X):
        assert_allclose(model.log_ratios(table).T, expected, atol=1e-10)


@pytest.mark.parametrize("n_classes", [2, 5])
@any_seed
def test_many_weak_words_add_up_and_the_confidence_is_right(n_classes, rng):
    X, y, truth = words(rng, 6000, n_classes)
    found = spam_filter().fit(X[:2000], y[:2000]).predict_proba(X[2000:])
    assert log_loss(y[2000:], found) < log_loss(y[2000:], truth[2000:]) + 0.025 * n_classes
    accuracy = np.mean(found.argmax(axis=1) == y[2000:])
    assert found.max(axis=1).mean() == pytest.approx(accuracy, abs=0.04)


@any_seed
def test_rules_and_copied_words_do_not_mislead_it(rng):
    X = 1.0 * (rng.random((4000, 8)) < 0.5)
    y = (X[:, 0] * X[:, 1] + X[:, 2] * (1 - X[:, 3]) > 0) ^ (rng.random(4000) < 0.05)
    X = X[:, [*range(8), *[0] * 10]]
    ours, plain, naive = (
        log_loss(y[1500:], model.fit(X[:1500], y[:1500]).predict_proba(X[1500:]))
        for model in (spam_filter(), BayesTreeClassifier(), BernoulliNB())
    )
    assert ours < min(1.05 * plain, naive)


@any_seed
def test_noise_gives_no_confidence(rng):
    X = sparse.csr_matrix(rng.random((2000, 1000)) < 0.02)
    y = rng.integers(2, size=2000)
    assert log_loss(y[800:], spam_filter().fit(X[:800], y[:800]).predict_proba(X[800:])) < 0.71


def test_sparse_rows_and_weights_give_the_same_model(rng):
    X, y, _ = words(rng, 300)
    X[:, -1] = rng.normal(size=300)
    counts = rng.integers(4, size=300)
    repeated = spam_filter().fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_same_model(spam_filter().fit(sparse.csr_matrix(X), y, counts), repeated, X)


def test_a_very_wide_table_stays_sparse(rng):
    X, y, _ = words(rng, 400)
    wide = sparse.hstack([sparse.csr_matrix((400, 2**18)), X], "csr")
    assert spam_filter().fit(wide[:300], y[:300]).score(wide[300:], y[300:]) > 0.75


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_updates_of_a_frame_are_exact(first, rng):
    X, y = mixed_frame(rng, 400)
    X.loc[300:, "shop"] = "new"
    model = getattr(spam_filter(), first)(X[:200], y[:200])
    before = pickle.loads(pickle.dumps(model))
    merged = model.empty_copy().partial_fit(X[200:], y[200:]).merge(model)
    assert_same_model(model.partial_fit(X[200:], y[200:]), merged, X)
    assert not np.allclose(model.predict_proba(X), before.predict_proba(X))
    assert_same_model(model.forget(X[200:], y[200:]), before, X)
    assert_refused(model, ValueError, "never added", lambda: model.forget(X[200:], y[200:]))
    assert_same_model(model.forget(X[:200], y[:200]), model.empty_copy(), X)


def test_a_stream_learns_new_words():
    def texts(ham, spam):
        return [f"the {word} of day {day}" for day in range(40) for word in (ham, spam)]

    model = spam_filter().partial_fit(texts("lunch", "prize"), [0, 1] * 40)
    model.partial_fit(texts("meeting", "jackpot"), [0, 1] * 40)
    assert model.predict_proba(["the meeting", "the jackpot"]).diagonal().min() > 0.8


def test_a_value_that_was_never_missing_says_nothing(rng):
    X, y, _ = words(rng, 600)
    model = spam_filter().fit(X, y)
    assert_allclose(model._model.naive_bayes.log_ratios(np.full((1, 90), np.nan)), 0, atol=1e-9)


def test_explanations_cover_the_columns_that_the_tree_lacks(rng):
    X, y, _ = words(rng, 1500)
    model = spam_filter(max_depth=2).fit(X, y)
    assert model.stacking_weights_["naive_bayes"] > 0.7
    assert model.feature_importances_[:30].sum() > 0.95
    assert np.count_nonzero(model.feature_importances_ > 0.01) > 8
    reasons = shapley_values(model, X[:3], X[3:20], n_permutations=4, random_state=0)
    assert np.count_nonzero(np.abs(reasons["values"]).max(axis=0) > 0.05) > 8
    assert "only the tree" in export_text(model).splitlines()[-1]
    joint = model.predict_joint_log_proba(X[:9])
    assert_allclose(softmax(joint, axis=1), model.predict_proba(X[:9]))


def test_the_default_is_the_plain_tree_and_the_prior_governs_both_parts(rng):
    X, y, _ = words(rng, 300)
    assert BayesTreeClassifier().fit(X, y).stacking_weights_ == {"tree": 1, "naive_bayes": 0}
    doubting, trusting = (spam_filter(split_prior=s, max_depth=0).fit(X, y) for s in (0.01, 0.9))
    assert doubting.feature_importances_[30:].sum() < trusting.feature_importances_[30:].sum()
    with pytest.raises(ValueError, match="True or False"):
        BayesTreeClassifier(naive_bayes="yes").fit(X, y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([spam_filter()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def all_prunings(nodes, node=0):
    """List the leaves of every pruning below a node, and give the node that follows them."""
    if nodes.is_leaf[node]:
        return [[node]], node + 1
    lower, upper_node = all_prunings(nodes, node + 1)
    upper, following = all_prunings(nodes, upper_node)
    return [[node]] + [a + b for a in lower for b in upper], following


def test_the_pruning_is_the_best_of_all(rng):
    X = rng.random((300, 5)) < [0.5, 0.5, 0.1, 0.5, 0.1]
    X[:, 1] &= X[:, 0]
    model = BayesTreeClassifier(0.9, feature_order=None).fit(X, rng.random(300) < X.mean(axis=1))
    nodes = map_tree(model._model.members[0].tree, 5)
    has_rows = nodes.counts.any(axis=1)
    assert not has_rows.all()
    scores = (nodes.counts**2).sum(axis=1) / np.maximum(nodes.counts.sum(axis=1), 1)
    prunings = [(has_rows[leaves].sum(), scores[leaves].sum()) for leaves in all_prunings(nodes)[0]]
    for size in 1, 2, 3, 5, 8, 100:
        counts = (found := pruned(nodes, scores, size)).counts[found.is_leaf]
        counts = counts[counts.any(axis=1)]
        assert len(counts) <= size
        best = max(score for n_leaves, score in prunings if n_leaves <= size)
        assert ((counts**2).sum(axis=1) / counts.sum(axis=1)).sum() == pytest.approx(best)


@pytest.mark.parametrize("kind", [BayesTreeClassifier, BayesTreeDensity])
def test_few_rules_hold_all_rows_and_none_is_empty(kind, rng):
    X = rng.exponential(size=(2000, 2))
    model = kind().fit(X, X.sum(axis=1) + rng.normal(size=2000) > 2)
    for max_rules in 1, 4, 9:
        leaves = re.findall(r"rows (\{.*\}|\d+)", export_text(model, max_rules=max_rules))
        sizes = [sum(map(int, re.findall(r"\d+", leaf))) for leaf in leaves]
        assert max_rules // 2 < len(sizes) <= max_rules
        assert min(sizes) > 0
        assert sum(sizes) == 2000
    with pytest.raises(ValueError, match="max_rules"):
        export_text(model, max_rules=0)
