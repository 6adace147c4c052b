"""Synthetic rows: whether a classifier tells them from real ones, and whether they are copies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from report import Row, Stopwatch, print_table
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import NearestNeighbors
from tables import Data, shipped

from skbayestree import BayesChainDensity

MAX_ROWS = 8000


def bayes_chain(real: pd.DataFrame) -> pd.DataFrame:
    return BayesChainDensity(random_state=0).fit(real).sample(len(real), random_state=0)


def shuffled_columns(real: pd.DataFrame) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return real.apply(lambda column: column.iloc[rng.permutation(len(real))].array)


def copied_rows(real: pd.DataFrame) -> pd.DataFrame:
    return real


PEERS = {
    "Bayes chain": bayes_chain,
    "each column shuffled": shuffled_columns,
    "training rows": copied_rows,
}


def built_in() -> list[Data]:
    return [
        shipped("penguins", "penguins", "synthetic"),
        shipped("quakes", "Fiji quakes", "synthetic"),
        shipped("concrete", "concrete", "synthetic"),
        Data("breast cancer", datasets.load_breast_cancer().data),
    ]


def report(tables: list[Data], n_folds: int) -> None:
    print_table(["discriminator's AUC / nearer to training", *PEERS], _rows(tables, n_folds))


def _scores(parts: list[pd.DataFrame], n_folds: int) -> tuple[float, float]:
    """Score the last of three tables of one size: training, held-out and drawn rows."""

    def numbered(column: pd.Series) -> Any:
        return column if column.dtype.kind == "f" else column.astype("category").cat.codes

    table = pd.concat(parts, ignore_index=True).apply(numbered).astype(float)
    n, folds = len(parts[0]), StratifiedKFold(n_folds, shuffle=True, random_state=0)
    discriminator, is_drawn = HistGradientBoostingClassifier(random_state=0), np.arange(2 * n) >= n
    auc = cross_val_score(
        discriminator, table[n:].to_numpy(), is_drawn, cv=folds, scoring="roc_auc"
    )
    *halves, drawn = np.split(table.rank(pct=True).fillna(-0.5).to_numpy(), 3)
    seen, unseen = (NearestNeighbors().fit(half).kneighbors(drawn, 1)[0] for half in halves)
    return auc.mean(), (1 + np.sign(unseen - seen).mean()) / 2


def _rows(tables: list[Data], n_folds: int) -> Iterator[Row]:
    watch = Stopwatch()
    for data in tables:
        real, scores = pd.DataFrame(data.frame()).sample(frac=1, random_state=0), []
        n = min(len(real), MAX_ROWS) // 2
        for peer, draw in PEERS.items():
            with watch.timing(peer):
                drawn = draw(real[:n])
            scores.append(_scores([real[:n], real[n : 2 * n], drawn], n_folds))
        yield [data.name, *(f"{auc:.2f} / {nearer:.2f}" for auc, nearer in scores)]
    yield watch.row(PEERS)
