"""A wide distribution with a given mean, for rows that lie beyond the data.

A Student t that is cut off at a limit has a higher mean, the wider it is. So this one lives on the
scale

    W(y) = (y - low)^(1/3) - (high - y)^(1/3),

without the term of a limit that is infinite. Like a gamma distribution, it then reaches far down
towards a limit, and has no long tail on the other side. A scale s at the mean m becomes s W'(m),
and the centre is moved until the mean is m again. A distribution of that mean can only be so wide,
so the scale and the tails are bounded in proportion to the distance on W from m to a limit.

The mean m is that of the row's own mixture. But beyond the data the trees may disagree widely,
which above a lower limit raises that mean too. So m lies at most r times as far above the limit as
the mixture's median does, where r is a high quantile of that ratio among the training rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._codec import stored
from ..._typing import Floats
from ..mixture.evaluation import Mixture
from ..mixture.fitting import HEAVY_DOF
from ..mixture.row_mixtures import RowMixtures
from ..target import UNWARPED, warp

# The distances from a limit at which W has its knots, in standard values.
_KNOTS = np.append(0, 1.25 ** np.arange(-100, 40))
# The largest scale, and how far the tails extend, in units of the distance to a limit.
_MAX_SCALE = 0.5
_REACH = 1.5
# A trend leaves a mean at least this share of its distance from a limit.
_LEAST_DISTANCE_SHARE = 0.05
_N_STEPS = 8
# The level of the quantile r, and the number of rows from which it is taken.
_RATIO_LEVEL = 0.9
N_RATIO_ROWS = 256


@stored
@dataclass(frozen=True)
class Widening:
    """The limits of the target in standard values, and r."""

    limits: Floats
    largest_ratio: float

    @classmethod
    def fit(cls, mixtures: RowMixtures) -> "Widening":
        """Take the mixtures of some out-of-bag rows."""
        limits = mixtures.target.limits
        if not np.isfinite(limits[0]):
            return cls(limits, np.inf)
        ratios = (mixtures.moments()[0] - limits[0]) / _median_heights(mixtures)
        return cls(limits, max(float(np.quantile(ratios, _RATIO_LEVEL)), 1))

    @cached_property
    def part(self) -> tuple[int, Floats, Floats]:
        """The component, as `Mixture` takes it."""
        low, high = self.limits
        is_finite = np.isfinite(self.limits)
        if not is_finite.any():
            return HEAVY_DOF, UNWARPED, self.limits
        signs = np.array([1, -1])[is_finite]
        distances = _KNOTS[(high - low) / 2 > _KNOTS]
        values = np.unique(self.limits[is_finite, None] + np.outer(signs, distances))
        scores = signs @ np.cbrt([values - low, high - values])[is_finite]
        return HEAVY_DOF, np.array([values, scores]), self.limits

    def means(self, mixtures: RowMixtures, shifts: Floats) -> Floats:
        """Find each row's m, and move it along its trend without reaching a limit."""
        means = mixtures.moments()[0]
        if np.isfinite(self.largest_ratio):
            highest = self.limits[0] + self.largest_ratio * _median_heights(mixtures)
            means = np.minimum(means, highest)
        low, high = (1 - _LEAST_DISTANCE_SHARE) * (self.limits[:, None] - means)
        return means + np.clip(shifts, low, high)

    def placed(self, means: Floats, scales: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the centre and the scale on W, and how many of its scales the component extends."""
        knots = self.part[1]
        if knots is UNWARPED:
            return means, scales, np.full(len(means), np.inf)
        wanted, slopes = warp(knots, np.clip(means, knots[0, 1], knots[0, -2]))
        ends = knots[1, [0, -1]]
        room = np.abs(wanted - ends[np.isfinite(self.limits), None]).min(axis=0)
        scales = np.minimum(scales * slopes, _MAX_SCALE * room)
        ranges = _REACH * room / scales
        centres = wanted
        n_rows = len(means)
        for _ in range(_N_STEPS):
            components = np.c_[np.ones(n_rows), centres, scales][:, None]
            alone = Mixture(
                [self.part], components, UNWARPED, np.zeros((n_rows, 2)), ranges[:, None]
            )
            found = centres + alone.student_moments(np.empty((n_rows, 0)))[0, :, 0]
            centres = np.clip(centres + wanted - warp(knots, found)[0], *ends)
        return centres, scales, ranges


def _median_heights(mixtures: RowMixtures) -> Floats:
    """Give how far each median lies above the lower limit."""
    rows = np.arange(len(mixtures.parameters.masses))
    medians = mixtures.quantiles(rows, np.full(len(rows), 0.5))
    return np.maximum(medians - mixtures.target.limits[0], _KNOTS[1])
