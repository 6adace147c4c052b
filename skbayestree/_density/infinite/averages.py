"""Sums over the splits of a tree, each weighted by its cell's mass: height and entropy."""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma

from ..._domain.keys.domain import Domain
from ..._tree.keys import EMPTY, STEADY_TIE
from ..._tree.trie import Tree
from ..._typing import Floats
from .paths import NEGLIGIBLE, geometric_sum
from .shapes import Level


def mean_height(domain: Domain, tree: Tree, n_members: int) -> float:
    """Count one for each split, as the paper does under "Tree height and cell size"."""
    return _sum_over_splits(
        Level.root(domain, tree, n_members), tree, lambda beta: np.ones(len(beta))
    )


def expected_entropy(domain: Domain, tree: Tree) -> float:
    """Count -E[sum of q ln 2q] over the masses q of a split's halves, which are Beta."""

    def entropy_of_split(beta: Floats) -> Floats:
        total = beta.sum(axis=1, keepdims=True)
        return (beta / total * (digamma(total + 1) - digamma(beta + 1))).sum(axis=1) - np.log(2)

    return _sum_over_splits(Level.root(domain, tree, 1), tree, entropy_of_split)


def _sum_over_splits(level: Level, tree: Tree, term: Callable[[Floats], Floats]) -> float:
    s = tree.split_prior
    empty_term = term(np.full((1, 2), tree.alpha))[0]
    horizon = np.ceil(np.log(NEGLIGIBLE) / np.log(s))
    total = 0.0
    while len(level.links):
        g, counts, children, ties = level.split(tree)
        beta = counts + tree.alpha
        shares = beta / beta.sum(axis=1, keepdims=True)
        if_empty = empty_term * geometric_sum(s, level.levels_left)
        values = g * term(beta)

        # Rows that stay together for ever meet the same cell again: v = g (term + m v + ...).
        steady = ties == STEADY_TIE
        stay = shares[steady].max(axis=1)
        values[steady] += g[steady] * (1 - stay) * if_empty[steady]
        values[steady] /= 1 - g[steady] * stay
        closed = (level.links == EMPTY) & level.is_complete
        values[closed] = if_empty[closed]
        total += (level.weights * values).sum()

        node_probability = level.weights * g
        going = np.flatnonzero(~steady & ~closed & (node_probability > NEGLIGIBLE))
        level, _ = level.halves(
            going, children[going], node_probability[going, None] * shares[going], horizon
        )
    return float(total)
