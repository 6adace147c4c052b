"""The relations among the held rows' columns, and the terms that they add to a score.

A number is predicted by a linear model of all other columns, on two scales, and by its mean within
the groups of one other column. A category is predicted by the groups of one other column. Orders
between columns, and a row's nearest neighbours, give two more terms. Of each kind, a row pays for
its largest surprise, so that unrelated columns hide nothing. It also pays the mean surprise of its
residuals. A held row is left out of all sums that predict it. `fitting.py` chooses the relations.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from ..._typing import Array, Floats
from .groups import GroupMeans, PairRelation
from .linear import LinearResiduals
from .neighbours import Neighbours
from .orders import Order
from .scales import ColumnScales, residual_surprises

# The weights of the surprises, beside the trees' log density.
_LARGEST_RESIDUAL_WEIGHT = 0.3
_MEAN_RESIDUAL_WEIGHT = 1.0
_PAIR_WEIGHT = 2.0
_NEIGHBOUR_WEIGHT = 14.0
# Scores that are closer than this are a tie, so that rounding decides nothing.
TIE = 1e-9


@dataclass
class Relations:
    """Tables have the shape (columns, rows)."""

    numbers: Array
    scales: list[ColumnScales]
    indicators: list[tuple[int, float]]  # a column and one of its categories
    pairs: list[PairRelation]
    orders: list[Order]
    linear_models: list[LinearResiduals] = field(default_factory=list)
    means: list[tuple[int, GroupMeans]] = field(default_factory=list)  # with a place in `numbers`
    residual_scales: Floats = field(default_factory=lambda: np.empty(0))  # infinite if useless
    neighbours: Neighbours | None = None

    @property
    def predicted(self) -> Array:
        """The place among the numbers of each row of `residuals`."""
        every = list(range(len(self.numbers)))
        return np.array(every + every + [number for number, _ in self.means], np.intp)

    def features(self, columns: Floats) -> list[Floats]:
        """Give the standard values and the normal scores, each followed by the indicators."""
        pairs = list(zip(self.scales, columns[self.numbers], strict=True))
        indicators = [columns[column] == value for column, value in self.indicators]
        return [
            np.array([scales.standard(values) for scales, values in pairs] + indicators),
            np.array([scales.normal_scores(values) for scales, values in pairs] + indicators),
        ]

    def residuals(self, columns: Floats, features: list[Floats], removed: Floats) -> Floats:
        """Give the residuals of both linear models, and then those of the group means."""
        of_linear = [
            model.residuals(table, removed)[: len(self.numbers)]
            for model, table in zip(self.linear_models, features, strict=True)
        ]
        of_means = [
            means.residuals(means.groups.places(columns), features[1][number], removed)
            for number, means in self.means
        ]
        return np.vstack(of_linear + of_means)

    def surprises(self, columns: Floats, removed: Floats) -> Floats:
        """Give the terms of each row, each under the column that it blames."""
        terms = np.zeros(columns.shape)
        # The two columns of a broken pair or order share its surprise.
        of_pairs = [_PAIR_WEIGHT * pair.surprises(columns, removed) / 2 for pair in self.pairs]
        _add_largest(terms, of_pairs, [pair.parent.column for pair in self.pairs])
        _add_largest(terms, of_pairs, [pair.child.column for pair in self.pairs])
        of_orders = [order.surprises(columns, removed) / 2 for order in self.orders]
        _add_largest(terms, of_orders, [order.smaller for order in self.orders])
        _add_largest(terms, of_orders, [order.larger for order in self.orders])
        if not self.linear_models:
            return terms

        features = self.features(columns)
        if (is_useful := np.isfinite(self.residual_scales)).any():
            residuals = np.nan_to_num(self.residuals(columns, features, removed)[is_useful])
            of_residuals = residual_surprises(residuals / self.residual_scales[is_useful, None])
            # The columns of a broken relation have similar residuals, and share the largest.
            shares = softmax(of_residuals / 2, axis=0)
            of_largest = _LARGEST_RESIDUAL_WEIGHT * of_residuals.max(axis=0) * shares
            of_mean = _MEAN_RESIDUAL_WEIGHT * of_residuals / len(of_residuals)
            blamed = self.numbers[self.predicted[is_useful]]
            for column, surprises in zip(blamed, of_largest + of_mean, strict=True):
                terms[column] += surprises
        if self.neighbours is not None:
            of_neighbours, offsets = self.neighbours.surprises(features[0], removed)
            blamed = self.numbers[self.neighbours.used]
            terms[blamed] += _NEIGHBOUR_WEIGHT * of_neighbours * _shares_of_largest(offsets)
        return terms


def _add_largest(terms: Floats, surprises: list[Floats], blamed: list[int]) -> None:
    """Add each row's largest surprise to the term of the column that it blames."""
    if surprises:
        table = np.array(surprises)
        np.add.at(terms, blamed, table.max(axis=0) * _shares_of_largest(table))


def _shares_of_largest(table: Floats) -> Floats:
    """Mark the largest entry of each column. Ties share the mark, so that rounding decides none."""
    is_largest = table >= table.max(axis=0) - TIE
    return is_largest / is_largest.sum(axis=0)
