"""The paper's recursion, on the label that says which sample a row is from.

If both samples have one distribution, each split deals the k rows of X among its n to the halves at
random. The number j in the lower half is then hypergeometric, with mean m and variance v. If the
split has a log odds ratio of its own, with the variance t^2, then j has about the variance
v + t^2 v^2. It is taken to be logistic with that variance, rounded and cut to its possible values.
With the ratio b of these two probabilities of j, the Bayes factor of a cell is

    B = u + s (1 - r + r b) B0 B1.

Here s = 1 - u is the prior probability of a split, and r that of its own odds. Since b has the mean
1 under random dealing, whatever k is, so has B, exactly.
"""

import numpy as np
from scipy.special import gammaln, log_expit

from .._typing import Floats

_SPLIT_PRIOR = 0.8
_OWN_ODDS_PRIOR = 0.3
_LOG_ODDS_DEVIATION = 1.0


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

    return log_mass(j, j) - log_mass(np.maximum(k - n_upper, 0), np.minimum(k, n_lower)) - dealt
