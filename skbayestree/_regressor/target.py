"""The scales on which a target is modelled: standardised, as normal scores, and in bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._domain.empirical import Marginal
from .._domain.grids import Grid
from .._domain.marginal_distribution import Law
from .._domain.marginal_fitting import Sample, fit_law
from .._features.scaling import tame_range
from .._typing import Floats, Plain

_N_SCORE_KNOTS = 33
_MAX_WILD_ROWS, _MAX_WILD_SHARE = 5, 0.002
# A value at the end of the data that occurs so often is taken for a cap.
_CAP_COUNT = 5
UNWARPED = np.array([[0.0, 1.0], [0.0, 1.0]])


def warp(knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Map values piecewise linearly from the first row of knots to the second, with the slopes."""
    piece = np.clip(np.searchsorted(knots[0], values, "right") - 1, 0, knots.shape[1] - 2)
    slopes = (np.diff(knots[1]) / np.diff(knots[0]))[piece]
    return knots[1, piece] + slopes * (values - knots[0, piece]), slopes


def natural_limits(marginal: Marginal, *, however_far: bool) -> Floats:
    """Bound amounts by 0, and shares by 1 too, if the values come near that or `however_far`."""
    first, last = marginal.values[[0, -1]]
    median = marginal.quantiles(np.array([0.5]))[0]
    if first < 0 or last == first:
        return np.array([-np.inf, 0 if last <= 0 and first < last and however_far else np.inf])
    has_floor = however_far or first <= median / 2
    has_ceiling = last <= 1 and (however_far or 1 - last <= (1 - median) / 2)
    return np.array([0 if has_floor else -np.inf, 1 if has_ceiling else np.inf])


@dataclass
class Target:
    """Standard values are (position - centre) / deviation. The law's edges are such values.

    No draw lies beyond `limits`, and only a rare one beyond `caps`.
    """

    law: Law
    centre: float
    deviation: float
    tame: Floats
    limits: Floats
    caps: Floats
    score_knots: Floats
    n_levels: int

    def __post_init__(self) -> None:
        if not len(self.limits) == len(self.caps) == len(self.score_knots) == 2:
            raise ValueError("The scales of a target do not fit together.")

    @classmethod
    def fit(
        cls, y: Floats, weights: Floats, whole: Marginal, grid: Grid | None, limits: Floats
    ) -> "Target":
        """Measure the rows of a target that are no atoms. `whole` has those too."""
        marginal = Marginal(y, weights)
        n_wild = min(_MAX_WILD_ROWS, _MAX_WILD_SHARE * len(y))
        tame = np.array(tame_range(marginal.values, marginal.counts, n_wild))
        sample = Sample.of(Marginal(np.clip(y, *tame), weights), grid)
        positions, centre = sample.positions - sample.centre, sample.centre
        mean = np.average(positions, weights=sample.counts)
        variance = np.average((positions - mean) ** 2, weights=sample.counts) + sample.is_grid / 12
        deviation = float(np.sqrt(variance)) or 1.0

        def placed(ends: Floats) -> Floats:
            with np.errstate(over="ignore"):
                low, high = (ends - sample.origin) / sample.unit
            if sample.is_grid:
                low, high = np.ceil(low - 1e-3) - 0.5, np.floor(high + 1e-3) + 0.5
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
        caps = placed(np.where(is_capped, whole.values[[0, -1]], limits))
        shifted = replace(sample, positions=positions, origin=0.0, unit=1.0, centre=0.0)
        law = fit_law(shifted, *caps, has_atoms=False)
        law = replace(law, edges=law.edges / deviation, origin=sample.origin, unit=sample.unit)
        below = (law.below - law.below[0]) / law.masses.sum()
        scores = np.linspace(1, -1, _N_SCORE_KNOTS) * ndtri(1 / (len(y) + 3))
        values, firsts = np.unique(np.interp(ndtr(scores), below, law.edges), return_index=True)
        knots = np.array([values, scores[firsts]]) if len(values) > 1 else UNWARPED
        n_levels = 7 if len(y) > 2000 else 6
        return cls(
            law,
            centre,
            deviation,
            tame,
            placed(limits) / deviation,
            caps / deviation,
            knots,
            n_levels,
        )

    @property
    def step(self) -> float:
        """The step of the grid in standard values, or 0."""
        return self.law.is_grid / self.deviation

    @cached_property
    def bin_knots(self) -> Floats:
        """The map from standard values to bins of equal mass."""
        below = np.append(0, np.cumsum(self.law.masses))
        edges, firsts = np.unique(self.law.edges, return_index=True)
        return np.array([edges, below[firsts] / below[-1] * 2**self.n_levels])

    @cached_property
    def bin_moments(self) -> Floats:
        """The mean and the variance of the standard values in each bin."""
        edges, places = self.bin_knots
        n_bins = 2**self.n_levels
        cuts = np.union1d(places, np.arange(n_bins + 1))
        ends = np.interp(cuts, places, edges)
        bins, masses = np.minimum(cuts[:-1].astype(np.intp), n_bins - 1), np.diff(cuts)
        middles = ends[1:] / 2 + ends[:-1] / 2
        means = np.bincount(bins, masses * middles, n_bins)
        squares = (middles - means[bins]) ** 2 + np.diff(ends) ** 2 / 12
        return np.array([means, np.bincount(bins, masses * squares, n_bins)])

    def standard(self, y: Floats) -> Floats:
        """Place values, each in the middle of its step on a grid."""
        return (self.law.positions(y) - self.centre) / self.deviation

    def values(self, standard: Floats, *, on_grid: bool = True) -> Floats:
        """Undo `standard`. Rounding does not take a value beyond the limit 0."""
        law = self.law if on_grid else replace(self.law, is_grid=False)
        values = law.values(self.centre + standard * self.deviation)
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

    def to_plain(self) -> Plain:
        """Describe the target for a pickle."""
        return {
            "law": self.law.to_plain(),
            "centre": self.centre,
            "deviation": self.deviation,
            "tame": self.tame,
            "limits": self.limits,
            "caps": self.caps,
            "score_knots": self.score_knots,
            "n_levels": self.n_levels,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Target":
        """Undo `to_plain`."""
        return cls(
            law=Law.from_plain(plain["law"]),
            centre=plain["centre"],
            deviation=plain["deviation"],
            tame=plain["tame"],
            limits=plain["limits"],
            caps=plain["caps"],
            score_knots=np.ascontiguousarray(plain["score_knots"], float),
            n_levels=plain["n_levels"],
        )
