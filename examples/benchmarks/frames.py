"""Score whole frames, whose target is the last column: with free text, new groups or later rows.

For groups, the first column names them. For time, the rows are in order. Named files replace the
built-in tables.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import pandas as pd
import real_tables
from report import Stopwatch, installed, print_table
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from tables import read_frame

from skbayestree import BayesForestClassifier, BayesForestRegressor

# A target with more values than this, or any with --regression, is a number.
_MAX_CLASSES = 20
_MAX_TEXT_ROWS = 4000
Answer = tuple[np.ndarray, Any]  # Probabilities or means, and the ends of 90% intervals, if any.


def _predicted(model: Any, X: pd.DataFrame) -> Answer:
    return (model.predict_proba(X) if IS_CLASSES else model.predict(X)), None


def _text_names(X: pd.DataFrame) -> list[str]:
    return list(X.select_dtypes(exclude="number"))


def forest(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame, groups: Any) -> Answer:
    if IS_CLASSES:
        return _predicted(BayesForestClassifier(random_state=0).fit(X, y, groups=groups), new)
    model = BayesForestRegressor(random_state=0).fit(X, y, groups=groups)
    return model.predict(new), model.predict(new, quantiles=[0.05, 0.95]).T


def untold_forest(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame, groups: Any) -> Answer:
    if IS_CLASSES:
        return forest(X, y, new, None)
    model = BayesForestRegressor(time_feature=None, random_state=0).fit(X, y)
    return model.predict(new), model.predict(new, quantiles=[0.05, 0.95]).T


def lightgbm(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame, groups: Any) -> Answer:
    """Take intervals from the errors on a quarter of the groups, or on the last rows."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    both = pd.concat([X, new]).astype(dict.fromkeys(_text_names(X), "category"))
    both.columns = [f"x{column}" for column in range(X.shape[1])]
    X, new = both[: len(X)], both[len(X) :]
    if IS_CLASSES:
        return _predicted(LGBMClassifier(n_jobs=1, verbose=-1).fit(X, y), new)
    model = LGBMRegressor(n_jobs=1, verbose=-1)
    is_held = np.arange(len(y)) >= 0.75 * len(y) if groups is None else groups % 4 == 0
    errors = y[is_held] - model.fit(X[~is_held], y[~is_held]).predict(X[is_held])
    margin = np.quantile(np.abs(errors), 0.9, method="higher")
    means = model.fit(X, y).predict(new)
    return means, (means - margin, means + margin)


def skrub(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame, groups: Any) -> Answer:
    from skrub import tabular_pipeline

    return _predicted(tabular_pipeline("classifier" if IS_CLASSES else "regressor").fit(X, y), new)


def catboost(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame, groups: Any) -> Answer:
    from catboost import CatBoostClassifier, CatBoostRegressor

    names = _text_names(X)
    texts = [name for name in names if X[name].nunique() > len(X) / 4]
    model = (CatBoostClassifier if IS_CLASSES else CatBoostRegressor)(
        text_features=texts,
        cat_features=[name for name in names if name not in texts],
        iterations=100,  # The default of 1,000 takes many minutes on text.
        thread_count=1,
        verbose=0,
        allow_writing_files=False,
    )
    blanks = dict.fromkeys(names, "")
    return _predicted(model.fit(X.fillna(blanks), y), new.fillna(blanks))


def linear_model(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame, groups: Any) -> Answer:
    """Use TF-IDF of the words and pairs of words in each column of text, and tune the penalty."""
    terms = {"ngram_range": (1, 2), "sublinear_tf": True, "token_pattern": r"\w+"}
    columns = make_column_transformer(*((TfidfVectorizer(**terms), n) for n in _text_names(X)))
    model = RidgeCV(np.logspace(-1, 2, 7))
    if IS_CLASSES:
        model = LogisticRegressionCV(Cs=np.logspace(0, 4, 5), scoring="neg_log_loss", max_iter=1000)
    blanks = dict.fromkeys(_text_names(X), "")
    return _predicted(make_pipeline(columns, model).fit(X.fillna(blanks), y), new.fillna(blanks))


def splits(task: str, n_rows: int, groups: Any) -> Iterator[np.ndarray]:
    """Mark the rows that each fold holds out."""
    if task == "groups":
        yield from (groups % 3 == fold for fold in range(3))
    else:
        yield np.arange(n_rows) % 4 == 0 if task == "text" else np.arange(n_rows) >= 0.75 * n_rows


def score(peer: Any, task: str, frame: pd.DataFrame) -> str:
    frame = frame[:_MAX_TEXT_ROWS] if task == "text" else frame
    X, y = frame.iloc[:, int(task == "groups") : -1], frame.iloc[:, -1].to_numpy()
    y = pd.factorize(y, sort=True)[0] if IS_CLASSES else y.astype(float)
    groups = pd.factorize(frame.iloc[:, 0], sort=True)[0] if task == "groups" else None
    losses, covered = [], []
    for is_new in splits(task, len(y), groups):
        known = None if groups is None else groups[~is_new]
        predicted, interval = peer(X[~is_new], y[~is_new], X[is_new], known)
        truth = y[is_new]
        if IS_CLASSES:
            losses.append(log_loss(truth, predicted, labels=np.unique(y[~is_new])))
        else:
            losses.append(np.sqrt(np.mean((predicted - truth) ** 2)))
        if interval is not None and task != "text":
            low, high = interval
            covered.append([np.mean((low <= truth) & (truth <= high)), np.mean(high - low)])
    intervals = " / {:.0%} / {:.3g}".format(*np.mean(covered, axis=0)) if covered else ""
    return f"{np.mean(losses):.3g}{intervals}"


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("task", choices=["text", "groups", "time"])
parser.add_argument("files", nargs="*", type=Path, help="CSV files, or their .gz")
parser.add_argument("--regression", action="store_true", help="take any target for a number")
parser.add_argument("--encoding", help="by default UTF-8, or what a byte-order mark says")
parser.add_argument("--decimal", default=".", choices=".,", help="the decimal mark")
options = parser.parse_args()
if options.task == "text":
    peers = {"Bayes forest": forest, "skrub": skrub, "CatBoost": catboost, "TF-IDF": linear_model}
    peers = installed(peers, {"skrub": "skrub", "CatBoost": "catboost"})
else:
    peers = {"Bayes forest": forest, "the same, not told": untold_forest, "LightGBM": lightgbm}
    peers = installed(peers, {"LightGBM": "lightgbm"})
tables = []
for path in options.files:
    try:
        tables.append(
            (path.name.split(".")[0], read_frame(path, options.encoding, options.decimal))
        )
    except (OSError, ValueError) as error:
        parser.error(f"{path}: {error}")
rows, watch = [], Stopwatch()
for title, table in tables or real_tables.frames(options.task):
    table = table.dropna(subset=table.columns[-1])
    IS_CLASSES = not options.regression and table.iloc[:, -1].nunique() <= _MAX_CLASSES
    rows.append([title])
    for name, peer in peers.items():
        with watch.timing(name):
            rows[-1].append(score(peer, options.task, table))
print_table(["log loss, or error / 90% covers / width", *peers], [*rows, watch.row(peers)])
