"""The regressor's fitted state."""

from dataclasses import dataclass, field

import numpy as np

from .._codec import stored
from .._estimator.jobs import Jobs
from .._features.calendar import Calendar
from .._features.importances import ColumnSample
from .._features.second_models import WithSecondModels
from .._features.target_screening import dense_part
from .._features.text import numbers_of
from .._input.column_types import TEXT, ColumnType
from .._typing import Array, Floats, Table
from .conditional_model import ConditionalModel
from .distribution import PredictiveDistribution
from .features.text_scores import TextScores
from .mixture.row_mixtures import MixtureParameters


@stored
@dataclass
class RegressorModel(WithSecondModels["RegressorModel"]):
    """The calendar, the scores of texts, the columns in use, and the target's distribution."""

    calendar: Calendar
    columns: Array
    conditional: ConditionalModel
    text_scores: list[TextScores] = field(default_factory=list)
    sample: ColumnSample | None = None  # for the importances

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
        results = []
        shares, is_left = self.divide_rows(X)
        for selector, second, is_taken in shares:
            # The model for later dates has learned nothing from the time, but widens by it.
            rows = X[is_taken] if selector is self.time_column else selector.hidden(X[is_taken])
            results.append((is_taken, *second.conditional.predict(second.features(rows), jobs)))
        if is_left.all():
            return self.conditional.distribution(self.features(X), jobs)
        if is_left.any():
            results.append((is_left, *self.conditional.predict(self.features(X[is_left]), jobs)))
        masks, parts, logs = zip(*results, strict=True)
        parameters = MixtureParameters.interleaved(parts, masks)
        log_probabilities = np.empty((X.shape[0], logs[0].shape[1]))
        for mask, of_part in zip(masks, logs, strict=True):
            log_probabilities[mask] = of_part
        return self.conditional.distribution_of(parameters, log_probabilities)

    @property
    def row_bytes(self) -> int:
        """The memory that a query takes for each row."""
        return 8192 + 32 * len(self.columns)


def appended(X: Table, columns: list[Floats]) -> Table:
    """Put further columns behind the numbers of a table."""
    return np.column_stack([numbers_of(X), *columns]) if columns else X
