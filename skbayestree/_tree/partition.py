"""Cells that all groups of a tree share, level by level, and the MAP-like tree among them."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Floats
from .keys import EMPTY
from .trie import Tree

# Scores that differ by less are equal.
_TIE = 1e-9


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


def pruned(nodes: MapTree, scores: Floats, max_leaves: int) -> MapTree:
    """Keep the pruning with the highest sum of its leaves' scores, among those of limited size.

    Leaves without rows do not count. Of equally good prunings, the smallest is kept.
    """
    # From the last node back, find each subtree's best score with at most 0, 1, 2... leaves.
    best: dict[int, Floats] = {}
    halves = {}
    finished: list[int] = []
    for node in reversed(range(len(scores))):
        as_leaf = np.array([-np.inf, scores[node]]) if nodes.counts[node].any() else np.zeros(1)
        best[node] = as_leaf
        if not nodes.is_leaf[node]:
            lower, upper = halves[node] = finished.pop(), finished.pop()
            size = min(len(best[lower]) + len(best[upper]) - 1, max_leaves + 1)
            best[node] = as_leaf[np.minimum(np.arange(size), len(as_leaf) - 1)]
            for n_lower, score in enumerate(best[lower][:size]):
                rest = best[node][n_lower : n_lower + len(best[upper])]
                np.maximum(rest, score + best[upper][: len(rest)], out=rest)
        finished.append(node)

    is_kept = np.zeros(len(scores), bool)
    is_leaf = nodes.is_leaf.copy()
    waiting = [(0, int(best[0].argmax()))]
    while waiting:
        node, n_leaves = waiting.pop()
        is_kept[node] = True
        if node not in halves or best[node][n_leaves] <= scores[node] + _TIE:
            is_leaf[node] = True
            continue
        lower, upper = halves[node]
        of_lower = np.arange(min(len(best[lower]), n_leaves + 1))
        of_upper = np.minimum(n_leaves - of_lower, len(best[upper]) - 1)
        choice = (best[lower][of_lower] + best[upper][of_upper]).argmax()
        waiting += [(lower, of_lower[choice]), (upper, of_upper[choice])]
    is_truncated = nodes.is_truncated | (is_leaf & ~nodes.is_leaf)
    nodes = nodes._replace(is_leaf=is_leaf, is_truncated=is_truncated)
    return MapTree(*(field[is_kept] for field in nodes))
