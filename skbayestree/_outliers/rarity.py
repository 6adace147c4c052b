"""What is anomalous about a value on its own.

Most members never cut a given column of a wide table, so the trees alone would miss one extreme
value. These terms are near 0 for an ordinary value, and are added to the trees' score in full.
"""

import numpy as np

from .._domain.matching import tolerance_of_constants
from .._features.codes import find_codes
from .._typing import Array, Floats
from .column_counts import LARGEST, ColumnCounts
from .fillers import find_fillers

# A number is judged by how far it must reach to meet this share of the rows.
_NEIGHBOURS = 0.02
_N_WINDOWS = 201
# In widths of the bulk, that reach is then charged as by a Student t with this power.
_TAIL_POWER = 6.0
# A kind of value with this share of the rows has a surprise of ln 2.
_RARE_SHARE = 0.02
# The factor for a kind of value that no other row has.
_NOVELTY = 3.0


class Rarity:
    """The surprise of a missing value, or of a value where there were only missing values."""

    def __init__(self, column_counts: ColumnCounts) -> None:
        self.total = column_counts.total
        self.n_missing = column_counts.n_missing
        self.unit = column_counts.unit

    def surprise(self, values: Floats, removed: Floats) -> Floats:
        """Score values, each without the count that is `removed` of its row."""
        is_missing = np.isnan(values)
        if self.total > self.n_missing == 0 and not is_missing.any():
            return self._of_values(values, removed)
        result = self._of_kind(
            np.where(is_missing, self.n_missing, self.total - self.n_missing), removed
        )
        if self.total > self.n_missing:
            result[~is_missing] += self._of_values(values[~is_missing], removed[~is_missing])
        return result

    def _of_values(self, values: Floats, removed: Floats) -> Floats:
        return np.zeros(len(values))

    def _of_kind(self, held: Floats, removed: Floats, peers: Floats | None = None) -> Floats:
        """`held` rows are of the same kind, and `peers` are of kinds that are at least as rare."""
        others = np.maximum((held if peers is None else peers) - removed, 0)
        surprise = np.log1p(_RARE_SHARE * self.total / (others + self.unit / 2))
        surprise = np.maximum(surprise - np.log1p(_RARE_SHARE), 0)
        return np.where(held - removed < 1e-9 * self.unit, _NOVELTY * surprise, surprise)


class CategoryRarity(Rarity):
    """A rare category is no surprise where most are rare, as in a column of identifiers."""

    def __init__(self, column_counts: ColumnCounts) -> None:
        super().__init__(column_counts)
        self.codes = np.append(column_counts.values, np.nan)
        self.counts = np.append(column_counts.counts, 0)
        self.sizes = np.sort(column_counts.counts)
        self.cumulative = np.append(0, np.cumsum(self.sizes))

    def _of_values(self, values: Floats, removed: Floats) -> Floats:
        positions = np.searchsorted(self.codes[:-1], values)
        held = np.where(self.codes[positions] == values, self.counts[positions], 0)
        # Good and Turing: categories seen k + 1 times show the chance of those seen k times.
        size = np.maximum(held - removed + self.unit, held) * (1 + 1e-9)
        peers = self.cumulative[np.searchsorted(self.sizes, size, side="right")]
        return self._of_kind(held, removed, peers)


class NumberRarity(Rarity):
    """The surprise of a number far from the others, and of one that leaves a near constant.

    A filler such as -999 has many close neighbours, so it takes its distance from `fillers.py`.
    """

    def __init__(self, column_counts: ColumnCounts) -> None:
        super().__init__(column_counts)
        self.fillers = np.empty(0)
        values = column_counts.values
        self.width = column_counts.width if column_counts.varies else np.inf
        if len(values) == 0:
            return
        if column_counts.varies:
            self.fillers, self.filler_distances = find_fillers(column_counts)
            self.filler_counts = column_counts.counts[np.isin(values, self.fillers)]
        self.mode = float(values[column_counts.counts.argmax()])
        self.tolerance = float(tolerance_of_constants(np.array(self.mode)))
        self.off_mode = float(column_counts.counts[self._is_off_mode(values)].sum())
        cumulative = np.cumsum(column_counts.counts)
        span = min(max(_NEIGHBOURS * cumulative[-1], 1.5 * column_counts.unit), cumulative[-1])
        starts = np.linspace(0, cumulative[-1] - span, _N_WINDOWS)
        # The margins keep rounding in fractional counts from deciding between two values.
        ends = np.array([starts + 1e-9 * span, starts + (1 - 1e-9) * span])
        self.lows, self.highs = values[np.searchsorted(cumulative[:-1], ends)]

    def _is_off_mode(self, values: Floats) -> Array:
        return np.abs(values - self.mode) > self.tolerance

    def _of_values(self, values: Floats, removed: Floats) -> Floats:
        values = np.clip(values, -LARGEST, LARGEST)
        after = np.searchsorted(self.lows + self.highs, 2 * values)
        # The nearest window is the last whose middle is below the value, or the next.
        distance = np.minimum(
            values - np.append(-np.inf, self.lows)[after],
            np.append(self.highs, np.inf)[after] - values,
        )
        with np.errstate(over="ignore"):
            distance = np.minimum(distance / self.width, LARGEST)
        if len(self.fillers):
            places = find_codes(self.fillers, values)
            # A held row cannot make its own value a filler.
            is_filler = (places >= 0) & (self.filler_counts[places] - removed > 1e-9 * self.unit)
            distance = np.maximum(distance, np.where(is_filler, self.filler_distances[places], 0))
        result = _TAIL_POWER * np.log(np.hypot(1, distance))
        if self.off_mode < (self.total - self.n_missing) / 2:
            off = np.flatnonzero(self._is_off_mode(values))
            result[off] += self._of_kind(np.full(len(off), self.off_mode), removed[off])
        return result
