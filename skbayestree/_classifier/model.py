"""What the fitted states of both classifiers share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from .._domain.columns import missing_columns
from .._estimator.jobs import Jobs, by_blocks
from .._estimator.keyed import KeyedModel
from .._estimator.member import Partition
from .._estimator.updates import Commit
from .._features.calendar import Calendar
from .._features.category_encoder import CategoryEncoder
from .._features.missing_values import over_imputations, rows_with_unseen_missing
from .._input.batch import Batch
from .._input.tables import column_name
from .._typing import Array, Floats, Table
from .importances import label_gains

_ROUNDS = 12


@dataclass
class ClassifierModel(KeyedModel[Partition], ABC):
    """Members with one root for each class.

    `has_missing` marks the columns in use in which training saw NaN. `imputation_values` holds rows
    of typical values that replace any other NaN.
    """

    has_missing: Array
    imputation_values: Floats
    categories: CategoryEncoder
    calendar: Calendar = field(default_factory=Calendar, kw_only=True)

    def origins(self, columns: Array, n_features: int) -> Array:
        """Find the user's columns behind those that the calendar and the categories make."""
        return self.calendar.origins(n_features)[self.categories.origins(columns)]

    @abstractmethod
    def class_scores(self, X: Table, selected: Table, jobs: Jobs) -> Floats:
        """Compute log probabilities, up to a constant for each row, for each class and row."""

    def log_proba(self, X: Table, jobs: Jobs) -> Floats:
        """Compute the log probability of each class, in columns."""
        return self.expanded_log_proba(self.calendar.expand(X), jobs)

    def expanded_log_proba(self, X: Table, jobs: Jobs) -> Floats:
        """Compute `log_proba` of rows that have the columns of the calendar."""

        def of_complete(rows: Array | None, values: Table) -> Floats:
            scores = self.class_scores(X if rows is None else X[rows], values, jobs)
            return log_softmax(scores, axis=0).T

        encoded = self.categories.encode(X)
        selected = self.select(encoded)
        unknown = rows_with_unseen_missing(selected, self.has_missing)
        if not unknown.any():
            return of_complete(None, selected)
        # Average over typical values, since the model knows nothing about such a missing value.
        result = np.empty((X.shape[0], self.members[0].tree.n_groups))
        if not unknown.all():
            result[~unknown] = of_complete(np.flatnonzero(~unknown), selected[~unknown])
        guesses = over_imputations(
            of_complete, selected, np.flatnonzero(unknown), self.has_missing, self.imputation_values
        )
        log_lifts = self.categories.log_lifts(encoded[unknown]) if self.categories.orders else None
        result[unknown] = _mean_of_guesses(guesses, log_lifts)
        return result

    def log_proba_by_blocks(self, X: Table, jobs: Jobs) -> Floats:
        """Compute `log_proba` in bounded memory."""
        return by_blocks(partial(self.log_proba, jobs=jobs), X, self.row_bytes(X))

    def importances(self, n_features: int, jobs: Jobs) -> Floats:
        """Give each of the user's columns what the model learns from it about the labels."""
        origins = self.origins(self.columns, n_features)
        return np.bincount(origins, self.label_gains(jobs), n_features).astype(float)

    def label_gains(self, jobs: Jobs) -> Floats:
        """Sum what the members' splits of each column in use say about the labels."""
        gains = jobs.in_threads(lambda m: label_gains(m, len(self.columns)), self.members)
        return sum(gains, np.zeros(len(self.columns)))

    def plan_update(self, batch: Batch, sign: int, names: Array | None, jobs: Jobs) -> Commit:
        if names is not None:
            names = names[self.calendar.origins(len(names))]
        batch = replace(batch, X=self.calendar.expand(batch.X))
        return self.plan_expanded_update(batch, sign, names, jobs)

    def plan_expanded_update(
        self, batch: Batch, sign: int, names: Array | None, jobs: Jobs
    ) -> Commit:
        """Prepare to add or remove rows that have the columns of the calendar."""
        return super().plan_update(self.categories.training_batch(batch), sign, names, jobs)

    def domain(self) -> list[Any]:
        return [*super().domain(), self.categories, self.calendar]

    def learnable(self, selected: Table, names: Array | None) -> Table:
        if (unseen := missing_columns(selected) & ~self.has_missing).any():
            column = column_name(int(self.columns[unseen.argmax()]), names)
            raise ValueError(
                f"There is a NaN in {column}, which had none in the first batch, so the domain "
                "has no cell for it. Impute it, or fit again on rows that include one."
            )
        return selected


def _mean_of_guesses(guesses: Floats, log_lifts: Floats | None) -> Floats:
    """Average over imputations. A category counts as far as it suits the row's likely classes."""
    mean = logsumexp(guesses, axis=0) - np.log(len(guesses))
    if log_lifts is not None:
        given_class = softmax(log_lifts, axis=0)
        proba = np.exp(guesses)
        estimate = np.exp(mean)
        for _ in range(_ROUNDS):
            weights = (given_class * estimate).sum(axis=2, keepdims=True)
            estimate = (weights * proba).sum(axis=0)
        mean = log_softmax(logsumexp(guesses + np.log(weights + 1e-300), axis=0), axis=1)
    return mean
