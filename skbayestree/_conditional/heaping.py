"""Heaping on round numbers: ages that are mostly whole, or hours that are mostly multiples of five.

A value is drawn from the regressor's distribution f and then, with probability w_k, rounded to a
multiple of the stride k. So P(y) = sum_k w_k F(the values that stride k rounds to y), where F is
the mass under f. EM fits the weights w.
"""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._domain.grids import Grid
from .._regressor.distribution import PredictiveDistribution
from .._typing import Array, Floats
from .limits import Limited

_ROUND_STEPS = np.r_[np.outer(10.0 ** np.arange(-6, 10), [1, 2.5, 5]).ravel(), 60, 900, 3600, 86400]
# Multiples must be more common than by chance: by so many deviations, and this share of the rest.
_LEAST_EXCESS = 5
_LEAST_SHARE = 0.05
_LEAST_MULTIPLES = 4
_EM_ROUNDS = 30
_NEGLIGIBLE_SHARE = 0.005


def round_strides(y: Floats, grid: Grid) -> Array:
    """List the round numbers of steps whose multiples are strikingly common."""
    strides = _ROUND_STEPS / grid.step
    places = np.rint(y / grid.step)
    if grid.origin or len(y) == 0 or np.abs(places).max() > 2**50:
        return np.empty(0)
    is_whole = (np.abs(strides - np.rint(strides)) < 1e-9 * strides) & (strides > 1.5)
    strides = np.unique(np.rint(strides[is_whole & (strides * _LEAST_MULTIPLES <= np.ptp(places))]))
    excess = np.array([np.mean(places % stride == 0) for stride in strides]) - 1 / strides
    noise = np.sqrt((1 / strides + 1 / max(len(y), 1)) / len(y))
    return strides[excess > np.maximum(_LEAST_EXCESS * noise, _LEAST_SHARE)]


@stored
@dataclass
class Heaping:
    """With each share, a value is rounded to so many steps, unless that takes it beyond `ends`."""

    step: float
    strides: Floats  # the first is 1
    shares: Floats
    ends: Floats

    @classmethod
    def fit(
        cls, strides: Array, step: float, continuous: PredictiveDistribution | Limited, y: Floats
    ) -> "Heaping":
        """Choose the shares by EM. `continuous` has a distribution for each value."""
        strides = np.append(1, strides)
        ends = np.rint(np.array([y.min(), y.max()]) / step)
        heaping = cls(step, strides, np.full(len(strides), 1 / len(strides)), ends)
        factors = heaping._factors(continuous, y)
        for _ in range(_EM_ROUNDS):
            owned = heaping.shares[:, None] * factors
            counts = (owned / owned.sum(axis=0)).sum(axis=1) + (strides == 1)
            heaping.shares = counts / counts.sum()
        is_kept = (heaping.shares >= _NEGLIGIBLE_SHARE) | (strides == 1)
        return cls(
            step, strides[is_kept], heaping.shares[is_kept] / heaping.shares[is_kept].sum(), ends
        )

    def _rounded(self, y: Floats, strides: Floats) -> tuple[Floats, Floats, Array]:
        """Give the places, the nearest multiples, and whether those lie within the ends."""
        places = np.rint(np.clip(y, -(2.0**51) * self.step, 2.0**51 * self.step) / self.step)
        multiples = (places + strides // 2) // strides * strides
        return places, multiples, (multiples >= self.ends[0]) & (multiples <= self.ends[1])

    def _factors(self, continuous: PredictiveDistribution | Limited, y: Floats) -> Floats:
        """Compute by what factor each kind of rounding multiplies each value's probability."""
        strides = self.strides[1:, None]
        places, multiples, applies = self._rounded(y, strides)
        if isinstance(continuous, Limited):
            applies &= continuous.holds(multiples * self.step)
        before = multiples - strides // 2 - 1
        mass = continuous.cdf((before + strides) * self.step) - continuous.cdf(before * self.step)
        gathered = np.maximum(mass / np.maximum(continuous.pdf(y) * self.step, 1e-14), 1)
        return np.vstack([np.ones(len(y)), np.where(applies, gathered * (places == multiples), 1)])

    def factor(self, continuous: PredictiveDistribution | Limited, y: Floats) -> Floats:
        """Compute by what factor rounding multiplies each value's probability."""
        return (self.shares[:, None] * self._factors(continuous, y)).sum(axis=0)

    def strides_for(self, n_rows: int, random: np.random.Generator) -> Floats:
        """Draw how coarsely each row is rounded."""
        return random.choice(self.strides, n_rows, p=self.shares)

    def rounded(self, y: Floats, strides: Floats) -> Floats:
        """Round each value to its number of steps."""
        _, multiples, applies = self._rounded(y, strides)
        return np.where(applies & (strides > 1), (multiples * self.step).round(9), y)
