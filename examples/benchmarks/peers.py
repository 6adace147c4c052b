"""Density estimators as functions from standardised training and test rows to log densities."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import gaussian_kde
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity

from skbayestree import BayesForestDensity, BayesTreeDensity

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


DENSITIES: dict[str, Scorer] = {
    "Bayes forest": bayes_forest,
    "Bayes tree": bayes_tree,
    "KernelDensity": kernel_density,
    "gaussian_kde": scipy_kde,
    "FFTKDE": fft_kde,
    "mlpack DET": estimation_tree,
    "GaussianMixture": mixture,
}
for name, package in [("FFTKDE", "KDEpy"), ("mlpack DET", "mlpack")]:
    if find_spec(package) is None:
        print(f"{name} is left out: {package} is in the extra `benchmarks`.")
        del DENSITIES[name]
