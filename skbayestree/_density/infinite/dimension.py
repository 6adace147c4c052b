"""The posterior of the effective dimension, which is the number of splits.

The paper defines it in equation (10), and gives its recursion in equations (11) and (12).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._domain.keys.domain import Domain
from ..._tree.keys import EMPTY, STEADY_TIE
from ..._tree.trie import Tree
from ..._typing import Array, Floats
from .paths import NEGLIGIBLE
from .shapes import Level

_BLOCK_ENTRIES = 2**18


class _Layer(NamedTuple):
    g: Floats
    steady: Array  # cells with the same g at every level to come, beside infinite empty ones
    parents: Array
    halves: Array


def dimension_distribution(domain: Domain, tree: Tree, n: int, n_members: int) -> Floats:
    """Apply equation (11), P[0] = 1 - g and P[k + 1] = g (P0 * P1)[k], from level n upwards."""
    below = np.empty((0, 0))
    prior = _catalan_distribution(tree.split_prior, n)
    layers = _layers(Level.root(domain, tree, n_members), tree, n)
    while layers:
        g, steady, parents, halves = layers.pop()
        n_terms = n - len(layers)
        distributions = np.zeros((len(g), n_terms))
        distributions[:, 0] = 1 - g
        distinct, which = np.unique(g[steady], return_inverse=True)
        distributions[steady] = _steady_distributions(distinct, prior[:n_terms])[which]
        size = fft.next_fast_len(2 * n_terms, real=True)
        block = _BLOCK_ENTRIES // n_terms + 1
        # Empty cells are halves of many parents, so each is transformed only once.
        spectra = fft.rfft(below, size) if len(parents) else below
        for start in range(0, len(parents), block):
            cells = parents[start : start + block]
            pairs = halves[start : start + block]
            sums = fft.irfft(spectra[pairs[:, 0]] * spectra[pairs[:, 1]], size)
            distributions[cells, 1:] = g[cells, None] * sums[:, : n_terms - 1]
        below = distributions
    return np.clip(below[0], 0, 1)


def _layers(level: Level, tree: Tree, n: int) -> list[_Layer]:
    layers = []
    while len(level.links):
        g, counts, children, ties = level.split(tree)
        levels_left = level.levels_left
        empty = level.links == EMPTY
        n_terms = n - level.depth
        # A tree that is deeper than the number of terms might as well be infinite.
        steady = (ties == STEADY_TIE) | (empty & (levels_left >= n_terms))
        node_probability = level.weights * g
        parents = np.flatnonzero(~steady & (node_probability > NEGLIGIBLE) & (n_terms > 1))
        # One row says nothing about the dimension.
        children[(counts == 1) & (children < 0)] = EMPTY
        level, halves = level.halves(
            parents, children[parents], node_probability[parents].repeat(2), n_terms - 1
        )
        layers.append(_Layer(g, steady, parents, halves))
    return layers


def _catalan_distribution(s: float, n: int) -> Floats:
    """Solve equation (13), the recursion for an empty cell: a_k = u (s u)^k Catalan(k)."""
    k = np.arange(n - 1)
    return (1 - s) * np.cumprod(np.concatenate([[1], s * (1 - s) * (4 * k + 2) / (k + 2)]))


def _steady_distributions(g: Floats, prior: Floats) -> Floats:
    """Solve P[k + 1] = g (P * a)[k], in which one half is the cell again and one is empty."""
    distributions = np.empty((len(prior), len(g)))
    distributions[0] = 1 - g
    backwards = prior[::-1].copy()
    for k in range(1, len(prior) if len(g) else 0):
        distributions[k] = g * (backwards[-k:] @ distributions[:k])
    return distributions.T
