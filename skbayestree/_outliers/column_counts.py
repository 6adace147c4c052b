"""What the held rows have in one column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._domain.empirical import EmpiricalDistribution
from .._domain.matching import tolerance_of_constants
from .._typing import Floats

# The share of the distinct values on each side that is not in the bulk. Of many, one is not.
_TAIL_SHARE = 0.02
_MANY_VALUES = 8
# A range needs room to be widened and divided.
LARGEST = 1e300
_SMALLEST_RANGE = 1e-290


@dataclass(frozen=True)
class ColumnCounts:
    """Distinct values and their counts. `unit` is the count of one observation."""

    values: Floats
    counts: Floats
    n_missing: float
    unit: float

    @classmethod
    def of(cls, column: Floats, counts: Floats | None, unit: float) -> "ColumnCounts":
        """Count the values of a column."""
        is_missing = np.isnan(column)
        n_missing = float(is_missing.sum() if counts is None else counts[is_missing].sum())
        if is_missing.all():
            return cls(np.empty(0), np.empty(0), n_missing, unit)
        marginal = EmpiricalDistribution(np.clip(column, -LARGEST, LARGEST), counts)
        return cls(marginal.values, marginal.counts, n_missing, unit)

    @cached_property
    def total(self) -> float:
        """The count of all rows."""
        return float(self.counts.sum()) + self.n_missing

    @cached_property
    def varies(self) -> bool:
        """Whether the values differ by more than the noise of arithmetic."""
        if len(self.values) < 2:
            return False
        first, last = self.values[[0, -1]]
        noise = float(tolerance_of_constants(first)) if len(self.values) == 2 else 0.0
        return bool(last - first > max(noise, abs(first) * 2.0**-50, _SMALLEST_RANGE))

    @cached_property
    def bulk(self) -> tuple[float, float]:
        """The range without its far ends. Each value counts once, so a frequent -9999 is far."""
        n = len(self.values)
        skipped = max(int(_TAIL_SHARE * n), int(n >= _MANY_VALUES))
        # A lone row must not widen the bulk by which it is judged.
        first, last = np.maximum(self.counts[[0, -1]] < 1.5 * self.unit, skipped)
        if first + last > n - 2:
            first = last = 0
        return float(self.values[first]), float(self.values[-1 - last])

    @property
    def width(self) -> float:
        """The width of the bulk."""
        return max(self.bulk[1] - self.bulk[0], _SMALLEST_RANGE)
