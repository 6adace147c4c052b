"""The links of numbers: a choice among few values, or the regressor."""

from dataclasses import dataclass, replace

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._domain.marginal_distribution import MarginalDistribution
from .._input.batch import Batch
from .._regressor.model import ConditionalModel
from .._typing import Array, Floats, Plain
from .column_kinds import DiscreteColumn, NumericColumn
from .heaping import Heaping, round_strides
from .training_data import SERIAL, TrainingData, draw_outcomes, log_probabilities

# Members that choose among many inputs differ more, so there are twice as many, with more cuts.
_MANY_INPUTS = 10
_MAX_CUTS = 48
_HEAP_ROWS = 2048


@dataclass
class DiscreteLink:
    """The column's own distribution, whose mass on the values that occurred is shared out anew."""

    values: Floats
    distribution: MarginalDistribution
    classifier: CategoricalModel | None

    @classmethod
    def fit(cls, kind: DiscreteColumn, y: Floats, data: TrainingData) -> "DiscreteLink":
        """Learn which value a row has."""
        link = cls(kind.values, kind.distribution, None)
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
        return result - np.log(distribution.unit) * ~is_atom

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values. A constant or a pair stays as it is, and no sign is new."""
        distribution = self.distribution
        values = self.values
        drawn = distribution.values(distribution.ppf(random.random(len(X))))
        is_new = ~self._nearest(drawn)[1] & (len(values) > 2)
        is_new &= ((drawn >= 0) | (values[0] < 0)) & ((drawn <= 0) | (values[-1] > 0))
        places = 0 if self.classifier is None else draw_outcomes(self.classifier, X, random)
        return np.where(is_new, drawn, values[places])

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        return {
            "values": self.values,
            "law": self.distribution.to_plain(),
            "choice": self.classifier and self.classifier.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "DiscreteLink":
        """Undo `to_plain`."""
        return cls(
            values=plain["values"],
            distribution=MarginalDistribution.from_plain(plain["law"]),
            classifier=plain["choice"] and CategoricalModel.from_plain(plain["choice"]),
        )


@dataclass
class NumericLink:
    """The regressor's distribution, with heaping on round numbers if the column has any."""

    conditional: ConditionalModel
    heaping: Heaping | None

    @classmethod
    def fit(cls, kind: NumericColumn, y: Floats, data: TrainingData) -> "NumericLink":
        """Learn how a row's value is distributed."""
        batch = Batch.unlabelled(data.X, data.counts)
        parameters = data.parameters
        if (n_inputs := data.X.shape[1]) >= _MANY_INPUTS:
            n_cuts = min(2 * n_inputs, _MAX_CUTS)
            parameters = replace(parameters, n_members=2 * parameters.n_members, n_cuts=n_cuts)
        arguments = batch, y, data.types, kind.grid, parameters, data.random, SERIAL
        link = cls(ConditionalModel.fit(*arguments, stays_in_range=True, atoms=kind.atoms), None)
        rows = np.flatnonzero(~np.isin(y, kind.atoms))[:_HEAP_ROWS]
        if kind.grid and len(strides := round_strides(y[rows], kind.grid)):
            continuous = link.conditional.parts(data.X[rows], SERIAL)[1]
            link.heaping = Heaping.fit(strides, kind.grid.step, continuous, y[rows])
        return link

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        whole, continuous, log_weight = self.conditional.parts(X, SERIAL)
        result = whole.logpdf(y)
        if self.heaping is None:
            return result
        share = np.exp(log_weight + continuous.logpdf(y) - result)
        return result + np.log1p(share * (self.heaping.factor(continuous, y) - 1))

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values."""
        whole, continuous, log_weight = self.conditional.parts(X, SERIAL)
        y = whole.rvs(random_state=random)
        if self.heaping is None:
            return y
        is_continuous = random.random(len(y)) < np.exp(
            log_weight + continuous.logpdf(y) - whole.logpdf(y)
        )
        return self.heaping.rounded(
            y, np.where(is_continuous, self.heaping.strides_for(len(y), random), 1)
        )

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        return {
            "conditional": self.conditional.to_plain(),
            "heaps": self.heaping and self.heaping.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "NumericLink":
        """Undo `to_plain`."""
        return cls(
            conditional=ConditionalModel.from_plain(plain["conditional"]),
            heaping=plain["heaps"] and Heaping.from_plain(plain["heaps"]),
        )
