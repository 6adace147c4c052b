"""A table as the trees see it: once standardised, and once as normal scores."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._codec import stored
from ..._domain.empirical import EmpiricalDistribution
from ..._ensemble.distinct_rows import Observations
from ..._ensemble.resampling import Resampling
from ..._features.category_effects import N_FOLDS, CategoryEffects
from ..._features.missing_values import IMPUTATION_LEVELS, shuffle_quantiles
from ..._input.column_types import ColumnType
from ..._typing import Array, Floats
from .category_slopes import fit_slopes
from .column_encoders import MAX_FLAGS, NumberEncoder, TargetEncoder

_ROWS_PER_SLOPE = 20


@stored
@dataclass
class FeatureEncoder:
    """The encoders of all columns that vary, and rows of typical values for the unknown ones."""

    encoders: list[NumberEncoder | TargetEncoder]
    imputation_values: Floats
    slopes: list[CategoryEffects] = field(default_factory=list)

    @classmethod
    def fit(cls, rows: Observations, types: list[ColumnType], targets: Floats) -> "FeatureEncoder":
        """Learn the columns."""
        X = rows.X
        weights = rows.weights
        encoders: list[NumberEncoder | TargetEncoder] = []
        quantiles = np.empty((len(IMPUTATION_LEVELS), X.shape[1]))
        for column, column_type in enumerate(types):
            values = np.ascontiguousarray(X[:, column])
            marginal = EmpiricalDistribution(
                values, None if weights.min() == weights.max() else weights
            )
            quantiles[:, column] = marginal.quantiles(IMPUTATION_LEVELS)
            has_missing = np.isnan(values)
            if len(marginal.values) == 1 and has_missing.all() == has_missing.any():
                continue
            if column_type.is_category:
                encoders.append(TargetEncoder.fit(column, rows, targets))
            if not column_type.is_unordered:
                encoders.append(
                    NumberEncoder.fit(column, marginal, has_missing=bool(has_missing.any()))
                )
        features = cls(encoders, shuffle_quantiles(quantiles))
        return features._with_many_categories(rows, targets)

    def _with_many_categories(self, rows: Observations, targets: Floats) -> "FeatureEncoder":
        """Fit many categories to the residuals of a line on the rest, which needs fewer rows."""
        X = rows.X
        weights = rows.weights
        is_many = [
            isinstance(e, TargetEncoder) and len(e.means.known) > MAX_FLAGS for e in self.encoders
        ]
        others = [e for e, many in zip(self.encoders, is_many, strict=True) if not many]
        if not any(is_many) or not 0 < sum(e.width for e in others) < len(X) / _ROWS_PER_SLOPE:
            return self
        residuals = []
        tables = replace(self, encoders=others).encode(X, rows.plan)
        for table, target in zip(tables, targets, strict=True):
            slopes = ridge_slopes(table, target, weights)
            residuals.append(target - np.einsum("ni,i->n", table, slopes))
        encoders = list(self.encoders)
        for index in np.flatnonzero(is_many):
            column = encoders[index].column
            encoders[index] = TargetEncoder.fit(column, rows, np.array(residuals))
        features = replace(self, encoders=encoders)
        tables = features.encode(X, rows.plan)
        numbers = features.number_places
        found = [
            fit_slopes(encoders[index].column, rows, tables, numbers, np.array(residuals))
            for index in np.flatnonzero(is_many)
        ]
        return replace(features, slopes=[slope for slope in found if slope is not None])

    @cached_property
    def origins(self) -> Array:
        """The column behind each feature."""
        columns = np.array([encoder.column for encoder in self.encoders], np.intp)
        columns = np.repeat(columns, [encoder.width for encoder in self.encoders])
        return np.append(columns, [slope.column for slope in self.slopes]).astype(np.intp)

    @property
    def number_places(self) -> Array:
        """The feature that holds the value of each column of numbers."""
        starts = np.cumsum([0] + [encoder.width for encoder in self.encoders])[:-1]
        return starts[[isinstance(encoder, NumberEncoder) for encoder in self.encoders]]

    def unknown(self, X: Floats) -> Array:
        """Mark the missing values and the categories that training never saw."""
        marks = np.zeros(X.shape, bool)
        complete = [e.column for e in self._numbers if not e.has_missing]
        marks[:, complete] = np.isnan(X[:, complete])
        for encoder in self.encoders:
            if isinstance(encoder, TargetEncoder):
                marks[:, encoder.column] |= encoder.unknown(X[:, encoder.column])
        return marks

    @cached_property
    def _numbers(self) -> list[NumberEncoder]:
        return [encoder for encoder in self.encoders if isinstance(encoder, NumberEncoder)]

    @cached_property
    def _ranges(self) -> tuple[Array, Floats]:
        """The columns of numbers, and their two ends, the two starts of far values, and medians."""
        limits = [
            (np.r_[e.scaler.ends, e.far_offsets, 0] + e.scaler.centre) * e.scaler.unit
            for e in self._numbers
        ]
        return np.array([e.column for e in self._numbers], np.intp), np.reshape(limits, (-1, 5)).T

    def values_beyond(self, X: Floats) -> tuple[Array, Array, Floats, Floats, Floats]:
        """List the numbers beyond their columns' ranges, but for far values that training saw.

        Each has its row and column, the end that it passed, the outward step of which two lead
        from the median to that end, and its distance from the end in such steps.
        """
        columns, (low, high, far_low, far_high, medians) = self._ranges
        values = X[:, columns]
        is_beyond = ((values < low) & (values > far_low)) | ((values > high) & (values < far_high))
        rows, places = np.nonzero(is_beyond & (low < high))
        values = values[rows, places]
        is_above = values > high[places]
        ends = np.where(is_above, high[places], low[places])
        starts = np.where(medians[places] == ends, (low / 2 + high / 2)[places], medians[places])
        steps = ends / 2 - starts / 2
        with np.errstate(over="ignore"):
            return rows, columns[places], ends, steps, (values - ends) / steps

    def encode(self, X: Floats, plan: Resampling | None = None) -> Array:
        """Make both float32 tables. Each ends in a constant, so that none is empty.

        Training rows come with their plan, and get the means of categories in the other folds.
        """
        folds = None if plan is None else plan.folds(N_FOLDS)
        tables = np.ones((2, len(X), len(self.origins) + 1), np.float32)
        start = 0
        for encoder in self.encoders:
            both = encoder.encode(X[:, encoder.column], folds)
            for table, features in zip(tables, both, strict=True):
                for offset, feature in enumerate(features):
                    table[:, start + offset] = feature
            start += encoder.width
        for offset, slope in enumerate(self.slopes):
            tables[:, :, start + offset] = slope.encode(X[:, slope.column], folds, tables)
        return tables

    def for_queries(self) -> "FeatureEncoder":
        """Drop what only training rows need."""
        encoders = [
            replace(e, means=e.means.for_queries()) if isinstance(e, TargetEncoder) else e
            for e in self.encoders
        ]
        slopes = [slope.for_queries() for slope in self.slopes]
        return replace(self, encoders=encoders, slopes=slopes)


def ridge_slopes(table: Array, y: Floats, weights: Floats) -> Floats:
    """Fit a linear model with a penalty of one row on each slope."""
    weighted: Array = table.T * weights
    return np.linalg.solve(weighted @ table + np.eye(table.shape[1]), weighted @ y)
