"""What is odd about a value on its own.

Most members never cut a given column of a wide table, so the trees alone would miss one wild
value. These terms are near 0 for an ordinary value, and are added to the trees' score in full.
"""

import numpy as np

from .._domain.constants import tolerance_of
from .._typing import Array, Floats
from .column_counts import LARGEST, Tally

# A number is judged by how far it must reach to meet this share of the rows.
_NEIGHBOURS, _N_WINDOWS = 0.02, 201
# In widths of the bulk, that reach is then charged as by a Student t with this power.
_TAIL_POWER = 6.0
# A kind of value with this share of the rows has a surprise of ln 2.
_RARE_SHARE = 0.02
# The factor for a kind of value that no other row has.
_NOVELTY = 3.0


class Rarity:
    """The surprise of a gap, or of a value where there were only gaps."""

    def __init__(self, tally: Tally) -> None:
        self.total, self.gaps, self.unit = tally.total, tally.gaps, tally.unit

    def surprise(self, values: Floats, removed: Floats) -> Floats:
        """Judge values, each without the count that is `removed` of its row."""
        is_gap = np.isnan(values)
        if self.total > self.gaps == 0 and not is_gap.any():
            return self._of_values(values, removed)
        result = self._of_kind(np.where(is_gap, self.gaps, self.total - self.gaps), removed)
        if self.total > self.gaps:
            result[~is_gap] += self._of_values(values[~is_gap], removed[~is_gap])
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

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self.codes, self.counts = np.append(tally.values, np.nan), np.append(tally.counts, 0)
        self.sizes = np.sort(tally.counts)
        self.cumulative = np.append(0, np.cumsum(self.sizes))

    def _of_values(self, values: Floats, removed: Floats) -> Floats:
        places = np.searchsorted(self.codes[:-1], values)
        held = np.where(self.codes[places] == values, self.counts[places], 0)
        # Good and Turing: categories seen k + 1 times show the chance of those seen k times.
        size = np.maximum(held - removed + self.unit, held) * (1 + 1e-9)
        peers = self.cumulative[np.searchsorted(self.sizes, size, side="right")]
        return self._of_kind(held, removed, peers)


class NumberRarity(Rarity):
    """The surprise of a number far from the others, and of one that leaves a near constant."""

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        values, self.width = tally.values, tally.width if tally.varies else np.inf
        if len(values) == 0:
            return
        self.mode = float(values[tally.counts.argmax()])
        self.tolerance = float(tolerance_of(np.array(self.mode)))
        self.off_mode = float(tally.counts[self._is_off_mode(values)].sum())
        cumulative = np.cumsum(tally.counts)
        span = min(max(_NEIGHBOURS * cumulative[-1], 1.5 * tally.unit), cumulative[-1])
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
        reach = np.minimum(
            values - np.append(-np.inf, self.lows)[after],
            np.append(self.highs, np.inf)[after] - values,
        )
        with np.errstate(over="ignore"):
            result = _TAIL_POWER * np.log(np.hypot(1, np.minimum(reach / self.width, LARGEST)))
        if self.off_mode < (self.total - self.gaps) / 2:
            off = np.flatnonzero(self._is_off_mode(values))
            result[off] += self._of_kind(np.full(len(off), self.off_mode), removed[off])
        return result
