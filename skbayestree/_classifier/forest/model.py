"""The fitted state of a classifier forest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._codec import stored
from ..._ensemble.resampling import content_folds
from ..._ensemble.stacking import HeldOutRows, Inputs, Stacking, WeightPrior
from ..._estimator.jobs import Jobs
from ..._estimator.updates import Commit
from ..._features.importances import ColumnSample
from ..._features.missing_values import (
    N_IMPUTATIONS,
    impute_unseen_missing,
    rows_with_unseen_missing,
)
from ..._features.second_models import WithSecondModels
from ..._input.batch import Batch
from ..._tree.hashing import hash_values
from ..._typing import Array, Floats, Table
from ..model import ClassifierModel
from ..scores import log_class_prior
from .bins import Bins, Cuts
from .calibration_window import CalibrationWindow
from .part import Part, Rows


@stored
@dataclass
class ForestModel(ClassifierModel[Cuts], WithSecondModels["ForestModel"]):
    """Members on shared bins, the parts that give the stacking inputs, and their weights."""

    bins: Bins
    parts: list[Part]
    stacking: Stacking
    sample: ColumnSample | None = None  # for the importances
    window: CalibrationWindow | None = None

    @property
    def log_prior(self) -> Floats:
        """The log probability of each class, as a column."""
        return log_class_prior(self.members[0].tree)

    @property
    def weight_priors(self) -> dict[str, WeightPrior]:
        """The names of all inputs, with the priors of their weights."""
        return {name: prior for part in self.parts for name, prior in part.weight_priors.items()}

    def prepare(self, selected: Table) -> Table:
        return self.bins.rank(selected)

    def row_bytes(self, X: Table) -> int:
        return super().row_bytes(X) + 4 * len(self.columns)

    def _rows(self, X: Table, selected: Table) -> Rows:
        return Rows(X, self.prepare(selected), self.categories, self.members, self.log_prior)

    def expanded_log_proba(self, X: Table, jobs: Jobs) -> Floats:
        result = np.empty((X.shape[0], len(self.stacking.offsets)))
        shares, is_left = self.divide_rows(X)
        for selector, second, is_taken in shares:
            result[is_taken] = second.expanded_log_proba(selector.hidden(X[is_taken]), jobs)
        if is_left.all():
            return super().expanded_log_proba(X, jobs)
        if is_left.any():
            result[is_left] = super().expanded_log_proba(X[is_left], jobs)
        return result

    def class_scores(self, X: Table, selected: Table, jobs: Jobs) -> Floats:
        rows = self._rows(X, selected)
        scores = np.tile(rows.log_prior + self.stacking.offsets[:, None], X.shape[0])
        for part in self.parts:
            scores += part.scores(rows, self.stacking, jobs)
        return scores

    def inputs(self, X: Table, jobs: Jobs) -> Inputs:
        """Compute all stacking inputs. A value that training never saw is imputed once."""
        selected = self.select(self.categories.encode(X))
        turns = np.arange(X.shape[0]) % N_IMPUTATIONS
        selected = impute_unseen_missing(selected, self.has_missing, self.imputation_values, turns)
        rows = self._rows(X, selected)
        inputs: Inputs = {}
        for part in self.parts:
            inputs |= part.inputs(rows, part.weight_priors, jobs)
        return inputs

    def plan_calibration(self, batch: Batch, size: int, jobs: Jobs) -> list[Commit]:
        """Predict rows that are about to be learned, and prepare to fit the stacking to them."""
        return self._plan_calibration(replace(batch, X=self.calendar.expand(batch.X)), size, jobs)

    def _plan_calibration(self, batch: Batch, size: int, jobs: Jobs) -> list[Commit]:
        commits = []
        shares, is_left = self.divide_rows(batch.X)
        for selector, second, is_taken in shares:
            taken = replace(batch.take(is_taken), X=selector.hidden(batch.X[is_taken]))
            commits += second._plan_calibration(taken, size, jobs)
        if not is_left.any():
            return commits
        batch = batch.take(is_left)
        if len(batch.labels) > size:
            batch = batch.take(np.arange(-size, 0))
        predicted = HeldOutRows(self.inputs(batch.X, jobs), batch.labels, batch.counts)
        window = self.window or CalibrationWindow(predicted.take(slice(0)))
        window = window.followed_by(predicted, size)
        stacking = self.stacking
        if window.is_due:
            stacking = window.stacking(self.weight_priors, self.log_prior)
            window = replace(window, n_new=0)

        def commit() -> None:
            self.window = window
            self.stacking = stacking

        return [*commits, commit]

    def learnable(self, selected: Table, names: Array | None) -> Table:
        """Impute the missing values that have no cell, by the row's hash, as `forget` will too."""
        if not rows_with_unseen_missing(selected, self.has_missing).any():
            return selected
        turns = content_folds(hash_values(selected), N_IMPUTATIONS)
        return impute_unseen_missing(selected, self.has_missing, self.imputation_values, turns)

    def plan_expanded_update(
        self, batch: Batch, sign: int, names: Array | None, jobs: Jobs
    ) -> Commit:
        commits = [super().plan_expanded_update(batch, sign, names, jobs)]
        for selector, second in self.second_models:
            hidden = replace(batch, X=selector.hidden(batch.X))
            commits.append(second.plan_expanded_update(hidden, sign, names, jobs))
        selected = self.select(self.categories.training_batch(batch).X)
        rows = self._rows(batch.X, self.learnable(selected, names))
        return self._with_parts(commits, [p.count(rows, batch, jobs) for p in self.parts], sign)

    def held_rows(self) -> Any:
        of_second = [second.held_rows() for _, second in self.second_models]
        return super().held_rows(), [part.held_rows() for part in self.parts], of_second

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        keys, counts, of_second = rows
        commits = [super().plan_merge(keys, jobs)]
        for (_, second), held in zip(self.second_models, of_second, strict=True):
            commits.append(second.plan_merge(held, jobs))
        return self._with_parts(commits, counts, sign=1)

    def _with_parts(self, commits: list[Commit], counts: list[Any], sign: int) -> Commit:
        parts = [
            part.plus(part_counts, sign)
            for part, part_counts in zip(self.parts, counts, strict=True)
        ]

        def commit() -> None:
            for planned in commits:
                planned()
            self.parts = parts

        return commit

    def emptied(self) -> "ForestModel":
        return replace(
            super().emptied(),
            parts=[part.emptied() for part in self.parts],
            for_new_groups=self.for_new_groups and self.for_new_groups.emptied(),
            for_later_dates=self.for_later_dates and self.for_later_dates.emptied(),
            sample=None,
            window=None,
        )

    def domain(self) -> list[Any]:
        of_second = [second.domain() for _, second in self.second_models]
        return [*super().domain(), self.bins, [part.emptied() for part in self.parts], of_second]
