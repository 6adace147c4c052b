"""Discriminant scores as further columns, so that a tree can cut along a slanted boundary.

Scores that were fitted to a row would betray its label, so a row gets those of the other folds of
the first batch. Its fold follows from its content. So it reaches the same leaves when it is
counted, queried and forgotten.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...._codec import stored
from ...._ensemble.resampling import content_folds
from ...._features.category_ordering import signed
from ...._typing import Array, Floats
from ..design import Design
from ..discriminant import Moments
from ..ranks import hash_ranks

N_FOLDS = 5
_MAX_DIRECTIONS = 16
# The 256 values of a byte cover so many standard deviations of a score.
_RANGE = 7.0
# Slopes are whole multiples of this, so a score does not depend on the order of its sum.
_SLOPE_STEP = 2.0**-16


@stored
@dataclass(frozen=True)
class Projections:
    """Slopes of shape (folds, features, directions)."""

    slopes: Floats

    @classmethod
    def fit(cls, whole: Moments, folds: list[Moments], penalty: float) -> "Projections":
        """Find the directions along which the classes' means differ most."""
        total = whole.counts.sum()
        roots = np.sqrt(whole.counts / total)[:, None]
        n_directions = min(len(roots) - 1, len(whole.products), _MAX_DIRECTIONS)
        lower = linalg.cholesky(whole.scatter + penalty * np.eye(len(whole.scatter)), lower=True)
        whitened = linalg.solve_triangular(lower, (roots * whole.means).T, lower=True)
        contrasts = signed(linalg.svd(whitened, full_matrices=False)[2][:n_directions]).T * roots
        slopes = []
        for moments in [*(whole.plus(fold, -1) for fold in folds), whole]:
            share = max(moments.counts.sum() / total, 1 / N_FOLDS)
            slopes.append(moments.solve(share * penalty, moments.means.T @ contrasts))
        deviations = np.sqrt(
            np.abs((slopes[-1] * (whole.products @ slopes[-1])).sum(axis=0)) / total
        )
        scales = np.divide(
            256 / _RANGE, deviations, np.zeros(n_directions), where=deviations > 1e-6
        )
        return cls(np.rint(np.array(slopes[:-1]) * scales / _SLOPE_STEP) * _SLOPE_STEP)

    def as_bytes(self, design: Design, encoded: Array, ranks: Array) -> Array:
        """Give the scores of rows, from their features and their bins."""
        folds = folds_of(hash_ranks(ranks))
        result = np.empty((self.slopes.shape[2], encoded.shape[1]), np.uint8)
        for rows, features in design.blocks(encoded):
            scores = features @ np.hstack(list(self.slopes))
            scores = scores.reshape(len(features), N_FOLDS, len(result))
            result[:, rows] = np.clip(scores[np.arange(len(features)), folds[rows]].T + 128, 0, 255)
        return result


def folds_of(patterns: Array) -> Array:
    """Deal rows to folds by the hashes of their bins."""
    return content_folds(patterns, N_FOLDS, shift=24)
