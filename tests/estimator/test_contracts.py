"""What threads, joblib and scikit-learn's settings may expect."""

import pickle
import threading

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from support import (
    answers,
    assert_refused,
    every_density_and_classifier,
    every_parallel_estimator,
    every_updatable,
    make,
    mixed_table,
)

from skbayestree import BayesForestDensity, BayesTreeClassifier
from skbayestree._estimator.jobs import Jobs


@every_density_and_classifier
def test_a_query_sees_all_of_an_update_or_none(kind, rng):
    X, y = mixed_table(rng, 400)
    model, stop, seen, errors = make(kind).fit(X, y), threading.Event(), [], []
    states = answers(model, X), answers(model.forget(X[:150], y[:150]), X)

    def predict():
        try:
            while not stop.is_set():
                seen.append(answers(model, X))
                model.sample(5) if hasattr(model, "sample") else model.feature_importances_
        except Exception as error:
            errors.append(error)

    threads = [threading.Thread(target=predict) for _ in range(3)]
    for thread in threads:
        thread.start()
    try:
        for _ in range(8):
            model.partial_fit(X[:150], y[:150]).forget(X[:150], y[:150])
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert errors == []
    assert all(any(np.allclose(answer, state) for state in states) for answer in seen)


@every_parallel_estimator
@pytest.mark.slow
def test_any_backend_gives_the_same_model(kind, rng):
    X, y = mixed_table(rng)
    expected = answers(make(kind).fit(X, y), X)
    for backend in "multiprocessing", "loky":
        with joblib.parallel_config(backend=backend, n_jobs=2):
            model = make(kind).fit(X, y)
        assert_array_equal(answers(model, X), expected, err_msg=backend)


@every_density_and_classifier
@pytest.mark.slow
def test_a_parallel_search_over_a_pipeline(kind, rng):
    """This follows the test above, so that it finds loky's processes running."""
    X, y = mixed_table(rng)
    pipeline = Pipeline([("scale", StandardScaler()), ("model", make(kind))])
    search = GridSearchCV(pipeline, {"model__split_prior": [0.2, 0.8]}, cv=3, n_jobs=2).fit(X, y)
    assert np.isfinite(search.best_score_)
    assert search.best_score_ == cross_val_score(search.best_estimator_, X, y, cv=3).mean()


def test_the_configured_number_of_jobs_is_used():
    with joblib.parallel_config(n_jobs=2):
        threads = set(
            Jobs(None).build(lambda chunk: threading.get_ident(), [range(1), range(1, 2)])
        )
    assert threading.get_ident() not in threads


@every_updatable
def test_hashes_survive_a_pickle_and_empty_copies_are_small(kind, rng):
    with sklearn.config_context(enable_metadata_routing=True):
        model = make(kind).set_fit_request(sample_weight=True).fit(*mixed_table(rng, 5000))
    plain = make(kind).fit(*mixed_table(rng)).partial_fit(*mixed_table(rng, 3))
    assert joblib.hash(pickle.loads(pickle.dumps(plain))) == joblib.hash(plain)
    empty = model.empty_copy()
    assert getattr(empty._metadata_request, "owner", None) is not model
    assert len(pickle.dumps(empty)) < len(pickle.dumps(model))


def test_missing_values_and_huge_integers_never_pass_as_numbers(rng):
    model = make(BayesForestDensity).fit(rng.normal(size=(50, 1)))
    with sklearn.config_context(assume_finite=True):
        assert_refused(model, ValueError, "NaN", lambda: model.partial_fit([[np.nan]]))
        assert_refused(model, ValueError, "NaN", lambda: model.partial_fit([[1]], None, [np.nan]))
    for X in np.ma.masked_equal([[1.5], [-9]], -9), np.array([["2020"], ["NaT"]], "M8[D]"):
        assert_refused(model, ValueError, "missing value", lambda X=X: model.fit(X))
    assert_refused(
        model, ValueError, "too large", lambda: model.fit(2**60 + np.arange(99)[:, None])
    )


@pytest.mark.filterwarnings("error")
def test_labels_are_checked_once_and_kept_safe(rng):
    X, y = rng.normal(size=(300, 2)), np.arange(300) % 30
    model = BayesTreeClassifier().partial_fit(X[:32], y[:32], classes=range(30))
    state = model.partial_fit(X[32:64], y[32:64]).__getstate__()
    state["attributes"]["classes_"] = model.classes_ + 1
    with pytest.raises(ValueError, match="damaged"):
        BayesTreeClassifier().__setstate__(state)
