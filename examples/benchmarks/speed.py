"""Time the public calls beside their yardsticks. Labelled files join the forests' table."""

import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

# One thread for every library, so that only n_jobs adds any.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import real_tables
from densities import mixture
from report import Row, installed, print_table
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import IsolationForest, RandomForestClassifier, RandomForestRegressor
from tables import Data, parse_command_line, shipped, spambase

from skbayestree import (
    BayesChainDensity,
    BayesForestClassifier,
    BayesForestDensity,
    BayesForestImputer,
    BayesForestOutlierDetector,
    BayesForestRegressor,
    BayesTreeClassifier,
    BayesTreeDensity,
)

rng = np.random.default_rng(0)
QUICK, _, FILES = parse_command_line(__doc__)
N = 5000 if QUICK else 1_000_000


def _row(work: str, ours: float, yardstick: str, theirs: float, unit: str) -> Row:
    first, second = (f"{x:,.{0 if x >= 10 else 1}f} {unit}" for x in (ours, theirs))
    return [work, first, yardstick, second, f"{ours / theirs:.2f}"]


def compare(work: str, call: Callable, yardstick: str, other: Callable, n_turns: int = 5) -> Row:
    """Take the best of several turns, so that both sides meet the same machine."""
    times = np.empty((1 if QUICK else n_turns, 2))
    for turn, side in np.ndindex(times.shape):
        start = time.perf_counter()
        (call, other)[side]()
        times[turn, side] = time.perf_counter() - start
    first, second = times.min(axis=0) * 1000
    return _row(work, first, yardstick, second, "ms")


def weigh(work: str, model: Any, yardstick: str, other: Any) -> Row:
    first, second = (len(pickle.dumps(item)) / 1e6 for item in (model, other))
    return _row(work, first, yardstick, second, "MB")


def fitting(X: np.ndarray) -> Callable:
    return lambda: BayesTreeDensity().fit(X)


def updating(n: int) -> Callable:
    model, rows = fitting(rng.beta(3, 6, (n, 1)))(), iter(rng.beta(3, 6, (3000, 1, 1)))
    return lambda: [model.partial_fit(next(rows)).score_samples(next(rows)) for _ in range(300)]


def clusters(n: int) -> tuple[np.ndarray, np.ndarray]:
    return make_classification(n, 20, n_informative=10, n_clusters_per_class=4, random_state=0)


def single_trees() -> Iterator[Row]:
    x, queries, X = rng.beta(3, 6, (N, 1)), rng.beta(3, 6, (N, 1)), rng.normal(size=(N, 8))
    for work, rows in ("Beta(3, 6) values", x), ("by 8 normal values", X):
        for name, kind in ("stable `np.sort`", "stable"), ("default `np.sort`", None):
            sort = partial(np.sort, rows.squeeze(), axis=0, kind=kind)
            yield compare(f"`fit`, {N:,} {work}", fitting(rows), name, sort)
    query = partial(fitting(x)().score_samples, queries)
    search = partial(np.searchsorted, np.sort(x[:, 0]), queries[:, 0])
    yield compare(f"`score_samples`, {N:,} on {N:,}", query, "`np.searchsorted`", search)
    work = f"300 times `partial_fit` and a query, n = {N:,}"
    yield compare(work, updating(N), "n = 1,000", updating(1000))
    more = fitting(rng.beta(3, 6, (10 * N, 1)))
    yield compare(f"`fit`, {10 * N:,} rows", more, f"{N:,} rows", fitting(x))
    wide = rng.normal(size=(N // 10, 80))
    narrow = fitting(wide[:, :8].copy())
    yield compare(f"`fit`, {N // 10:,} by 80", fitting(wide), "8 columns", narrow)


def classifier_forests(tables: list[Data]) -> Iterator[Row]:
    for name, X, y, _ in tables:
        ours, theirs = BayesForestClassifier(random_state=0), RandomForestClassifier(random_state=0)
        for method, arguments in ("fit", (X, y)), ("predict_proba", (X,)):
            call, other = (partial(getattr(model, method), *arguments) for model in (ours, theirs))
            yield compare(f"`{method}`, {name}", call, "random forest", other)
        yield weigh(f"pickle, {name}", ours, "random forest", theirs)


def filters(tables: list[Data]) -> Iterator[Row]:
    for name, X, y, _ in tables:
        both, plain = BayesTreeClassifier(naive_bayes=True), BayesTreeClassifier()
        for method, arguments in ("fit", (X, y)), ("predict_proba", (X,)):
            call, other = (partial(getattr(model, method), *arguments) for model in (both, plain))
            yield compare(f"`{method}`, {name}", call, "the plain tree", other)


def messages(n_rows: int) -> tuple[list[str], np.ndarray]:
    """Make up texts of 15 words by Zipf's law. In spam, a fifth of the words are others."""
    y = rng.random(n_rows) < 0.15
    words = rng.zipf(1.2, (n_rows, 15)) % 9000
    words += 50 * (y[:, None] & (rng.random(words.shape) < 0.2))
    return [" ".join(f"w{word:x}" for word in text) for text in words], y


def one_row(name: str, X: Any, y: np.ndarray) -> Row:
    n = len(y) * 3 // 4
    model = BayesForestClassifier(random_state=0).fit(X[:n], y[:n])
    rows = (slice(row, row + 1) for row in cycle(range(n, len(y))))

    def predict() -> None:
        model.predict_proba(X[next(rows)])

    def learn_and_predict() -> None:
        row = next(rows)
        model.partial_fit(X[row], y[row])
        predict()

    work = f"learning one row of {name}, and predicting one"
    return compare(work, learn_and_predict, "predicting alone", predict, n_turns=200)


def streams(mail: Data) -> Iterator[Row]:
    shuffled = rng.permutation(len(mail.y))
    yield one_row(mail.name, mail.X[shuffled], mail.y[shuffled])
    yield one_row("text", *messages(N // 250 + 100))
    X, y = clusters(N // 5)
    saved = pickle.dumps(BayesForestClassifier(random_state=0).fit(X, y))
    tracemalloc.start()
    model = pickle.loads(saved)
    model.predict_proba(X[:1])
    megabytes = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    yield _row(f"the loaded model, {len(y):,} by 20", megabytes, "the rows", X.nbytes / 1e6, "MB")


def density_forests() -> Iterator[Row]:
    n, model = N // 10, BayesForestDensity(random_state=0)
    (x, queries), (X, rows) = rng.normal(size=(2, n, 1)), rng.normal(size=(2, n, 2))
    sort, work = partial(np.sort, x[:, 0], kind="stable"), f"`fit` and score {n:,} values"
    yield compare(work, lambda: model.fit(x).score_samples(queries), "stable `np.sort`", sort)
    other = BayesForestClassifier(random_state=0)
    fits = partial(model.fit, X), partial(other.fit, X, X[:, 0] > rng.normal(size=n))
    yield compare(f"`fit`, {n:,} by 2", fits[0], "classifier forest", fits[1])
    for name, asked in (f"{n:,} rows", rows), ("one row", rows[:1]):
        calls = partial(model.score_samples, asked), partial(other.predict_proba, asked)
        yield compare(f"`score_samples`, {name}", calls[0], "classifier forest", calls[1])
    yield weigh("pickle", model, "the rows", X)
    clusters = 3 * rng.normal(size=(4, 3))[rng.integers(4, size=N // 100)]
    clusters += rng.normal(size=clusters.shape)
    for n_columns in 1, 2, 3:
        clustered = clusters[:, :n_columns]
        work = f"`fit`, {len(clustered):,} by {n_columns} in four clusters"
        yield compare(
            work,
            partial(model.fit, clustered),
            "mixture by BIC",
            partial(mixture, clustered, clustered[:1]),
        )


def other_estimators() -> Iterator[Row]:
    (X, y), size = make_friedman1(N // 100, noise=1, random_state=0), f"{N // 100:,} by 10"
    ours, theirs = BayesForestRegressor(random_state=0), RandomForestRegressor(random_state=0)
    fits = partial(ours.fit, X, y), partial(theirs.fit, X, y)
    yield compare(f"regressor `fit`, {size}", fits[0], "random forest", fits[1])
    yield compare(
        "its `predict`", lambda: ours.predict(X), "random forest", lambda: theirs.predict(X)
    )
    yield weigh("its pickle", ours, "random forest", theirs)
    if HAS_QUANTILE_FOREST:
        from quantile_forest import RandomForestQuantileRegressor

        theirs, levels = RandomForestQuantileRegressor().fit(X, y), (np.arange(1, 20) / 20).tolist()
        calls = [partial(model.predict, X, quantiles=levels) for model in (ours, theirs)]
        yield compare("its 19 quantiles", calls[0], "quantile-forest", calls[1])
    rows = rng.lognormal(0, 0.5, (N // 200, 9)) * rng.lognormal(0, 0.5, (N // 200, 1))
    chain = partial(BayesChainDensity(random_state=0).fit, rows)
    work = f"chain `fit`, {len(rows):,} by 9"
    yield compare(work, chain, "a mixture by BIC", partial(mixture, rows, rows[:1]))
    rows = rng.normal(size=(N // 50, 20))
    detectors = BayesForestOutlierDetector(), IsolationForest(contamination=0.1)
    calls = [partial(model.fit_predict, rows) for model in detectors]
    work = f"detector `fit_predict`, {len(rows):,} by 20"
    yield compare(work, calls[0], "`IsolationForest`", calls[1])


def beside_boosting() -> Iterator[Row]:
    from catboost import CatBoostRegressor
    from lightgbm import LGBMClassifier

    n = N // 5
    X, y = clusters(n)
    models = BayesForestClassifier(random_state=0), LGBMClassifier(n_jobs=1, verbose=-1)
    for method, arguments in ("fit", (X, y)), ("predict_proba", (X,)):
        call, other = (partial(getattr(model, method), *arguments) for model in models)
        yield compare(f"classifier `{method}`, {n:,} by 20", call, "LightGBM", other, n_turns=2)
    yield weigh("its pickle", models[0], "the rows", X)
    X, y = make_friedman1(n, noise=1, random_state=0)
    quiet = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    models = BayesForestRegressor(random_state=0), CatBoostRegressor(**quiet)
    call, other = (partial(model.fit, X, y) for model in models)
    yield compare(f"regressor `fit`, {n:,} by 10", call, "CatBoost", other, n_turns=2)
    call, other = (partial(model.predict, X[:1]) for model in models)
    yield compare("its `predict`, one row", call, "CatBoost", other, n_turns=50)
    yield weigh("its pickle", models[0], "CatBoost", models[1])


def serving(data: Data) -> Iterator[Row]:
    """Predict one row of a frame with categories, for its label and for a noisy first column."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    X = data.frame()[:8000]
    categories = X.select_dtypes("category").columns
    row = X[:1]
    unseen = row.assign(**{categories[-1]: "new"}).astype(dict.fromkeys(categories, "category"))
    numbers = X.select_dtypes("number").iloc[:, 0]
    noisy = numbers.fillna(numbers.mean()) + rng.normal(size=len(X))
    kinds = (BayesForestClassifier, LGBMClassifier), (BayesForestRegressor, LGBMRegressor)
    for (kind, other_kind), y in zip(kinds, (data.y[:8000], noisy), strict=True):
        if kind is BayesForestRegressor:
            X, row, unseen = (frame.drop(columns=numbers.name) for frame in (X, row, unseen))
        ours, theirs = kind(random_state=0).fit(X, y), other_kind(n_jobs=1, verbose=-1).fit(X, y)
        for name, asked in ("one row", row), ("an unseen category", unseen):
            work = f"`{kind.__name__}.predict`, {name}"
            calls = partial(ours.predict, asked), partial(theirs.predict, row)
            yield compare(work, calls[0], "LightGBM", calls[1], n_turns=200)
    yield weigh("the regressor's pickle", ours, "LightGBM", theirs)


def short_tables() -> Iterator[Row]:
    from chimeraboost import ChimeraBoostRegressor

    X, y = make_friedman1(N // 250, noise=1, random_state=0)
    ours, theirs = BayesForestRegressor(random_state=0), ChimeraBoostRegressor(thread_count=1)
    fits = partial(ours.fit, X, y), partial(theirs.fit, X, y)
    yield compare(f"regressor `fit`, {len(y):,} by 10", fits[0], "ChimeraBoost", fits[1])
    yield weigh("its pickle", ours, "ChimeraBoost", theirs)
    X = rng.normal(size=(N // 1000, 10)) @ rng.normal(size=(10, 100)) + rng.normal(
        size=(N // 1000, 100)
    )
    X[rng.random(X.shape) < 0.1] = np.nan
    imputer = BayesForestImputer(random_state=0).fit(X)
    yield weigh(f"the imputer's pickle, {len(X):,} by 100", imputer, "the rows", X)


def two_jobs(tables: list[Data]) -> Iterator[Row]:
    cases = [(BayesForestClassifier, data) for data in tables]
    cases.append((BayesForestDensity, Data(f"{N // 10:,} by 2", rng.normal(size=(N // 10, 2)))))
    for kind, (name, X, y, _) in cases:
        one, two = (kind(n_jobs=n_jobs, random_state=0) for n_jobs in (1, 2))
        query = "score_samples" if y is None else "predict_proba"
        for method, arguments in [("fit", (X, y)), (query, (X,))]:
            call, other = (partial(getattr(model, method), *arguments) for model in (one, two))
            yield compare(f"`{kind.__name__}.{method}`, {name}", call, "`n_jobs=2`", other)


def peak_gigabytes(n: int) -> float:
    """Fit in a process of its own, and count the interpreter and the data too."""
    script = (
        "import numpy as np, skbayestree\n"
        f"skbayestree.BayesTreeDensity().fit(np.random.default_rng(0).beta(3, 6, ({n}, 1)))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", script])) * 1024 / 1e9


HAS_QUANTILE_FOREST = installed({"quantile-forest": True}, {"quantile-forest": "quantile_forest"})
mail = spambase()[0]
mail = Data(mail.name, mail.X[::20], mail.y[::20]) if QUICK else mail
built_in = [mail, Data(f"{N // 50:,} by 20", *clusters(N // 50))]
labelled = [data for data in FILES if data.y is not None]
if not FILES and not QUICK:
    labelled = real_tables.tables("classifiers")
for title, rows in [
    (
        "`BayesForestClassifier`",
        classifier_forests([d for d in labelled if not d.text_columns] + built_in),
    ),
    ("the tree with naive Bayes", filters([d for d in labelled if not d.text_columns] + [mail])),
    ("streams", streams(mail)),
    ("`BayesForestDensity`", density_forests()),
    ("regressor, chain and detector", other_estimators()),
    ("`BayesTreeDensity`", single_trees()),
    ("one job beside two", two_jobs(built_in)),
]:
    print_table([title, "ours", "yardstick", "its", "ratio"], rows)
BOOSTERS = {"CatBoost": "catboost", "LightGBM": "lightgbm", "ChimeraBoost": "chimeraboost"}
if installed(BOOSTERS, BOOSTERS) == BOOSTERS:
    mixed = next((data for data in labelled if data.text_columns), None)
    mixed = mixed or shipped("penguins", "penguins", "classifiers")
    for title, rows in [
        (f"serving {mixed.name}", serving(mixed)),
        ("short tables", short_tables()),
        ("long tables", beside_boosting()),
    ]:
        print_table([title, "ours", "yardstick", "its", "ratio"], rows)
if sys.platform == "linux":
    print(f"\nPeak memory of `fit` on {10 * N:,} rows: {peak_gigabytes(10 * N):.2f} GB")
