"""What each column's splits say about the labels."""

import numpy as np

from .._estimator.member import Member, Partition
from .._features.screening import label_evidence
from .._tree.keys import EMPTY
from .._tree.partition import Frontier
from .._typing import Floats


def label_gains(member: Member[Partition], n_axes: int) -> Floats:
    """Sum, for each axis, the log Bayes factors of the levels at which it helps.

    The factor is the one that chooses the order. Noise gives one below 1, on average.
    """
    cells = Frontier(member.tree)
    found = []
    while cells.has_bits_left:
        parts = (cells.counts.sum(axis=1) > 0).all(axis=1)
        counts = cells.counts[parts]
        factors = label_evidence(counts.swapaxes(1, 2)).sum(axis=1)
        factors -= label_evidence(counts.sum(axis=2))
        gains = np.logaddexp(factors, 0) - np.log(2)
        found.append((cells.words[parts], np.full(len(gains), cells.depth), gains))
        has_branch = (cells.links >= 0).any(axis=1)
        has_classes = ((cells.links != EMPTY).sum(axis=1) > 1) & (cells.g > 0).any(axis=1)
        cells.descend(has_branch | has_classes)
    words, depths, gains = map(np.concatenate, zip(*found, strict=True))
    axes = member.partition.splitting_axes(words, depths)
    levels, which = np.unique(depths * n_axes + axes, return_inverse=True)
    by_level = np.maximum(np.bincount(which, gains, len(levels)), 0)
    return np.bincount(levels % n_axes, by_level, n_axes).astype(float)
