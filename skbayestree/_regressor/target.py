"""The scales on which a target is modelled: standardised, as normal scores, and in bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._domain.marginals.distribution import MarginalDistribution
from .._domain.marginals.fitting import SortedSample, fit_distribution
from .._typing import Array, Floats

_N_SCORE_KNOTS = 33
# A value at the end of the data that occurs so often is taken for a cap.
_CAP_COUNT = 5
UNWARPED = np.array([[0.0, 1.0], [0.0, 1.0]])


def warp(knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Map values piecewise linearly from the first row of knots to the second, with the slopes."""
    piece = knots[0, 1:-1].searchsorted(values, "right")
    starts = knots.take(piece, axis=1)
    runs, rises = knots.take(piece + 1, axis=1) - starts
    slopes = rises / runs
    return starts[1] + slopes * (values - starts[0]), slopes


def _mean_powers(lows: Floats, highs: Floats) -> Floats:
    """Give the mean of y and of y^2 over intervals."""
    return np.array([(lows + highs) / 2, (lows**2 + lows * highs + highs**2) / 3])


def printed_values(y: Floats, marginal: MarginalDistribution) -> Floats | None:
    """Give one of the values at each step of a grid, unless all are the grid's own floats."""
    if not marginal.is_grid:
        return None
    values, counts = np.unique(y, return_counts=True)
    values = values[np.argsort(-counts, kind="stable")]
    on_grid = marginal.values(marginal.positions(values))
    return values[np.unique(on_grid, return_index=True)[1]] if (on_grid != values).any() else None


def as_printed(y: Floats, printed: Floats | None, step: float) -> Floats:
    """Replace values of a grid by the result of `printed_values`, where that has their step."""
    if printed is None:
        return y
    seen = printed[np.searchsorted(printed[:-1], y - step / 2)]
    return np.where(np.abs(seen - y) < step / 2, seen, y)


def natural_limits(marginal: EmpiricalDistribution, *, however_far: bool) -> Floats:
    """Bound amounts by 0, and shares by 1 too, if the values come near that or `however_far`."""
    first, last = marginal.values[[0, -1]]
    median = marginal.quantiles(np.array([0.5]))[0]
    if first < 0 or last == first:
        return np.array([-np.inf, 0 if last <= 0 and first < last and however_far else np.inf])
    has_floor = however_far or first <= median / 2
    has_ceiling = last <= 1 and (however_far or 1 - last <= (1 - median) / 2)
    return np.array([0 if has_floor else -np.inf, 1 if has_ceiling else np.inf])


@stored
@dataclass
class TargetScales:
    """Standard values are (position - centre) / deviation, as are the marginal's edges.

    No draw lies beyond `limits`, and only a rare one beyond `caps`. `printed` holds the
    training values if they are only near their grid, as rounded fractions are.
    """

    marginal: MarginalDistribution
    centre: float
    deviation: float
    winsor_limits: Floats
    limits: Floats
    caps: Floats
    score_knots: Floats
    n_levels: int
    printed: Floats | None = None

    def __post_init__(self) -> None:
        self.score_knots = np.ascontiguousarray(self.score_knots, float)
        if not len(self.limits) == len(self.caps) == len(self.score_knots) == 2:
            raise ValueError("The scales of a target do not fit together.")

    @classmethod
    def fit(
        cls,
        y: Floats,
        weights: Floats,
        whole: EmpiricalDistribution,
        grid: Grid | None,
        limits: Floats,
        winsor_limits: Floats,
    ) -> "TargetScales":
        """Measure the rows of a target that are no atoms. `whole` has those too."""
        sample = SortedSample.of(EmpiricalDistribution(np.clip(y, *winsor_limits), weights), grid)
        positions = sample.positions - sample.centre
        centre = sample.centre
        mean = np.average(positions, weights=sample.counts)
        variance = np.average((positions - mean) ** 2, weights=sample.counts) + sample.is_grid / 12
        deviation = float(np.sqrt(variance)) or 1.0

        def to_limits(ends: Floats) -> Floats:
            with np.errstate(over="ignore"):
                low, high = (ends - sample.origin) / sample.unit
            if sample.is_grid:
                low = np.ceil(low - 1e-3) - 0.5
                high = np.floor(high + 1e-3) + 0.5
            margin = sample.is_grid / 2
            return np.array(
                [
                    min(low - centre, positions[0] - margin),
                    max(high - centre, positions[-1] + margin),
                ]
            )

        is_capped = (whole.counts[[0, -1]] >= _CAP_COUNT * whole.counts.min()) & (len(y) > 1)
        if len(whole.values) < 2 or sample.is_grid:
            is_capped = (whole.counts[[0, -1]] >= _CAP_COUNT) & (len(whole.values) > 1)
        caps = to_limits(np.where(is_capped, whole.values[[0, -1]], limits))
        shifted = replace(sample, positions=positions, origin=0.0, unit=1.0, centre=0.0)
        marginal = fit_distribution(shifted, *caps, has_atoms=False)
        marginal = replace(
            marginal, edges=marginal.edges / deviation, origin=sample.origin, unit=sample.unit
        )
        below = (marginal.below - marginal.below[0]) / marginal.masses.sum()
        scores = np.linspace(1, -1, _N_SCORE_KNOTS) * ndtri(1 / (len(y) + 3))
        values, firsts = np.unique(
            np.interp(ndtr(scores), below, marginal.edges), return_index=True
        )
        knots = np.array([values, scores[firsts]]) if len(values) > 1 else UNWARPED
        n_levels = 7 if len(y) > 2000 else 6
        return cls(
            marginal=marginal,
            centre=centre,
            deviation=deviation,
            winsor_limits=winsor_limits,
            limits=to_limits(limits) / deviation,
            caps=caps / deviation,
            score_knots=knots,
            n_levels=n_levels,
        )

    @property
    def step(self) -> float:
        """The step of the grid in standard values, or 0."""
        return self.marginal.is_grid / self.deviation

    @cached_property
    def bin_knots(self) -> Floats:
        """The map from standard values to bins of equal mass."""
        below = np.append(0, np.cumsum(self.marginal.masses))
        edges, firsts = np.unique(self.marginal.edges, return_index=True)
        return np.array([edges, below[firsts] / below[-1] * 2**self.n_levels])

    @cached_property
    def bin_moments(self) -> Floats:
        """The mean and the variance of the standard values in each bin."""
        edges, places = self.bin_knots
        n_bins = 2**self.n_levels
        cuts = np.union1d(places, np.arange(n_bins + 1))
        ends = np.interp(cuts, places, edges)
        bins = np.minimum(cuts[:-1].astype(np.intp), n_bins - 1)
        masses = np.diff(cuts)
        middles = ends[1:] / 2 + ends[:-1] / 2
        means = np.bincount(bins, masses * middles, n_bins)
        squares = (middles - means[bins]) ** 2 + np.diff(ends) ** 2 / 12
        return np.array([means, np.bincount(bins, masses * squares, n_bins)])

    def lower_parts_of_bins(self, standard: Floats) -> tuple[Array, Floats, Floats, Floats]:
        """Give each value's bin, and the share, mean and variance of its part below the value."""
        edges, places = self.bin_knots
        standard = np.clip(standard, edges[0], edges[-1])
        stops = np.interp(standard, edges, places)
        bins = np.minimum(stops.astype(np.intp), 2**self.n_levels - 1)
        sums = np.diff([self._integrals(bins), self._integrals(stops)], axis=0)[0]
        means, squares = sums / (stops - bins + 1e-300)
        return bins, stops - bins, means, np.maximum(squares - means**2, 0)

    def _integrals(self, stops: Array) -> Floats:
        """Integrate the standard values and their squares over the bins, up to some places."""
        edges, places = self.bin_knots
        pieces = np.minimum(np.searchsorted(places, stops, "right"), len(places) - 1) - 1
        ends = np.interp(stops, places, edges)
        return self._integrals_at_knots[:, pieces] + (stops - places[pieces]) * _mean_powers(
            edges[pieces], ends
        )

    @cached_property
    def _integrals_at_knots(self) -> Floats:
        edges, places = self.bin_knots
        of_pieces = np.diff(places) * _mean_powers(edges[:-1], edges[1:])
        return np.cumsum(of_pieces, axis=1) - of_pieces

    @cached_property
    def bin_scores(self) -> Floats:
        """The normal scores of the edges of the bins."""
        edges, places = self.bin_knots
        return warp(self.score_knots, np.interp(np.arange(2**self.n_levels + 1), places, edges))[0]

    def standard(self, y: Floats, *, on_grid: bool = True) -> Floats:
        """Place values, each in the middle of its step on a grid."""
        marginal = self.marginal if on_grid else replace(self.marginal, is_grid=False)
        return (marginal.positions(y) - self.centre) / self.deviation

    def values(self, standard: Floats, *, on_grid: bool = True) -> Floats:
        """Undo `standard`. Rounding does not take a value beyond the limit 0."""
        marginal = self.marginal if on_grid else replace(self.marginal, is_grid=False)
        values = marginal.values(self.centre + standard * self.deviation)
        if on_grid:
            values = as_printed(values, self.printed, marginal.unit)
        return np.maximum(values, 0) if self.limits[0] > -np.inf else values

    def jittered(self, standard: Floats, random: np.random.Generator) -> Floats:
        """Spread standard values over their steps."""
        return (
            standard + self.step * (random.random(len(standard)) - 0.5) if self.step else standard
        )

    def scores(self, standard: Floats) -> Floats:
        """Give standard values their normal scores, which stop a little beyond the knots."""
        low, high = self.score_knots[1, [0, -1]]
        return np.clip(warp(self.score_knots, standard)[0], low - 1, high + 1)

    def bins(self, standard: Floats) -> Floats:
        """Find the bins of standard values."""
        return np.minimum(np.floor(np.interp(standard, *self.bin_knots)), 2**self.n_levels - 1)
