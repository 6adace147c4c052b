"""The continuous distributions of some rows: their mixtures, and the calibration of those.

A mixture has the cdf F. Fixed levels u_1 < ... < u_k cut it into slices, and the calibration
multiplies the density in slice j by a factor g_j. So the cdf is G(F(y)), where G is piecewise
linear with the slopes g_j, and each moment is a weighted sum over the slices.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._typing import Array, Floats
from ..target import TargetScales
from .evaluation import Mixture

# The parameters of a component.
WEIGHT, CENTRE, SCALE = range(3)
# Rows beyond the data have one more component, at this place. It is the last but one.
WIDENED = 3
# The normal scores of the levels u. They are symmetric, so each tail can be read from its own end.
_UPPER_SCORES = np.array([0.3, 0.8, 1.2, 1.45, 1.7, 1.95, 2.2, 2.6, 3.2])
SLICE_SCORES = np.append(-_UPPER_SCORES[::-1], _UPPER_SCORES)
SLICE_EDGES = np.r_[0, ndtr(SLICE_SCORES), 1]
SLICE_MASSES = np.diff(SLICE_EDGES)
# On a grid, a narrow distribution's moments are summed over cells that end so many steps from its
# mean. They are single steps, and then ever wider ones for the tails.
_SUMMED_EDGES: Floats = np.r_[0:20, np.rint(20 * 1.3 ** np.arange(12))] + 0.5


class MixtureParameters(NamedTuple):
    """For each row: the weight, centre and scale of some Student t's, and a histogram's masses."""

    components: Floats
    masses: Floats
    ranges: Floats  # how many of its scales each component extends
    factors: Floats  # g, with one column if all are 1
    mean_score: Floats  # the mean normal score

    def take(self, rows: Array) -> "MixtureParameters":
        """Keep some rows."""
        return MixtureParameters(*(values[rows] for values in self))

    @property
    def is_widened(self) -> bool:
        """Whether the rows have the component for those beyond the data."""
        return self.components.shape[1] > WIDENED + 1

    def with_widened_component(self) -> "MixtureParameters":
        """Add that component without any weight, unless it is there."""
        if self.is_widened:
            return self
        return self._replace(
            components=np.insert(self.components, WIDENED, [0, 0, 1], axis=1),
            ranges=np.insert(self.ranges, WIDENED, np.inf, axis=1),
        )

    @classmethod
    def interleaved(
        cls, parts: Sequence["MixtureParameters"], places: Sequence[Array]
    ) -> "MixtureParameters":
        """Join some parts. Each comes with the places of its rows in the whole."""
        joined = []
        if any(part.is_widened for part in parts):
            parts = [part.with_widened_component() for part in parts]
        for arrays in zip(*parts, strict=True):
            whole = np.empty((sum(map(len, arrays)), *max(values.shape[1:] for values in arrays)))
            for rows, values in zip(places, arrays, strict=True):
                whole[rows] = values
            joined.append(whole)
        return cls(*joined)


@dataclass
class RowMixtures:
    """All values are standard ones. `parts` describe the components as `Mixture` takes them."""

    target: TargetScales
    parts: list[tuple[int, Floats, Floats]]
    parameters: MixtureParameters
    summed_edges: Floats = field(default_factory=lambda: _SUMMED_EDGES)

    def take(self, rows: Array) -> "RowMixtures":
        """Keep some rows."""
        return replace(self, parameters=self.parameters.take(rows))

    @cached_property
    def _mixture(self) -> Mixture:
        components, masses, ranges, _, _ = self.parameters
        below = np.zeros((len(masses), masses.shape[1] + 1))
        np.cumsum(masses, axis=1, out=below[:, 1:])
        return Mixture(self.parts, components, self.target.bin_knots, below, ranges)

    @property
    def _is_calibrated(self) -> bool:
        return self.parameters.factors.shape[1] > 1

    def _map_of(self, *, above: bool) -> tuple[Floats, Floats]:
        """Give each row's slopes of G, and G where each slice starts, from one end."""
        factors = self.parameters.factors[:, :: -1 if above else 1]
        masses = factors * SLICE_MASSES
        return factors, np.cumsum(masses, axis=1) - masses

    def mass(self, rows: Array, points: Floats, *, above: bool = False) -> Floats:
        """Compute the mass below each point in its row, or above it."""
        levels = self._mixture.evaluate("sf" if above else "cdf", rows, points)
        return self._calibrated(rows, levels, above=above) if self._is_calibrated else levels

    def _calibrated(self, rows: Array, levels: Floats, *, above: bool) -> Floats:
        factors, starts = self._map_of(above=above)
        slices = slices_of(levels)
        within = levels - SLICE_EDGES[slices]
        return np.minimum(starts[rows, slices] + factors[rows, slices] * within, 1)

    def quantiles(self, rows: Array, levels: Floats, *, above: bool = False) -> Floats:
        """Undo `mass`."""
        if self._is_calibrated:
            factors, starts = self._map_of(above=above)
            slices = sum(levels >= column[rows] for column in starts.T[1:])
            within = (levels - starts[rows, slices]) / factors[rows, slices]
            levels = np.where(levels < 1, np.minimum(SLICE_EDGES[slices] + within, 1 - 1e-16), 1)
        return self._mixture.evaluate("isf" if above else "ppf", rows, levels)

    def log_density(self, rows: Array, points: Floats) -> Floats:
        """Compute the log density at each point, which on a grid is its mean over the step."""
        step = self.target.step
        logs = self._mixture.evaluate("logpdf", rows, points, step)
        if not self._is_calibrated:
            return logs
        lows = self._mixture.evaluate("cdf", rows, points - step / 2)
        factors = self.parameters.factors[rows, slices_of(lows)]
        if step:
            highs = self._mixture.evaluate("cdf", rows, points + step / 2)
            spans = np.flatnonzero(slices_of(lows) < slices_of(highs))
            low, high = (
                self._calibrated(rows[spans], u[spans], above=False) for u in (lows, highs)
            )
            factors[spans] = (high - low + 1e-300) / (highs - lows)[spans]
        return logs + np.log(factors)

    def moments(self) -> tuple[Floats, Floats]:
        """Compute each row's mean and variance."""
        origin = self.parameters.components[:, -1, CENTRE]
        if self._is_calibrated:
            first, second = (self.slice_moments() * self.parameters.factors).sum(axis=2)
        else:
            first, second = self._moments_between(np.empty((len(origin), 0)))[:, :, 0]
        return origin + first, np.maximum(second - first**2, 0)

    def slice_moments(self) -> Floats:
        """Give what each slice of the mixtures adds to the two moments around the last centre."""
        n_rows = len(self.parameters.masses)
        levels = SLICE_EDGES[1:-1]
        rows = np.repeat(np.arange(n_rows), len(levels))
        cuts = self._mixture.evaluate("ppf", rows, np.tile(levels, n_rows))
        return self._moments_between(cuts.reshape(n_rows, len(levels)))

    def _moments_between(self, cuts: Floats) -> Floats:
        moments = self._mixture.student_moments(cuts)
        masses = self.parameters.masses
        if not masses.any():
            return moments
        means, variances = self.target.bin_moments
        offsets = means - self.parameters.components[:, -1:, CENTRE]
        of_bins = masses * np.array([offsets, offsets**2 + variances])
        totals = of_bins.sum(axis=2, keepdims=True)
        if cuts.size == 0:
            return moments + totals
        # A cut has the bins before its own below it, and a part of that.
        bins, shares, part_means, part_variances = self.target.lower_parts_of_bins(cuts)
        rows = np.arange(len(masses))[:, None]
        part_offsets = offsets[rows, bins] + part_means - means[bins]
        of_parts = np.array([part_offsets, part_offsets**2 + part_variances])
        before = (np.cumsum(of_bins, axis=2) - of_bins)[:, rows, bins]
        below = before + masses[rows, bins] * shares * of_parts
        return moments + np.diff(below, prepend=0, append=totals)


def slices_of(levels: Floats) -> Array:
    """Find the slice of each value of a mixture's cdf."""
    return np.searchsorted(SLICE_EDGES[1:-1], levels, side="right")
