"""Looking up categories, and their out-of-fold target means.

The mean of a category with count n and sum of residuals r is r / (n + k). The shrinkage k is the
variance within categories over that between them, as in a random-effects model.
"""

import numpy as np

from .._ensemble.resampling import content_folds
from .._typing import Array, Floats

N_FOLDS = 10


def folds_of(hashes: Array) -> Array:
    """Deal rows to folds by their content, so that a row can be found again and forgotten."""
    return content_folds(hashes, N_FOLDS, shift=20)


def distinct_codes(codes: Floats) -> tuple[Floats, Array]:
    """Give the sorted known codes, where infinity is missing, and each row's place among them."""
    return np.unique(np.where(np.isnan(codes), np.inf, codes), return_inverse=True)


def find_codes(known: Floats, codes: Floats) -> Array:
    """Find codes among the sorted known ones, where infinity is missing. Others get -1."""
    if len(known) == 0:
        return np.full(len(codes), -1)
    codes = np.where(np.isnan(codes), np.inf, codes)
    places = np.minimum(np.searchsorted(known, codes), len(known) - 1)
    return np.where(known[places] == codes, places, -1)


def shrunken_means(
    places: Array, folds: Array, counts: Floats, residuals: Floats, n_categories: int
) -> tuple[Floats, Floats]:
    """Average residuals by category, leaving out each fold in turn and then none.

    Means are drawn to zero as far as chance explains their spread. Also gives the counts.
    """
    slots = folds * n_categories + places
    shape = (N_FOLDS + 1, n_categories)
    sums, sizes = (
        np.bincount(slots, weights, shape[0] * shape[1]).reshape(shape)
        for weights in (counts * residuals, counts)
    )
    sums = sums.sum(axis=0) - sums
    sizes = sizes.sum(axis=0) - sizes
    noise = np.average(residuals**2, weights=counts)
    between = ((sums[-1] ** 2 / sizes[-1]).sum() - noise * n_categories) / counts.sum()
    strength = np.clip((noise - between) / max(between, 1e-300), 0.5, 50)
    return np.where(sizes > 0, sums, 0) / (sizes + strength), sizes
