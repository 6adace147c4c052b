"""Draws of the unknown density, relative to its base, from the posterior of a tree.

A draw goes down from the root. It splits a cell with the posterior probability g of the paper's
equation (12), and then draws the masses of the halves from their Beta posterior. The ratio at a row
is the product, over the splits above it, of its half's mass over that half's share of the base. The
random numbers of a cell are hashes of the draw's seed and of the cell's path. So all rows, in any
call, meet one density.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np
from scipy.special import betaincinv

from .._tree.hashing import mixed_bits, uniform_of
from .._tree.keys import ENDLESS, LENGTH, Keys, bits_at
from .._tree.lattice.nodes import LatticeTree
from .._tree.lattice.summaries import Posterior
from .._tree.trie import Tree
from .._typing import Array, Floats

# A lattice tree is followed for at most so many levels.
_MAX_LATTICE_LEVELS = 256
# The memory that the draws take for each row and draw, and for each row.
BYTES_PER_DRAW = 96
BYTES_PER_ROW = 40 * _MAX_LATTICE_LEVELS


def _drawn_log_ratios(levels: Iterator[Floats], n_rows: int, seeds: Array) -> Floats:
    """Each level has, for each row: g, the Beta posterior, its half and that half's share."""
    result = np.empty((n_rows, len(seeds)))
    rows = np.arange(n_rows)
    cell_of_row = np.zeros(n_rows, np.intp)
    paths = np.ones(1, np.uint64)
    logs = np.zeros((1, len(seeds)))
    is_reached = np.ones(logs.shape, bool)
    for level in levels:
        g, lower, upper, halves, shares = level[rows].T
        firsts = np.unique(cell_of_row, return_index=True)[1]
        cells, draws = np.nonzero(is_reached)
        bits = mixed_bits(paths[cells] ^ seeds[draws])
        is_split = uniform_of(bits) < g[firsts][cells]
        cells, draws, bits = cells[is_split], draws[is_split], bits[is_split]
        masses = np.full(logs.shape, np.nan)
        masses[cells, draws] = betaincinv(
            lower[firsts][cells], upper[firsts][cells], uniform_of(~bits)
        )

        goes_on = np.isin(cell_of_row, cells)
        result[rows[~goes_on]] = logs[cell_of_row[~goes_on]]
        rows = rows[goes_on]
        if len(rows) == 0:
            return result
        children = (2 * cell_of_row + halves.astype(np.intp))[goes_on]
        children, firsts, cell_of_row = np.unique(children, return_index=True, return_inverse=True)
        parents, halves = np.divmod(children, 2)
        half_masses = np.where(halves[:, None], 1 - masses[parents], masses[parents])
        is_reached = ~np.isnan(half_masses)
        ratios = np.maximum(half_masses, 1e-300) / shares[goes_on][firsts, None]
        logs = logs[parents] + np.where(is_reached, np.log(ratios), 0)
        paths = mixed_bits(paths[parents] + (1 + halves).astype(np.uint64))
    result[rows] = logs[cell_of_row]
    return result


def of_key_tree(tree: Tree, keys: Keys, seeds: Array) -> Floats:
    """Draw the log ratio at each key, with one column for each seed."""
    rows = np.arange(len(keys.lengths))
    ends = np.where(keys.lengths & ENDLESS, tree.max_depth, keys.lengths & LENGTH)

    def levels() -> Iterator[Floats]:
        links = np.repeat(tree.roots, len(rows))
        for depth in count():
            g, counts, children, _ = tree.split(links, depth)
            halves = bits_at(keys.words, rows, depth)
            yield np.c_[g * (depth < ends), counts + tree.alpha, halves, np.full(len(rows), 0.5)]
            links = children[rows, halves]

    return _drawn_log_ratios(levels(), len(rows), seeds)


def of_lattice_trees(
    trees: Sequence[LatticeTree], held: Array, asked: Array, seeds: Array
) -> Floats:
    """Draw the log ratio at each row of slots, from an even mixture of trees."""

    def of_member(member: int, member_seeds: Array) -> Floats:
        levels = Posterior(trees[member], held).splits_along(asked, _MAX_LATTICE_LEVELS)
        return _drawn_log_ratios(iter(levels), asked.shape[1], member_seeds)

    return of_mixture(of_member, len(trees), asked.shape[1], seeds)


def of_mixture(
    of_member: Callable[[int, Array], Floats], n_members: int, n_rows: int, seeds: Array
) -> Floats:
    """Let each seed pick a member, and draw from that."""
    members = mixed_bits(seeds) % np.uint64(n_members)
    result = np.empty((n_rows, len(seeds)))
    for member in np.unique(members).tolist():
        result[:, members == member] = of_member(member, seeds[members == member])
    return result
