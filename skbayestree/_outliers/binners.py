"""Where the trees see a column's values: in even slots, over a box around the held rows.

The base is flat, since a learned one makes a heap of outliers look usual. All that decides the
slots is rounded, so that most updates leave it alone and need not rebuild the trees.
"""

from dataclasses import dataclass

import numpy as np

from .._domain.grids import find_grid
from .._typing import Array, Floats
from .column_counts import Tally

_MAX_SLOTS = 4096
# The box leaves this share of the values' range free on each side, and a little more by rounding.
_MARGIN = 0.5
# Values further out than so many widths of the bulk would crowd the others into a few slots.
_FENCE = 4.0
# A category has its own slot from this share and this count on. The others share one.
_OWN_SHARE, _OWN_COUNT = 1 / 128, 4
# The bulk of a column is about this much denser than the base, and so are its gaps made.
_BULK_RATIO = 4


@dataclass(frozen=True)
class Box:
    """Slot k starts at low + k * step. Gaps go last, into a slot of their own if it has a mass."""

    low: float = 0.0
    step: float = 1.0
    size: int = 1
    gap_mass: float = 0.0

    @classmethod
    def around(cls, tally: Tally) -> "Box":
        """Cover a column of numbers."""
        gap_mass = 0.0
        if tally.gaps:
            gap_mass = float(2 ** np.floor(np.log2(tally.gaps / tally.total))) / _BULK_RATIO
        if not tally.varies:
            return cls(gap_mass=gap_mass)
        (start, end), width = tally.bulk, tally.width
        first = max(float(tally.values[0]), start - _FENCE * width)
        last = min(float(tally.values[-1]), end + _FENCE * width)
        reach = last - first
        unit = float(2 ** np.floor(np.log2(reach / 4)))
        low = float(np.floor((first - _MARGIN * reach) / unit)) * unit
        high = float(np.ceil((last + _MARGIN * reach) / unit)) * unit
        # Finer slots than the grid's would find nothing but the ties that rounding made.
        inside = tally.values[(first <= tally.values) & (tally.values <= last)]
        grid = find_grid(inside) if len(inside) < _MAX_SLOTS / 2 else None
        if grid is None or not high - low < grid.step * _MAX_SLOTS:
            return cls(low, (high - low) / _MAX_SLOTS, _MAX_SLOTS, gap_mass)
        below, above = np.trunc((np.array([low, high]) - first) / grid.step).tolist()
        low = grid.origin + (round((first - grid.origin) / grid.step) + below - 0.5) * grid.step
        return cls(low, grid.step, int(above - below) + 1, gap_mass)

    @property
    def masses(self) -> Floats:
        """The base mass of each slot."""
        even = np.full(self.size, (1 - self.gap_mass) / self.size)
        return np.append(even, max(self.gap_mass, 1e-9)) if self.gap_mass else even

    def slots(self, values: Floats) -> Array:
        """Place values. Those beyond the box go to its ends."""
        with np.errstate(over="ignore"):
            places = np.clip((values - self.low) / self.step, 0, self.size - 1)
        places[np.isnan(places)] = self.size - (not self.gap_mass)
        return places.astype(np.int64)


@dataclass(frozen=True)
class Shelf:
    """One slot for each common category, in order, and one for all others and for gaps."""

    common: tuple[float, ...]

    @classmethod
    def of(cls, tally: Tally) -> "Shelf":
        """Find the common categories of a column."""
        least = max(_OWN_SHARE * tally.total, _OWN_COUNT * tally.unit)
        return cls(tuple(tally.values[tally.counts >= least].tolist()))

    @property
    def masses(self) -> Floats:
        """The base mass of each slot."""
        return np.full(len(self.common) + 1, 1 / (len(self.common) + 1))

    def slots(self, values: Floats) -> Array:
        """Place the codes of categories."""
        common = np.append(self.common, np.nan)
        places = np.searchsorted(common[:-1], values)
        return np.where(common[places] == values, places, len(self.common)).astype(np.int64)
