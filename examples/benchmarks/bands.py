"""How often 50% and 95% bands hold the true density, and how wide they are beside it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from report import Row, print_table
from scipy import stats

from skbayestree import BayesForestDensity, BayesTreeDensity

_N_POINTS = 100
_LEVELS = np.array([0.5, 0.95])


class Mixture:
    """An even mixture of SciPy's distributions."""

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        draws = [part.rvs(size, random_state=random_state) for part in self.parts]
        return np.array(draws)[random_state.integers(len(draws), size=size), np.arange(size)]

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return np.mean([part.pdf(x) for part in self.parts], axis=0)


class Parabola:
    """A normal column, and its square with normal noise."""

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        x, noise = random_state.normal(size=(2, size))
        return np.c_[x, x**2 + noise / 2]

    def pdf(self, X: np.ndarray) -> np.ndarray:
        return stats.norm.pdf(X[:, 0]) * stats.norm.pdf(X[:, 1], X[:, 0] ** 2, 0.5)


def correlated(n_columns: int) -> Any:
    return stats.multivariate_normal(cov=0.6 + 0.4 * np.eye(n_columns))


LAWS = {
    "Beta(3, 6)": stats.beta(3, 6),
    "log-normal": stats.lognorm(0.7),
    "three modes": Mixture(stats.norm(-2, 0.7), stats.norm(0.5, 0.2), stats.norm(3, 1)),
    "steps": Mixture(stats.uniform(0, 3), stats.uniform(0.7, 0.5), stats.uniform(1, 1.3)),
    "two normal columns": correlated(2),
    "three normal columns": correlated(3),
    "a parabola in two columns": Parabola(),
    "two columns of Student t": stats.multivariate_t(shape=0.6 + 0.4 * np.eye(2), df=4),
}


def kernel_band(X: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give a Gaussian kernel estimate with Scott's bandwidth and its standard errors."""
    estimate = stats.gaussian_kde(X.T)
    kernel = stats.multivariate_normal(cov=estimate.covariance)
    terms = np.array([kernel.pdf(X - point) for point in points])
    errors = terms.std(axis=1, keepdims=True) / np.sqrt(len(X))
    return terms.mean(axis=1, keepdims=True) + stats.norm.ppf(0.5 + _LEVELS / 2)[
        :, None, None
    ] * errors * [-1, 1]


def bands_of(model: Any, points: np.ndarray) -> np.ndarray:
    return np.array([model.credible_interval(points, level) for level in _LEVELS])


def forest_after_updates(X: np.ndarray, points: np.ndarray) -> np.ndarray:
    first = max(len(X) // 10, 30)
    model = BayesForestDensity(random_state=0).fit(X[:first]).partial_fit(X[first:])
    return bands_of(model, points)


PEERS: dict[str, Callable] = {
    "Bayes forest": lambda X, x: bands_of(BayesForestDensity(random_state=0).fit(X), x),
    "the same, after updates": forest_after_updates,
    "Bayes tree": lambda X, x: bands_of(BayesTreeDensity().fit(X), x),
    "kernel estimate": kernel_band,
}


def _rows(names: Iterable[str], sizes: list[int], n_repeats: int) -> Iterator[Row]:
    for name in names:
        law = LAWS[name]
        for n_rows in sizes:
            found = []
            for rng in map(np.random.default_rng, range(n_repeats)):
                X, points = (
                    law.rvs(n, random_state=rng).reshape(n, -1) for n in (n_rows, _N_POINTS)
                )
                truth = law.pdf(points.squeeze())
                low, high = np.moveaxis([band(X, points) for band in PEERS.values()], -1, 0)
                found.append([(low <= truth) & (truth <= high), (high - low) / truth])
            held, widths = np.concatenate(found, axis=-1)
            cells = [
                f"{h[0].mean():.0%} / {h[1].mean():.0%} / {np.median(w[1]):.2f}"
                for h, w in zip(held, widths, strict=True)
            ]
            yield [f"{name}, {n_rows:,} rows", *cells]


def report(is_quick: bool) -> None:
    rows = (
        _rows(["steps", "two normal columns"], [100], 1)
        if is_quick
        else _rows(LAWS, [300, 10_000], 6)
    )
    print_table(["50% band holds / 95% band holds / its relative width", *PEERS], rows)
