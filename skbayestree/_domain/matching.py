"""The one rule by which a value is taken for a known one, whatever route it came by.

Float32, a printed file, and scaling there and back all change the last digits. A value x is the
known value k if no other known value is nearer, and if x is k in float32 or

    |x - k| <= min(2^-22 max(|k|, the column's typical size), 2^-8).

The second bound keeps cents, identifiers and times in seconds apart. Two whole numbers that float64
holds exactly are never taken for each other, unless x came in an array of float32.
"""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._typing import Array, Floats

_FLOAT32_ROUNDING = 2.0**-22
_FLOAT64_ROUNDING = 2.0**-50
_MAX_TOLERANCE = 2.0**-8
LARGEST_EXACT_INTEGER = 2**53


def tolerance_of(known: Floats, typical_size: float = 0.0) -> Floats:
    """Give the distance from each value that rounding explains."""
    sizes = np.maximum(np.abs(known), typical_size)
    return np.maximum(
        np.minimum(_FLOAT32_ROUNDING * sizes, _MAX_TOLERANCE), _FLOAT64_ROUNDING * sizes
    )


def tolerance_of_constants(constants: Floats) -> Floats:
    """Give one distance that also covers float32, unless a constant is a whole number."""
    is_whole = constants == np.rint(constants)
    return np.maximum(
        tolerance_of(constants), _FLOAT32_ROUNDING / 2 * np.abs(constants) * ~is_whole
    )


def is_rounding_of(values: Floats, known: Floats, tolerances: Floats) -> Array:
    """Mark the values that differ from their known ones only by rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        is_near = np.abs(values - known) <= tolerances
        is_rounding = np.isfinite(values) & (is_near | (values == known.astype(np.float32)))
    if values.dtype == np.float32:
        return is_rounding
    return is_rounding & ~(_is_exact_integer(values) & _is_exact_integer(known) & (values != known))


def _is_exact_integer(values: Floats) -> Array:
    return (values == np.rint(values)) & (np.abs(values) <= LARGEST_EXACT_INTEGER)


@stored
@dataclass(frozen=True)
class KnownValues:
    """Ascending values of a column, and how far from each a value is still taken for it."""

    values: Floats
    tolerances: Floats

    @classmethod
    def of(cls, values: Floats, others: Floats | None = None) -> "KnownValues":
        """Take finite values. The column's `others` are not matched, but keep their distance."""
        values = np.unique(values[np.isfinite(values)])
        if len(values) == 0:
            return cls(values, values)
        if others is None:
            return cls(values, tolerance_of(values, float(np.median(np.abs(values)))))
        every = np.union1d(values, others[np.isfinite(others)])
        places = np.searchsorted(every, values)
        gaps = np.diff(every / 2, prepend=-np.inf, append=np.inf)
        tolerances = tolerance_of(values, float(np.median(np.abs(every))))
        return cls(values, np.minimum(tolerances, np.minimum(gaps[places], gaps[places + 1])))

    def matched(self, values: Floats, *, for_cdf: bool = False) -> Floats:
        """Replace values by the known ones that they stand for, and leave the others.

        For a cdf only float32 is undone, since a value just below an atom shows the jump there.
        """
        if len(self.values) == 0:
            return values
        above = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        below = np.maximum(above - 1, 0)
        with np.errstate(over="ignore"):
            is_above = self.values[above] - values < values - self.values[below]
        nearest = np.where(is_above, above, below)
        known = self.values[nearest]
        tolerances = self.tolerances[nearest] * (not for_cdf)
        return np.where(is_rounding_of(values, known, tolerances), known, values)


def matched_table(X: Floats, known: list[KnownValues], *, for_cdf: bool = False) -> Floats:
    """Copy a dense table, with each column matched to its known values."""
    result = np.array(X, float)
    given = X if X.dtype == np.float32 else result
    for column, values in enumerate(known):
        result[:, column] = values.matched(given[:, column], for_cdf=for_cdf)
    return result
