"""The slots of a lattice as intervals on the scales of the Gaussian mixtures.

A column is either standardised, or turned into the normal scores of its own distribution.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._domain.marginals.distribution import CLOSED_TAIL, TAIL_POWER
from ..._domain.slots.lattice import Lattice
from ..._typing import Array, Floats

# A tail with no more mass lies beyond a natural bound, such as 0.
_BOUND_MASS = 2e-8
_MAX_TAIL_SLOTS = 2.0**51
_LEAST_MASS = 1e-300
_MAX_VALUE = 1e100


class Points(NamedTuple):
    """Rows of slots. Each array has the shape (rows, columns)."""

    middles: Floats
    lows: Floats
    highs: Floats
    log_bases: Floats  # of a discrete column's slot, and else of the density in the middle

    def take(self, rows: Array | slice) -> "Points":
        """Keep some rows."""
        return Points(*(values[rows] for values in self))


class ColumnScale:
    """The map between a column's slots and one scale. Slots beyond the body are a tail's."""

    def __init__(self, lattice: Lattice, column: int, *, on_scores: bool) -> None:
        self.fine = fine = lattice.fine[column]
        has_atoms = bool((np.diff(fine.edges) == 0).any())
        self.is_discrete = fine.is_grid or has_atoms
        # An atom has no width, and so no mass, on the scale of the values.
        self.on_scores = on_scores or has_atoms
        self.size = len(fine.masses)
        self.tail_widths = lattice.tail_widths[column]
        self.tail_masses = fine.tail_masses * (fine.tail_masses > CLOSED_TAIL)
        self.below = self.tail_masses[0] + np.append(0, np.cumsum(fine.masses))
        self.above = self.tail_masses[1] + np.append(np.cumsum(fine.masses[::-1])[::-1], 0)
        low, self.centre, high = fine.ppf(np.array([0.25, 0.5, 0.75]))
        self.spread = max(high - low, float(fine.is_grid), 1e-300)
        is_bounded = (fine.tail_masses < _BOUND_MASS) & (not self.on_scores)
        ends = (fine.edges[[0, -1]] - self.centre) / self.spread
        self.support = np.where(is_bounded, ends, [-np.inf, np.inf])

    def _tails(self, places: Floats) -> tuple[Floats, Floats]:
        """Give how far places lie into the lower and the upper tail, as positions."""
        lower, upper = self.tail_widths
        return np.maximum(-places, 0) * lower, np.maximum(places - self.size, 0) * upper

    def _in_body(self, table: Floats, places: Floats) -> Floats:
        """Interpolate a table that has an entry for each edge of a slot."""
        places = np.clip(places, 0, self.size)
        slots = np.minimum(places.astype(np.intp), self.size - 1)
        shares = places - slots
        return (1 - shares) * table[slots] + shares * table[slots + 1]

    def _masses(self, places: Floats) -> tuple[Floats, Floats]:
        """Give the base's mass below and above places. Each is accurate where it is small."""
        distances = np.array(self._tails(places)) / self.fine.tail_scales[:, None]
        lower, upper = self.tail_masses[:, None] * (1 + distances) ** -float(TAIL_POWER)
        below = np.where(places < 0, lower, self._in_body(self.below, places))
        above = np.where(places > self.size, upper, self._in_body(self.above, places))
        return below, above

    def at(self, places: Floats) -> Floats:
        """Put places on the scale. Slot s runs from the place s to s + 1."""
        if self.on_scores:
            below, above = self._masses(places)
            return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), _LEAST_MASS, 1))
        lower, upper = self._tails(places)
        positions = self._in_body(self.fine.edges, places) - lower + upper
        return np.clip((positions - self.centre) / self.spread, -_MAX_VALUE, _MAX_VALUE)

    def ceilings(self, places: Floats) -> Floats:
        """Put the upper ends of a cdf on the scale. Beyond the last slot, nothing is left out."""
        last = self.size + (_MAX_TAIL_SLOTS if self.tail_masses[1] else 0)
        return np.where(places < last, self.at(places), np.inf)

    def slots_at(self, values: Floats) -> Array:
        """Find the slots of values on the scale."""
        if self.on_scores:
            beyond = np.maximum(ndtr([values, -values]), _LEAST_MASS)
            ratios = (self.tail_masses[:, None] / beyond) ** (1 / TAIL_POWER)
            distances = (ratios - 1) * self.fine.tail_scales[:, None]
            slots = np.searchsorted(self.below, beyond[0], side="right") - 1
        else:
            positions = self.centre + self.spread * values
            distances = np.array([self.fine.edges[0] - positions, positions - self.fine.edges[-1]])
            distances[np.isfinite(self.support)] = 0
            slots = np.searchsorted(self.fine.edges, positions, side="right") - 1
        lower, upper = np.ceil(np.clip(distances / self.tail_widths[:, None], 0, _MAX_TAIL_SLOTS))
        return (np.clip(slots, 0, self.size - 1) - lower + upper).astype(np.int64)

    def intervals(self, slots: Array) -> Floats:
        """Give the fields of `Points` for this column."""
        result = self._of_body.take(slots, axis=1, mode="clip")
        if (is_in_tail := (slots < 0) | (slots >= self.size)).any():
            result[:, is_in_tail] = self._intervals(slots[is_in_tail])
        return result

    @cached_property
    def _of_body(self) -> Floats:
        return self._intervals(np.arange(self.size))

    def _intervals(self, slots: Array) -> Floats:
        middles, lows, highs = self.at(np.r_[slots + 0.5, slots, slots + 1.0]).reshape(3, -1)
        if self.on_scores and not self.is_discrete:
            return np.array([middles, lows, highs, -(middles**2 + np.log(2 * np.pi)) / 2])
        below, above = self._masses(np.r_[slots, slots + 1.0])
        in_tails = np.where(
            slots < 0,
            np.diff(below.reshape(2, -1), axis=0)[0],
            -np.diff(above.reshape(2, -1), axis=0)[0],
        )
        inner = np.clip(slots, 0, self.size - 1)
        masses = np.where(slots == inner, self.fine.masses[inner], in_tails)
        widths = 1 if self.is_discrete else np.maximum(highs - lows, _LEAST_MASS)
        return np.array([middles, lows, highs, np.log(np.maximum(masses, _LEAST_MASS) / widths)])


class Coordinates:
    """All columns of a lattice on one scale."""

    def __init__(self, lattice: Lattice, *, on_scores: bool) -> None:
        columns = range(len(lattice.distributions))
        self.columns = [ColumnScale(lattice, column, on_scores=on_scores) for column in columns]
        self.is_discrete = np.array([scale.is_discrete for scale in self.columns])
        self.supports = np.array([scale.support for scale in self.columns])

    def points(self, slots: Array) -> Points:
        """Place slots of the shape (columns, rows)."""
        pairs = zip(self.columns, slots, strict=True)
        return Points(
            *np.stack([scale.intervals(column_slots) for scale, column_slots in pairs], axis=-1)
        )
