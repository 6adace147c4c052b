"""A feature for slopes that differ among many categories.

Within category c the residual is modelled as a_c + b_c . x, by ridge regression on a few numeric
features x. The feature is that prediction. A training row gets the one of the other folds, and a
column joins x only if that lowers their squared error by more than chance.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._codec import stored
from .._ensemble.observations import Observations
from .._features.category_statistics import N_FOLDS, distinct_codes, find_codes
from .._typing import Array, Floats

_MAX_SLOPES = 4
_MAX_TRIED = 64
_MIN_ROWS_PER_CATEGORY = 4
_PENALTY = 2.0
# A slope must gain so many nats, and this share of the squared error.
_LEAST_NATS = 10
_LEAST_SHARE = 0.03


@stored
@dataclass
class CategorySlopes:
    """`coefficients` is indexed by scale, fold, category and term. The last fold is for queries."""

    column: int
    known: Floats
    features: Array
    coefficients: Floats

    @classmethod
    def fit(
        cls,
        column: int,
        rows: Observations,
        tables: Array,
        numbers: Array,
        residuals: Floats,
    ) -> "CategorySlopes | None":
        """Choose among the `numbers` of both tables, on the scale of the normal scores."""
        weights = rows.weights
        known, places = distinct_codes(rows.X[:, column])
        if len(places) < _MIN_ROWS_PER_CATEGORY * len(known):
            return None
        folds = rows.plan.folds(N_FOLDS)

        def fitted(scale: int, features: list[int]) -> tuple[Floats, float]:
            terms = _terms(tables[scale], features)
            coefficients = _ridge(terms, residuals[scale], weights, folds, places, len(known))
            errors = residuals[scale] - (coefficients[folds, places] * terms).sum(axis=1)
            return coefficients, float(weights @ errors**2)

        without = fitted(1, [])[1]
        enough = without * (1 - max(_LEAST_SHARE, 2 * _LEAST_NATS / weights.sum()))
        errors = {feature: fitted(1, [feature])[1] for feature in numbers[:_MAX_TRIED].tolist()}
        chosen = [
            f for f in sorted(errors, key=errors.__getitem__)[:_MAX_SLOPES] if errors[f] < enough
        ]
        if not chosen:
            return None
        return cls(
            column, known, np.array(chosen), np.array([fitted(s, chosen)[0] for s in (0, 1)])
        )

    def encode(self, codes: Floats, tables: Array, folds: Array | None) -> Floats:
        """Give the feature on both scales. Training rows come with their folds."""
        own = self.coefficients[:, -1 if folds is None else folds, find_codes(self.known, codes)]
        return (own * [_terms(table, self.features) for table in tables]).sum(axis=2)

    def for_queries(self) -> "CategorySlopes":
        """Drop what only training rows need."""
        return replace(self, coefficients=self.coefficients[:, -1:].copy())


def _terms(table: Array, features: Array | list[int]) -> Floats:
    return np.c_[np.ones(len(table)), table[:, features]]


def _ridge(
    terms: Floats, y: Floats, weights: Floats, folds: Array, places: Array, n_known: int
) -> Floats:
    """Fit each category without each fold, and with all. A last, new category gets zeros."""
    shape = (N_FOLDS + 1, n_known + 1)
    slots = folds * shape[1] + places
    both = np.c_[terms, y].T
    sums = np.array(
        [[np.bincount(slots, weights * a * b, np.prod(shape)) for b in both] for a in both[:-1]]
    )
    sums = sums.transpose(2, 0, 1).reshape(*shape, len(both) - 1, len(both))
    sums = sums.sum(axis=0) - sums
    squares = sums[..., :-1] + _PENALTY * np.eye(len(both) - 1)
    return np.linalg.solve(squares, sums[..., -1:])[..., 0]
