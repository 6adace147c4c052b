"""The links of numbers: a choice among few values, or the regressor."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.choice import Choice
from .._domain.law import Law
from .._input.batch import Batch
from .._regressor.model import Conditional
from .._typing import Array, Floats, Plain
from .columns import FewNumbers, ManyNumbers
from .context import SERIAL, Context, draw_outcomes, log_chances


@dataclass
class FewValues:
    """The column's own law, whose mass on the values that occurred is shared out anew."""

    values: Floats
    law: Law
    choice: Choice | None

    @classmethod
    def fit(cls, kind: FewNumbers, y: Floats, context: Context) -> "FewValues":
        """Learn which value a row has."""
        link = cls(kind.values, kind.law, None)
        if len(kind.values) > 1:
            link.choice = context.choice(link._nearest(y)[0])
        return link

    def _nearest(self, y: Floats) -> tuple[Array, Array]:
        """Find each value's place among the known ones, and mark those that are known."""
        known, positions = self.law.positions(self.values), self.law.positions(y)
        places = np.minimum(np.searchsorted(known, positions), len(known) - 1)
        return places, known[places] == positions

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        law, (places, is_known) = self.law, self._nearest(y)
        result = law.log_density(law.positions(y))
        if self.choice is not None and is_known.any():
            log_mass = np.logaddexp.reduce(law.log_density(law.positions(self.values)))
            result[is_known] = log_mass + log_chances(self.choice, X[is_known], places[is_known])
        is_atom = np.isin(law.positions(y), law.edges[1:][np.diff(law.edges) == 0])
        return result - np.log(law.unit) * ~is_atom

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values. A constant or a pair stays as it is, and no sign is new."""
        law, values = self.law, self.values
        drawn = law.values(law.ppf(random.random(len(X))))
        is_new = ~self._nearest(drawn)[1] & (len(values) > 2)
        is_new &= ((drawn >= 0) | (values[0] < 0)) & ((drawn <= 0) | (values[-1] > 0))
        places = 0 if self.choice is None else draw_outcomes(self.choice, X, random)
        return np.where(is_new, drawn, values[places])

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        choice = self.choice and self.choice.to_plain()
        return {"values": self.values, "law": self.law.to_plain(), "choice": choice}

    @classmethod
    def from_plain(cls, plain: Plain) -> "FewValues":
        """Undo `to_plain`."""
        choice = plain["choice"] and Choice.from_plain(plain["choice"])
        return cls(plain["values"], Law(**plain["law"]), choice)


@dataclass
class ManyValues:
    """The regressor's distribution."""

    conditional: Conditional

    @classmethod
    def fit(cls, kind: ManyNumbers, y: Floats, context: Context) -> "ManyValues":
        """Learn how a row's value is distributed."""
        batch, rules = Batch.unlabelled(context.X, context.counts), context.rules
        arguments = batch, y, context.n_ordered, kind.grid, rules, context.random, SERIAL
        return cls(Conditional.fit(*arguments, stays_in_range=True, atoms=kind.atoms))

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        return self.conditional.distribution(X, SERIAL).logpdf(y)

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values."""
        return self.conditional.distribution(X, SERIAL).rvs(random_state=random)

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        return self.conditional.to_plain()

    @classmethod
    def from_plain(cls, plain: Plain) -> "ManyValues":
        """Undo `to_plain`."""
        return cls(Conditional.from_plain(plain))
