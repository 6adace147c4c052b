"""The training rows of one link: the columns that it may use, and how its forests grow."""

from dataclasses import dataclass, replace

import numpy as np

from .._classifier.forest.categorical_model import Choice
from .._estimator.jobs import Jobs
from .._input.batch import Batch
from .._regressor.forests import Rules
from .._typing import Array, Floats

# Links are the tasks, so each does its own work in one thread.
SERIAL = Jobs()
# The count of an outcome that no row had, such as a gap in a full column.
UNSEEN_COUNT = 0.01


@dataclass
class Context:
    """`n_ordered` is -1 for a column of numbers, and else counts its ordered levels."""

    X: Floats
    counts: Floats
    n_ordered: Array
    rules: Rules
    random: np.random.Generator

    def take(self, rows: Array) -> "Context":
        """Keep some rows."""
        return replace(self, X=self.X[rows], counts=self.counts[rows])

    def choice(self, labels: Array) -> Choice:
        """Learn outcomes, numbered from 0, each of which occurs."""
        batch = Batch(self.counts, labels.astype(np.int32), int(labels.max()) + 1, self.X)
        return Choice.fit(batch, self.n_ordered, 2 * self.rules.n_members, self.random, SERIAL)


def log_chances(choice: Choice, X: Floats, outcomes: Array) -> Floats:
    """Compute the log probability of each row's outcome."""
    return choice.log_proba(X, SERIAL)[np.arange(len(X)), outcomes]


def draw_outcomes(choice: Choice, X: Floats, random: np.random.Generator) -> Array:
    """Draw an outcome for each row."""
    below = np.cumsum(np.exp(choice.log_proba(X, SERIAL)), axis=1)
    return (below[:, :-1] <= random.random((len(X), 1)) * below[:, -1:]).sum(axis=1)
