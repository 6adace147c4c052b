"""How well detectors find rows in which one cell holds an ordinary value of another row."""

from collections.abc import Iterator

import numpy as np
import outliers
from report import Row, Stopwatch, marked, print_table
from sklearn import datasets
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler
from tables import Data, shipped

MAX_ROWS = 3000
WRONG_SHARE = 0.02
LEAST_WRONG_ROWS = 10


def five_neighbours(data: Data, fitted: outliers.Rows, asked: outliers.Rows) -> np.ndarray:
    X = StandardScaler().fit_transform(data.X)
    return -NearestNeighbors(n_neighbors=5).fit(X).kneighbors()[0].mean(axis=1)


PEERS = outliers.PEERS | {"distance to five neighbours": five_neighbours}


def built_in() -> list[Data]:
    return [
        shipped("penguins", "penguins", "wrong_cells"),
        shipped("concrete", "concrete", "wrong_cells"),
        shipped("quakes", "Fiji quakes", "wrong_cells"),
        Data("diabetes", datasets.load_diabetes().data),
        Data("breast cancer", datasets.load_breast_cancer().data),
    ]


def with_wrong_cells(data: Data) -> Data:
    """Give some rows another category, or a number that is a deviation or more from theirs."""
    rng = np.random.default_rng(0)
    clean = rng.permutation(data.X[~np.isnan(data.X).any(axis=1)])[:MAX_ROWS]
    X = clean.copy()
    for row in range(min(max(round(WRONG_SHARE * len(X)), LEAST_WRONG_ROWS), len(X) // 2)):
        column = rng.integers(X.shape[1])
        values = clean[:, column]
        least_change = 0 if column in data.text_columns else values.std()
        if len(others := values[np.abs(values - values[row]) > least_change]):
            X[row, column] = rng.choice(others)
    return data._replace(X=X, y=np.any(X - clean, axis=1))


def report(tables: list[Data], n_folds: int) -> None:
    print_table(["AUC on wrong cells", *PEERS], _rows(tables))


def _rows(tables: list[Data]) -> Iterator[Row]:
    watch = Stopwatch()
    every = slice(None)
    for data in map(with_wrong_cells, tables):
        if len(data.X) < 4 * LEAST_WRONG_ROWS or not data.y.any():
            yield [data.name, *["too few complete rows"] * len(PEERS)]
            continue
        aucs = []
        for peer, score in PEERS.items():
            with watch.timing(peer):
                aucs.append(roc_auc_score(data.y, -score(data, every, every)))
        yield [data.name, *marked(aucs)]
    yield watch.row(PEERS)
