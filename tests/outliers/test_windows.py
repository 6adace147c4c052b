"""A detector is a function of the rows that it holds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import assert_refused, make

from skbayestree import BayesForestOutlierDetector


def fitted(X, weights=None):
    return make(BayesForestOutlierDetector).fit(X, sample_weight=weights)


def assert_alike(model, other, X):
    assert_allclose(model.decision_function(X), other.decision_function(X), atol=1e-8)


@pytest.mark.parametrize("drift", [0, 1])
@pytest.mark.slow
def test_a_window_is_a_fresh_fit_in_bounded_memory(drift, rng):
    batches = rng.random((60, 10, 3)) + drift * np.arange(60)[:, None, None]
    batches[..., 0] = batches[..., 0].round(1)
    model = fitted(np.vstack(batches[:20]))
    size = len(pickle.dumps(model))
    for step in range(40):
        model.partial_fit(batches[20 + step]).forget(batches[step])
        if step % 13 == 0:
            assert_alike(model, fitted(np.vstack(batches[step + 1 : step + 21])), batches[:, 0])
    assert len(pickle.dumps(model)) == size
    assert len(model._model.scorer.forest.row_counts.counts) < 500


def test_a_stream_may_start_with_one_row(rng):
    X, model = rng.normal(size=(60, 2)), make(BayesForestOutlierDetector)
    X[30:, 0] = np.nan
    weights = rng.uniform(0.5, 2, 60)
    for row, weight in zip(X, weights, strict=True):
        model.partial_fit([row], sample_weight=[weight])
    assert_alike(model, fitted(X, weights), np.vstack([X, X + 1]))


def test_parts_merge_and_an_empty_model_flags_nothing(rng):
    X = rng.normal(size=(300, 3))
    model = fitted(X[:100])
    part = pickle.loads(pickle.dumps(model.empty_copy()))
    assert (part.predict(X) == 1).all()
    assert not part.explain(X).any()
    assert_alike(model.merge(part.partial_fit(X[100:])), fitted(X), X)
    assert (model.forget(X).predict(X) == 1).all()


def test_a_new_category_becomes_usual_and_anomalous_again(rng):
    old, new = (pd.DataFrame({"shop": shop, "x": rng.normal(size=200)}) for shop in "ab")
    model = fitted(old)
    assert (model.predict(new) == -1).all()
    assert np.mean(model.partial_fit(new).predict(new) == -1) < 0.2
    assert (model.forget(old).predict(old) == -1).all()


def test_only_held_rows_can_be_forgotten(rng):
    X = rng.normal(size=(50, 2))
    model = fitted(X)
    assert_refused(model, ValueError, "never added", lambda: model.forget(X[:2] + 1e-5))
