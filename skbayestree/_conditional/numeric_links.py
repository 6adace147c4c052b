"""The links of numbers: a choice among few values, or the regressor."""

from dataclasses import dataclass, replace

import numpy as np

from .._classifier.forest.categorical_model import Choice
from .._domain.marginal_distribution import Law
from .._input.batch import Batch
from .._regressor.model import Conditional
from .._typing import Array, Floats, Plain
from .column_kinds import FewNumbers, ManyNumbers
from .heaping import Heaps, round_strides
from .training_data import SERIAL, Context, draw_outcomes, log_chances

# Members that choose among many inputs differ more, so there are twice as many, with more cuts.
_MANY_INPUTS, _MAX_CUTS = 10, 48
_HEAP_ROWS = 2048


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
        return {
            "values": self.values,
            "law": self.law.to_plain(),
            "choice": self.choice and self.choice.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "FewValues":
        """Undo `to_plain`."""
        return cls(
            values=plain["values"],
            law=Law.from_plain(plain["law"]),
            choice=plain["choice"] and Choice.from_plain(plain["choice"]),
        )


@dataclass
class ManyValues:
    """The regressor's distribution, with heaps on round numbers if the column has any."""

    conditional: Conditional
    heaps: Heaps | None

    @classmethod
    def fit(cls, kind: ManyNumbers, y: Floats, context: Context) -> "ManyValues":
        """Learn how a row's value is distributed."""
        batch, rules = Batch.unlabelled(context.X, context.counts), context.rules
        if (n_inputs := context.X.shape[1]) >= _MANY_INPUTS:
            n_cuts = min(2 * n_inputs, _MAX_CUTS)
            rules = replace(rules, n_members=2 * rules.n_members, n_cuts=n_cuts)
        arguments = batch, y, context.n_ordered, kind.grid, rules, context.random, SERIAL
        link = cls(Conditional.fit(*arguments, stays_in_range=True, atoms=kind.atoms), None)
        rows = np.flatnonzero(~np.isin(y, kind.atoms))[:_HEAP_ROWS]
        if kind.grid and len(strides := round_strides(y[rows], kind.grid)):
            smooth = link.conditional.parts(context.X[rows], SERIAL)[1]
            link.heaps = Heaps.fit(strides, kind.grid.step, smooth, y[rows])
        return link

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        whole, smooth, log_weight = self.conditional.parts(X, SERIAL)
        result = whole.logpdf(y)
        if self.heaps is None:
            return result
        share = np.exp(log_weight + smooth.logpdf(y) - result)
        return result + np.log1p(share * (self.heaps.factor(smooth, y) - 1))

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values."""
        whole, smooth, log_weight = self.conditional.parts(X, SERIAL)
        y = whole.rvs(random_state=random)
        if self.heaps is None:
            return y
        is_smooth = random.random(len(y)) < np.exp(log_weight + smooth.logpdf(y) - whole.logpdf(y))
        return self.heaps.rounded(y, np.where(is_smooth, self.heaps.strides_for(len(y), random), 1))

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        return {
            "conditional": self.conditional.to_plain(),
            "heaps": self.heaps and self.heaps.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "ManyValues":
        """Undo `to_plain`."""
        return cls(
            conditional=Conditional.from_plain(plain["conditional"]),
            heaps=plain["heaps"] and Heaps.from_plain(plain["heaps"]),
        )
