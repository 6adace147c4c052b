"""The training rows of one link: the columns that it may use, and how its forests grow."""

from dataclasses import dataclass, replace

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._estimator.jobs import Jobs
from .._input.batch import Batch
from .._input.column_types import ColumnType
from .._regressor.forests import TreeParameters
from .._typing import Array, Floats

# Links are the tasks, so each does its own work in one thread.
SERIAL = Jobs()
# The count of an outcome that no row had, such as a missing value in a full column.
UNSEEN_COUNT = 0.01


@dataclass
class TrainingData:
    """The inputs of a link, with the count of each row, and the settings of its forests."""

    X: Floats
    counts: Floats
    types: list[ColumnType]
    parameters: TreeParameters
    random: np.random.Generator

    def take(self, rows: Array) -> "TrainingData":
        """Keep some rows."""
        return replace(self, X=self.X[rows], counts=self.counts[rows])

    def classifier(self, labels: Array) -> CategoricalModel:
        """Learn outcomes, numbered from 0, each of which occurs."""
        batch = Batch(self.counts, labels.astype(np.int32), int(labels.max()) + 1, self.X)
        return CategoricalModel.fit(
            batch, self.types, 2 * self.parameters.n_members, self.random, SERIAL
        )


def log_probabilities(classifier: CategoricalModel, X: Floats, outcomes: Array) -> Floats:
    """Compute the log probability of each row's outcome."""
    return classifier.log_proba(X, SERIAL)[np.arange(len(X)), outcomes]


def draw_outcomes(classifier: CategoricalModel, X: Floats, random: np.random.Generator) -> Array:
    """Draw an outcome for each row."""
    below = np.cumsum(np.exp(classifier.log_proba(X, SERIAL)), axis=1)
    return (below[:, :-1] <= random.random((len(X), 1)) * below[:, -1:]).sum(axis=1)
