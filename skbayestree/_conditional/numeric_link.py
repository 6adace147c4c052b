"""The link of a column with many values: the regressor, within limits, with repeats and heaping.

A row draws one of the regressor's atoms or a value from its continuous part, both within its
limits. With the probability `repeat_share` such a value may then move to one that repeats, and
else it may be rounded.
"""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._domain.grids import Grid
from .._regressor.conditional_model import ConditionalModel
from .._regressor.distribution import PredictiveDistribution
from .._regressor.target import as_printed, printed_values
from .._typing import Floats
from .column_kinds import NumericColumn
from .heaping import Heaping, round_strides
from .limits import LEAST_MASS, UNLIMITED_SHARE, Limited, Limits
from .repeats import Repeats
from .training_data import SERIAL, TrainingData, draw_from

_TUNING_ROWS = 2048
_EM_ROUNDS = 40
# Repeats on a grid must gain so many nats on the tuning rows.
_LEAST_GAIN = 3


@stored
@dataclass
class NumericLink:
    """`printed` holds training values that are only near their grid, as rounded fractions are."""

    conditional: ConditionalModel
    limits: Limits
    heaping: Heaping | None = None
    repeats: Repeats | None = None
    repeat_share: float = 0.0
    printed: Floats | None = None

    @classmethod
    def fit(
        cls, kind: NumericColumn, y: Floats, data: TrainingData, limits: Limits
    ) -> "NumericLink":
        """Learn how a row's value is distributed."""
        link = cls(data.regressor(y, kind.grid, kind.atoms[np.isin(kind.atoms, y)]), limits)
        if not data.serves_draws:
            return link
        data, y = data.observed(y)
        rest = np.flatnonzero(~np.isin(y, kind.atoms))
        rows = rest[:_TUNING_ROWS]
        strides = round_strides(y[rows], kind.grid) if kind.grid else np.empty(0)
        target = link.conditional.continuous.target
        link.printed = printed_values(y, target.marginal)
        if kind.grid:
            y = target.marginal.values(target.marginal.positions(y))
        repeats = Repeats.fit(y[rest], data.counts[rest], target, link._step)
        if not len(strides) and repeats is None:
            return link
        limited = link._parts(data.X[rows])[1]
        if len(strides):
            link.heaping = Heaping.fit(strides, link._step, limited, y[rows])
        if repeats is not None:
            repeated = repeats.tune(limited, y[rows]) + 1e-300
            # Without a grid, a repeated value has a probability, which no density can rival.
            share = _best_share(repeated, link._unrepeated(limited, y[rows])) if link._step else 1.0
            link.repeats = repeats if share else None
            link.repeat_share = share
        return link

    @property
    def _step(self) -> float:
        marginal = self.conditional.continuous.target.marginal
        return marginal.unit * marginal.is_grid

    def _row_limits(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the limits as the very floats that the grid's values are."""
        marginal = self.conditional.continuous.target.marginal
        if not marginal.is_grid:
            return self.limits.of_rows(X)
        low, high = self.limits.of_rows(X, Grid(marginal.origin, marginal.unit))
        return marginal.values(marginal.positions(low)), marginal.values(marginal.positions(high))

    def _parts(self, X: Floats) -> tuple[PredictiveDistribution, Limited, Floats, Floats]:
        """Give the whole distribution, its limited continuous part, and each row's outcomes.

        The outcomes, with their probabilities, are the atoms, the lower limit, and last the rest.
        """
        whole, continuous, log_probabilities = self.conditional.parts(X, SERIAL)
        low, high = self._row_limits(X)
        limited = Limited(continuous, low, high, self._step)
        atoms = self.conditional.atoms
        weights = np.exp(log_probabilities)
        weights = np.c_[
            weights[:, :-1] * limited.holds(atoms[:, None]).T,
            np.full(len(X), LEAST_MASS),
            weights[:, -1] * limited.mass,
        ]
        outcomes = np.c_[np.tile(atoms, (len(X), 1)), low]
        return whole, limited, outcomes, weights / weights.sum(axis=1, keepdims=True)

    def _unrepeated(self, limited: Limited, y: Floats) -> Floats:
        return limited.pdf(y) * (self.heaping.factor(limited, y) if self.heaping else 1)

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        whole, limited, outcomes, weights = self._parts(X)
        rest = (1 - self.repeat_share) * self._unrepeated(limited, y)
        if self.repeats is not None:
            rest += self.repeat_share * self.repeats.density(limited, y)
        rest *= weights[:, -1]
        of_atoms = (weights[:, :-1] * (np.abs(outcomes - y[:, None]) <= self._step / 2)).sum(axis=1)
        if self._step:
            within = rest + of_atoms / self._step
        else:
            within = np.where(np.isin(y, self.conditional.atoms), of_atoms, rest)
        with np.errstate(divide="ignore"):
            log_within = np.log((1 - UNLIMITED_SHARE) * within)
        return np.logaddexp(log_within, np.log(UNLIMITED_SHARE) + whole.logpdf(y))

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values."""
        _, limited, outcomes, weights = self._parts(X)
        y = np.clip(limited.ppf(random.random(len(X))), *self._row_limits(X))
        rest = y
        if self.heaping is not None:
            rounded = self.heaping.rounded(y, self.heaping.strides_for(len(y), random))
            rest = np.where(limited.holds(rounded), rounded, y)
        if self.repeats is not None:
            may_repeat = random.random(len(y)) < self.repeat_share
            rest = np.where(may_repeat, self.repeats.moved(limited, y, random), rest)
        return self._as_printed(
            np.c_[outcomes, rest][np.arange(len(y)), draw_from(weights, random)]
        )

    def _as_printed(self, y: Floats) -> Floats:
        return as_printed(y, self.printed, self._step)

    def best_guess(self, X: Floats) -> Floats:
        """Give the means, on the grid and within the limits."""
        marginal = self.conditional.continuous.target.marginal
        means = marginal.values(marginal.positions(self.conditional.distribution(X, SERIAL).mean()))
        return self._as_printed(np.clip(means, *self._row_limits(X)))


def _best_share(repeated: Floats, other: Floats) -> float:
    """Weigh two densities of the same rows by EM. Give 0 unless the first gains enough."""
    other = other + 1e-300
    share = 0.5
    for _ in range(_EM_ROUNDS):
        share = float(np.mean(share * repeated / (share * repeated + (1 - share) * other)))
    gain = (np.log(share * repeated + (1 - share) * other) - np.log(other)).sum()
    return share if gain > _LEAST_GAIN else 0.0
