"""Evidence that the normal scores of one column, or of several, have moved.

Reveal the labels L_i, which mark the rows of X, in an order that does not depend on them. If both
samples have one distribution, L_i is 1 with the probability p_i, the share of X among the rows that
are left. Let h_i be the row's scores less the mean of the later rows'. Then the terms
D_i = (L_i - p_i) h_i have the mean 0, and add up to T, the sum of the centred scores of X. Since
exp(x - x^2 / 6) <= 1 + x + x^2 / 3, for any vector t

    exp(t'T - t'V t / 2),    with    V = sum_i h_i h_i' ((L_i - p_i)^2 + 2 p_i (1 - p_i)) / 3,

has a mean of at most 1. It is nearly the likelihood ratio of log odds that grow by t with the
scores. Its mean under a normal prior with the variance v on each entry of t is the Bayes factor

    B = det(I + v V)^(-1/2) exp(T' (V + I / v)^-1 T / 2).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._tree.hashing import mixed_bits
from .._typing import Array, Floats
from .features import Feature

# The prior's standard deviations of the length of t.
_DEVIATIONS = np.array([0.1, 0.3, 0.9])
# Columns shift together in sets of at most so many, since the time grows with the square.
_MAX_TOGETHER = 12
_BLOCK_ROWS = 2**12


@dataclass
class Shifts:
    """The h of each row and column, in the `order` of the rows, and the sets of those columns."""

    columns: Array
    order: Array
    contrasts: Array
    sets: list[Array]

    @classmethod
    def of(cls, features: list[Feature], random: np.random.RandomState) -> "Shifts":
        """Take features with an order, one for each column."""
        hashes = np.zeros(len(features[0].bins), np.uint64)
        for feature in features:
            hashes = mixed_bits(hashes + feature.bins)
        # Equal rows come in random order, or those of X would be first.
        shuffled = random.permutation(len(hashes))
        order = shuffled[np.argsort(hashes[shuffled], kind="stable")]
        contrasts = np.zeros((len(features), len(order)), np.float32)
        for contrast, feature in zip(contrasts, features, strict=True):
            scores = feature.scores[feature.bins[order]]
            later_sums = np.cumsum(scores[:0:-1])[::-1]
            contrast[:-1] = scores[:-1] - later_sums / np.arange(len(later_sums), 0, -1)
        n_sets = -(-len(features) // _MAX_TOGETHER)
        sets = np.array_split(np.arange(len(features)), n_sets) if len(features) > 1 else []
        return cls(np.array([feature.column for feature in features]), order, contrasts, sets)

    def log_bayes_factors(self, marks: Array) -> tuple[Floats, Floats]:
        """Compute ln B of each column and of each set. `marks` has a column for each labelling."""
        n_rows, n_labellings = marks.shape
        sets = self.sets or [np.zeros(1, np.intp)]
        triangles = [np.triu_indices(len(places)) for places in sets]
        sums = np.zeros((len(self.columns), n_labellings))
        products = [np.zeros((len(upper), n_labellings)) for upper, _ in triangles]
        n_left = marks.sum(axis=0, dtype=float)
        for start in range(0, n_rows, _BLOCK_ROWS):
            labels = marks[self.order[start : start + _BLOCK_ROWS]]
            contrasts = self.contrasts[:, start : start + _BLOCK_ROWS]
            n_revealed = np.cumsum(labels, axis=0)
            shares = n_left.astype(np.float32) - n_revealed + labels
            shares /= n_rows - start - np.arange(len(labels), dtype=np.float32)[:, None]
            n_left -= n_revealed[-1]
            surprises = labels - shares
            weights = (surprises**2 + 2 * shares * (1 - shares)) / 3
            sums += contrasts @ surprises
            for total, places, (first, second) in zip(products, sets, triangles, strict=True):
                total += (contrasts[places[first]] * contrasts[places[second]]) @ weights
        of_columns = []
        of_sets = []
        for total, places, (first, second) in zip(products, sets, triangles, strict=True):
            variances = np.empty((n_labellings, len(places), len(places)))
            variances[:, first, second] = variances[:, second, first] = total.T
            of_columns.append(_log_factors(sums[places, :, None], total[first == second, :, None]))
            eigenvalues, axes = np.linalg.eigh(variances)
            rotated = np.einsum("lij,il->lj", axes, sums[places])
            of_sets.append(_log_factors(rotated, np.maximum(eigenvalues, 0)))
        return np.concatenate(of_columns), np.array(of_sets)[: len(self.sets)]


def _log_factors(sums: Floats, variances: Floats) -> Floats:
    """Compute ln B from T and V in coordinates, along the last axis, in which V is diagonal."""
    priors = _DEVIATIONS**2 / sums.shape[-1]
    logs = [
        (sums**2 / (variances + 1 / prior) - np.log1p(prior * variances)).sum(axis=-1) / 2
        for prior in priors
    ]
    return logsumexp(logs, axis=0) - np.log(len(priors))
