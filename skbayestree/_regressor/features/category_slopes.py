"""A feature for slopes that differ among many categories.

A column of numbers gets such slopes only if they lower the out-of-fold error by more than chance.
"""

import numpy as np

from ..._ensemble.distinct_rows import Observations
from ..._features.category_effects import N_FOLDS, CategoryEffects, CategoryRows
from ..._typing import Array, Floats

_MAX_SLOPES = 4
_MAX_TRIED = 64
_MIN_ROWS_PER_CATEGORY = 4
# A slope must gain so many nats, and this share of the squared error.
_LEAST_NATS = 10
_LEAST_SHARE = 0.03


def fit_slopes(
    column: int, rows: Observations, tables: Array, numbers: Array, residuals: Floats
) -> CategoryEffects | None:
    """Choose among the `numbers` of both tables, on the last scale, which is of normal scores."""
    folds = rows.plan.folds(N_FOLDS)
    categories = CategoryRows(rows.X, column, folds, rows.weights)
    if len(folds) < _MIN_ROWS_PER_CATEGORY * len(categories.known):
        return None

    def error_with(features: list[int]) -> float:
        lines = categories.lines(residuals[-1:], tables[-1:], features)
        predictions = lines.encode(rows.X[:, column], folds, tables[-1:])[0]
        return float(rows.weights @ (residuals[-1] - predictions) ** 2)

    enough = error_with([]) * (1 - max(_LEAST_SHARE, 2 * _LEAST_NATS / rows.weights.sum()))
    errors = np.array([error_with([feature]) for feature in numbers[:_MAX_TRIED].tolist()])
    best = np.argsort(errors, kind="stable")[:_MAX_SLOPES]
    chosen = numbers[best[errors[best] < enough]].tolist()
    return categories.lines(residuals, tables, chosen) if chosen else None
