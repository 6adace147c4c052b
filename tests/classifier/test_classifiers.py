"""Labels, the learned order, missing values and calibration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from support import any_seed, every_classifier, make, mixed_table

from skbayestree import BayesTreeClassifier


@every_classifier
@pytest.mark.parametrize("labels", [["ham", "spam"], [False, True], [-3, 40], [1.0, 2.0]])
def test_labels_may_have_any_type(kind, labels, rng):
    X, y = mixed_table(rng)
    model = make(kind).fit(X, np.array(labels)[y])
    assert model.classes_.tolist() == labels
    assert_allclose(model.predict_proba(X), make(kind).fit(X, y).predict_proba(X))


def test_renaming_classes_changes_nothing(rng):
    X, y = mixed_table(rng)
    y = y + (X[:, 2] > 3)
    first, second = BayesTreeClassifier().fit(X, y), BayesTreeClassifier().fit(X, 2 - y)
    assert_allclose(first.predict_proba(X), second.predict_proba(X)[:, ::-1])


@every_classifier
@any_seed
def test_noise_and_the_order_of_columns_hardly_matter(kind, rng):
    X, y = mixed_table(rng, 22_000)
    noisy = np.hstack([rng.normal(size=(22_000, 40)), X[:, ::-1]])
    plain, model = make(kind).fit(X[:2000], y[:2000]), make(kind).fit(noisy[:2000], y[:2000])
    assert model.score(noisy[2000:], y[2000:]) > plain.score(X[2000:], y[2000:]) - 0.025
    assert_array_equal(np.argsort(-model.feature_importances_)[:2], [42, 41])
    assert_allclose(model.feature_importances_.sum(), 1)


def test_an_explicit_order_may_name_repeat_and_omit_columns(rng):
    X, y = mixed_table(rng)
    frame = pd.DataFrame(X, columns=["size", "flag", "count"])
    model = BayesTreeClassifier(feature_order=["count", 0, "size"]).fit(frame, y)
    assert_array_equal(model.feature_order_, [2, 0, 0])
    assert_array_equal(model.predict_proba(frame.assign(flag=9)), model.predict_proba(frame))


@every_classifier
def test_a_missing_value_seen_in_training_is_a_value(kind, rng):
    X, y = rng.normal(size=(400, 2)), np.arange(400) % 2
    X[y == 1, 1] = np.nan
    assert make(kind).fit(X[:300], y[:300]).score(X[300:], y[300:]) == 1


@every_classifier
def test_an_unseen_missing_value_is_averaged_over(kind, rng):
    X = rng.normal(size=(2000, 1))
    model = make(kind).fit(X, X[:, 0] > 0.67)
    assert_allclose(model.predict_proba([[np.nan]]), [[0.75, 0.25]], atol=0.07)


@every_classifier
def test_unseen_values_fall_in_with_their_neighbours(kind):
    X, y = np.tile([0, 1, 2, 3], 50)[:, None], np.tile([0, 0, 1, 1], 50)
    assert_array_equal(make(kind).fit(X, y).predict([[-4], [0.4], [2.5], [7]]), [0, 0, 1, 1])


@every_classifier
@any_seed
def test_probabilities_are_calibrated(kind, rng):
    X = rng.normal(size=(9000, 3))
    truth = 1 / (1 + np.exp(-2 * X[:, 0]))
    y = rng.random(9000) < truth
    predicted = make(kind).fit(X[:4000], y[:4000]).predict_proba(X[4000:])[:, 1]
    assert log_loss(y[4000:], predicted) < log_loss(y[4000:], truth[4000:]) + 0.025


@every_classifier
@pytest.mark.parametrize("vectorizer", [CountVectorizer(binary=True), HashingVectorizer()])
@pytest.mark.slow
def test_text_goes_straight_in(kind, vectorizer, rng):
    y = np.arange(400) % 2
    texts = [
        " ".join([*(f"word{k}" for k in rng.integers(900, size=8)), ["lunch", "prize"][label]])
        for label in y
    ]
    model = make_pipeline(vectorizer, make(kind)).fit(texts[:300], y[:300])
    assert model.score(texts[300:], y[300:]) == 1
