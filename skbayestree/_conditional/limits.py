"""The range that a link's value keeps in each row, and its distribution within that range.

Three things limit a value: the user's bounds, the tails that the training values allow, and earlier
columns that were never above it, or never below it. Within the limits, a distribution is scaled to
the mass 1. Draws keep to them. Scores give the unlimited distribution a small share, so that a row
which breaks a rule is improbable, but not impossible.
"""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._domain.grids import Grid
from .._features.orders import OrderSearch
from .._regressor.distribution import PredictiveDistribution
from .._typing import Array, Floats

UNLIMITED_SHARE = 0.005
# A tail reaches beyond the last value by so many mean excesses of the outer values.
_TAIL_EXCESSES = 3
_RULES = OrderSearch(least_rows=10)
# Keeps the mass within the limits positive. It lies at the lower limit.
LEAST_MASS = 1e-9


@stored
@dataclass(frozen=True)
class Limits:
    """Fixed `tails` and `bounds`, and the inputs that are `floors` and `ceilings` of the value."""

    tails: Floats
    bounds: Floats
    floors: Array
    ceilings: Array

    def __post_init__(self) -> None:
        if not len(self.tails) == len(self.bounds) == 2:
            raise ValueError("Limits need two ends.")

    @classmethod
    def fit(cls, y: Floats, X: Floats, comparable: Array, bounds: Floats) -> "Limits":
        """Learn the limits of present values. Only the `comparable` inputs can be rules."""
        others = X[:, comparable].T
        ones = np.ones(len(y))
        floors = comparable[list(_RULES.larger_columns(-y, -others, ones))]
        ceilings = comparable[list(_RULES.larger_columns(y, others, ones))]
        return cls(_tails(y), bounds, floors, ceilings)

    @property
    def has_rules(self) -> bool:
        """Whether anything but the tails limits the value."""
        return bool(len(self.floors) or len(self.ceilings) or np.isfinite(self.bounds).any())

    def of_rules(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the range that each row's other columns allow."""
        low = np.fmax.reduce(X[:, self.floors], axis=1, initial=-np.inf)
        high = np.fmin.reduce(X[:, self.ceilings], axis=1, initial=np.inf)
        return low, np.maximum(high, low)

    def of_rows(self, X: Floats, grid: Grid | None = None) -> tuple[Floats, Floats]:
        """Give each row's range. Bounds go before rules, and those before tails."""
        low, high = self.of_rules(X)
        low, high = (np.clip(np.clip(end, low, high), *self.bounds) for end in self.tails)
        if grid is None:
            return low, high
        first = np.ceil((low - grid.origin) / grid.step - 1e-3)
        last = np.maximum(np.floor((high - grid.origin) / grid.step + 1e-3), first)
        return grid.origin + first * grid.step, grid.origin + last * grid.step


def _tails(y: Floats) -> Floats:
    ascending = np.sort(np.clip(y, -1e300, 1e300))
    n_outer = min(max(int(np.sqrt(len(y))), 2), len(y) - 1)
    tails = [-1e300, 1e300]
    for side, values in enumerate([ascending, ascending[::-1]] if n_outer else []):
        outer = values[: n_outer + 1]
        margin = _TAIL_EXCESSES * (outer[:-1] - outer[-1]).mean() + outer[0] - outer[1]
        tails[side] = outer[0] + margin
    # No value gets a sign that the column never had.
    return np.clip(tails, 0 if ascending[0] >= 0 else -np.inf, 0 if ascending[-1] <= 0 else np.inf)


class Limited:
    """A continuous part within each row's limits, which lie on its grid if it has a `step`."""

    def __init__(
        self, continuous: PredictiveDistribution, low: Floats, high: Floats, step: float
    ) -> None:
        self.continuous = continuous
        self.low = low - step / 1000
        self.high = high + step / 1000
        self.below = continuous.cdf(low - step)
        self.mass = np.maximum(continuous.cdf(high) - self.below, 1e-300)

    def holds(self, y: Floats) -> Array:
        """Mark the values that are within the limits."""
        return (self.low <= y) & (y <= self.high)

    def cdf(self, y: Floats) -> Floats:
        """Compute the probability of a value or less."""
        return np.clip((self.continuous.cdf(y) - self.below) / self.mass, 0, 1)

    def pdf(self, y: Floats) -> Floats:
        """Compute the density, which on a grid is a step's probability over the step."""
        return self.continuous.pdf(y) * self.holds(y) / self.mass

    def ppf(self, levels: Floats) -> Floats:
        """Compute quantiles."""
        return self.continuous.ppf(np.clip(self.below + levels * self.mass, 2.0**-54, 1 - 2.0**-53))
