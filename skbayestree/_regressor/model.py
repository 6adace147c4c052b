"""The regressor's fitted state."""

from dataclasses import dataclass, field

import numpy as np

from .._codec import stored
from .._estimator.jobs import Jobs
from .._features.calendar import Calendar
from .._features.group_columns import GroupColumn
from .._features.importances import ColumnSample
from .._features.target_screening import dense_part
from .._features.text import numbers_of
from .._input.column_types import TEXT, ColumnType
from .._typing import Array, Floats, Table
from .conditional_model import ConditionalModel
from .distribution import PredictiveDistribution
from .features.text_scores import TextScores


@stored
@dataclass
class RegressorModel:
    """The calendar, the scores of texts, the columns in use, and the target's distribution.

    If a column names groups, a second model predicts the groups that training did not see.
    """

    calendar: Calendar
    columns: Array
    conditional: ConditionalModel
    text_scores: list[TextScores] = field(default_factory=list)
    sample: ColumnSample | None = None  # for the importances
    group_column: GroupColumn | None = None
    for_new_groups: "RegressorModel | None" = None

    def features(self, X: Table) -> Floats:
        """Make the dense table of the columns in use."""
        scores = [text.scores(X) for text in self.text_scores]
        return dense_part(appended(self.calendar.expand(X), scores), self.columns)

    def origins(self, types: list[ColumnType]) -> Array:
        """Find the user's column behind each column in use."""
        texts = np.flatnonzero([column_type.kind == TEXT for column_type in types])
        return np.append(self.calendar.origins(len(types)), texts)[self.columns]

    def distribution(self, X: Table, jobs: Jobs) -> PredictiveDistribution:
        """Predict the rows of a checked table."""
        if self.group_column is None or self.for_new_groups is None:
            return self.conditional.distribution(self.features(X), jobs)
        is_new = self.group_column.is_new(X)
        if not is_new.any():
            return self.conditional.distribution(self.features(X), jobs)
        second = self.for_new_groups
        hidden = second.features(self.group_column.hidden(X[is_new]))
        parameters, log_probabilities = second.conditional.predict(hidden, jobs)
        if not is_new.all():
            of_known = self.conditional.predict(self.features(X[~is_new]), jobs)
            parameters = of_known[0].interleaved(parameters, is_new)
            order = np.argsort(np.argsort(is_new, kind="stable"))
            log_probabilities = np.vstack([of_known[1], log_probabilities])[order]
        return self.conditional.distribution_of(parameters, log_probabilities)

    @property
    def row_bytes(self) -> int:
        """The memory that a query takes for each row."""
        return 8192 + 32 * len(self.columns)


def appended(X: Table, columns: list[Floats]) -> Table:
    """Put further columns behind the numbers of a table."""
    return np.column_stack([numbers_of(X), *columns]) if columns else X
