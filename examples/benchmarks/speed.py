"""Time the public calls beside their yardsticks. Labelled files join the forests' table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

# One thread for every library, so that only n_jobs adds any.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from scipy import sparse
from sklearn.ensemble import RandomForestClassifier
from tables import Data, parse_command_line, print_table, spambase

from skbayestree import BayesForestClassifier, BayesForestDensity, BayesTreeDensity

Row = list[str]
rng = np.random.default_rng(0)
QUICK, FILES = parse_command_line(__doc__)
N = 2000 if QUICK else 1_000_000


def compare(work: str, call: Callable, yardstick: str, other: Callable, target: str) -> Row:
    """Take the best of five, in turns, so that both sides meet the same machine."""
    times = np.empty((1 if QUICK else 5, 2))
    for turn, side in np.ndindex(times.shape):
        start = time.perf_counter()
        (call, other)[side]()
        times[turn, side] = time.perf_counter() - start
    first, second = times.min(axis=0) * 1000
    return [work, f"{first:,.0f}", yardstick, f"{second:,.0f}", f"{first / second:.2f}", target]


def fitting(X: np.ndarray) -> Callable:
    return lambda: BayesTreeDensity().fit(X)


def updating(n: int) -> Callable:
    model, rows = fitting(rng.beta(3, 6, (n, 1)))(), iter(rng.beta(3, 6, (3000, 1, 1)))
    return lambda: [model.partial_fit(next(rows)).score_samples(next(rows)) for _ in range(300)]


def single_trees() -> Iterator[Row]:
    x, queries, X = rng.beta(3, 6, (N, 1)), rng.beta(3, 6, (N, 1)), rng.normal(size=(N, 8))
    for work, rows, target in [
        ("Beta(3, 6) values", x, "at most 1.5"),
        ("of those values times 100", 100 * x, "at most 2.5"),
        ("by 8 normal values", X, "at most 1.5"),
    ]:
        sort = partial(np.sort, rows.squeeze(), axis=0, kind="stable")
        yield compare(f"`fit`, {N:,} {work}", fitting(rows), "stable `np.sort`", sort, target)
    query = partial(fitting(x)().score_samples, queries)
    search = partial(np.searchsorted, np.sort(x[:, 0]), queries[:, 0])
    yield compare(
        f"`score_samples`, {N:,} on {N:,}", query, "`np.searchsorted`", search, "at most 1"
    )
    work = f"300 times `partial_fit` and a query, n = {N:,}"
    yield compare(work, updating(N), "n = 1,000", updating(1000), "at most 3")
    more = fitting(rng.beta(3, 6, (10 * N, 1)))
    yield compare(f"`fit`, {10 * N:,} rows", more, f"{N:,} rows", fitting(x), "at most 13")
    wide = rng.normal(size=(N // 10, 80))
    narrow = fitting(wide[:, :8].copy())
    yield compare(f"`fit`, {N // 10:,} by 80", fitting(wide), "8 columns", narrow, "at most 13")


def synthetic_text() -> Data:
    """Draw short messages from two Zipf laws that share most of their words."""
    n, n_words = 5000, 9000
    y = rng.random(n) < 0.15
    words = (n_words ** rng.random((n, 15))).astype(int) - 1
    words = np.where(y[:, None] & (rng.random((n, 15)) < 0.4), (words + 300) % n_words, words)
    X = sparse.csr_matrix((np.ones(words.size), (np.arange(n).repeat(15), words.ravel())))
    return Data("synthetic text", X.sign(), y)


def forests(tables: list[Data]) -> Iterator[Row]:
    for name, X, y in tables:
        ours, theirs = BayesForestClassifier(random_state=0), RandomForestClassifier(random_state=0)
        for method, arguments, target in [("fit", (X, y), 1), ("predict_proba", (X,), 2)]:
            call, other = (partial(getattr(model, method), *arguments) for model in (ours, theirs))
            yield compare(
                f"forest `{method}`, {name}", call, "random forest", other, f"at most {target}"
            )


def two_jobs(tables: list[Data]) -> Iterator[Row]:
    X = rng.normal(size=(N // 10, 10))
    cases = [(BayesForestClassifier, data) for data in tables] + [
        (BayesForestClassifier, Data(f"{len(X):,} by 10", X, X[:, :3].prod(axis=1) > 0)),
        (BayesForestDensity, Data(f"{len(X):,} by 2", X[:, :2])),
    ]
    cases.append((RandomForestClassifier, tables[0]))
    for kind, (name, X, y) in cases:
        one, two = (kind(n_jobs=n_jobs, random_state=0) for n_jobs in (1, 2))
        query = "score_samples" if y is None else "predict_proba"
        for method, arguments in [("fit", (X, y)), (query, (X,))]:
            call, other = (partial(getattr(model, method), *arguments) for model in (one, two))
            work = f"`{kind.__name__}.{method}`, {name}"
            target = "none" if kind is RandomForestClassifier else "at least 1.6"
            yield compare(work, call, "`n_jobs=2`", other, target)


def peak_gigabytes(n: int) -> float:
    """Fit in a process of its own, and count the interpreter and the data too."""
    script = (
        "import numpy as np, skbayestree\n"
        f"skbayestree.BayesTreeDensity().fit(np.random.default_rng(0).beta(3, 6, ({n}, 1)))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", script])) * 1024 / 1e9


labelled = [spambase()[0], synthetic_text()]
labelled = [Data(name, X[::20], y[::20]) for name, X, y in labelled] if QUICK else labelled
labelled += [data for data in FILES if data.y is not None]
for rows in (single_trees(), forests(labelled), two_jobs(labelled)):
    print_table(["work", "ms", "yardstick", "ms", "ratio", "target"], rows)
if sys.platform == "linux":
    print(f"\nPeak memory of `fit` on {10 * N:,} rows: {peak_gigabytes(10 * N):.2f} GB")
