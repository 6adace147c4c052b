"""Looking up the codes of categories. Infinity stands for a missing value."""

import numpy as np

from .._typing import Array, Floats


def distinct_codes(codes: Floats, n_declared: int = 0) -> tuple[Floats, Array]:
    """Give the sorted codes, among them the first `n_declared`, and the place of each row's."""
    codes = np.where(np.isnan(codes), np.inf, codes)
    known = np.union1d(codes, np.arange(n_declared))
    return known, np.searchsorted(known, codes)


def find_codes(known: Floats, codes: Floats) -> Array:
    """Find codes among the sorted known ones. Others get -1."""
    if len(known) == 0:
        return np.full(len(codes), -1)
    codes = np.where(np.isnan(codes), np.inf, codes)
    places = np.minimum(np.searchsorted(known, codes), len(known) - 1)
    return np.where(known[places] == codes, places, -1)


def most_frequent(sizes: Array, n_kept: int, least: float = 0) -> Array:
    """List the places of the largest sizes that are at least `least`, the largest first."""
    # Rounding makes equal sizes tie, whatever the order in which their weights were summed.
    places = np.argsort(-sizes.round(6), kind="stable")[:n_kept]
    return places[sizes[places] >= least]
