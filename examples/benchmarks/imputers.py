"""The errors of imputers on cells that are hidden at random. Categories are numbered."""

import warnings
from collections.abc import Iterator

import numpy as np
from report import Row, Stopwatch, marked, print_table
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.preprocessing import StandardScaler
from tables import Data, shipped

from skbayestree import BayesForestImputer

MAX_ROWS = 2000
HIDDEN_SHARE = 0.2
MISS_FOREST_ROUNDS = 4
MISS_FOREST_TREES = 100


def bayes_forest(X: np.ndarray, is_category: np.ndarray) -> np.ndarray:
    return BayesForestImputer(categorical_features=is_category, random_state=0).fit_transform(X)


def means_and_modes(X: np.ndarray, is_category: np.ndarray) -> np.ndarray:
    centres = np.nanmean(X, axis=0)
    for column in np.flatnonzero(is_category):
        values, counts = np.unique(X[~np.isnan(X[:, column]), column], return_counts=True)
        centres[column] = values[counts.argmax()]
    return np.where(np.isnan(X), centres, X)


def miss_forest(X: np.ndarray, is_category: np.ndarray) -> np.ndarray:
    """Predict each column in turn with a random forest, starting from means and modes."""
    filled = means_and_modes(X, is_category)
    is_missing = np.isnan(X)
    incomplete = [column for column in is_missing.sum(0).argsort() if is_missing[:, column].any()]
    for column in incomplete * MISS_FOREST_ROUNDS:
        if is_category[column]:
            forest = RandomForestClassifier(MISS_FOREST_TREES, random_state=0)
        else:
            forest = RandomForestRegressor(
                MISS_FOREST_TREES, min_samples_leaf=2, max_features=1 / 3, random_state=0
            )
        others = np.delete(filled, column, axis=1)
        rows = is_missing[:, column]
        filled[rows, column] = forest.fit(others[~rows], X[~rows, column]).predict(others[rows])
    return filled


def _on_indicators(
    imputer: IterativeImputer | KNNImputer, X: np.ndarray, is_category: np.ndarray
) -> np.ndarray:
    """Run an imputer of numbers on standardised columns and one-hot categories."""
    blocks = [
        np.where(np.isnan(x), np.nan, x == np.unique(x[~np.isnan(x)])) if is_coded else x
        for x, is_coded in zip(np.hsplit(X, X.shape[1]), is_category, strict=True)
    ]
    scaler = StandardScaler()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        filled = imputer.fit_transform(scaler.fit_transform(np.hstack(blocks)))
    ends = np.cumsum([block.shape[1] for block in blocks])
    blocks = np.hsplit(scaler.inverse_transform(filled), ends[:-1])
    columns = [
        np.unique(x[~np.isnan(x)])[block.argmax(axis=1)] if is_coded else block[:, 0]
        for x, block, is_coded in zip(X.T, blocks, is_category, strict=True)
    ]
    return np.transpose(columns)


PEERS = {
    "Bayes forest": bayes_forest,
    "MissForest": miss_forest,
    "IterativeImputer": lambda *table: _on_indicators(IterativeImputer(random_state=0), *table),
    "KNNImputer": lambda *table: _on_indicators(KNNImputer(), *table),
}


def built_in() -> list[Data]:
    return [
        shipped("penguins", "penguins", "imputers"),
        shipped("concrete", "concrete", "imputers"),
        shipped("quakes", "Fiji quakes", "imputers"),
        Data("diabetes", datasets.load_diabetes().data),
        Data("breast cancer", datasets.load_breast_cancer().data),
    ]


def report(tables: list[Data], n_folds: int) -> None:
    print_table(["imputation error over that of means and modes", *PEERS], _rows(tables))


def _errors(
    truth: np.ndarray, filled: np.ndarray, is_hidden: np.ndarray, is_category: np.ndarray
) -> np.ndarray:
    """Give each column's root mean square error, or its share of wrong categories."""
    losses = np.where(is_category, filled != truth, (filled - truth) ** 2)
    means = (losses * is_hidden).sum(axis=0) / np.maximum(is_hidden.sum(axis=0), 1)
    return np.where(is_category, means, np.sqrt(means))


def _rows(tables: list[Data]) -> Iterator[Row]:
    watch = Stopwatch()
    for data in tables:
        rng = np.random.default_rng(0)
        truth = rng.permutation(data.X[~np.isnan(data.X).any(axis=1)])[:MAX_ROWS]
        if len(truth) < 20 or truth.shape[1] < 2:
            yield [data.name, *["too few complete rows or columns"] * len(PEERS)]
            continue
        is_category = np.isin(np.arange(truth.shape[1]), data.text_columns)
        is_hidden = rng.random(truth.shape) < HIDDEN_SHARE
        X = np.where(is_hidden, np.nan, truth)
        baseline = _errors(truth, means_and_modes(X, is_category), is_hidden, is_category)
        ratios = []
        for peer, impute in PEERS.items():
            with watch.timing(peer):
                filled = impute(X, is_category)
            errors = _errors(truth, filled, is_hidden, is_category)
            ratios.append(np.mean(errors[baseline > 0] / baseline[baseline > 0]))
        yield [data.name, *marked(ratios, lowest=True)]
    yield watch.row(PEERS)
