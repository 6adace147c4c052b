"""Held-out log densities. A peer is a function of standardised training and test rows."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from report import Row, Stopwatch, installed, marked, print_table
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import gaussian_kde
from sklearn import datasets
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import KFold
from sklearn.neighbors import KernelDensity
from sklearn.preprocessing import StandardScaler
from tables import Data, shipped

from skbayestree import BayesChainDensity, BayesForestDensity, BayesTreeDensity

Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def guarded(log_density: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mix in 0.1% of a Cauchy density, so that one row with density 0 does not decide a score."""
    cauchy = -np.log(np.pi * (1 + rows**2)).sum(axis=1)
    return np.logaddexp(log_density + np.log(0.999), cauchy + np.log(0.001))


def scott(train: np.ndarray) -> float:
    return len(train) ** (-1 / (train.shape[1] + 4))


def bayes_tree(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    return BayesTreeDensity().fit(train).score_samples(test)


def bayes_forest(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    return BayesForestDensity(random_state=0).fit(train).score_samples(test)


def bayes_chain(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    return BayesChainDensity(random_state=0).fit(train).score_samples(test)


def kernel_density(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Choose among eight bandwidths on a fifth of the training rows."""
    held, rest = np.split(train, [len(train) // 5])

    def score(bandwidth: float) -> float:
        return guarded(KernelDensity(bandwidth=bandwidth).fit(rest).score_samples(held), held).sum()

    best = max(scott(train) * 2.0 ** np.arange(-6, 2), key=score)
    return KernelDensity(bandwidth=best).fit(train).score_samples(test)


def scipy_kde(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    return gaussian_kde(train.T).logpdf(test.T)


def fft_kde(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Use the improved Sheather-Jones bandwidth for one column, and Scott's for two or three."""
    from KDEpy import FFTKDE

    d = train.shape[1]
    if d > 3:
        raise ValueError("too many columns for a grid")
    size = (2**14, 512, 96)[d - 1]
    grid, density = FFTKDE(bw="ISJ" if d == 1 else scott(train)).fit(train).evaluate((size,) * d)
    axes = [np.unique(column) for column in grid.reshape(-1, d).T]
    read = RegularGridInterpolator(axes, density.reshape((size,) * d), "linear", False, 0)
    return np.log(np.maximum(read(test), 1e-300))


def estimation_tree(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    from mlpack import det

    # Its density is 0 outside the box around the training rows, where asking for it can fail.
    inside = ((test >= train.min(axis=0)) & (test <= train.max(axis=0))).all(axis=1)
    density = np.zeros(len(test))
    if inside.any():
        density[inside] = det(training=train.copy(), test=test[inside])[
            "test_set_estimates"
        ].ravel()
    return np.log(np.maximum(density, 1e-300))


def mixture(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Choose the number of components by BIC."""
    sizes = [size for size in (1, 2, 3, 5, 8, 12) if size <= len(train)]
    fits = [GaussianMixture(size, random_state=0).fit(train) for size in sizes]
    return min(fits, key=lambda fit: fit.bic(train)).score_samples(test)


PEERS: dict[str, Scorer] = {
    "Bayes chain": bayes_chain,
    "Bayes forest": bayes_forest,
    "Bayes tree": bayes_tree,
    "KernelDensity": kernel_density,
    "gaussian_kde": scipy_kde,
    "FFTKDE": fft_kde,
    "mlpack DET": estimation_tree,
    "GaussianMixture": mixture,
}


def built_in(n: int = 10_000) -> list[Data]:
    rng = np.random.default_rng(0)
    scales = rng.choice([1, 0.02], (n, 1))
    return [
        shipped("faithful", "Old Faithful", "densities"),
        shipped("quakes", "Fiji quakes", "densities"),
        shipped("concrete", "concrete", "densities"),
        Data("iris", datasets.load_iris().data),
        Data("wine", datasets.load_wine().data),
        Data("breast cancer", datasets.load_breast_cancer().data),
        Data("normal", rng.normal(size=(n, 1))),
        Data("exponential", rng.exponential(size=(n, 1))),
        Data("log-normal", rng.lognormal(size=(n, 1))),
        Data("spike on a slab", scales * rng.normal(size=(n, 1))),
        Data("two moons", datasets.make_moons(n, noise=0.1, random_state=0)[0]),
        Data("5 skewed columns", rng.lognormal(size=(n, 5))),
        Data("8 correlated normals", rng.normal(size=(n, 8)) + rng.normal(size=(n, 1))),
    ]


def spread_ties(column: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Blur a column with ties over its typical spacing or 1% of its spread: ties earn no credit."""
    if not 1 < len(values := np.unique(column)) < len(column):
        return column
    width = max(np.median(np.diff(values)), 0.01 * column.std())
    return column + width * rng.uniform(-0.5, 0.5, len(column))


def report(tables: list[Data], n_folds: int) -> None:
    peers = installed(PEERS, {"FFTKDE": "KDEpy", "mlpack DET": "mlpack"})
    print_table(["held-out log density", *peers], _rows(tables, peers, n_folds))


def _rows(tables: list[Data], peers: dict[str, Scorer], n_folds: int) -> Iterator[Row]:
    watch, rng = Stopwatch(), np.random.default_rng(0)
    for data in tables:
        X = data.X[~np.isnan(data.X).any(axis=1)]
        X = np.transpose([spread_ties(c, rng) for c in X.T if len(np.unique(c)) > 1])
        if len(X) < 4 * n_folds:
            yield [data.name, *["too few complete rows"] * len(peers)]
            continue
        scores = {peer: np.full(len(X), np.nan) for peer in peers}
        for train, test in KFold(n_folds, shuffle=True, random_state=0).split(X):
            scaler = StandardScaler().fit(X[train])
            known, new = scaler.transform(X[rng.permutation(train)]), scaler.transform(X[test])
            log_scale = np.log(scaler.scale_).sum()
            for peer, scorer in peers.items():
                # Some peers refuse some data.
                with watch.timing(peer), suppress(ValueError, RuntimeError):
                    scores[peer][test] = guarded(scorer(known, new), new) - log_scale
        yield [data.name, *marked([score.mean() for score in scores.values()])]
    yield watch.row(peers)
