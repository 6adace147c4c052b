"""Memory, interrupts, threads and an unbuilt source tree."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import (
    CLASSIFIERS,
    COMPOSED,
    DENSITIES,
    FORESTS,
    ROOT,
    answers,
    every_estimator,
    every_updatable,
    make,
    mixed_table,
    run_python,
)

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PRELUDE = """
import numpy as np, skbayestree
rng = np.random.default_rng(0)
def kilobytes(field):
    return int(open("/proc/self/status").read().split(field + ":")[1].split()[0])
"""


@linux_only
@pytest.mark.slow
def test_running_out_of_memory_raises_and_keeps_the_model():
    """Each estimator gets a forked process, whose heap no earlier one has left room in."""
    names = [kind.__name__ for kind in DENSITIES + CLASSIFIERS]
    script = f"""
import os, resource
X = rng.normal(size=(3_000_000, 2))
y = X[:, 0] > 0
def check(kind):
    model = kind().partial_fit(X[:99], y[:99])
    before, failures = model.__getstate__()["checksum"], 0
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    for spare in (10, 40, 70):
        for call in (model.fit, model.partial_fit):
            limit = 1024 * kilobytes("VmSize") + spare * 2**20
            resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
            try:
                call(X, y)
            except MemoryError:
                failures += 1
            resource.setrlimit(resource.RLIMIT_AS, (hard, hard))
    return failures, model.__getstate__()["checksum"] == before
for name in {names}:
    if os.fork() == 0:
        print(name, *check(getattr(skbayestree, name)), flush=True)
        os._exit(0)
    os.wait()
"""
    assert run_python("-c", PRELUDE + script).splitlines() == [f"{name} 6 True" for name in names]


@linux_only
@pytest.mark.slow
def test_a_million_sparse_columns_fit_in_under_a_gigabyte():
    script = """
from scipy import sparse
n = 100_000
y, columns = np.arange(n) % 2, rng.integers(2, 2**20, size=(n, 20))
columns[:, 0] = y
X = sparse.csr_matrix((np.ones(20 * n), columns.ravel(), 20 * np.arange(n + 1)), (n, 2**20))
for kind in skbayestree.BayesTreeClassifier, skbayestree.BayesForestClassifier:
    print(kind().fit(X, y).score(X, y))
print(kilobytes("VmHWM"))
"""
    *accuracies, peak = map(float, run_python("-c", PRELUDE + script).split())
    assert accuracies == [1, 1]
    assert peak * 1024 < 1e9


@pytest.mark.slow
def test_ctrl_c_stops_a_fit_that_would_take_hours():
    """The signal comes half a second after the call. Reading the rows takes far less."""
    cases = [(kind.__name__, n_jobs) for kind in FORESTS + COMPOSED for n_jobs in (1, 2)]
    script = f"""
import signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
X = rng.normal(size=(50_000, 3))
for name, n_jobs in {cases}:
    model = getattr(skbayestree, name)(4, n_jobs=n_jobs).fit(X[:99], X[:99, 0] > 0)
    before = model.__getstate__()["checksum"]
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    try:
        model.set_params(n_estimators=100_000).fit(X, X[:, 1] > X[:, 2])
    except KeyboardInterrupt:
        print(name, n_jobs, model.__getstate__()["checksum"] == before)
"""
    printed = run_python("-c", PRELUDE + script).splitlines()
    assert printed == [f"{name} {n_jobs} True" for name, n_jobs in cases]


@every_estimator
@pytest.mark.slow
def test_threads_can_query_one_model(kind, rng):
    X, y = mixed_table(rng, 4000)
    model, parts = make(kind).fit(X, y), np.split(X, 16)
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda part: answers(model, part), parts))
    assert_array_equal(results, [answers(model, part) for part in parts])


@every_updatable
@pytest.mark.slow
def test_an_update_during_queries_waits_for_them(kind, rng):
    X, y = mixed_table(rng, 20_000)
    model = make(kind).partial_fit(X[:100], y[:100])
    with ThreadPoolExecutor(2) as threads:
        queries = [threads.submit(answers, model, X) for _ in range(6)]
        for rows in np.split(np.arange(100, 10_100), 50):
            model.partial_fit(X[rows], y[rows])
        assert all(np.isfinite(query.result()).all() for query in queries)
    rows = slice(10_100)
    assert_array_equal(
        answers(model, X), answers(model.empty_copy().partial_fit(X[rows], y[rows]), X)
    )


def test_an_unbuilt_source_tree_names_the_cure(tmp_path):
    (tmp_path / "skbayestree/_tree").mkdir(parents=True)
    for source in ("__init__.py", "_tree/__init__.py"):
        shutil.copy(ROOT / "skbayestree" / source, tmp_path / "skbayestree" / source)
    script = "try: import skbayestree\nexcept ImportError as error: print(error)"
    assert "pip install" in run_python("-S", "-c", script, cwd=tmp_path)
