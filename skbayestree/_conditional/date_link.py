"""The link of dates that keep a calendar: the regressor on the scale of `calendar_scale.py`.

A date on a grid of local time stands for the positions from its own to the next date's. So its
probability is the regressor's mass on that interval, and the masses of all dates add up to 1.
"""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._input.time_zones import local_seconds, utc_seconds
from .._regressor.conditional_model import ConditionalModel
from .._regressor.distribution import PredictiveDistribution
from .._typing import Floats
from .column_kinds import DateColumn
from .limits import LEAST_MASS, UNLIMITED_SHARE, Limited, Limits
from .training_data import SERIAL, TrainingData

# Below this mass, a difference of distribution functions is mostly rounding.
_SMALL_MASS = 1e-10


@stored
@dataclass
class DateLink:
    """Local dates are `phase` plus whole multiples of `step`."""

    column: DateColumn
    conditional: ConditionalModel
    limits: Limits

    @classmethod
    def fit(cls, kind: DateColumn, y: Floats, data: TrainingData, limits: Limits) -> "DateLink":
        """Learn from positions that are spread over their intervals, unless they are atoms."""
        data, y = data.observed(y)
        starts, stops = _intervals(kind, y)
        is_atom = np.isin(y, kind.atoms)
        positions = starts + np.where(is_atom, 0.5, data.random.random(len(y))) * (stops - starts)
        return cls(kind, data.regressor(positions, None, np.unique(positions[is_atom])), limits)

    def _limited(self, X: Floats) -> tuple[PredictiveDistribution, Limited]:
        whole = self.conditional.distribution(X, SERIAL)
        low, high = self.limits.of_rows(X)
        step = self.column.step
        first = _intervals(self.column, low + 0.999 * step)[0]
        last = _intervals(self.column, np.maximum(high, low + 0.999 * step))[1]
        return whole, Limited(whole, first, last, 0)

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values, by the probability of their step over the step."""
        whole, limited = self._limited(X)
        starts, stops = _intervals(self.column, y)
        middles = starts / 2 + stops / 2
        masses = whole.cdf(stops) - whole.cdf(starts)
        of_density = whole.logpdf(middles) + np.log(np.maximum(stops - starts, 1e-300))
        log_masses = np.where(
            masses > _SMALL_MASS, np.log(np.maximum(masses, _SMALL_MASS)), of_density
        )
        within = (
            (1 - UNLIMITED_SHARE) * limited.holds(middles) / np.maximum(limited.mass, LEAST_MASS)
        )
        return log_masses + np.log(within + UNLIMITED_SHARE) - np.log(self.column.step)

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values."""
        return self._quantiles(X, random.random(len(X)))

    def best_guess(self, X: Floats) -> Floats:
        """Give the medians."""
        return self._quantiles(X, np.full(len(X), 0.5))

    def _quantiles(self, X: Floats, levels: Floats) -> Floats:
        kind = self.column
        limited = self._limited(X)[1]
        margin = 1e-6 * (limited.high - limited.low)
        positions = np.clip(limited.ppf(levels), limited.low + margin, limited.high - margin)
        local = kind.scale.seconds(positions) // kind.step * kind.step + kind.phase
        return utc_seconds(local, kind.zone)


def _intervals(kind: DateColumn, y: Floats) -> tuple[Floats, Floats]:
    """Give the positions at which each date's step starts and stops."""
    steps = np.floor((local_seconds(y, kind.zone) - kind.phase) / kind.step + 1e-4)
    return kind.scale.positions(steps * kind.step), kind.scale.positions((steps + 1) * kind.step)
