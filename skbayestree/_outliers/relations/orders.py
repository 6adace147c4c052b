"""Pairs of columns of which one is almost never above the other, as a start and its end."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Floats

_MAX_BROKEN_SHARE = 0.02
# Independent columns must break the order in this share of the rows, and in so many.
_LEAST_CHANCE = 0.2
_LEAST_EXPECTED_ROWS = 20
_PROBED_ROWS = 64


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
    orders = []
    probe = columns[candidates, :_PROBED_ROWS]
    for smaller, own in zip(candidates.tolist(), probe, strict=True):
        is_plausible = (own > probe).mean(axis=1) <= 4 * _MAX_BROKEN_SHARE
        # Shifting the rows against each other shows what independent columns would do.
        by_chance = np.mean([np.roll(own, k) > probe for k in range(1, 9)], axis=(0, 2))
        is_plausible &= (by_chance >= _LEAST_CHANCE) & (
            by_chance * weights.sum() >= _LEAST_EXPECTED_ROWS
        )
        for larger in candidates[is_plausible & (candidates != smaller)].tolist():
            n_broken = float(weights @ (columns[smaller] > columns[larger]))
            if n_broken <= _MAX_BROKEN_SHARE * weights.sum():
                orders.append(Order(smaller, larger, n_broken, float(weights.sum())))
    return orders
