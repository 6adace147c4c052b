"""Held-out accuracy and log loss. A peer gives its model, and the table as that takes it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from report import Row, Stopwatch, installed, marked, print_table, side_by_side
from scipy import sparse
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import Data, rows_of, shipped, spambase

from skbayestree import BayesForestClassifier, BayesTreeClassifier


def naive_bayes(data: Data) -> tuple[Any, Any]:
    """Split each dense column at its mean."""
    steps = [] if sparse.issparse(data.X) else [StandardScaler(), SimpleImputer()]
    return make_pipeline(*steps, BernoulliNB()), data.X * 1.0


def boosting(data: Data) -> tuple[Any, Any]:
    model = None if sparse.issparse(data.X) else HistGradientBoostingClassifier(random_state=0)
    return model, data.frame(max_levels=255)


def lightgbm(data: Data) -> tuple[Any, Any]:
    from lightgbm import LGBMClassifier

    return LGBMClassifier(n_jobs=1, random_state=0, verbose=-1), data.frame()


def catboost(data: Data) -> tuple[Any, Any]:
    from catboost import CatBoostClassifier

    X, texts = data.frame(), [f"x{column}" for column in data.text_columns]
    for name in texts:
        X[name] = X[name].cat.add_categories("missing").fillna("missing")
    quiet = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    return CatBoostClassifier(cat_features=texts or None, random_seed=0, **quiet), X


def chimeraboost(data: Data) -> tuple[Any, Any]:
    from chimeraboost import ChimeraBoostClassifier

    model = ChimeraBoostClassifier(
        thread_count=1, random_state=0, cat_features=list(data.text_columns) or None
    )
    return None if sparse.issparse(data.X) else model, data.X * 1.0


PEERS = {
    "Bayes forest": lambda data: (BayesForestClassifier(random_state=0), data.frame()),
    "Bayes tree": lambda data: (BayesTreeClassifier(), data.frame()),
    "with naive Bayes": lambda data: (BayesTreeClassifier(naive_bayes=True), data.frame()),
    "BernoulliNB": naive_bayes,
    "random forest": lambda data: (RandomForestClassifier(random_state=0), data.X * 1.0),
    "gradient boosting": boosting,
    "LightGBM": lightgbm,
    "CatBoost": catboost,
    "ChimeraBoost": chimeraboost,
}


def built_in(n: int = 3000) -> list[Data]:
    y, X = np.arange(n) % 2, np.random.default_rng(0).normal(size=(n, 50))
    return [
        *spambase(),
        shipped("penguins", "penguins", "classifiers"),
        Data("wine", *datasets.load_wine(return_X_y=True)),
        Data("breast cancer", *datasets.load_breast_cancer(return_X_y=True)),
        Data("digits", *datasets.load_digits(return_X_y=True)),
        Data("50 weak means", X + 0.3 * y[:, None], y),
        Data("20 spreads", X[:, :20] * (1 + 0.4 * y[:, None]), y),
        Data("Hastie's sphere", *datasets.make_hastie_10_2(n, random_state=0)),
        Data("XOR in 10 columns", X[:, :10], X[:, 0] * X[:, 1] > 0),
        Data("oblique plane", X[:, :10], X[:, :10].sum(axis=1) > 0),
    ]


def report(tables: list[Data], n_folds: int) -> None:
    peers = installed(
        PEERS, {name: name.lower() for name in ("LightGBM", "CatBoost", "ChimeraBoost")}
    )
    print_table(["accuracy / log loss", *peers], _rows(tables, peers, n_folds))


def _held_out_scores(model: Any, X: Any, y: np.ndarray, n_folds: int) -> tuple[float, float]:
    if model is None:
        return np.nan, np.nan
    proba = np.zeros((len(y), y.max() + 1))
    for train, test in StratifiedKFold(n_folds, shuffle=True, random_state=0).split(y, y):
        model.fit(rows_of(X, train), y[train])
        proba[np.ix_(test, np.unique(y[train]))] = model.predict_proba(rows_of(X, test))
    return (proba.argmax(axis=1) == y).mean(), log_loss(y, proba)


def _rows(tables: list[Data], peers: dict[str, Any], n_folds: int) -> Iterator[Row]:
    watch = Stopwatch()
    for data in tables:
        y, scores = np.unique(data.y, return_inverse=True)[1], []
        for peer, prepare in peers.items():
            model, X = prepare(data)
            with watch.timing(peer):
                scores.append(_held_out_scores(model, X, y, n_folds))
        accuracies, losses = np.transpose(scores)
        yield [data.name, *side_by_side(marked(accuracies), marked(losses, lowest=True))]
    yield watch.row(peers)
