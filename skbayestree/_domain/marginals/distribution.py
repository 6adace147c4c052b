"""One column's own distribution, as a table that can be inverted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._codec import stored
from ..._typing import Array, Floats

# A tail's mass beyond z falls as (1 + z / scale)^-3, the heaviest whole power with a variance.
TAIL_POWER = 3
# The mass of a tail that no row may enter. It only keeps scores finite.
CLOSED_TAIL = 1e-15
MAX_POSITION = 1e300
# With this limit on the change of the log density between cells, a slope stays above 0.
_MAX_LOG_STEP = 0.9


@stored
@dataclass(frozen=True)
class MarginalDistribution:
    """Cells of even density between two tails, over positions (value - origin) / unit.

    On a grid the unit is the step, values have whole positions, and edges lie halfway between
    them. Elsewhere a cell without width is an atom. A tail without mass is a bound.
    """

    edges: Floats
    masses: Floats
    tail_masses: Floats
    tail_scales: Floats
    origin: float
    unit: float
    is_grid: bool

    def __post_init__(self) -> None:
        if not (
            len(self.edges) == len(self.masses) + 1 > 1
            and len(self.tail_masses) == len(self.tail_scales) == 2
            and (self.edges[1:] >= self.edges[:-1]).all()
            and (self.masses > 0).all()
        ):
            raise ValueError("The cells of a column's distribution do not fit together.")

    @cached_property
    def below(self) -> Floats:
        """The mass below each edge."""
        return self.tail_masses[0] + np.concatenate([[0], np.cumsum(self.masses)])

    def positions(self, values: Floats) -> Floats:
        """Place values, and round them to their steps on a grid."""
        with np.errstate(over="ignore"):
            positions = np.clip((values - self.origin) / self.unit, -MAX_POSITION, MAX_POSITION)
        return np.rint(positions) if self.is_grid else positions

    def values(self, positions: Floats) -> Floats:
        """Undo `positions`. A decimal step gives the floats that those decimals are read as."""
        if self.is_grid:
            positions = np.rint(positions)
            for per_unit in 10.0 ** np.arange(1, 16):
                step = round(self.unit * per_unit)
                origin = round(self.origin * per_unit)
                if self.unit < 1e15 and (step / per_unit, origin / per_unit) == (
                    self.unit,
                    self.origin,
                ):
                    with np.errstate(over="ignore"):
                        return (origin + step * positions) / per_unit + 0.0
        with np.errstate(over="ignore"):
            values = self.origin + self.unit * positions
        largest = np.finfo(float).max
        return np.where(np.isinf(positions), positions, np.clip(values, -largest, largest))

    def _beyond(self, positions: Floats, side: int) -> Floats:
        """Compute ln(1 + z / scale) of the distance z into a tail."""
        distance = positions - self.edges[-1] if side else self.edges[0] - positions
        with np.errstate(over="ignore"):
            return np.log1p(np.minimum(np.maximum(distance, 0) / self.tail_scales[side], 1e308))

    def cdf(self, positions: Floats) -> Floats:
        """Compute the mass at or below positions. A step's mass is spread over it."""
        result = np.interp(positions, self.edges, self.below)
        lower, upper = (np.expm1(-TAIL_POWER * self._beyond(positions, side)) for side in (0, 1))
        result = np.where(positions < self.edges[0], self.tail_masses[0] * (1 + lower), result)
        return result - self.tail_masses[1] * upper

    def ppf(self, levels: Floats) -> Floats:
        """Undo `cdf`."""
        result = np.interp(levels, self.below, self.edges)
        for side, mass in enumerate(self.tail_masses):
            if mass > 0:
                left = np.clip((1 - levels if side else levels) / mass, 1e-300, 1)
                result += (2 * side - 1) * self.tail_scales[side] * (left ** (-1 / TAIL_POWER) - 1)
        return result

    def cells(self, positions: Floats) -> Array:
        """Find the cell of positions, or the nearest one."""
        found = np.searchsorted(self.edges, positions, side="right") - 1
        found -= (found > 0) & (self.edges[np.maximum(found - 1, 0)] == positions)
        return np.clip(found, 0, len(self.masses) - 1)

    def log_density(self, positions: Floats) -> Floats:
        """Compute the log density in positions. An atom or a step has its log probability."""
        widths = np.diff(self.edges)
        result = np.log(self.masses / np.where(widths > 0, widths, 1))[self.cells(positions)]
        for side, (mass, scale) in enumerate(zip(self.tail_masses, self.tail_scales, strict=True)):
            outside = positions > self.edges[-1] if side else positions < self.edges[0]
            if mass == 0:
                result[outside] = -np.inf
            elif self.is_grid:
                near = self._beyond(positions[outside] + 0.5 - side, side)
                kept = -np.expm1(-TAIL_POWER * np.log1p(np.exp(-near) / scale))
                result[outside] = np.log(mass) + np.log(kept + 5e-324) - TAIL_POWER * near
            else:
                far = self._beyond(positions[outside], side)
                result[outside] = np.log(mass * TAIL_POWER) - np.log(scale) - (TAIL_POWER + 1) * far
        return result

    def refined(self, parts: Array, *, has_slopes: bool = False) -> "MarginalDistribution":
        """Cut each cell into up to so many, which share its mass evenly or along its slope."""
        widths = np.diff(self.edges)
        parts = np.where(widths > 0, np.maximum(parts, 1), 1)
        cell = np.repeat(np.arange(len(parts)), parts)
        number = np.arange(len(cell)) - (np.cumsum(parts) - parts)[cell]
        offsets = number * (widths / parts)[cell]
        starts = self.edges[cell] + (np.floor(offsets) if self.is_grid else offsets)
        # Cuts that rounding has made equal would pass for atoms.
        is_new = (number == 0) | ((starts > np.roll(starts, 1)) & (starts < self.edges[cell + 1]))
        edges = np.append(starts[is_new], self.edges[-1])
        cell = cell[is_new]
        shares = np.divide(np.diff(edges), widths[cell], np.ones(len(cell)), where=widths[cell] > 0)
        if has_slopes:
            middles = edges[:-1] - self.edges[cell] + np.diff(edges) / 2
            shares *= 1 + self._relative_slopes()[cell] * (middles - widths[cell] / 2)
            shares /= np.bincount(cell, shares)[cell]
        return replace(self, edges=edges, masses=self.masses[cell] * shares)

    def _relative_slopes(self) -> Floats:
        """Give each cell the gentler of the slopes to its neighbours, over its own density.

        So a smooth curve loses its steps, while an edge stays sharp and an extreme stays flat.
        """
        widths = np.diff(self.edges)
        cells = np.flatnonzero(widths > 0)
        logs = np.log(self.masses[cells]) - np.log(widths[cells])
        distances = widths[cells[:-1]] / 2 + widths[cells[1:]] / 2
        rises = np.clip(np.diff(logs), -_MAX_LOG_STEP, _MAX_LOG_STEP) / distances
        result = np.zeros(len(widths))
        result[cells[1:-1]] = np.median([rises[:-1], rises[1:], 0 * rises[1:]], axis=0)
        return result
