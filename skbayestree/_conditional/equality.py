"""A value that often equals one of its inputs, as a year of renovation equals that of building."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._codec import stored
from .._typing import Array, Floats
from .training_data import SERIAL, TrainingData

# Beyond what independent columns would give, so many rows and this share of all must be equal.
_LEAST_ROWS = 10
_LEAST_SHARE = 0.03
_LEAST_EXCESS_FACTOR = 3


@stored
@dataclass
class Equality:
    """The classifier's outcome 0 is that the value equals the input `source`."""

    source: int
    classifier: CategoricalModel
    step: float

    @classmethod
    def fit(
        cls, y: Floats, data: TrainingData, candidates: Array, step: float
    ) -> "Equality | None":
        """Take the input that is equal most often, unless that is chance or one frequent value."""
        observed, targets = data.observed(y)
        values, counts = np.unique(targets, return_counts=True)
        best = None
        most = max(_LEAST_ROWS, _LEAST_SHARE * len(targets))
        for column in candidates.tolist():
            x = observed.X[:, column]
            is_equal = x == targets
            if is_equal.sum() < most:
                continue
            nearest = np.minimum(np.searchsorted(values, x), len(values) - 1)
            by_chance = counts[nearest] * (values[nearest] == x) / len(targets)
            # A value that is frequent in both columns, such as zero, is an atom already.
            is_telling = by_chance < 1 / (2 * _LEAST_EXCESS_FACTOR)
            excess = is_equal[is_telling].sum() - _LEAST_EXCESS_FACTOR * by_chance[is_telling].sum()
            steps = (x[~np.isnan(x)] - y[0]) / (step or np.inf)
            if excess >= most and np.allclose(steps, np.rint(steps), rtol=0, atol=1e-3):
                best = column
                most = excess
        return None if best is None else cls(best, data.classifier(data.X[:, best] != y), step)

    def chances(self, X: Floats) -> Floats:
        """Compute the probability that each row's value equals its input."""
        chances = np.exp(self.classifier.log_proba(X, SERIAL)[:, 0])
        return np.minimum(chances, 1 - 1e-6) * ~np.isnan(X[:, self.source])

    def mixed(self, X: Floats, y: Floats, log_densities: Floats) -> Floats:
        """Mix the input's value into the log densities of the other values."""
        chances = self.chances(X)
        others = np.log1p(-chances) + log_densities
        log_chances = np.log(chances + 1e-300)
        equal = np.logaddexp(others, log_chances - np.log(self.step)) if self.step else log_chances
        return np.where(np.abs(X[:, self.source] - y) <= self.step / 2, equal, others)
