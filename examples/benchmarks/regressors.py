"""Held-out predictive distributions. A peer gives means, quantiles and log densities."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from densities import spread_ties
from report import Row, Stopwatch, installed, marked, print_table, side_by_side
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.model_selection import KFold
from tables import Data, rows_of, shipped

from skbayestree import BayesForestRegressor

LEVELS = np.arange(1, 20) / 20
Answer = tuple[np.ndarray, np.ndarray, Any]


def bayes_forest(data: Data, train: np.ndarray, test: np.ndarray) -> Answer:
    X = data.frame()
    model = BayesForestRegressor(random_state=0).fit(rows_of(X, train), data.y[train])
    predicted = model.predict_distribution(rows_of(X, test))
    return predicted.mean(), predicted.ppf(LEVELS[:, None]).T, predicted.logpdf(data.y[test])


def boosting(data: Data, train: np.ndarray, test: np.ndarray) -> Answer:
    """Fit one model for the mean, and one for each quantile."""
    X = data.frame(max_levels=255)

    def predict(**loss: Any) -> np.ndarray:
        model = HistGradientBoostingRegressor(random_state=0, **loss)
        return model.fit(rows_of(X, train), data.y[train]).predict(rows_of(X, test))

    quantiles = [predict(loss="quantile", quantile=level) for level in LEVELS]
    return predict(), np.sort(np.transpose(quantiles)), np.nan


def _imputed(X: np.ndarray, train: np.ndarray) -> np.ndarray:
    return SimpleImputer(strategy="median", add_indicator=True).fit(X[train]).transform(X)


def ngboost(data: Data, train: np.ndarray, test: np.ndarray) -> Answer:
    from ngboost import NGBRegressor

    X = _imputed(data.X, train)
    predicted = (
        NGBRegressor(verbose=False, random_state=0).fit(X[train], data.y[train]).pred_dist(X[test])
    )
    return predicted.mean(), predicted.ppf(LEVELS[:, None]).T, predicted.logpdf(data.y[test])


def quantile_forest(data: Data, train: np.ndarray, test: np.ndarray) -> Answer:
    from quantile_forest import RandomForestQuantileRegressor

    X = _imputed(data.X, train)
    model = RandomForestQuantileRegressor(random_state=0).fit(X[train], data.y[train])
    return model.predict(X[test], "mean"), model.predict(X[test], LEVELS.tolist()), np.nan


def chimeraboost(data: Data, train: np.ndarray, test: np.ndarray) -> Answer:
    """Predict only the mean."""
    from chimeraboost import ChimeraBoostRegressor

    model = ChimeraBoostRegressor(thread_count=1, random_state=0)
    model.fit(data.X[train], data.y[train], cat_features=list(data.text_columns) or None)
    return model.predict(data.X[test]), np.full((len(test), len(LEVELS)), np.nan), np.nan


PEERS = {
    "Bayes forest": bayes_forest,
    "gradient boosting": boosting,
    "NGBoost": ngboost,
    "quantile-forest": quantile_forest,
    "ChimeraBoost": chimeraboost,
}


def built_in() -> list[Data]:
    return [
        shipped("concrete", "concrete", "regressors"),
        shipped("quakes", "stations of a quake", "regressors", "stations"),
        shipped("penguins", "mass of a penguin", "regressors", "body_mass_g"),
        Data("diabetes", *datasets.load_diabetes(return_X_y=True)),
        Data("Friedman 1", *datasets.make_friedman1(2000, noise=1, random_state=0)),
    ]


def report(tables: list[Data], n_folds: int) -> None:
    optional = "NGBoost", "quantile-forest", "ChimeraBoost"
    peers = installed(PEERS, {name: name.lower().replace("-", "_") for name in optional})
    header = "error / pinball / 90% covers / log density"
    print_table([header, *peers], _rows(tables, peers, n_folds))


def _losses(answer: Answer, y: np.ndarray) -> np.ndarray:
    mean, quantiles, log_density = answer
    misses = y[:, None] - quantiles
    pinball = np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(axis=1)
    is_covered = (quantiles[:, 0] <= y) & (y <= quantiles[:, -1])
    return np.array(np.broadcast_arrays((y - mean) ** 2, pinball, is_covered, log_density))


def _rows(tables: list[Data], peers: dict[str, Any], n_folds: int) -> Iterator[Row]:
    watch = Stopwatch()
    for data in tables:
        data, means = data._replace(y=spread_ties(data.y, np.random.default_rng(0))), []
        folds = list(KFold(n_folds, shuffle=True, random_state=0).split(data.y))
        for peer, answer in peers.items():
            with watch.timing(peer):
                losses = [_losses(answer(data, *fold), data.y[fold[1]]) for fold in folds]
            means.append(np.hstack(losses).mean(axis=1))
        squares, pinball, coverage, log_density = np.transpose(means)
        errors = (marked(loss, lowest=True, form=".3g") for loss in (squares**0.5, pinball))
        covers = [f"{share:.0%}" if share else "n/a" for share in coverage]
        yield [data.name, *side_by_side(*errors, covers, marked(log_density, form=".2f"))]
    yield watch.row(peers)
