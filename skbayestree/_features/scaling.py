"""A column of numbers on two scales: standardised, and as normal scores."""

import math
from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._typing import Floats
from .quantiles import score_knots

# Values are extreme if they lie this many times farther from the median than all the others.
_EXTREME_FACTOR = 8
# At most this share of a column is extreme, unless it is all one value.
EXTREME_SHARE = 0.01
_N_KNOTS = 48
_LAST_INNER_SCORE = 0.5


def winsorised_range(values: Floats, counts: Floats, extreme_count: float) -> tuple[float, float]:
    """Find the ends of ascending values, without up to so many extreme ones on each side."""
    cumulative = np.cumsum(counts)
    median = values[np.searchsorted(cumulative, cumulative[-1] / 2)]
    distances = np.abs(values / 2 - median / 2)
    order = np.argsort(-distances, kind="stable")
    farthest = distances[order]
    is_few = np.cumsum(counts[order])[:-1] <= max(extreme_count, counts[order[0]])
    # Two other values must remain, or a rare 1 among zeros would be extreme.
    is_few[-2:] = False
    jumps = np.flatnonzero(is_few & (farthest[:-1] / _EXTREME_FACTOR > farthest[1:]))
    kept = values[order[jumps[-1] + 1 :]] if len(jumps) else values
    return float(kept.min()), float(kept.max())


def far_limits(values: Floats, ends: Floats) -> Floats:
    """Find the points halfway from each end to the next value beyond it, or infinite ones."""
    below = values[values < ends[0]].max(initial=-np.inf)
    above = values[values > ends[1]].min(initial=np.inf)
    return ends / 2 + np.array([below, above]) / 2


@stored
@dataclass
class Scaler:
    """Offsets are value / unit - centre. The unit is a power of two, so nothing is lost."""

    unit: float
    centre: float
    deviation: float
    ends: Floats  # of the offsets that are not extreme
    knots: Floats
    scores: Floats

    def __post_init__(self) -> None:
        if len(self.ends) != 2 or len(self.knots) != len(self.scores):
            raise ValueError("The scales of a column do not fit together.")

    @classmethod
    def fit(cls, marginal: EmpiricalDistribution) -> "Scaler":
        """Measure a column."""
        values = marginal.values
        counts = marginal.counts
        low, high = winsorised_range(values, counts, EXTREME_SHARE * marginal.total)
        unit = math.ldexp(1, max(math.frexp(high / 2 - low / 2 or high)[1] - 1, -1022))
        centre = float(marginal.quantiles(np.array([0.5]))[0]) / unit
        scaler = cls(unit, centre, 1.0, np.array([low, high]) / unit - centre, values, values)
        offsets = scaler.offsets(values)
        winsorised = np.clip(offsets, *scaler.ends)
        mean = np.average(winsorised, weights=counts)
        scaler.deviation = (
            float(np.sqrt(np.average((winsorised - mean) ** 2, weights=counts))) or 1.0
        )
        scaler.knots, scores = score_knots(offsets, counts, _N_KNOTS)
        scaler.scores = _with_flatter_tails(scaler.knots + centre, scores)
        return scaler

    def offsets(self, values: Floats) -> Floats:
        """Place values, without overflow."""
        with np.errstate(over="ignore"):
            offsets = values / self.unit - self.centre
        # For one row, np.clip would take several times as long.
        return np.minimum(np.maximum(offsets, -1e100), 1e100)

    def standardised(self, offsets: Floats) -> Floats:
        """Scale offsets, which stop at the ends."""
        return np.minimum(np.maximum(offsets, self.ends[0]), self.ends[1]) / self.deviation

    def scored(self, offsets: Floats) -> Floats:
        """Give offsets their normal scores."""
        return np.interp(offsets, self.knots, self.scores)


def _with_flatter_tails(values: Floats, scores: Floats) -> Floats:
    """Let scores beyond ±1 be no steeper than just before there, in the values or their logarithms.

    The last values of a bounded column lie close together, and their scores would not.
    """
    if len(values) < 3:
        return scores
    ends = np.clip([-1, -_LAST_INNER_SCORE, _LAST_INNER_SCORE, 1], scores[0], scores[-1])
    largest = np.zeros(len(values) - 1)
    with np.errstate(all="ignore"):
        for scale in (values, np.log(values)) if values[0] > 0 else (values,):
            lower, _, upper = np.diff(ends) / np.diff(np.interp(ends, scores, scale))
            steepest = np.select([scores[1:] <= -1, scores[:-1] >= 1], [lower, upper], np.inf)
            largest = np.maximum(largest, steepest * np.diff(scale))
    flatter = np.append(0, np.cumsum(np.fmin(np.diff(scores), largest)))
    return flatter - np.interp(0, scores, flatter)
