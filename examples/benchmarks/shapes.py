"""How far estimates of one column lie from known densities, as the integral of the difference."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from bands import Mixture
from densities import bayes_forest, fft_kde, mixture, scipy_kde
from report import Row, installed, marked, print_table
from scipy import stats

# No constant of the estimator was chosen on these.
LAWS = {
    "logistic": stats.logistic(),
    "Gumbel": stats.gumbel_r(),
    "Weibull": stats.weibull_min(1.5),
    "half-normal": stats.halfnorm(),
    "semicircle": stats.semicircular(),
    "arcsine": stats.arcsine(),
    "trapezoid": stats.trapezoid(0.2, 0.7),
    "log-logistic": stats.fisk(3),
    "Student t(5)": stats.t(5),
    "three modes": Mixture(stats.norm(-2, 0.7), stats.norm(0.5, 0.2), stats.norm(3, 1)),
    "steps": Mixture(stats.uniform(0, 3), stats.uniform(0.7, 0.5), stats.uniform(1, 1.3)),
    "late start": Mixture(stats.gamma(4), stats.expon(5, 0.5)),
}


def local_polynomial(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    import pyvinecopulib

    estimate = getattr(pyvinecopulib, "core", pyvinecopulib).Kde1d()
    estimate.fit(train[:, 0])
    return np.log(np.maximum(estimate.pdf(test[:, 0]), 1e-300))


PEERS: dict[str, Callable] = {
    "Bayes forest": bayes_forest,
    "GaussianMixture": mixture,
    "Kde1d": local_polynomial,
    "KDEpy": fft_kde,
    "gaussian_kde": scipy_kde,
}


def error(estimate: Callable, law: Any, n_rows: int, seed: int) -> float:
    """Both have the mass 1, so the integral is twice the mean shortfall at draws from the truth."""
    rng = np.random.default_rng(seed)
    train, test = (law.rvs(size, random_state=rng) for size in (n_rows, 4000))
    found = np.exp(estimate(train[:, None], test[:, None]))
    return 2 * np.maximum(1 - found / law.pdf(test), 0).mean()


def _rows(peers: dict[str, Callable], sizes: list[int], n_repeats: int) -> Iterator[Row]:
    for n_rows in sizes:
        errors = np.mean(
            [
                [
                    [error(peer, law, n_rows, seed) for peer in peers.values()]
                    for law in LAWS.values()
                ]
                for seed in range(n_repeats)
            ],
            axis=0,
        )
        ratios = errors / errors[:, 1:].min(axis=1, keepdims=True)
        worst = f"{list(LAWS)[ratios[:, 0].argmax()]}, {ratios[:, 0].max():.2f}"
        yield [f"{n_rows:,} rows", *marked(stats.gmean(ratios), lowest=True, form=".2f"), worst]


def report(is_quick: bool) -> None:
    peers = installed(PEERS, {"Kde1d": "pyvinecopulib", "KDEpy": "KDEpy"})
    rows = _rows(peers, [100], 1) if is_quick else _rows(peers, [100, 1000, 10_000], 4)
    print_table(["error over the best peer's", *peers, "the forest's worst"], rows)
