"""The regressor's fitted state, and the smaller fits that predict held-out rows and times."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._ensemble.distinct_rows import DistinctRows
from .._ensemble.observations import Observations, to_observations
from .._estimator.jobs import Jobs, by_blocks
from .._features.calendar import REGRESSION_PARTS, Calendar
from .._features.importances import shuffled_sample
from .._features.scaling import Scaler
from .._features.target_screening import best_columns, dense_part
from .._features.text import TextTable, hashed_cells, numbers_of
from .._input.batch import Batch
from .._input.column_types import TEXT, ColumnType, category_mask, take_types
from .._typing import Array, Floats, Table
from .distribution import PredictiveDistribution
from .drift import Drift
from .forests import TreeParameters
from .model import ConditionalModel
from .text_scores import TextScores

# A wide table keeps this many columns, and a long one as many as make this many entries.
_MAX_COLUMNS = 1024
_MIN_COLUMNS = 128
_MAX_ENTRIES = 2**26
# A date is validated forward if it has this share of the evidence about the target.
_LEAST_TIME_SHARE = 0.02
# A model that is validated forward learns from at most so many rows.
_MAX_EARLIER_ROWS = 2**14
_N_FORWARD_MEMBERS = 4
_N_OOB_FOLDS = 5


@stored
@dataclass
class RegressorModel:
    """The calendar, the scores of texts, the columns in use, and the target's distribution."""

    calendar: Calendar
    columns: Array
    conditional: ConditionalModel
    text_scores: list[TextScores] = field(default_factory=list)
    sample: Table | None = None  # for the importances

    def features(self, X: Table) -> Floats:
        """Make the dense table of the columns in use."""
        scores = [own.scores(X) for own in self.text_scores]
        return dense_part(_appended(self.calendar.expand(X), scores), self.columns)

    def origins(self, types: list[ColumnType]) -> Array:
        """Find the user's column behind each column in use."""
        texts = np.flatnonzero([own.kind == TEXT for own in types])
        return np.append(self.calendar.origins(len(types)), texts)[self.columns]

    def distribution(self, X: Table, jobs: Jobs) -> PredictiveDistribution:
        """Predict the rows of a checked table."""
        return self.conditional.distribution(self.features(X), jobs)

    @property
    def row_bytes(self) -> int:
        """The memory that a query takes for each row."""
        return 8192 + 32 * len(self.columns)

    def means(self, X: Table, jobs: Jobs) -> Floats:
        """Predict the means, in bounded memory."""
        return by_blocks(lambda rows: self.distribution(rows, jobs).mean(), X, self.row_bytes)


@dataclass
class RegressorFitter:
    """What all models of one fit share. `time_columns` are those that may be the time."""

    types: list[ColumnType]
    grid: Grid | None
    time_columns: Array
    is_time_named: bool
    parameters: TreeParameters
    random: np.random.Generator
    jobs: Jobs

    def fit(self, batch: Batch, y: Floats) -> RegressorModel:
        """Fit the model, and widen it for later times."""
        model = self._fit(batch, y, self.parameters, self.jobs)
        model.sample = shuffled_sample(batch)
        if (column := self._time_column(model)) is not None:
            continuous = model.conditional.continuous
            continuous.drift = self._validate_forward(batch, y, column, model)
            if continuous.for_new_groups is not None:
                continuous.for_new_groups.drift = continuous.drift
        return model

    def _fit(
        self, batch: Batch, y: Floats, parameters: TreeParameters, jobs: Jobs
    ) -> RegressorModel:
        calendar = Calendar.fit(batch.X, self.types, REGRESSION_PARTS)
        text_scores, held_out = self._fit_texts(batch, y)
        batch = replace(batch, X=_appended(calendar.expand(batch.X), held_out))
        types = calendar.expand_types(self.types) + [ColumnType()] * len(text_scores)
        n_kept = int(np.clip(_MAX_ENTRIES // len(y), _MIN_COLUMNS, _MAX_COLUMNS))
        always_kept = np.append(np.flatnonzero(category_mask(types))[:n_kept], self.time_columns)
        columns = np.union1d(best_columns(batch, y, n_kept), always_kept)
        conditional = ConditionalModel.fit(
            replace(batch, X=dense_part(batch.X, columns)),
            y,
            take_types(types, columns),
            self.grid,
            parameters,
            self.random,
            jobs,
            stays_in_range=False,
        )
        return RegressorModel(calendar, columns, conditional, text_scores)

    def _observations(self, batch: Batch, y: Floats) -> tuple[Observations, DistinctRows]:
        """Plan on the distinct rows, which are given too."""
        distinct = DistinctRows.of(batch, y, hashed_cells(batch.X))
        rows = replace(distinct.batch, X=distinct.cells)
        columns = best_columns(rows, distinct.y, _MIN_COLUMNS)
        is_category = category_mask(take_types(self.types, columns))
        X = dense_part(rows.X, columns)
        observations = to_observations(
            X, distinct.y, rows.counts, is_category, self.random, distinct.groups
        )
        return observations, distinct

    def _fit_texts(self, batch: Batch, y: Floats) -> tuple[list[TextScores], list[Floats]]:
        """Fit each column of text. Also give the scores of the training rows."""
        if not isinstance(batch.X, TextTable):
            return [], []
        rows, distinct = self._observations(batch, y)
        # A few far targets must not decide the slopes.
        scaler = Scaler.fit(EmpiricalDistribution(rows.y, rows.weights))
        targets = scaler.standardised(scaler.offsets(rows.y))
        targets -= np.average(targets, weights=rows.weights)
        models = []
        columns = []
        for place in range(len(batch.X.columns)):
            model, held_out = TextScores.fit(place, distinct.batch.X, rows, targets)
            means = np.bincount(rows.sources, held_out) / np.bincount(rows.sources)
            models.append(model)
            columns.append(means[distinct.places])
        return models, columns

    def _fit_quietly(self, batch: Batch, y: Floats, **changes: Any) -> RegressorModel:
        return self._fit(
            batch, y, replace(self.parameters, **changes), replace(self.jobs, verbose=0)
        )

    def _time_column(self, model: RegressorModel) -> int | None:
        """Take the column that was named, or else the date that says most, if it says enough."""
        if self.is_time_named or not len(self.time_columns):
            return next(iter(self.time_columns.tolist()), None)
        gains = np.bincount(
            model.origins(self.types), model.conditional.continuous.gains, len(self.types)
        )
        of_dates = gains[self.time_columns]
        if of_dates.max() <= _LEAST_TIME_SHARE * gains.sum():
            return None
        return int(self.time_columns[of_dates.argmax()])

    def _validate_forward(
        self, batch: Batch, y: Floats, column: int, model: RegressorModel
    ) -> Drift | None:
        distinct = DistinctRows.of(batch, y, hashed_cells(batch.X))
        rows = distinct.batch
        y = distinct.y
        target = model.conditional.continuous.target
        unit = target.deviation * target.marginal.unit
        n_members = min(self.parameters.n_members, _N_FORWARD_MEMBERS)

        def forecast(earlier: Array, later: Array, coverage: float) -> tuple[Floats, Floats]:
            earlier = earlier[:_MAX_EARLIER_ROWS]
            small = self._fit_quietly(
                rows.take(earlier),
                y[earlier],
                n_members=n_members,
                n_folds=_N_FORWARD_MEMBERS,
                boosts=False,
                finds_groups=False,
            )
            low, high = small.distribution(rows.X[later], self.jobs).interval(coverage)
            return (y[later] - low / 2 - high / 2) / unit, (high - low) / unit

        times = dense_part(numbers_of(rows.X), np.array([column]))[:, 0]
        return Drift.fit(int(np.searchsorted(model.columns, column)), times, rows.counts, forecast)

    def held_out_means(self, batch: Batch, y: Floats) -> Floats:
        """Predict each training row by a smaller model that saw neither it nor its group."""
        rows, distinct = self._observations(batch, y)
        y = distinct.y
        folds = rows.plan.folds(_N_OOB_FOLDS)
        n_members = min(self.parameters.n_members, 2 * self.parameters.n_folds)
        means = np.full(len(y), np.nan)
        for fold in np.unique(folds) if rows.plan.n_units > 1 else ():
            kept = rows.sources[folds != fold]
            train = replace(distinct.batch.take(kept), weights=rows.weights[folds != fold])
            small = self._fit_quietly(train, y[kept], n_members=n_members, finds_groups=False)
            held_out = rows.sources[folds == fold]
            means[held_out] = small.means(distinct.batch.X[held_out], self.jobs)
        return means[distinct.places]


def _appended(X: Table, columns: list[Floats]) -> Table:
    return np.column_stack([numbers_of(X), *columns]) if columns else X
