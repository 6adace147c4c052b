"""The cells of one level, each with the shape of the tree below it.

The tree does not know where the codes in an empty cell end; a shape does. Only grid columns,
in a table with no continuous one, give shapes other than the complete binary tree.
"""

from dataclasses import dataclass

import numpy as np

from ..._domain.keys.decoding import child_shapes, root_shape
from ..._domain.keys.domain import Domain
from ..._tree.keys import EMPTY
from ..._tree.trie import Tree
from ..._typing import Array, Floats
from .paths import NEGLIGIBLE

# Empty cells can take exponentially many shapes. The lightest beyond this many a level are cut
# back to the largest complete tree that they contain. The members of a forest share the budget.
_MAX_SHAPES = 2000
_MIN_SHAPES = 50


@dataclass
class Level:
    """Cells of one depth. A weight says how much a cell counts towards the result."""

    domain: Domain
    depth: int
    links: Array
    shapes: Array
    weights: Floats
    max_shapes: int

    @classmethod
    def root(cls, domain: Domain, tree: Tree, n_members: int) -> "Level":
        """Start at the whole space."""
        max_shapes = max(_MAX_SHAPES // n_members, _MIN_SHAPES)
        return cls(domain, 0, tree.roots, root_shape(domain.layout), np.ones(1), max_shapes)

    @property
    def levels_left(self) -> Floats:
        """The fewest levels below each cell."""
        to_max_depth = np.full(len(self.links), self.domain.max_depth - self.depth)
        if self.domain.layout.endless:
            return to_max_depth
        return np.minimum(self.shapes[:, 0], to_max_depth)

    @property
    def is_complete(self) -> Array:
        """Whether every path below a cell has `levels_left` levels."""
        return self.shapes[:, 1] < 0

    def split(self, tree: Tree) -> tuple[Floats, Floats, Array, Array]:
        """Split the cells as `Tree.split` does, but know where the empty ones end."""
        g, counts, children, ties = tree.split(self.links, self.depth)
        g[self.levels_left <= 0] = 0
        return g, counts, children, ties

    def halves(
        self, parents: Array, links: Array, weights: Floats, horizon: float
    ) -> tuple["Level", Array]:
        """Go down from some cells, given their halves' links and weights in two columns.

        Empty halves of one shape become one cell, and levels more than `horizon` below them are
        ignored. Also returns the cell that each half has become.
        """
        bits = np.tile(np.arange(2), len(parents))
        shapes = child_shapes(self.domain.layout, np.repeat(self.shapes[parents], 2, axis=0), bits)
        links = links.ravel()
        weights = weights.ravel()
        empty = np.flatnonzero(links == EMPTY)
        held = np.flatnonzero(links != EMPTY)
        horizon = min(horizon, self.domain.max_depth - self.depth - 1, 2**30)
        distinct, merged = _merge(shapes[empty], weights[empty], int(horizon), self.max_shapes)
        cells = np.empty(len(links), np.intp)
        cells[held] = np.arange(len(held))
        cells[empty] = len(held) + merged
        level = Level(
            self.domain,
            self.depth + 1,
            np.concatenate([links[held], np.full(len(distinct), EMPTY, np.int32)]),
            np.concatenate([shapes[held], distinct]),
            np.bincount(cells, weights).astype(float),
            self.max_shapes,
        )
        return level, cells.reshape(-1, 2)


def _merge(shapes: Array, weights: Floats, horizon: int, max_shapes: int) -> tuple[Array, Array]:
    if shapes.shape[1] == 2:
        return shapes[:1], np.zeros(len(shapes), np.intp)
    shapes[:, 0] = np.minimum(shapes[:, 0], horizon)
    _make_complete(shapes, shapes[:, 0] == horizon)
    shapes, merged = _distinct_rows(shapes)
    # A cut matters less the deeper it lies.
    stakes = (
        np.bincount(merged, weights, len(shapes)) * (shapes[:, 1] >= 0) / (1 + shapes[:, 0]) ** 2.0
    )
    cut = stakes < NEGLIGIBLE
    cut[np.argsort(-stakes, kind="stable")[max_shapes:]] = True
    _make_complete(shapes, cut)
    shapes, again = _distinct_rows(shapes)
    return shapes, again[merged]


def _make_complete(shapes: Array, which: Array) -> None:
    shapes[which, 1] = -1
    shapes[which, 2:] = 0


def _distinct_rows(shapes: Array) -> tuple[Array, Array]:
    as_bytes = shapes.view(f"V{shapes.itemsize * shapes.shape[1]}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return shapes[first], inverse
