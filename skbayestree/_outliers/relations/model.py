"""The relations among the held rows' columns, and the terms that they add to a score.

A number is predicted by a line on all other columns, on two scales, and by the mean of its row's
category. A category is predicted by one other category. Orders between columns, and a row's nearest
neighbours, give two more terms. Of each kind, a row pays for its largest surprise, so that
unrelated columns hide nothing. It also pays the mean surprise of its residuals. A held row is left
out of all sums that predict it.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.special import softmax

from ..._typing import Array, Floats
from ..column_counts import ColumnCounts
from .groups import GroupMeans, Groups, PairCounts
from .linear import LinearResiduals
from .neighbours import Neighbours
from .orders import Order, find_orders
from .scales import ColumnScales, residual_scales, residual_surprises

_MIN_ROWS = 30
_MAX_NUMBERS = 256
_MAX_GROUPED_COLUMNS = 24
# A number with so few values also acts as a category, and a category with so few enters the lines.
_FEW_VALUES = 12
_SCALE_ROWS = 4096
_N_REFERENCES = 512
# A prediction counts if its residuals have at most this share of the column's deviation.
_USEFUL_SCALE = 0.8
# No scale is taken to be smaller, since most rows of a column with one usual value have no error.
_LEAST_SCALE = 0.02
_LEAST_SHARE_OF_RMS = 0.25
# The weights of the surprises, beside the trees' log density.
_LARGEST_RESIDUAL_WEIGHT = 0.3
_MEAN_RESIDUAL_WEIGHT = 1.0
_PAIR_WEIGHT = 2.0
_NEIGHBOUR_WEIGHT = 14.0


@dataclass
class Relations:
    """Tables have the shape (columns, rows)."""

    numbers: Array
    scales: list[ColumnScales]
    groups: list[Groups]
    indicators: list[tuple[int, float]]  # a column and one of its categories
    lines: list[LinearResiduals]
    means: list[tuple[int, int, GroupMeans]]  # places among the numbers and the groups
    residual_scales: Floats
    pairs: list[tuple[int, int, PairCounts]]  # two places among the groups
    orders: list[Order]
    neighbours: Neighbours | None = None

    @classmethod
    def fit(
        cls,
        columns: Floats,
        counts: list[ColumnCounts],
        is_category: Array,
        weights: Floats,
        removed: Floats,
    ) -> "Relations | None":
        """Learn from distinct rows that are in the random order of their hashes."""
        n_values = np.array([len(column.values) for column in counts])
        varies = np.array([column.varies for column in counts])
        numbers = np.flatnonzero(varies & ~is_category)[:_MAX_NUMBERS]
        if columns.shape[1] < _MIN_ROWS or varies.sum() < 2:
            return None
        is_grouped = (
            varies & (is_category | (n_values <= _FEW_VALUES)) & (2 * n_values <= weights.sum())
        )
        grouped = np.flatnonzero(is_grouped)[np.argsort(~is_category[is_grouped], kind="stable")]
        groups = [
            Groups.of(column, columns[column]) for column in grouped[:_MAX_GROUPED_COLUMNS].tolist()
        ]
        indicators = [
            (own.column, value)
            for own in groups
            if is_category[own.column] and len(own.values) <= _FEW_VALUES
            for value in own.values.tolist()
        ]
        scales = [ColumnScales.of(counts[column]) for column in numbers]
        orders = find_orders(columns, numbers[n_values[numbers] > 2], weights)
        model = cls(numbers, scales, groups, indicators, [], [], np.empty(0), [], orders)
        places = [own.places(columns) for own in groups]
        model._fit_pairs(places, weights, removed)
        if len(numbers):
            model._fit_numbers(columns, places, weights, removed, n_values[numbers] > 2)
        return model

    def _fit_pairs(self, places: list[Array], weights: Floats, removed: Floats) -> None:
        best: dict[int, tuple[int, int, PairCounts]] = {}
        for parent, child in permutations(range(len(self.groups)), 2):
            both = places[parent], places[child]
            found = PairCounts.fit(self.groups[parent], self.groups[child], both, weights, removed)
            if found and (child not in best or found.explained > best[child][2].explained + 1e-9):
                best[child] = parent, child, found
        self.pairs = list(best.values())

    def _fit_numbers(
        self,
        columns: Floats,
        places: list[Array],
        weights: Floats,
        removed: Floats,
        is_scored: Array,
    ) -> None:
        tables = self._features(columns)
        self.lines = [LinearResiduals.fit(table, weights) for table in tables]
        self.neighbours = Neighbours.fit(tables[0][: len(self.numbers), :_N_REFERENCES])
        rows = slice(_SCALE_ROWS)
        for number in np.flatnonzero(is_scored).tolist() if self.groups else ():
            values = tables[1][number]
            trials = [
                GroupMeans.fit(own, p, values, weights)
                for own, p in zip(self.groups, places, strict=True)
            ]
            errors = [
                t.residuals(p[rows], values[rows], removed[rows])
                for t, p in zip(trials, places, strict=True)
            ]
            sizes = residual_scales(np.array(errors), weights[rows])[0]
            sizes[[own.column == self.numbers[number] for own in self.groups]] = np.inf
            if sizes.min() < _USEFUL_SCALE:
                best = int(sizes.round(9).argmin())
                self.means.append((number, best, trials[best]))
        residuals = self._residuals(
            [t[:, rows] for t in tables], [p[rows] for p in places], removed[rows]
        )
        root_squares = np.sqrt(
            np.average(np.nan_to_num(residuals) ** 2, axis=1, weights=weights[rows])
        )
        of_bulk, of_tails = residual_scales(residuals, weights[rows])
        is_useful = (np.maximum(of_bulk, root_squares) < _USEFUL_SCALE) & is_scored[self._predicted]
        sizes = np.max([of_bulk, of_tails, _LEAST_SHARE_OF_RMS * root_squares], axis=0)
        self.residual_scales = np.where(is_useful, np.maximum(sizes, _LEAST_SCALE), np.inf)

    @property
    def _predicted(self) -> Array:
        """The place among the numbers of each row of `_residuals`."""
        every = np.arange(len(self.numbers))
        return np.concatenate([every, every, [number for number, _, _ in self.means]]).astype(
            np.intp
        )

    def _features(self, columns: Floats) -> list[Floats]:
        """Give the standard values and the normal scores, each followed by the indicators."""
        pairs = list(zip(self.scales, columns[self.numbers], strict=True))
        indicators = [
            np.nan_to_num(columns[c], nan=np.inf, posinf=np.inf) == v for c, v in self.indicators
        ]
        return [
            np.array([scales.standard(values) for scales, values in pairs] + indicators),
            np.array([scales.normal_scores(values) for scales, values in pairs] + indicators),
        ]

    def _residuals(self, tables: list[Floats], places: list[Array], removed: Floats) -> Floats:
        n_numbers = len(self.numbers)
        of_lines = [
            line.residuals(table, removed)[:n_numbers]
            for line, table in zip(self.lines, tables, strict=True)
        ]
        of_means = [
            means.residuals(places[group], tables[1][number], removed)
            for number, group, means in self.means
        ]
        return np.vstack(of_lines + of_means)

    def surprises(self, columns: Floats, removed: Floats) -> Floats:
        """Give the terms of each row, each under the column that it blames."""
        terms = np.zeros(columns.shape)
        places = [own.places(columns) for own in self.groups]
        of_pairs = [
            _PAIR_WEIGHT * pair.surprises((places[parent], places[child]), removed)
            for parent, child, pair in self.pairs
        ]
        _add_largest(terms, of_pairs, [pair.child.column for _, _, pair in self.pairs])
        # The two columns of a broken order share its surprise.
        of_orders = [order.surprises(columns, removed) / 2 for order in self.orders]
        _add_largest(terms, of_orders, [order.smaller for order in self.orders])
        _add_largest(terms, of_orders, [order.larger for order in self.orders])
        if not self.lines:
            return terms

        tables = self._features(columns)
        is_useful = np.isfinite(self.residual_scales)
        residuals = np.nan_to_num(self._residuals(tables, places, removed)[is_useful])
        of_residuals = residual_surprises(residuals / self.residual_scales[is_useful, None])
        predicted = self.numbers[self._predicted[is_useful]]
        if len(predicted):
            # The columns of a broken relation have similar residuals, and share the largest.
            shares = softmax(of_residuals / 2, axis=0)
            of_largest = _LARGEST_RESIDUAL_WEIGHT * of_residuals.max(axis=0) * shares
            of_mean = _MEAN_RESIDUAL_WEIGHT * of_residuals / len(predicted)
            for column, surprises in zip(predicted, of_largest + of_mean, strict=True):
                terms[column] += surprises
        if self.neighbours is None:
            return terms

        of_neighbours, features = self.neighbours.surprises(tables[0], removed)
        terms[self.numbers[features], np.arange(len(features))] += _NEIGHBOUR_WEIGHT * of_neighbours
        return terms


def _add_largest(
    terms: Floats, surprises: Floats | list[Floats], blamed: Array | list[int]
) -> None:
    """Add each row's largest surprise to the term of the column that it blames."""
    if len(surprises):
        largest = np.argmax(surprises, axis=0)
        terms[np.take(blamed, largest), np.arange(len(largest))] += np.max(surprises, axis=0)
