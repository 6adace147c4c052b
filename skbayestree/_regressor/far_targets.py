"""Telling a typing error in the target from a large value that is real.

A few targets may lie many times farther out than all others. They are real if they repeat, or if
some column picks out several of them more sharply than chance would. Only the others are clipped.
"""

import numpy as np
from scipy.stats import hypergeom

from .._domain.empirical import EmpiricalDistribution
from .._features.scaling import winsorised_range
from .._typing import Array, Floats

_MAX_FAR_ROWS = 5
_MAX_FAR_SHARE = 0.002
_MIN_REPEATS = 3
# The chance that errors in random rows pass for real, and the share of a group that they must be.
_SIGNIFICANCE = 0.01
_LEAST_SHARE = 0.05
_MAX_TESTED_ROWS = 10


def _bulk_range(y: Floats, weights: Floats | None) -> tuple[float, float]:
    observed = EmpiricalDistribution(y, weights)
    n_far = min(_MAX_FAR_ROWS, _MAX_FAR_SHARE * len(y))
    return winsorised_range(observed.values, observed.counts, n_far)


def repeated_far_values(y: Floats) -> Floats:
    """List the far values that several distinct rows have, such as the limit of a policy."""
    low, high = _bulk_range(y, None)
    values, counts = np.unique(y[(y < low) | (y > high)], return_counts=True)
    return values[counts >= _MIN_REPEATS]


def trusted_range(X: Floats, y: Floats, weights: Floats) -> Floats:
    """Find the least and the greatest target that is not taken for an error."""
    low, high = _bulk_range(y, weights)
    is_far = (y < low) | (y > high)
    trusted = y[~is_far | _is_explained(X, is_far)]
    return np.array([trusted.min(), trusted.max()])


def _is_explained(X: Floats, is_far: Array) -> Array:
    """Mark the far rows that crowd into a tail of some column, or into one of its values."""
    is_explained = np.zeros(len(X), bool)
    far = np.flatnonzero(is_far)
    tested = far[:_MAX_TESTED_ROWS] if len(far) > 1 else far[:0]
    comparisons = np.less_equal, np.greater_equal, np.equal
    n_tests = len(comparisons) * len(tested) * X.shape[1]
    for row in tested:
        for compare in comparisons:
            in_group = compare(X, X[row])
            n_far = in_group[far].sum(axis=0)
            sizes = in_group.sum(axis=0)
            chances = hypergeom.sf(n_far - 1, len(X), len(far), sizes)
            explains = (
                (n_far > 1) & (n_far >= _LEAST_SHARE * sizes) & (n_tests * chances < _SIGNIFICANCE)
            )
            is_explained[far] |= in_group[far][:, explains].any(axis=1)
    return is_explained
