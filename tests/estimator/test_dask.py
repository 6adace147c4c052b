"""Forests, searches and merges on a real cluster of two local processes."""

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from support import (
    answers,
    every_density_and_classifier,
    every_parallel_estimator,
    make,
    mixed_table,
)

from skbayestree import BayesTreeDensity

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def _cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        yield


@every_parallel_estimator
def test_a_forest_is_built_on_the_workers(kind, rng):
    X, y = mixed_table(rng, 600)
    with joblib.parallel_config(backend="dask"), get_task_stream() as tasks:
        result = answers(make(kind, n_jobs=-1).fit(X, y), X)
    assert tasks.data
    assert_array_equal(result, answers(make(kind).fit(X, y), X))


@every_density_and_classifier
def test_a_grid_search_runs_on_the_workers(kind, rng):
    X, y = mixed_table(rng)
    search = GridSearchCV(make(kind), {"split_prior": [0.3, 0.8]}, cv=3)
    expected = search.fit(X, y).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"), get_task_stream() as tasks:
        search.set_params(n_jobs=-1).fit(X, y)
    assert tasks.data
    assert_array_equal(search.cv_results_["mean_test_score"], expected)


@every_density_and_classifier
def test_merged_partitions_are_exactly_the_one_machine_model(kind, rng):
    X, y = mixed_table(rng, 1000)
    empty = make(kind).partial_fit(X[:200], y[:200]).empty_copy()
    blocks = (da.from_array(part, chunks=250).to_delayed().ravel() for part in (X, y))
    learn = dask.delayed(lambda model, X, y: model.empty_copy().partial_fit(X, y))
    merged = empty.empty_copy()
    for part in dask.compute(*(learn(empty, *block) for block in zip(*blocks, strict=True))):
        merged.merge(part)
    assert_array_equal(answers(merged, X), answers(empty.partial_fit(X, y), X))


def test_a_dask_frame_is_read(rng):
    frame = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"])
    lazy = dd.from_pandas(frame, npartitions=2)
    with dask.config.set(scheduler="synchronous"):
        assert (
            BayesTreeDensity().fit(lazy).log_evidence_
            == BayesTreeDensity().fit(frame).log_evidence_
        )
