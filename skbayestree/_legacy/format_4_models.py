"""The arithmetic of models that were fitted in format 4, so that they answer as they did."""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._features.importances import Divergence, Predict
from .._features.text import mixed_rows
from .._typing import Floats, Table

_PREDICTED_ROWS = 2**13
_MAX_SHUFFLES = 8


@stored
@dataclass(frozen=True)
class UnweightedSample:
    """A sample for the importances whose cells all weigh the same."""

    cells: Table

    def without(self, X: Table) -> None:
        """Give up all cells, since it is not known which of them only these rows had."""

    def effects(self, predict: Predict, divergence: Divergence) -> Floats:
        """Give each column the mean divergence of the predictions that shuffling it causes."""
        n_rows, n_columns = self.cells.shape
        n_shuffles = int(np.clip(_PREDICTED_ROWS // (n_rows * n_columns), 1, _MAX_SHUFFLES))
        unshuffled = np.tile(predict(self.cells), (n_shuffles, 1))
        rows = np.tile(np.arange(n_rows), n_shuffles)
        others = (rows + np.repeat(1 + np.arange(n_shuffles), n_rows)) % n_rows
        effects = np.zeros(n_columns)
        for column in range(n_columns):
            sources = np.tile(rows[:, None], n_columns)
            sources[:, column] = others
            effects[column] = divergence(
                unshuffled, predict(mixed_rows(self.cells, sources))
            ).mean()
        return np.maximum(effects, 0).round(12)
