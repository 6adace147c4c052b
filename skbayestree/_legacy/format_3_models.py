"""The arithmetic of models that were fitted in format 3, so that they answer as they did."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.linear.design import Design
from .._classifier.forest.ranks import hash_ranks
from .._codec import stored
from .._regressor.mixture.histogram_part import HistogramPart
from .._typing import Array, Floats


@stored
@dataclass(frozen=True)
class ProjectedTreeInputs:
    """The greedy trees also saw discriminant scores, fitted without the fold of a row's bins."""

    design: Design
    columns: Array
    paired: Array
    slopes: Floats  # of shape (folds, features, directions)

    def table(self, ranks: Array) -> Array:
        """Make the table of rows from their bins."""
        n_folds, _, n_directions = self.slopes.shape
        folds = (hash_ranks(ranks) >> np.uint64(24)).astype(np.intp) % n_folds
        encoded = self.design.as_bytes(ranks)
        scores = np.empty((n_directions, ranks.shape[1]), np.uint8)
        for rows, features in self.design.blocks(encoded):
            of_folds = features @ np.hstack(list(self.slopes))
            of_folds = of_folds.reshape(len(features), n_folds, n_directions)
            scores[:, rows] = np.clip(
                of_folds[np.arange(len(features)), folds[rows]].T + 128, 0, 255
            )
        return np.concatenate([ranks[self.columns], scores, encoded[self.paired]])


@stored
class BroadHistogramPart(HistogramPart):
    """The masses were raised to the power 5 / 4."""

    @staticmethod
    def sharpened(masses: Floats) -> Floats:
        masses = masses + 1e-30
        return masses * np.sqrt(np.sqrt(masses))
