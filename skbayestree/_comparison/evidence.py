"""The paper's recursion, on the label that says which sample a row is from.

If both samples have one distribution, each split deals the k rows of X among its n to the halves at
random. The number j in the lower half is then hypergeometric, with mean m and variance v. If the
split has a log odds ratio of its own, with the variance t^2, then j has about the variance
v + t^2 v^2. It is taken to be logistic with that variance, rounded and cut to its possible values.
With a small probability it is uniform on those instead, as when a few rows are all of one sample.
With the ratio b of these two probabilities of j, the Bayes factor of a cell is

    B = u + s (1 - r + r b) B0 B1.

Here s = 1 - u is the prior probability of a split, and r that of its own odds. Since b has the mean
1 under random dealing, whatever k is, so has B, exactly.
"""

import numpy as np
from scipy.special import expit, gammaln, log_expit, logit

from .._typing import Floats

_SPLIT_PRIOR = 0.8
_OWN_ODDS_PRIOR = 0.3
_LOG_ODDS_DEVIATION = 1.0
_ANY_ODDS_SHARE = 0.05


def log_bayes_factors(sizes: Floats, counts: Floats) -> Floats:
    """Compute ln B of trees from their leaves' rows, and from those of X under each labelling.

    `sizes` has the shape (trees, leaves, 1), and `counts` the shape (trees, leaves, labellings).
    """
    logs = np.zeros(counts.shape)
    while counts.shape[1] > 1:
        lower_sizes, lower_counts = sizes[:, ::2], counts[:, ::2]
        sizes = lower_sizes + sizes[:, 1::2]
        counts = lower_counts + counts[:, 1::2]
        of_split = np.logaddexp(
            np.log1p(-_OWN_ODDS_PRIOR),
            np.log(_OWN_ODDS_PRIOR) + _log_split_ratios(lower_counts, counts, lower_sizes, sizes),
        )
        below = logs[:, ::2] + logs[:, 1::2]
        split = np.logaddexp(np.log1p(-_SPLIT_PRIOR), np.log(_SPLIT_PRIOR) + of_split + below)
        logs = np.where((lower_sizes > 0) & (lower_sizes < sizes), split, below)
    return logs[:, 0]


def distances(sizes: Floats, counts: Floats) -> Floats:
    """Estimate the total variation distance on each tree's leaves, for one labelling.

    Each split deals the samples unevenly only as far as its own odds are probable.
    """
    n_trees, n_leaves = sizes.shape[:2]
    masses = np.ones((2, n_trees, 1))
    while (n_cells := masses.shape[2]) < n_leaves:
        of_halves, of_first = (
            of_cells.reshape(n_trees, n_cells, 2, -1).sum(axis=3) for of_cells in (sizes, counts)
        )
        n, k = of_halves.sum(axis=2), of_first.sum(axis=2)
        log_ratios = _log_split_ratios(of_first[..., 0], k, of_halves[..., 0], n)
        is_uneven = expit(logit(_OWN_ODDS_PRIOR) + log_ratios)[..., None]
        by_sample = np.array([of_first, of_halves - of_first])
        totals = by_sample.sum(axis=3, keepdims=True)
        pooled = of_halves / np.maximum(n, 1)[..., None]
        shares = pooled + is_uneven * (totals > 0) * (by_sample / np.maximum(totals, 1) - pooled)
        masses = (masses[..., None] * shares).reshape(2, n_trees, -1)
    return np.abs(masses[0] - masses[1]).sum(axis=1) / 2


def _log_choices(n: Floats, k: Floats) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _log_split_ratios(j: Floats, k: Floats, n_lower: Floats, n: Floats) -> Floats:
    """Compute ln b."""
    n_upper = n - n_lower
    dealt = _log_choices(n_lower, j) + _log_choices(n_upper, k - j) - _log_choices(n, k)
    mean = k * n_lower / np.maximum(n, 1)
    variance = mean * n_upper * (n - k) / np.maximum(n * (n - 1), 1)
    scale = np.sqrt(3 * variance * (1 + _LOG_ODDS_DEVIATION**2 * variance)) / np.pi + 1e-3

    def log_mass(first: Floats, last: Floats) -> Floats:
        low = (first - 0.5 - mean) / scale
        high = (last + 0.5 - mean) / scale
        return log_expit(high) + log_expit(-low) + np.log(-np.expm1(low - high))

    least, most = np.maximum(k - n_upper, 0), np.minimum(k, n_lower)
    logistic = np.log1p(-_ANY_ODDS_SHARE) + log_mass(j, j) - log_mass(least, most)
    return np.logaddexp(logistic, np.log(_ANY_ODDS_SHARE / (most - least + 1))) - dealt
