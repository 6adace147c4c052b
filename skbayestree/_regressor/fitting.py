"""Fitting the regressor, and the smaller fits that predict held-out rows and times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._ensemble.distinct_rows import N_FOLDS, DistinctRows
from .._estimator.jobs import Jobs
from .._features.calendar import REGRESSION_PARTS, Calendar
from .._features.group_columns import GroupColumn
from .._features.scaling import Scaler
from .._features.target_screening import best_columns, dense_part
from .._features.text import TextTable, numbers_of
from .._input.column_types import ColumnType, category_mask, take_types
from .._typing import Array, Floats, Table
from .conditional_model import ConditionalModel
from .extrapolation.drift import Drift
from .features.text_scores import TextScores
from .model import RegressorModel, appended
from .trees.forests import TreeParameters

# A wide table keeps this many columns, and a long one as many as make this many entries.
_MAX_COLUMNS = 1024
_MIN_COLUMNS = 128
_MAX_ENTRIES = 2**26
# A date is validated forward if it has this share of the evidence about the target.
_LEAST_TIME_SHARE = 0.02
# A model that is validated forward learns from at most so many rows.
_MAX_EARLIER_ROWS = 2**14
_N_FORWARD_MEMBERS = 4


@dataclass
class RegressorFitter:
    """What all models of one fit share. `time_columns` are those that may be the time."""

    types: list[ColumnType]
    grid: Grid | None
    time_columns: Array
    is_time_named: bool
    extrapolates: bool
    parameters: TreeParameters
    random: np.random.Generator
    jobs: Jobs

    def fit(self, rows: DistinctRows) -> RegressorModel:
        """Fit the model, with a second one for new groups, and widen both for later times."""
        parameters = self.parameters
        group_column = GroupColumn.find(rows, self.types)
        for_first, for_groups, _ = self.jobs.stages(
            1, (group_column is not None) / 2, (len(self.time_columns) > 0) / 2
        )
        if group_column is None:
            model = self._fit(rows, parameters, for_first)
        else:
            of_known, of_new = group_column.training_rows(rows)
            model = self._fit(of_known, parameters, for_first)
            if not rows.has_given_groups:
                n_members = min(parameters.n_members, parameters.n_folds)
                parameters = replace(parameters, n_members=n_members, boosts=False)
            model.group_column = group_column
            model.for_new_groups = self._fit(of_new, parameters, for_groups, like=model.conditional)
        drifts = [
            self._validate_forward(rows, column, model) for column in self._likely_times(model)
        ]
        # The time is the date along which errors grow most, which a date of birth is not.
        drift = max(
            filter(None, drifts), key=lambda candidate: candidate.factors.sum(), default=None
        )
        if drift is not None:
            for widened in filter(None, (model, model.for_new_groups)):
                place = int(np.searchsorted(widened.columns, drift.column))
                widened.conditional.continuous.drift = replace(drift, column=place)
        return model

    def _fit(
        self,
        rows: DistinctRows,
        parameters: TreeParameters,
        jobs: Jobs,
        like: ConditionalModel | None = None,
    ) -> RegressorModel:
        calendar = Calendar.fit(rows.X, self.types, REGRESSION_PARTS)
        text_scores, held_out = self._fit_texts(rows)
        rows = replace(rows, X=appended(calendar.expand(rows.X), held_out))
        types = calendar.expand_types(self.types) + [ColumnType()] * len(text_scores)
        n_kept = int(np.clip(_MAX_ENTRIES // len(rows.y), _MIN_COLUMNS, _MAX_COLUMNS))
        always_kept = np.append(np.flatnonzero(category_mask(types))[:n_kept], self.time_columns)
        columns = np.union1d(best_columns(rows, rows.y, n_kept), always_kept)
        conditional = ConditionalModel.fit(
            replace(rows, X=dense_part(rows.X, columns)),
            take_types(types, columns),
            self.grid,
            parameters,
            self.random,
            jobs,
            stays_in_range=False,
            like=like,
        )
        conditional.continuous.follows_trends = self.extrapolates
        return RegressorModel(calendar, columns, conditional, text_scores)

    def _fit_texts(self, distinct: DistinctRows) -> tuple[list[TextScores], list[Floats]]:
        """Fit each column of text. Also give the scores of the training rows."""
        if not isinstance(distinct.X, TextTable):
            return [], []
        rows = replace(distinct, X=distinct.X.numbers).observations(self.random)
        # A few far targets must not decide the slopes.
        scaler = Scaler.fit(EmpiricalDistribution(rows.y, rows.weights))
        targets = scaler.standardised(scaler.offsets(rows.y))
        targets -= np.average(targets, weights=rows.weights)
        models = []
        columns = []
        for place in range(len(distinct.X.columns)):
            model, held_out = TextScores.fit(place, distinct.X, rows, targets)
            models.append(model)
            columns.append(np.bincount(rows.sources, held_out) / np.bincount(rows.sources))
        return models, columns

    def _fit_quietly(self, rows: DistinctRows, **changes: Any) -> RegressorModel:
        return self._fit(rows, replace(self.parameters, **changes), replace(self.jobs, verbose=0))

    def _likely_times(self, model: RegressorModel) -> list[int]:
        """Take the column that was named, or else the dates that say enough about the target."""
        if self.is_time_named or not len(self.time_columns):
            return self.time_columns.tolist()
        gains = np.bincount(
            model.origins(self.types), model.conditional.continuous.gains, len(self.types)
        )
        is_telling = gains[self.time_columns] > _LEAST_TIME_SHARE * gains.sum()
        return self.time_columns[is_telling].tolist()

    def _validate_forward(
        self, rows: DistinctRows, column: int, model: RegressorModel
    ) -> Drift | None:
        y = rows.y
        target = model.conditional.continuous.target
        unit = target.deviation * target.marginal.unit
        n_members = min(self.parameters.n_members, _N_FORWARD_MEMBERS)

        def forecast(earlier: Array, later: Array, coverage: float) -> tuple[Floats, Floats]:
            earlier = earlier[:_MAX_EARLIER_ROWS]
            small = self._fit_quietly(
                rows.take(earlier),
                n_members=n_members,
                n_folds=_N_FORWARD_MEMBERS,
                boosts=False,
            )
            low, high = small.distribution(rows.X[later], self.jobs).interval(coverage)
            # A small model can run far off, which counts only up to one more range of the targets.
            low, high = np.clip([low, high], 2 * y.min() - y.max(), 2 * y.max() - y.min())
            return (y[later] - low / 2 - high / 2) / unit, (high - low) / unit

        times = dense_part(numbers_of(rows.X), np.array([column]))[:, 0]
        return Drift.fit(column, times, rows.counts, forecast)

    def fold_models(
        self, rows: DistinctRows, model: RegressorModel
    ) -> Iterator[tuple[RegressorModel, Table, Array]]:
        """Yield smaller models, each with the rows that it did not see and their places."""
        if rows.has_given_groups and model.group_column:
            _, rows = model.group_column.training_rows(rows)
        n_members = min(self.parameters.n_members, 2 * self.parameters.n_folds)
        parameters = replace(self.parameters, n_members=n_members)
        stages = self.jobs.stages(*[1] * N_FOLDS)
        for (train, test, places), jobs in zip(rows.folds(), stages, strict=False):
            yield self._fit(train, parameters, jobs), test.X, places
