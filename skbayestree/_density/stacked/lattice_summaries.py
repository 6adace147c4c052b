"""The mean height and the dimension of a lattice tree, from the list of its cells.

Where rows say nothing more, a complete tree with the levels that are left stands in for a cell's.
"""

from functools import lru_cache

import numpy as np
from scipy.signal import fftconvolve

from ..._tree.lattice.nodes import MAX_SPLITS
from ..._tree.lattice.summaries import Posterior
from ..._typing import Array, Floats
from ..infinite.paths import geometric_sum

_BLOCK_ENTRIES = 2**20


def _by_depth(posterior: Posterior, max_depth: int) -> tuple[Floats, list[Array]]:
    cells = posterior.unfold(max_depth)
    order = np.argsort(cells[:, 0], kind="stable")
    return cells, np.split(order, np.flatnonzero(np.diff(cells[order, 0])) + 1)


def mean_height(posterior: Posterior, split_prior: float) -> Floats:
    """Count one for each split, weighted by its cell's mass."""
    cells, layers = _by_depth(posterior, MAX_SPLITS)
    heights = geometric_sum(split_prior, cells[:, 5])
    for layer in reversed(layers):
        parents = layer[cells[layer, 3] >= 0]
        g, share = cells[parents, 1:3].T
        lower, upper = heights[cells[parents, 3:5].astype(np.intp)].T
        heights[parents] = g * (1 + share * lower + (1 - share) * upper)
    return heights[:1]


def _split_distributions(g: Floats, lower: Floats, upper: Floats) -> Floats:
    """Apply P[0] = 1 - g and P[k + 1] = g (P0 * P1)[k]."""
    sums = fftconvolve(lower, upper, axes=1)[:, : lower.shape[1]]
    return np.column_stack([1 - g, g[:, None] * sums])


@lru_cache(maxsize=2)
def _complete_distributions(split_prior: float, n: int, n_levels: int) -> Floats:
    distributions = np.zeros((n_levels + 1, n + 1))
    distributions[0, 0] = 1
    for levels in range(n_levels):
        half = distributions[[levels], :n]
        distributions[levels + 1] = _split_distributions(np.array([split_prior]), half, half)
    return distributions


def dimension_distribution(posterior: Posterior, split_prior: float, n: int) -> Floats:
    """Combine the distributions of the halves, from level n upwards."""
    cells, layers = _by_depth(posterior, min(n, MAX_SPLITS))
    levels = cells[:, 5].astype(np.intp)
    complete = _complete_distributions(split_prior, n, 64 * (int(levels.max()) // 64 + 1))
    places = np.empty(len(cells), np.intp)
    below = complete
    for depth, layer in reversed(list(enumerate(layers))):
        n_terms = n + 1 - depth
        is_parent = cells[layer, 3] >= 0
        parents = layer[is_parent]
        distributions = [complete[:, :n_terms]]
        block = _BLOCK_ENTRIES // n_terms + 1
        for some in (parents[start : start + block] for start in range(0, len(parents), block)):
            lower, upper = places[cells[some, 3:5].astype(np.intp)].T
            distributions.append(_split_distributions(cells[some, 1], below[lower], below[upper]))
        places[layer] = levels[layer]
        places[parents] = len(complete) + np.arange(len(parents))
        below = np.concatenate(distributions)
    return np.clip(below[places[0], :n], 0, 1)
