"""Where the trees see a column's values: in even slots, over a box around the held rows.

The base is flat, since a learned one makes a cluster of outliers look usual. All that decides the
slots is rounded, so that most updates leave it alone and need not rebuild the trees.
"""

from dataclasses import dataclass

import numpy as np

from .._domain.grids import find_grid
from .._features.calendar import DAY_OF_MONTH, DAY_OF_YEAR, HOUR
from .._typing import Array, Floats
from .column_counts import ColumnCounts

_MAX_SLOTS = 4096
# The box leaves this share of the values' range free on each side, and a little more by rounding.
_MARGIN = 0.5
# Values further out than so many widths of the bulk would crowd the others into a few slots.
_FENCE = 4.0
# A category has its own slot from this share and this count on. The others share one.
_OWN_SHARE = 1 / 128
_OWN_COUNT = 4
# The bulk of a column is about this much denser than the base, and so is its slot of missing
# values.
_BULK_RATIO = 4


@dataclass(frozen=True)
class NumberBinner:
    """Slot k starts at low + k * step. Missing values get a last slot, if that has a mass."""

    low: float = 0.0
    step: float = 1.0
    size: int = 1
    missing_mass: float = 0.0

    @classmethod
    def around(cls, column_counts: ColumnCounts) -> "NumberBinner":
        """Cover a column of numbers."""
        missing_mass = 0.0
        if column_counts.n_missing:
            missing_mass = (
                float(2 ** np.floor(np.log2(column_counts.n_missing / column_counts.total)))
                / _BULK_RATIO
            )
        if not column_counts.varies:
            return cls(missing_mass=missing_mass)
        start, end = column_counts.bulk
        width = column_counts.width
        first = max(float(column_counts.values[0]), start - _FENCE * width)
        last = min(float(column_counts.values[-1]), end + _FENCE * width)
        distance = last - first
        unit = float(2 ** np.floor(np.log2(distance / 4)))
        low = float(np.floor((first - _MARGIN * distance) / unit)) * unit
        high = float(np.ceil((last + _MARGIN * distance) / unit)) * unit
        # Finer slots than the grid's would find nothing but the ties that rounding made.
        inside = column_counts.values[
            (first <= column_counts.values) & (column_counts.values <= last)
        ]
        grid = find_grid(inside) if len(inside) < _MAX_SLOTS / 2 else None
        if grid is None or not high - low < grid.step * _MAX_SLOTS:
            return cls(low, (high - low) / _MAX_SLOTS, _MAX_SLOTS, missing_mass)
        below, above = np.trunc((np.array([low, high]) - first) / grid.step).tolist()
        low = grid.origin + (round((first - grid.origin) / grid.step) + below - 0.5) * grid.step
        return cls(low, grid.step, int(above - below) + 1, missing_mass)

    @property
    def masses(self) -> Floats:
        """The base mass of each slot."""
        even = np.full(self.size, (1 - self.missing_mass) / self.size)
        return np.append(even, max(self.missing_mass, 1e-9)) if self.missing_mass else even

    def slots(self, values: Floats) -> Array:
        """Place values. Those beyond the box go to its ends."""
        with np.errstate(over="ignore"):
            positions = np.clip((values - self.low) / self.step, 0, self.size - 1)
        positions[np.isnan(positions)] = self.size - (not self.missing_mass)
        return positions.astype(np.int64)


# A cycle has no margin, which would make midnight and the first of a month look extreme.
CYCLE_BINNERS = {
    HOUR: NumberBinner(low=0, step=0.25, size=96),
    DAY_OF_MONTH: NumberBinner(low=0.5, step=1, size=31),
    DAY_OF_YEAR: NumberBinner(low=0.5, step=1, size=366),
}


@dataclass(frozen=True)
class CategoryBinner:
    """One slot for each common category, and one for all others and for missing values."""

    common: tuple[float, ...]

    @classmethod
    def of(cls, column_counts: ColumnCounts) -> "CategoryBinner":
        """Find the common categories of a column."""
        least = max(_OWN_SHARE * column_counts.total, _OWN_COUNT * column_counts.unit)
        return cls(tuple(column_counts.values[column_counts.counts >= least].tolist()))

    @property
    def masses(self) -> Floats:
        """The base mass of each slot."""
        return np.full(len(self.common) + 1, 1 / (len(self.common) + 1))

    def slots(self, values: Floats) -> Array:
        """Place the codes of categories."""
        common = np.append(self.common, np.nan)
        positions = np.searchsorted(common[:-1], values)
        return np.where(common[positions] == values, positions, len(self.common)).astype(np.int64)
