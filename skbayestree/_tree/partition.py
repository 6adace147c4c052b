"""Cells that all groups of a tree share, level by level, and the MAP-like tree among them."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats
from .keys import EMPTY
from .trie import Tree


class Frontier:
    """Cells of one depth. Arrays run over cells, then groups, then halves."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.depth = 0
        self.words = np.zeros((1, tree.width), np.uint64)
        self._enter(tree.roots[None])

    def _enter(self, links: Array) -> None:
        self.links = links
        self.g, self.counts, self.children, self.ties = (
            part.reshape(links.shape + part.shape[1:])
            for part in self.tree.split(links.ravel(), self.depth)
        )

    @property
    def has_bits_left(self) -> bool:
        """Whether there are cells, and keys that could tell their halves apart."""
        return len(self.links) > 0 and self.depth < 64 * self.tree.width

    def descend(self, parents: Array) -> None:
        """Replace the cells by the halves of some, side by side."""
        self.words = np.repeat(self.words[parents], 2, axis=0)
        if self.has_bits_left:
            self.words[1::2, self.depth // 64] |= np.uint64(1 << (63 - self.depth % 64))
        self.depth += 1
        self._enter(self.children[parents].swapaxes(1, 2).reshape(-1, self.tree.n_groups))


class MapTree(NamedTuple):
    """All nodes of the MAP-like tree, each before its halves."""

    words: Array
    depths: Array
    counts: Floats  # for each group
    masses: Floats  # predictive, for each group
    is_leaf: Array
    is_truncated: Array


def map_tree(tree: Tree, max_depth: float = np.inf) -> MapTree:
    """Split while g > 1/2 in some group, unless a cell holds a single class.

    An empty cell, a single row and an endless tie have the same g at every level, so they are
    leaves whatever that g is.
    """
    cells = Frontier(tree)
    levels = []
    # A cell's mass comes from ancestors that are uniform, and through those that split.
    flat = np.zeros((1, tree.n_groups))
    through = np.ones((1, tree.n_groups))
    while len(cells.links):
        counts = cells.counts.sum(axis=2)
        settled = (cells.links == EMPTY) | (cells.ties > 0) | ((cells.links < 0) & (counts <= 1))
        wanted = (~settled & (cells.g > 0.5 + 1e-12)).any(axis=1) & cells.has_bits_left
        if tree.n_groups > 1:
            wanted &= (counts > 0).sum(axis=1) > 1
        split = wanted & (cells.depth < max_depth)
        depths = np.full(len(split), cells.depth)
        levels.append((cells.words, depths, counts, flat + through, ~split, wanted & ~split))

        g = cells.g[split]
        beta = cells.counts[split] + tree.alpha
        flat = np.repeat((flat[split] + through[split] * (1 - g)) / 2, 2, axis=0)
        through = (through[split] * g / beta.sum(axis=2))[..., None] * beta
        through = through.swapaxes(1, 2).reshape(-1, tree.n_groups)
        cells.descend(split)
    nodes = MapTree(*map(np.concatenate, zip(*levels, strict=True)))
    order = np.lexsort((nodes.depths, *nodes.words.T[::-1]))
    return MapTree(*(field[order] for field in nodes))
