"""Score densities and classifiers beside their peers. Named files replace the built-in data."""

import os
import time
from collections.abc import Iterator

# One thread for every library, so that times compare.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from peers import DENSITIES, guarded
from scipy import sparse
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier
from tables import SHIPPED, Data, parse_command_line, print_table, read_file, spambase

from skbayestree import BayesForestClassifier, BayesTreeClassifier

rng = np.random.default_rng(0)
QUICK, FILES = parse_command_line(__doc__)
N_FOLDS = 2 if QUICK else 5
CLASSIFIERS = {
    "Bayes forest": BayesForestClassifier(random_state=0),
    "Bayes tree": BayesTreeClassifier(),
    "BernoulliNB": BernoulliNB(),
    "decision tree": DecisionTreeClassifier(min_samples_leaf=10, random_state=0),
    "random forest": RandomForestClassifier(random_state=0),
    "gradient boosting": HistGradientBoostingClassifier(random_state=0),
}


def unlabelled_data(n: int = 10_000) -> list[Data]:
    scales = rng.choice([1, 0.02], (n, 1))
    return [
        Data("normal", rng.normal(size=(n, 1))),
        Data("exponential", rng.exponential(size=(n, 1))),
        Data("log-normal", rng.lognormal(size=(n, 1))),
        Data("spike on a slab", scales * rng.normal(size=(n, 1))),
        Data("two moons", datasets.make_moons(n, noise=0.1, random_state=0)[0]),
        Data("5 skewed columns", rng.lognormal(size=(n, 5))),
        Data("8 correlated normals", rng.normal(size=(n, 8)) + rng.normal(size=(n, 1))),
        read_file(SHIPPED / "faithful.csv.gz")._replace(name="Old Faithful"),
        read_file(SHIPPED / "quakes.csv.gz")._replace(name="Fiji quakes"),
        Data("iris", datasets.load_iris().data),
    ]


def labelled_data(n: int = 3000) -> list[Data]:
    y, X = np.arange(n) % 2, rng.normal(size=(n, 50))
    return [
        *spambase(),
        Data("wine", *datasets.load_wine(return_X_y=True)),
        Data("breast cancer", *datasets.load_breast_cancer(return_X_y=True)),
        Data("digits", *datasets.load_digits(return_X_y=True)),
        Data("50 weak means", X + 0.3 * y[:, None], y),
        Data("20 spreads", X[:, :20] * (1 + 0.4 * y[:, None]), y),
        Data("Hastie's sphere", *datasets.make_hastie_10_2(n, random_state=0)),
        Data("XOR in 10 columns", X[:, :10], X[:, 0] * X[:, 1] > 0),
        Data("oblique plane", X[:, :10], X[:, :10].sum(axis=1) > 0),
    ]


def jittered(X: np.ndarray) -> np.ndarray:
    """Spread tied values over the typical gap of their column, so that ties earn no credit."""
    X = X[~np.isnan(X).any(axis=1)]
    X = X[:, [len(np.unique(column)) > 1 for column in X.T]]
    for column in X.T:
        if len(values := np.unique(column)) < len(column):
            column += np.median(np.diff(values)) * rng.uniform(-0.5, 0.5, len(column))
    return X


def marked(values: list[float], best: float) -> list[str]:
    texts = ["n/a" if np.isnan(value) else f"{value:.3f}" for value in values]
    return [f"**{text}**" if text == f"{best:.3f}" else text for text in texts]


def density_rows(tables: list[Data]) -> Iterator[list[str]]:
    seconds = dict.fromkeys(DENSITIES, 0.0)
    for name, X, _ in tables:
        X = jittered(X)
        if len(X) < 4 * N_FOLDS:
            yield [name, *["too few complete rows"] * len(DENSITIES)]
            continue
        scores = {peer: np.empty(len(X)) for peer in DENSITIES}
        for train, test in KFold(N_FOLDS, shuffle=True, random_state=0).split(X):
            scaler = StandardScaler().fit(X[train])
            known, new = scaler.transform(X[rng.permutation(train)]), scaler.transform(X[test])
            for peer, scorer in DENSITIES.items():
                start = time.perf_counter()
                try:
                    scores[peer][test] = (
                        guarded(scorer(known, new), new) - np.log(scaler.scale_).sum()
                    )
                except (ValueError, RuntimeError):  # Some peers refuse some data.
                    scores[peer][test] = np.nan
                seconds[peer] += time.perf_counter() - start
        means = [score.mean() for score in scores.values()]
        yield [name, *marked(means, np.nanmax(means))]
    yield ["seconds in all", *(f"{total:.1f}" for total in seconds.values())]


def classifier_rows(tables: list[Data]) -> Iterator[list[str]]:
    seconds = dict.fromkeys(CLASSIFIERS, 0.0)
    folds = StratifiedKFold(N_FOLDS, shuffle=True, random_state=0)
    for name, X, labels in tables:
        y, accuracies, losses = np.unique(labels, return_inverse=True)[1], [], []
        for peer, model in CLASSIFIERS.items():
            if peer == "BernoulliNB" and not sparse.issparse(X):  # splits each column at its mean
                model = make_pipeline(StandardScaler(), SimpleImputer(), model)
            if peer == "gradient boosting" and sparse.issparse(X):
                accuracies.append(np.nan), losses.append(np.nan)
                continue
            start = time.perf_counter()
            proba = cross_val_predict(model, X * 1.0, y, cv=folds, method="predict_proba")
            seconds[peer] += time.perf_counter() - start
            accuracies.append((proba.argmax(axis=1) == y).mean())
            losses.append(log_loss(y, proba))
        pairs = marked(accuracies, np.nanmax(accuracies)), marked(losses, np.nanmin(losses))
        yield [name, *map(" / ".join, zip(*pairs, strict=True))]
    yield ["seconds in all", *(f"{total:.1f}" for total in seconds.values())]


tables = FILES or unlabelled_data() + labelled_data()
if QUICK and not FILES:
    picks = [rng.permutation(len(data.X))[:100] for data in tables]
    tables = [
        Data(name, X[rows], None if y is None else y[rows])
        for (name, X, y), rows in zip(tables, picks, strict=True)
    ][::3]
if unlabelled := [data for data in tables if data.y is None]:
    print_table(["held-out log density", *DENSITIES], density_rows(unlabelled))
if labelled := [data for data in tables if data.y is not None]:
    print_table(["accuracy / log loss", *CLASSIFIERS], classifier_rows(labelled))
