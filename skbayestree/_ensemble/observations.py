"""The observations behind distinct rows, for models that leave whole rows out of their bags."""

from dataclasses import dataclass

import numpy as np

from .._tree.hashing import hash_values
from .._typing import Array, Floats
from .resampling import Resampling

# A table is crowded if its rows show this share of all combinations of its columns' values.
_CROWDED_SHARE = 0.25
_MAX_PIECES = 200_000
_LEAST_WEIGHT = 1e-9


@dataclass
class Observations:
    """Rows in random order, with weights that add up to their effective number."""

    X: Floats
    y: Floats
    weights: Floats
    sources: Array  # the distinct row behind each
    plan: Resampling


def to_observations(
    X: Floats,
    y: Floats,
    counts: Floats,
    is_category: Array,
    random: np.random.Generator,
    groups: Array | None = None,
) -> Observations:
    """Shuffle distinct rows. Those that are equal by chance become separate again.

    A copy, or a weight, is one observation: what stays of it would betray a row that is left out.
    """
    pieces = np.ones(len(y), np.intp)
    unit = max(counts.min(), 1, counts.sum() / _MAX_PIECES)
    if counts.max() >= 1.5 * unit:
        by_chance = _may_meet_by_chance(X, y, is_category)
        pieces[by_chance] = np.maximum(np.rint(counts[by_chance] / unit), 1)
    rows = random.permutation(np.repeat(np.arange(len(y)), pieces))
    weights = (counts / pieces)[rows]
    weights /= weights.max()
    weights *= weights.sum() / (weights**2).sum()
    plan = Resampling.of_rows(len(rows), None if groups is None else groups[rows])
    return Observations(X[rows], y[rows], np.maximum(weights, _LEAST_WEIGHT), rows, plan)


def _may_meet_by_chance(X: Floats, y: Floats, is_category: Array) -> Array:
    _, patterns, sizes = np.unique(hash_values(X), return_inverse=True, return_counts=True)
    combinations = 1.0
    for column, holds_codes in zip(X.T, is_category, strict=True):
        n_values = len(np.unique(column))
        combinations *= n_values if n_values < len(sizes) or holds_codes else np.inf
        if _CROWDED_SHARE * combinations > len(sizes):
            _, values, shared = np.unique(y, return_inverse=True, return_counts=True)
            return (sizes[patterns] > 1) & (shared[values] > 1)
    return np.ones(len(y), bool)
