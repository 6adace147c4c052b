"""Telling rounding from rows when fractional counts are added and removed."""

import warnings

import numpy as np

from .._typing import Floats

# What one sum may lose, and what a long history of them may, as shares of the largest count.
_ONE_ROUNDING = 2.0**-51
_MANY_ROUNDINGS = 1e-12
# More than this is never taken for rounding and dropped.
_MAX_ROUNDING = 1e-6


def settled_changes(held: Floats, changes: Floats, peak: float) -> Floats:
    """Make removals that match a count up to rounding match it exactly, or raise KeyError.

    `peak` is the largest count that any cell has had.
    """
    totals = held + changes
    if (changes > 0).all():
        if ((held > 0) & ((totals == held) | (totals == changes))).any():
            warnings.warn(
                "Some rows are 1e16 times heavier than others in the same cell, so the light ones "
                "are lost to rounding and cannot be forgotten. Use weights of similar sizes.",
                UserWarning,
                stacklevel=2,
            )
        return changes
    rounding = min(_MANY_ROUNDINGS * peak, _MAX_ROUNDING)
    if (held == 0).any() or (totals < -rounding - _ONE_ROUNDING * peak).any():
        raise KeyError("not held")
    return np.where(totals <= np.minimum(rounding, -1e-3 * changes), -held, changes)
