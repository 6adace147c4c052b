"""Fitting a classifier forest: its parts, and then their stacking on held-out rows.

A stacking input must come from parts that knew nothing of the row's label. The parts see to that
by leaving out one row at a time. But labels also order the categories and screen the columns of a
wide table, and the other rows of a group betray a row. Then the inputs are *cross-fitted*: a small
forest is fitted from scratch without each fold, and predicts that fold.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import logsumexp

from ..._domain.options import ColumnOptions
from ..._ensemble.distinct_rows import DistinctRows
from ..._ensemble.resampling import calibration_sample
from ..._ensemble.stacking import HeldOutRows, Inputs, Stacking, fit_stacking
from ..._estimator.jobs import Jobs
from ..._features.category_encoder import CategoryEncoder
from ..._features.group_columns import GroupColumn
from ..._features.time_column import N_LATER_ROWS, TimeCandidates, TimeColumn, is_better_undated
from ..._input.column_types import ColumnType
from ..._typing import Array, Floats
from .calibration_window import CalibrationWindow
from .greedy.forest import GreedyForest
from .linear.model import LinearModel
from .members.member_votes import MemberVotes
from .model import ForestModel
from .part import Part
from .terms.presence import PresenceModel
from .terms.text_terms import TextTerms
from .training_rows import MAX_CANDIDATES, ForestSettings, TrainingRows, n_calibration_rows

# Without its own time, a row is predicted at so many earlier ones.
_N_DRAWN_TIMES = 8
# So many members tell which dates say something about the labels.
_N_SCREENING_MEMBERS = 8
# The members come first, since they give the class prior.
PARTS = (MemberVotes, LinearModel, GreedyForest, PresenceModel, TextTerms)


@dataclass
class ForestFitter:
    """What all forests of one fit share."""

    types: list[ColumnType]
    options: ColumnOptions
    settings: ForestSettings
    random: np.random.Generator
    jobs: Jobs
    holds_out_once: bool = False  # whether cross-fitting saves time by predicting only one half

    def fit_with_second_models(
        self, rows: DistinctRows, times: TimeCandidates, origins: Array
    ) -> tuple[ForestModel, Floats]:
        """Fit a forest, and smaller ones for new groups and later dates where those need one.

        `origins` are the user's columns behind all columns, those of the calendar included.
        """
        smaller = self._halved()
        group_column = GroupColumn.find(rows, self.types)
        of_known, of_new = group_column.training_rows(rows) if group_column else (rows, None)
        model, resolution = self.fit(of_known)
        if of_new is not None:
            model.group_column = group_column
            model.for_new_groups, _ = (self if rows.has_given_groups else smaller).fit(of_new)
        if times.columns:
            model.time_column, is_misleading = smaller._choose_time(of_known, times, origins, model)
            if model.time_column is not None and is_misleading:
                undated = model.time_column.training_rows(of_known)
                smallest = replace(smaller._halved(), holds_out_once=True)
                model.for_later_dates, _ = smallest.fit(undated)
        return model, resolution

    def _halved(self) -> "ForestFitter":
        n_estimators = max(self.settings.n_estimators // 2, 1)
        return replace(self, settings=replace(self.settings, n_estimators=n_estimators))

    def _choose_time(
        self, rows: DistinctRows, times: TimeCandidates, origins: Array, model: ForestModel
    ) -> tuple[TimeColumn | None, bool]:
        """Find the date that helps later rows least, and tell whether it harms them."""
        few_members = replace(model, members=model.members[:_N_SCREENING_MEMBERS])
        gains = np.bincount(origins, few_members.importances(len(origins), self.jobs))
        trials = []
        for time in times.likely(rows.X, gains):
            dated, undated = self._forward_losses(rows, time, model.stacking)
            if len(dated):
                trials.append((is_better_undated(dated, undated), (dated - undated).mean(), time))
        if not trials:
            return None, False
        is_misleading, _, time = max(trials, key=lambda trial: trial[:2])
        return time, is_misleading

    def _forward_losses(self, rows: DistinctRows, time: TimeColumn, stacking: Stacking) -> Floats:
        """Give the log losses after each origin: a row with the time, and a row without it.

        To spare a second small forest, the same one is averaged over the earlier times.
        """
        losses = []
        for earlier, later, _ in time.splits(rows):
            forest = replace(self._fold_forest(earlier), stacking=stacking)
            picks, counts = calibration_sample(later, N_LATER_ROWS)
            X = later.X[picks]
            of_labels = np.arange(len(picks)), later.labels[picks]
            drawn = self.random.choice(time.values(earlier.X), (_N_DRAWN_TIMES, len(picks)))
            tables = [X, *(time.hidden(X, times) for times in drawn)]
            logs = np.array([forest.log_proba_by_blocks(t, self.jobs)[of_labels] for t in tables])
            averaged = logsumexp(logs[1:], axis=0) - np.log(_N_DRAWN_TIMES)
            losses += [-np.average(found, weights=counts) for found in (logs[0], averaged)]
        return np.reshape(losses, (-1, 2)).T

    def fit(self, rows: DistinctRows) -> tuple[ForestModel, Floats]:
        """Fit a forest, and report each column's resolution."""
        categories = CategoryEncoder.fit(rows, self.types, for_forest=True)
        training = TrainingRows.of(rows, categories, self.options, self.settings)
        is_screened = len(training.resolution) > MAX_CANDIDATES
        needs_cross_fitting = rows.plan.has_groups or is_screened or categories.may_leak(rows)
        training.calibrates = not (needs_cross_fitting and rows.plan.n_units > 1)
        model, held_out = self._fit_parts(training, self.jobs)
        if not training.calibrates:
            held_out = self._cross_fit(rows, is_wide=is_screened)
        held_out = replace(held_out, counts=held_out.counts / rows.design_effect)
        if size := self.settings.calibration_window:
            model.window = CalibrationWindow.of_first_batch(held_out, size, rows.counts.mean())
        model.stacking = fit_stacking(
            held_out,
            model.weight_priors,
            model.log_prior,
            n_columns=rows.X.shape[1],
            streaming=self.settings.streaming,
        )
        return model, training.resolution

    def held_out_probabilities(self, rows: DistinctRows, model: ForestModel) -> Floats:
        """Predict each training row by a small forest that saw neither it nor its group."""
        if rows.has_given_groups and model.group_column and model.for_new_groups:
            _, rows = model.group_column.training_rows(rows)
            model = model.for_new_groups
        sums = np.zeros((len(rows.y), rows.n_classes))
        for train, test, places in rows.folds():
            forest = replace(self._fold_forest(train), stacking=model.stacking)
            sums[places] += np.exp(forest.log_proba_by_blocks(test.X, self.jobs))
        sums[~sums.any(axis=1)] = 1  # A lone row has nothing to be predicted from.
        return sums / sums.sum(axis=1, keepdims=True)

    def _fit_parts(self, training: TrainingRows, jobs: Jobs) -> tuple[ForestModel, HeldOutRows]:
        """Fit all but the stacking. Also give the inputs of the out-of-bag rows."""
        parts: list[Part] = []
        inputs: Inputs = {}
        for kind in PARTS:
            part, part_inputs = kind.fit(training, self.random, jobs)
            if part is not None:
                parts.append(part)
                inputs |= part_inputs
        model = ForestModel(
            training.columns,
            self.options.finite_bounds,
            training.members,
            has_missing=training.has_missing,
            imputation_values=training.imputation_values,
            categories=training.categories,
            bins=training.bins,
            parts=parts,
            stacking=Stacking({}, np.zeros(training.labels.n_classes)),
        )
        oob = training.out_of_bag
        return model, HeldOutRows(inputs, oob.labels, oob.counts)

    def _fold_forest(self, batch: DistinctRows) -> ForestModel:
        """Fit a small forest from scratch, with its encoder and its choice of columns."""
        categories = CategoryEncoder.fit(batch, self.types, for_forest=True)
        settings = replace(self.settings, is_cross_fitted=True)
        training = TrainingRows.of(batch, categories, self.options, settings)
        training.calibrates = False
        return self._fit_parts(training, replace(self.jobs, verbose=0))[0]

    def _cross_fit(self, rows: DistinctRows, *, is_wide: bool) -> HeldOutRows:
        """Predict as many folds as the stacking needs."""
        folds = rows.needed_folds(is_wide=is_wide)
        if self.holds_out_once:
            folds = islice(rows.folds(n_folds=2), 1)
        held_out = []
        for train, test, _ in folds:
            picks, counts = calibration_sample(test, n_calibration_rows(test.n_classes))
            inputs = self._fold_forest(train).inputs(test.X[picks], self.jobs)
            held_out.append(HeldOutRows(inputs, test.labels[picks], counts))
        return HeldOutRows.joined(held_out)
