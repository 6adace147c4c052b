"""Finding the columns that are never, or hardly ever, below a given one, as an end is its start."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats

_PROBED_ROWS = 64
# A first look at so few rows may find this many times the share of breaks that is allowed.
_PROBE_LEEWAY = 4
_N_SHIFTS = 8


@dataclass(frozen=True)
class OrderSearch:
    """An order may be broken in a share of the rows, if independent columns would break it often.

    That is in `least_rows` and in the share `least_chance`, judged from the first `n_compared`.
    """

    least_rows: float
    least_chance: float = 0.0
    max_broken_share: float = 0.0
    n_compared: int | None = None

    def larger_columns(self, values: Floats, others: Floats, weights: Floats) -> dict[int, float]:
        """Give the places of such `others`, of shape (columns, rows), with their broken rows."""
        total = weights.sum()
        probed = (values[:_PROBED_ROWS] > others[:, :_PROBED_ROWS]).mean(axis=1)
        places = np.flatnonzero(probed <= _PROBE_LEEWAY * self.max_broken_share)
        # Rows are in random order, so shifting one column shows what independent ones would do.
        rows = slice(self.n_compared)
        shifted = [np.roll(values[rows], 1 + k) > others[places, rows] for k in range(_N_SHIFTS)]
        chances = np.mean(shifted, axis=(0, 2))
        places = places[(chances >= self.least_chance) & (chances * total >= self.least_rows)]
        broken = {place: float(weights @ (values > others[place])) for place in places.tolist()}
        return {place: n for place, n in broken.items() if n <= self.max_broken_share * total}
