"""Pairs of columns of which one is almost never above the other, as a start and its end."""

from dataclasses import dataclass

import numpy as np

from ..._features.orders import OrderSearch
from ..._typing import Array, Floats

_SEARCH = OrderSearch(least_rows=20, least_chance=0.2, max_broken_share=0.02, n_compared=64)


@dataclass(frozen=True)
class Order:
    """The surprise of a row that breaks it is the log of how rarely the others do."""

    smaller: int
    larger: int
    n_broken: float
    n_rows: float

    def surprises(self, columns: Floats, removed: Floats) -> Floats:
        """Score rows."""
        others = np.maximum(self.n_broken - removed, 0)
        is_broken = columns[self.smaller] > columns[self.larger]
        return np.log(self.n_rows / (others + 1)) * is_broken


def find_orders(columns: Floats, candidates: Array, weights: Floats) -> list[Order]:
    """Search the pairs of some columns of a table of shape (columns, rows), in random order."""
    table = columns[candidates]
    return [
        Order(smaller, int(candidates[place]), n_broken, float(weights.sum()))
        for smaller, values in zip(candidates.tolist(), table, strict=True)
        for place, n_broken in _SEARCH.larger_columns(values, table, weights).items()
        if candidates[place] != smaller
    ]
