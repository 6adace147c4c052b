"""Quantities along single paths: the height at a row, and draws."""

from itertools import count

import numpy as np

from ..._domain.keys.decoding import Decoder
from ..._domain.keys.domain import Domain
from ..._tree.keys import EMPTY, ENDLESS, LENGTH, STEADY_TIE, Keys, bits_at
from ..._tree.trie import Tree
from ..._typing import Floats

NEGLIGIBLE = 1e-20


def geometric_sum(ratio: Floats | float, n_terms: Floats | float) -> Floats:
    """Sum ratio^j for j from 1 to n_terms, which may be infinite."""
    return ratio * -np.expm1(n_terms * np.log(ratio)) / (1 - ratio)


def height_moments(tree: Tree, keys: Keys) -> Floats:
    """Compute E[h] and E[h^2] at each key, as sums over the depths j of P[h >= j].

    P[h >= j] is the product of the first j probabilities g of equation (12) on the key's path. For
    E[h], this unrolls the recursion that the paper gives under "Tree height and cell size".
    """
    moments = np.zeros((2, len(keys.lengths)))
    stored = keys.lengths & LENGTH
    ends = np.where(keys.lengths & ENDLESS, tree.max_depth, stored)
    rows = np.arange(len(stored))
    links = np.repeat(tree.roots, len(rows))
    node_probability = np.ones(len(rows))
    for depth in count():
        g, counts, children, ties = tree.split(links, depth)
        # Where g is the same at every level to come, the height is a truncated geometric.
        is_prior = (links == EMPTY) | ((links < 0) & (counts.sum(axis=1) == 1))
        closed = is_prior | ((ties == STEADY_TIE) & (depth >= stored[rows]))
        ratio = np.where(is_prior, tree.split_prior, np.maximum(g, 1e-300))[closed]
        levels = np.maximum(ends[rows[closed]] - depth, 0)
        plain = geometric_sum(ratio, levels)
        weighted = (plain - np.minimum(levels, 1e300) * ratio ** (levels + 1)) / (1 - ratio)
        moments[0, rows[closed]] += node_probability[closed] * plain
        moments[1, rows[closed]] += node_probability[closed] * (
            (2 * depth - 1) * plain + 2 * weighted
        )

        node_probability = np.where(closed, 0, node_probability * g)
        moments[:, rows] += node_probability * [[1], [2 * depth + 1]]
        going = node_probability > NEGLIGIBLE
        if not going.any():
            break
        links = children[np.arange(len(rows)), bits_at(keys.words, rows, depth)][going]
        rows = rows[going]
        node_probability = node_probability[going]
    return moments


def draw(domain: Domain, tree: Tree, n_samples: int, random: np.random.RandomState) -> Floats:
    """Walk down to a uniform cell, as the posterior says, and draw a point of it."""
    words = np.zeros((n_samples, tree.width), np.uint64)
    depths = np.zeros(n_samples, np.int32)
    rows = np.arange(n_samples)
    links = np.repeat(tree.roots, n_samples)
    for depth in range(64 * tree.width):
        g, counts, children, _ = tree.split(links, depth)
        going = (links != EMPTY) & (random.random_sample(len(rows)) < g)
        rows = rows[going]
        shares = counts[going] + tree.alpha
        if len(rows) == 0:
            break
        bits = random.random_sample(len(rows)) * shares.sum(axis=1) < shares[:, 1]
        words[rows, depth // 64] |= bits.astype(np.uint64) << np.uint64(63 - depth % 64)
        depths[rows] += 1
        links = children[going, bits.astype(np.intp)]
    noise = random.randint(0, 2**64, (n_samples, len(domain.axes)), dtype=np.uint64)
    return Decoder(domain.layout, words, depths).points(noise)
