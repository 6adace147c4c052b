"""Which columns each member cuts, and how deep."""

import numpy as np

from .._estimator.lattice_forest import TreeSpecifications
from .._tree.hashing import hash_slots
from .._tree.lattice.nodes import MAX_SPLITS
from .._typing import Array

_SPLIT_PRIOR = 0.9
_ALPHA = 0.5
# Members take turns at these numbers of columns and levels. Shallow ones see clusters of outliers
# among the held rows, deep ones see new kinds of rows, and narrow ones see a few columns disagree.
_SHAPES = (
    (None, 14), (4, 16), (8, 24), (None, 14), (4, 16),
    (None, 32), (8, 24), (None, 14), (4, 16), (None, 24),
)  # fmt: skip


def specifications_for(seeds: Array, varied: Array) -> TreeSpecifications:
    """Give each member its own order of the columns that have more than one slot."""
    columns = np.flatnonzero(varied) if varied.any() else np.zeros(1, np.intp)
    shapes = [_SHAPES[index % len(_SHAPES)] for index in range(len(seeds))]
    orders = []
    for seed, (n_columns, _) in zip(seeds.view(np.int64), shapes, strict=True):
        # A hash, unlike NumPy's generators, gives the same order in every release.
        ranks = hash_slots(np.array(np.broadcast_arrays(seed, columns, 0), np.int64))
        orders.append(columns[np.argsort(ranks, kind="stable")[:n_columns]].astype(np.int32))
    levels = np.array([levels for _, levels in shapes], float)
    return TreeSpecifications(orders, seeds, levels, MAX_SPLITS, _SPLIT_PRIOR, np.array([_ALPHA]))
