"""How often two-sample tests at the level 0.05 reject, on 200 rows a side."""

import warnings
from collections.abc import Callable

import numpy as np
from report import marked, print_table
from scipy import stats
from scipy.spatial.distance import cdist

from skbayestree import two_sample_test

_N_ROWS = 200
_N_PERMUTATIONS = 99


def _first(change: Callable) -> Callable:
    return lambda Y: np.c_[change(Y[:, 0]), Y[:, 1:]]


# Each changes a sample of independent normal columns, whose number comes first.
CHANGES: dict[str, tuple[int, Callable]] = {
    "none": (5, lambda Y: Y),
    "shift by 0.3": (1, lambda Y: Y + 0.3),
    "scale by 1.35": (1, lambda Y: Y * 1.35),
    "a spike with 12% of the rows": (1, _first(lambda y: np.r_[0.5 + y[:24] / 50, y[24:]])),
    "five columns shift by 0.15": (5, lambda Y: Y + 0.15),
    "one of ten columns scales by 1.6": (10, _first(lambda y: y * 1.6)),
    "a correlation of 0.6": (2, lambda Y: Y @ np.array([[1, 0.6], [0, 0.8]])),
}


def by_column(test: Callable) -> Callable:
    """Test each column, with Bonferroni's correction."""
    return lambda X, Y: X.shape[1] * min(test(x, y) for x, y in zip(X.T, Y.T, strict=True))


def anderson_darling(x: np.ndarray, y: np.ndarray) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy caps the p-value at 0.001 and 0.25.
        return stats.anderson_ksamp([x, y]).pvalue


def energy_distance(X: np.ndarray, Y: np.ndarray) -> float:
    pooled = np.r_[X, Y]
    signs = np.repeat([1.0, -1.0], len(X))
    shuffled = np.random.default_rng(0).permuted(np.tile(signs, (_N_PERMUTATIONS, 1)), axis=1)
    labels = np.vstack([signs, shuffled])
    energies = -((labels @ cdist(pooled, pooled)) * labels).sum(axis=1)
    return float(np.mean(energies >= energies[0]))


PEERS: dict[str, Callable] = {
    "two_sample_test": lambda X, Y: (
        two_sample_test(X, Y, n_permutations=_N_PERMUTATIONS, random_state=0).pvalue
    ),
    "Kolmogorov-Smirnov": by_column(lambda x, y: stats.ks_2samp(x, y).pvalue),
    "Anderson-Darling": by_column(anderson_darling),
    "energy distance": energy_distance,
}


def report(is_quick: bool) -> None:
    rows = []
    for name, (n_columns, change) in CHANGES.items():
        pvalues = []
        for rng in map(np.random.default_rng, range(1 if is_quick else 100)):
            X, Y = rng.normal(size=(2, _N_ROWS, n_columns))
            pvalues.append([test(X, change(Y)) for test in PEERS.values()])
        rates = np.mean(np.less_equal(pvalues, 0.05), axis=0)
        cells = [f"{rate:.2f}" for rate in rates] if name == "none" else marked(rates, form=".2f")
        rows.append([name, *cells])
    print_table(["share of rejections", *PEERS], rows)
