"""How well detectors rank known outliers, among the rows that they fitted and among new ones."""

from collections.abc import Iterator

import numpy as np
from report import Row, Stopwatch, marked, print_table, side_by_side
from sklearn import datasets
from sklearn.ensemble import IsolationForest
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import StandardScaler
from tables import Data, rows_of, spambase

from skbayestree import BayesForestOutlierDetector

OUTLIER_SHARE = 0.05
Rows = np.ndarray | slice


def bayes_forest(data: Data, fitted: Rows, asked: Rows) -> np.ndarray:
    X, model = data.frame(), BayesForestOutlierDetector(random_state=0)
    return model.fit(rows_of(X, fitted)).score_samples(rows_of(X, asked))


def isolation_forest(data: Data, fitted: Rows, asked: Rows) -> np.ndarray:
    X = SimpleImputer().fit(data.X[fitted]).transform(data.X)
    return IsolationForest(random_state=0).fit(X[fitted]).score_samples(X[asked])


def local_outlier_factor(data: Data, fitted: Rows, asked: Rows) -> np.ndarray:
    X = np.nan_to_num(StandardScaler().fit(data.X[fitted]).transform(data.X))
    model = LocalOutlierFactor(novelty=True).fit(X[fitted])
    return model.negative_outlier_factor_ if fitted is asked else model.score_samples(X[asked])


PEERS = {
    "Bayes forest": bayes_forest,
    "IsolationForest": isolation_forest,
    "LocalOutlierFactor": local_outlier_factor,
}


def with_few(data: Data) -> Data:
    """Keep so few rows of the marked class that they are outliers."""
    usual, rare = np.flatnonzero(~data.y), np.flatnonzero(data.y)
    rare = np.random.default_rng(0).permutation(rare)[: round(OUTLIER_SHARE * len(usual))]
    rows = np.concatenate([usual, rare])
    return data._replace(X=data.X[rows], y=data.y[rows])


def built_in() -> list[Data]:
    mail, cancer, digits = spambase()[0], datasets.load_breast_cancer(), datasets.load_digits()
    return [
        with_few(Data("spam among e-mails", mail.X, mail.y == "spam")),
        with_few(Data("malignant among tumours", cancer.data, cancer.target == 0)),
        with_few(Data("5 to 9 among digits 0 to 4", digits.data, digits.target > 4)),
    ]


def report(tables: list[Data], n_folds: int) -> None:
    print_table(["AUC among fitted rows / on new rows", *PEERS], _rows(tables))


def _rows(tables: list[Data]) -> Iterator[Row]:
    watch, aucs, every = Stopwatch(), np.empty((len(tables), 2, len(PEERS))), slice(None)
    for data, table_aucs in zip(tables, aucs, strict=True):
        clean = ~data.y & (np.random.default_rng(0).random(len(data.y)) < 0.5)
        for index, (peer, score) in enumerate(PEERS.items()):
            with watch.timing(peer):
                table_aucs[0, index] = roc_auc_score(data.y, -score(data, every, every))
                table_aucs[1, index] = roc_auc_score(data.y[~clean], -score(data, clean, ~clean))
        yield [data.name, *side_by_side(*map(marked, table_aucs))]
    yield [f"mean of {len(tables)}", *side_by_side(*map(marked, aucs.mean(axis=0)))]
    yield watch.row(PEERS)
