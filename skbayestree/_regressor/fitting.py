"""Fitting the regressor, and the smaller fits that predict held-out rows and times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._ensemble.distinct_rows import N_FOLDS, DistinctRows
from .._estimator.jobs import Jobs
from .._features.calendar import REGRESSION_PARTS, SHARED_DATE, Calendar
from .._features.group_columns import GroupColumn
from .._features.scaling import Scaler
from .._features.target_screening import best_columns, dense_part
from .._features.text import TextTable
from .._features.time_column import (
    N_LATER_ROWS,
    ForwardSplit,
    TimeCandidates,
    TimeColumn,
    forward_gains,
    is_better_undated,
)
from .._input.column_types import ColumnType, category_mask, take_types
from .._typing import Array, Floats, Table
from .conditional_model import ConditionalModel
from .extrapolation.drift import COVERAGE, Drift, Forecast
from .features.text_scores import TextScores
from .model import RegressorModel, appended
from .trees.forests import TreeParameters

# A wide table keeps this many columns, and a long one as many as make this many entries.
_MAX_COLUMNS = 1024
_MIN_COLUMNS = 128
_MAX_ENTRIES = 2**26
_N_FORWARD_MEMBERS = 4


class _ForwardTrial(NamedTuple):
    """Small models of the rows before each origin, and how they did after it."""

    time: TimeColumn
    models: list[tuple[RegressorModel, ForwardSplit]]
    drift: Drift
    losses: Floats  # the root mean squared errors of their medians


@dataclass
class RegressorFitter:
    """What all models of one fit share."""

    types: list[ColumnType]
    grid: Grid | None
    times: TimeCandidates
    extrapolates: bool
    parameters: TreeParameters
    random: np.random.Generator
    jobs: Jobs

    def fit(self, rows: DistinctRows) -> RegressorModel:
        """Fit the model, with second ones for new groups and later dates where those need one."""
        group_column = GroupColumn.find(rows, self.types)
        for_first, for_groups, for_time = self.jobs.stages(
            1, (group_column is not None) / 2, (len(self.times.columns) > 0) / 2
        )
        of_known, of_new = group_column.training_rows(rows) if group_column else (rows, None)
        model = self._fit(of_known, self.parameters, for_first)
        if of_new is not None:
            parameters = self.parameters if rows.has_given_groups else self._smaller_parameters
            model.group_column = group_column
            model.for_new_groups = self._fit(of_new, parameters, for_groups, like=model.conditional)
        if self.times.columns:
            self._prepare_for_later_dates(of_known, model, for_time)
        return model

    @property
    def _smaller_parameters(self) -> TreeParameters:
        n_members = min(self.parameters.n_members, self.parameters.n_folds)
        return replace(self.parameters, n_members=n_members, boosts=False)

    def _prepare_for_later_dates(
        self, rows: DistinctRows, model: RegressorModel, jobs: Jobs
    ) -> None:
        """Choose the time, and widen the models beyond it.

        Later rows follow its trend, stay at its last level or get a model without it, whichever
        predicted best.
        """
        gains = np.bincount(
            model.origins(self.types), model.conditional.continuous.gains, len(self.types)
        )
        trials = [
            self._validate_forward(rows, time, small, model)
            for time in self.times.likely(rows.X, gains)
            if (small := self._forward_models(rows, time, hides_time=False))
        ]
        if not trials:
            return
        # The time is the date along which errors grow most, which a date of birth is not.
        dated = max(trials, key=lambda trial: trial.drift.factors.sum())
        model.time_column = time = dated.time
        for small_model, _ in dated.models:
            _stop_trend(small_model, time)
        stopped = self._validate_forward(rows, time, dated.models, model)
        stops_trend = forward_gains(dated.losses, stopped.losses).mean() > 0
        dated = stopped if stops_trend else dated
        for with_time in filter(None, (model, model.for_new_groups)):
            _widen(with_time, dated.drift)
            if stops_trend:
                _stop_trend(with_time, time)
        small = self._forward_models(rows, time, hides_time=True)
        undated = self._validate_forward(rows, time, small, model)
        if is_better_undated(dated.losses, undated.losses):
            model.for_later_dates = self._fit(
                rows, self._smaller_parameters, jobs, like=model.conditional, hidden_time=time
            )
            _widen(model.for_later_dates, undated.drift)

    def _fit(
        self,
        rows: DistinctRows,
        parameters: TreeParameters,
        jobs: Jobs,
        like: ConditionalModel | None = None,
        hidden_time: TimeColumn | None = None,
    ) -> RegressorModel:
        parts = [name for name in REGRESSION_PARTS if not (hidden_time and name == SHARED_DATE)]
        calendar = Calendar.fit(rows.X, self.types, parts)
        text_scores, held_out = self._fit_texts(rows)
        rows = replace(rows, X=appended(calendar.expand(rows.X), held_out))
        if hidden_time:
            rows = replace(rows, X=hidden_time.hidden(rows.X))
        types = calendar.expand_types(self.types) + [ColumnType()] * len(text_scores)
        n_kept = int(np.clip(_MAX_ENTRIES // len(rows.y), _MIN_COLUMNS, _MAX_COLUMNS))
        always_kept = np.r_[np.flatnonzero(category_mask(types))[:n_kept], self.times.columns]
        columns = np.union1d(best_columns(rows, rows.y, n_kept), always_kept.astype(np.intp))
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

    def _forward_models(
        self, rows: DistinctRows, time: TimeColumn, *, hides_time: bool
    ) -> list[tuple[RegressorModel, ForwardSplit]]:
        """Fit a small model to the rows before each origin."""
        n_members = min(self.parameters.n_members, _N_FORWARD_MEMBERS)
        parameters = replace(
            self.parameters, n_members=n_members, n_folds=_N_FORWARD_MEMBERS, boosts=False
        )
        quiet = replace(self.jobs, verbose=0)
        hidden_time = time if hides_time else None
        return [
            (self._fit(split.earlier, parameters, quiet, hidden_time=hidden_time), split)
            for split in time.splits(rows)
        ]

    def _validate_forward(
        self,
        rows: DistinctRows,
        time: TimeColumn,
        small_models: list[tuple[RegressorModel, ForwardSplit]],
        model: RegressorModel,
    ) -> _ForwardTrial:
        """Predict the rows after each origin."""
        target = model.conditional.continuous.target
        unit = target.deviation * target.marginal.unit
        quiet = replace(self.jobs, verbose=0)
        # A small model can run far off, which counts only up to one more range of the targets.
        reach = 2 * rows.y.min() - rows.y.max(), 2 * rows.y.max() - rows.y.min()
        levels = np.array([1 - COVERAGE, 1, 1 + COVERAGE])[:, None] / 2
        forecasts = []
        losses = []
        for small, (_, later, distances) in small_models:
            picks = np.arange(min(len(distances), N_LATER_ROWS))
            y = later.y[picks]
            weights = later.counts[picks]
            low, median, high = np.clip(
                small.distribution(later.X[picks], quiet).ppf(levels), *reach
            )
            errors = (y - low / 2 - high / 2) / unit
            forecasts.append(Forecast(errors, (high - low) / unit, distances[picks], weights))
            # The next days count as much as the next months, which have far more rows.
            by_nearness = weights / distances[picks]
            losses.append(np.sqrt(np.average(((y - median) / unit) ** 2, weights=by_nearness)))
        return _ForwardTrial(time, small_models, Drift.fit(time, forecasts), np.array(losses))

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


def _stop_trend(model: RegressorModel, time: TimeColumn) -> None:
    part = model.conditional.continuous
    part.without_trend = np.union1d(part.without_trend, np.searchsorted(model.columns, time.column))


def _widen(model: RegressorModel, drift: Drift) -> None:
    place = int(np.searchsorted(model.columns, drift.column))
    model.conditional.continuous.drift = replace(drift, column=place)
