"""New words, small first batches, and signals that bins could hide."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import any_seed, assert_same_model, every_classifier, make

from skbayestree import BayesForestClassifier
from skbayestree._classifier.forest.part import Rows
from skbayestree._classifier.forest.terms.presence import PresenceModel
from skbayestree._estimator.jobs import Jobs
from skbayestree._features.category_encoder import CategoryEncoder
from skbayestree._input.batch import Batch


def mails(rng, n, spam_words):
    y = rng.random(n) < 0.4
    rates = np.tile(np.r_[0.5 / np.arange(1, 401) ** 0.7, np.zeros(400)], (n, 1))
    rates[np.ix_(y, spam_words)] = 0.2
    return sparse.csr_matrix(rng.random(rates.shape) < rates, dtype=float), y


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
@pytest.mark.slow
def test_new_words_are_learned_and_forgotten(start, rng):
    first, later, test = (mails(rng, 800, word + np.arange(20)) for word in (400, 700, 700))
    model = getattr(make(BayesForestClassifier, n_estimators=24), start)(*first)
    before = pickle.loads(pickle.dumps(model))
    assert model.merge(model.empty_copy().partial_fit(*later)).score(*test) > 0.95
    assert_same_model(model.forget(*later), before, test[0])


def test_words_leave_a_row_out_exactly(rng):
    X, y = mails(rng, 60, np.arange(10))
    batch = Batch(rng.choice([1.0, 2.5], 60), y.astype(np.int32), 2, X)
    none, shares = CategoryEncoder.none(), np.array([0.6, 0.4])
    presence = PresenceModel.of(batch, none, shares)
    inputs = presence.left_out(batch, none, shares)
    for row in range(10):
        one_row = batch.take(np.array([row]))
        others = presence.plus(presence.counted(one_row.X, one_row, none), -1)
        rows = Rows(one_row.X, None, none, [], np.log(shares)[:, None])
        (expected,) = others.inputs(rows, others.weight_priors, Jobs()).values()
        assert_allclose(inputs[:, [row]], expected, atol=1e-9)


@every_classifier
@pytest.mark.parametrize("size", [1, 7])
@pytest.mark.slow
@any_seed
def test_a_stream_may_start_with_few_rows(kind, size, rng):
    y = rng.integers(2, size=1600)
    X = (rng.normal(size=(1600, 3)) + 1.5 * y[:, None]) * [0.02, 5, 300] + [0.3, 70, 1000]
    model = make(kind).partial_fit(X[:size], y[:size], classes=[0, 1])
    for start in range(size, 600, 30):
        model = pickle.loads(pickle.dumps(model))
        model.partial_fit(X[start : start + 30], y[start : start + 30])
    assert model.score(X[700:], y[700:]) > 0.84
    assert_same_model(model.forget(X[: start + 30], y[: start + 30]), model.empty_copy(), X)


@pytest.mark.parametrize("zeros", [0, 0.97])
@any_seed
def test_a_rare_class_in_a_tail_is_found(zeros, rng):
    x, y = rng.lognormal(size=30_000) * (rng.random(30_000) > zeros), rng.random(30_000) < 0.001
    X = np.c_[np.where(y, rng.uniform(200, 900, 30_000), x), rng.normal(size=30_000)]
    model = make(BayesForestClassifier, n_estimators=16).fit(X[:20_000], y[:20_000])
    assert model.predict(X[20_000:][y[20_000:]]).mean() > 0.9
