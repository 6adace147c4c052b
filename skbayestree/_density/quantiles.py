"""The inverse of a distribution function of one column."""

from collections.abc import Callable

import numpy as np

from .._domain.keys.axes import BIT, GRID
from .._typing import Array, Floats

_MAGNITUDE = np.int64(2**63 - 1)


def _flip_negatives(bits: Array) -> Array:
    """Turn the bits of floats into integers in the same order, or back."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


def grid_of_axis(axis: np.void) -> tuple[float, float]:
    """Give the origin and the step of a binary or grid axis."""
    return (0.0, 1.0) if axis["kind"] == BIT else (axis["centre"], axis["scale"])


def values_at(steps: Floats, axis: np.void) -> Floats:
    """Give the values of a grid's steps. A decimal step gives the floats of those decimals."""
    origin, step = grid_of_axis(axis)
    per_unit = np.rint(1 / step)
    is_decimal = per_unit > 1 and 1 / per_unit == step
    return origin + (steps / per_unit if is_decimal else steps * step)


def invert(cdf: Callable[[Floats], Floats], levels: Floats, axis: np.void) -> Floats:
    """Find the smallest values whose cdf reaches the levels, by bisection over all floats."""
    ends = np.array([axis["low"], axis["high"]])
    is_discrete = axis["kind"] <= GRID
    # On a grid, a level that equals the cdf of a step must not be lost to rounding.
    targets = np.maximum(levels - 1e-14 * is_discrete * levels, 5e-324)
    low, high = np.repeat(_flip_negatives(ends.view(np.int64))[:, None], len(levels), axis=1)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = cdf(_flip_negatives(middle).view(float)) >= targets
        low = np.where(reached, low, np.minimum(middle + 1, high))
        high = np.where(reached, middle, high)
    values = _flip_negatives(high).view(float)
    if is_discrete:
        origin, step = grid_of_axis(axis)
        with np.errstate(over="ignore"):
            steps = np.floor((values - origin) / step + 0.25)
        values = np.clip(values_at(steps, axis), *ends)
    at_end = (levels == 0) | (levels == 1)
    end = ends[levels.astype(int)]
    return np.where(at_end & (np.isinf(end) | (not is_discrete)), end, values)
