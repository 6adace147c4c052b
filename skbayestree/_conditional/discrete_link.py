"""The link of a column with few values: a choice among them."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._codec import stored
from .._domain.marginals.distribution import MarginalDistribution
from .._typing import Array, Floats
from .column_kinds import DiscreteColumn
from .limits import UNLIMITED_SHARE, Limits
from .training_data import SERIAL, TrainingData, draw_from, draw_outcomes, log_probabilities


@stored
@dataclass
class DiscreteLink:
    """The column's own distribution, whose mass on the values that occurred is shared out anew.

    Under rules or bounds, only the values that occurred and keep them are drawn.
    """

    values: Floats
    distribution: MarginalDistribution
    classifier: CategoricalModel | None
    limits: Limits

    @classmethod
    def fit(
        cls, kind: DiscreteColumn, y: Floats, data: TrainingData, limits: Limits
    ) -> "DiscreteLink":
        """Learn which value a row has."""
        link = cls(kind.values, kind.distribution, None, limits)
        if len(kind.values) > 1:
            link.classifier = data.classifier(link._nearest(y)[0])
        return link

    def _nearest(self, y: Floats) -> tuple[Array, Array]:
        """Find each value's place among the known ones, and mark those that are known."""
        known = self.distribution.positions(self.values)
        positions = self.distribution.positions(y)
        places = np.minimum(np.searchsorted(known, positions), len(known) - 1)
        return places, known[places] == positions

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        distribution = self.distribution
        places, is_known = self._nearest(y)
        result = distribution.log_density(distribution.positions(y))
        if self.classifier is not None and is_known.any():
            log_mass = np.logaddexp.reduce(
                distribution.log_density(distribution.positions(self.values))
            )
            result[is_known] = log_mass + log_probabilities(
                self.classifier, X[is_known], places[is_known]
            )
        is_atom = np.isin(
            distribution.positions(y), distribution.edges[1:][np.diff(distribution.edges) == 0]
        )
        if self.limits.has_rules:
            chosen = self._within_rules(X)[np.arange(len(X)), places] * is_known
            within = np.log((1 - UNLIMITED_SHARE) * chosen + 1e-300)
            result = np.logaddexp(within, result + np.log(UNLIMITED_SHARE))
        return result - np.log(distribution.unit) * ~is_atom

    def _probabilities(self, X: Floats) -> Floats:
        if self.classifier is None:
            return np.ones((len(X), 1))
        return np.exp(self.classifier.log_proba(X, SERIAL))

    def _within_rules(self, X: Floats) -> Floats:
        """Share out the probability among the values that keep the rules, or break them least."""
        low, high = self.limits.of_rows(X)
        excess = np.maximum(np.maximum(low[:, None] - self.values, self.values - high[:, None]), 0)
        is_allowed = excess <= excess.min(axis=1, keepdims=True) + 1e-9 * self.distribution.unit
        probabilities = (self._probabilities(X) + 1e-300) * is_allowed
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def best_guess(self, X: Floats) -> Floats:
        """Give the value that lies nearest to the mean."""
        means = (self._within_rules(X) * self.values).sum(axis=1)
        return self.values[np.abs(self.values - means[:, None]).argmin(axis=1)]

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values. A constant or a pair stays as it is, and no sign is new."""
        distribution = self.distribution
        values = self.values
        if self.limits.has_rules:
            return values[draw_from(self._within_rules(X), random)]
        drawn = distribution.values(distribution.ppf(random.random(len(X))))
        is_new = ~self._nearest(drawn)[1] & (len(values) > 2)
        is_new &= ((drawn >= 0) | (values[0] < 0)) & ((drawn <= 0) | (values[-1] > 0))
        is_new &= (self.limits.tails[0] <= drawn) & (drawn <= self.limits.tails[1])
        places = 0 if self.classifier is None else draw_outcomes(self.classifier, X, random)
        return np.where(is_new, drawn, values[places])
