"""Choosing `split_prior` and `alpha` by the evidence of trees that are already built."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from .._typing import Floats
from .trie import Tree

# The search runs over logit(split_prior) and ln(alpha).
_LIMITS = np.array([logit([1e-4, 1 - 1e-4]), np.log([1e-3, 1e4])])
_STARTS = (logit([0.5, 0.9, 0.1]), np.log([1, 10, 0.1, 100]))
# A forest's pilots are as many members as hold about this many keys between them.
_PILOT_KEYS = 20_000
_MAX_PILOTS = 8


def first_priors(split_prior: Any, alpha: Any) -> tuple[float, float]:
    """Put the paper's values in place of "auto"."""
    s = 0.5 if split_prior == "auto" else split_prior
    a = 1.0 if alpha == "auto" else alpha
    return float(s), float(a)


def tune_priors(
    trees: Sequence[Tree],
    log_evidence: Callable[[Tree], float],
    split_prior: Any,
    alpha: Any,
    rough: bool = False,
) -> tuple[float, float]:
    """Maximise the sum of the evidences over the priors that are "auto", and set them.

    A rough search suits trees that only stand in for others.
    """
    free = np.array([split_prior == "auto", alpha == "auto"])
    fixed = np.array(first_priors(split_prior, alpha))

    def priors_at(point: Floats) -> tuple[float, float]:
        both = np.zeros(2)
        both[free] = point
        s, a = np.where(free, [expit(both[0]), np.exp(both[1])], fixed)
        return float(s), float(a)

    def loss(point: Floats) -> float:
        for tree in trees:
            tree.set_priors(*priors_at(point))
        return -sum(log_evidence(tree) - tree.log_base for tree in trees) / len(trees)

    if not free.any():
        return priors_at(np.empty(0))
    grids = [_STARTS[index][: 2 if rough else None] for index in np.flatnonzero(free)]
    # With too few rows every prior is as good: then the paper's, which comes first, stands.
    starts = np.array(list(product(*grids)))
    losses = np.array([loss(start) for start in starts])
    best = starts[losses.round(9).argmin()]
    if np.ptp(losses) > 1e-9:
        # Ties put kinks in the evidence, so the search uses no gradients.
        simplex = np.vstack([best, best + 0.7 * np.eye(len(best))])
        tolerances = {"xatol": 0.2, "fatol": 0.5} if rough else {"xatol": 2e-3, "fatol": 1e-3}
        options = {"initial_simplex": simplex, "maxfev": 150} | tolerances
        best = minimize(loss, best, method="Nelder-Mead", bounds=_LIMITS[free], options=options).x
    loss(best)
    return priors_at(best)


def tune_on_pilots(
    build_tree: Callable[[int], Tree],
    n_members: int,
    log_evidence: Callable[[Tree], float],
    split_prior: Any,
    alpha: Any,
) -> tuple[float, float]:
    """Choose a forest's priors on its first few members."""
    if "auto" not in (split_prior, alpha):
        return first_priors(split_prior, alpha)
    first = build_tree(0)
    n_pilots = min(_PILOT_KEYS // first.n_keys, _MAX_PILOTS, n_members)
    pilots = [first, *map(build_tree, range(1, n_pilots))]
    return tune_priors(pilots, log_evidence, split_prior, alpha, rough=True)
