"""Choosing relations: screening proposes them, and leave-one-out keeps those that predict."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Floats
from ..column_counts import ColumnCounts
from .groups import GroupMeans, Groups, PairRelation
from .linear import LinearResiduals
from .model import Relations
from .neighbours import Neighbours
from .orders import find_orders
from .scales import ColumnScales, residual_scales
from .screening import sample_rows, unexplained_shares

_MIN_ROWS = 30
_MAX_SCREENED = 1024
_MAX_NUMBERS = 256
_MAX_INDICATED_COLUMNS = 24
_N_CANDIDATES = 2
# A number with so few values also acts as a category, and a category with so few gets indicators.
_FEW_VALUES = 12
_SCALE_ROWS = 4096
_N_REFERENCES = 512
# A prediction counts if its residuals have at most this share of the deviation that was left.
_USEFUL_SCALE = 0.8
_PROMISING_SCALE = 0.9
# No scale is taken to be smaller, since most rows of a column with one usual value have no error.
_LEAST_SCALE = 0.02
_LEAST_SHARE_OF_RMS = 0.25


@dataclass
class HeldRows:
    """Distinct rows in the random order of their hashes, as a table of shape (columns, rows)."""

    columns: Floats
    counts: list[ColumnCounts]
    is_category: Array
    weights: Floats
    removed: Floats  # the weight that is left out of each row to score it

    def groups(self, column: int) -> Groups:
        """Group the rows by one column."""
        return Groups.of(column, self.counts[column], is_category=self.is_category[column])


@dataclass
class _Screened:
    """The columns that were screened, and the share of each that each other leaves unexplained."""

    columns: Array
    unexplained: Floats

    def parents(self, child: int, most: float) -> list[int]:
        """List the few columns that predict one best, if they leave less than `most` of it."""
        shares = self.unexplained[:, np.searchsorted(self.columns, child)]
        best = np.argsort(shares, kind="stable")[:_N_CANDIDATES]
        return self.columns[best[shares[best] < most]].tolist()

    def most_related(self, is_offered: Array, n_columns: int) -> Array:
        """Pick the columns that predict another best, or are best predicted."""
        least = np.minimum(self.unexplained.min(axis=0), self.unexplained.min(axis=1))
        ranked = self.columns[np.argsort(least, kind="stable")]
        return np.sort(ranked[is_offered[ranked]][:n_columns])


def fit_relations(held: HeldRows) -> Relations | None:
    """Learn the relations of a table, unless it is too small to have any."""
    varying = np.flatnonzero([counts.varies for counts in held.counts])[:_MAX_SCREENED]
    if len(held.weights) < _MIN_ROWS or len(varying) < 2:
        return None
    scales = {c: ColumnScales.of(held.counts[c]) for c in varying[~held.is_category[varying]]}
    rows = sample_rows(len(varying), held.weights / held.removed)
    sample = [
        scales[column].normal_scores(values) if column in scales else np.nan_to_num(values, nan=-1)
        for column, values in zip(varying, held.columns[:, rows][varying], strict=True)
    ]
    screened = _Screened(varying, unexplained_shares(np.array(sample), held.is_category[varying]))

    n_values = np.array([len(counts.values) for counts in held.counts])
    has_few = n_values <= _FEW_VALUES
    numbers = screened.most_related(~held.is_category, _MAX_NUMBERS)
    indicated = screened.most_related(held.is_category & has_few, _MAX_INDICATED_COLUMNS)
    children = varying[(held.is_category | has_few)[varying]].tolist()
    relations = Relations(
        numbers,
        scales=[scales[column] for column in numbers],
        indicators=[(c, value) for c in indicated.tolist() for value in held.counts[c].values],
        pairs=[pair for child in children if (pair := _best_pair(held, screened, child))],
        orders=find_orders(held.columns, numbers[n_values[numbers] > 2], held.weights),
    )
    if len(numbers):
        _fit_numbers(relations, held, screened, is_scored=n_values[numbers] > 2)
    return relations


def _best_pair(held: HeldRows, screened: _Screened, child: int) -> PairRelation | None:
    trials = [
        PairRelation.fit(
            held.groups(parent), held.groups(child), held.columns, held.weights, held.removed
        )
        for parent in screened.parents(child, _PROMISING_SCALE)
    ]
    return max(filter(None, trials), key=lambda pair: round(pair.explained, 9), default=None)


def _fit_numbers(
    relations: Relations, held: HeldRows, screened: _Screened, *, is_scored: Array
) -> None:
    """Add the linear models, the neighbours, the group means and the scales of all residuals."""
    features = relations.features(held.columns)
    n_numbers = len(relations.numbers)
    relations.linear_models = [LinearResiduals.fit(table, held.weights) for table in features]
    relations.neighbours = Neighbours.fit(features[0][:n_numbers, :_N_REFERENCES])

    rows = slice(_SCALE_ROWS)
    weights = held.weights[rows]
    removed = held.removed[rows]
    residuals = [
        relations.residuals(held.columns[:, rows], [f[:, rows] for f in features], removed)
    ]
    left_by_linear = np.minimum(residual_scales(residuals[0][n_numbers:], weights)[0], 1)
    for number in np.flatnonzero(is_scored).tolist():
        values = features[1][number]
        least = _USEFUL_SCALE * left_by_linear[number]
        best = None
        for parent in screened.parents(relations.numbers[number], least / _PROMISING_SCALE):
            groups = held.groups(parent)
            places = groups.places(held.columns)
            means = GroupMeans.fit(groups, places, values, held.weights)
            errors = means.residuals(places[rows], values[rows], removed)
            if (scale := residual_scales(errors[None], weights)[0, 0]) < least - 1e-9:
                least = scale
                best = means, errors
        if best is not None:
            relations.means.append((number, best[0]))
            residuals.append(best[1])

    table = np.vstack(residuals)
    root_squares = np.sqrt(np.average(np.nan_to_num(table) ** 2, axis=1, weights=weights))
    of_bulk, of_tails = residual_scales(table, weights)
    is_useful = (np.maximum(of_bulk, root_squares) < _USEFUL_SCALE) & is_scored[relations.predicted]
    sizes = np.max([of_bulk, of_tails, _LEAST_SHARE_OF_RMS * root_squares], axis=0)
    relations.residual_scales = np.where(is_useful, np.maximum(sizes, _LEAST_SCALE), np.inf)
