"""The training rows of one link: the columns that it may use, and how its forests grow."""

from dataclasses import dataclass, replace

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._domain.grids import Grid
from .._domain.matching import KnownValues
from .._ensemble.copies import count_observations
from .._ensemble.distinct_rows import DistinctRows
from .._estimator.jobs import Jobs
from .._features.calendar import Calendar
from .._input.batch import Batch
from .._input.column_types import CATEGORY, NUMBER, ColumnType, category_mask
from .._regressor.conditional_model import ConditionalModel
from .._regressor.trees.forests import TreeParameters
from .._typing import Array, Floats

# Links are the tasks, so each does its own work in one thread.
SERIAL = Jobs()
# The count of an outcome that no row had, such as a missing value in a full column.
UNSEEN_COUNT = 0.01
# Members that choose among many inputs differ more, so there are twice as many, with more cuts.
_MANY_INPUTS = 10
_MAX_CUTS = 48


@dataclass
class TrainingData:
    """The inputs of a link, with the count of each row, and the settings of its forests."""

    X: Floats
    counts: Floats
    types: list[ColumnType]
    parameters: TreeParameters
    random: np.random.Generator
    serves_draws: bool = True  # Best guesses need no repeats and no heaping.
    copies_single_values: bool = False  # Whether a key may give a value that only one row had.

    def take(self, rows: Array) -> "TrainingData":
        """Keep some rows."""
        return replace(self, X=self.X[rows], counts=self.counts[rows])

    def observed(
        self, y: Array, inputs: Array | slice = slice(None)
    ) -> tuple["TrainingData", Array]:
        """Give rows that are equal by chance a row each again, in random order, with their y.

        `inputs` are the columns by which y is predicted. Its values may repeat, as classes do.
        """
        batch = Batch.unlabelled(self.X[:, inputs], self.counts)
        n_observations = count_observations(batch, None, category_mask(self.types)[inputs])
        distinct = DistinctRows(
            self.counts, batch.labels, 1, self.X, y=y, n_observations=n_observations
        )
        rows = distinct.observations(self.random)
        return replace(self, X=rows.X, counts=rows.weights), rows.y

    def repeated_values(self) -> list[KnownValues]:
        """Find the numbers that occur more than once, which links may give a probability."""
        known = []
        for column, column_type in zip(self.X.T, self.types, strict=True):
            values, places = np.unique(column, return_inverse=True)
            is_repeated = np.bincount(places, np.maximum(self.counts, 1)) > 1
            known.append(
                KnownValues.of(values[is_repeated & (column_type.kind == NUMBER)], others=values)
            )
        return known

    def with_categories(self, holds_codes: Array) -> "TrainingData":
        """Take the marked inputs, which are whole numbers, for categories."""
        pairs = zip(self.types, holds_codes, strict=True)
        return replace(
            self,
            types=[
                ColumnType(CATEGORY) if is_code else column_type for column_type, is_code in pairs
            ],
        )

    def with_calendar(self, calendar: Calendar) -> "TrainingData":
        """Append the parts of the dates among the inputs."""
        return replace(self, X=calendar.expand(self.X), types=calendar.expand_types(self.types))

    def regressor(self, y: Floats, grid: Grid | None, atoms: Floats) -> ConditionalModel:
        """Learn the distribution of a number."""
        parameters = self.parameters
        if (n_inputs := self.X.shape[1]) >= _MANY_INPUTS:
            n_cuts = min(2 * n_inputs, _MAX_CUTS)
            parameters = replace(parameters, n_members=2 * parameters.n_members, n_cuts=n_cuts)
        if grid:  # Printed fractions would hide that the values fill their grid.
            y, atoms = grid.rounded(y), np.unique(grid.rounded(atoms))
        batch = Batch.unlabelled(self.X, self.counts)
        return ConditionalModel.fit(
            DistinctRows.of(batch, self.X, category_mask(self.types), y)[0],
            self.types,
            grid,
            parameters,
            self.random,
            SERIAL,
            stays_in_range=True,
            atoms=atoms,
        )

    def classifier(self, labels: Array) -> CategoricalModel:
        """Learn outcomes, numbered from 0, each of which occurs."""
        batch = Batch(self.counts, labels.astype(np.int32), int(labels.max()) + 1, self.X)
        rows, _ = DistinctRows.of(batch, self.X, category_mask(self.types))
        return CategoricalModel.fit(
            rows, self.types, self.parameters.for_classes(), self.random, SERIAL
        )


def log_probabilities(classifier: CategoricalModel, X: Floats, outcomes: Array) -> Floats:
    """Compute the log probability of each row's outcome."""
    return classifier.log_proba(X, SERIAL)[np.arange(len(X)), outcomes]


def draw_outcomes(classifier: CategoricalModel, X: Floats, random: np.random.Generator) -> Array:
    """Draw an outcome for each row."""
    return draw_from(np.exp(classifier.log_proba(X, SERIAL)), random)


def draw_from(weights: Floats, random: np.random.Generator) -> Array:
    """Draw a column for each row, in proportion to its weight."""
    below = np.cumsum(weights, axis=1)
    return (below[:, :-1] <= random.random((len(weights), 1)) * below[:, -1:]).sum(axis=1)
