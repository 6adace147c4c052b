"""Values that repeat, such as prices, postcodes and sensor levels, are drawn again.

A value that c rows have owns a cell: the range that has, under the column's smooth marginal
distribution, the ranks of those rows and of the m nearest rows whose values occur once. A draw from
the regressor's distribution f that falls in the cell moves to the value with the probability
s = (c - d) / (c + m). So

    P(y) = (1 - s of the cell of y) f(y) + [y is a value] s F(its cell).

Leave-one-out chooses the discount d.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._codec import stored
from .._regressor.target import TargetScales
from .._typing import Array, Floats
from .limits import Limited

_DISCOUNTS = (0.03, 0.25, 0.6, 1.0, 1.5, 1.9, 4.0)
_LEAST_REPEATED_ROWS = 6
# Where most values of a continuous column occur once, smaller ties are accidents of rounding.
_LEAST_COUNT_AMONG_SINGLES = 8


@stored
@dataclass
class Repeats:
    """Cell i holds the values above `edges[i - 1]` up to `edges[i]`. `sizes` are c + m."""

    values: Floats
    edges: Floats
    counts: Floats
    sizes: Floats
    discount: float
    step: float

    @classmethod
    def fit(cls, y: Floats, weights: Floats, target: TargetScales, step: float) -> "Repeats | None":
        """Find the cells of observations. The discount is still to be chosen."""
        values, places, counts = np.unique(y, return_inverse=True, return_counts=True)
        is_mostly_single = not step and 2 * np.count_nonzero(counts == 1) > len(y)
        is_repeated = counts >= (_LEAST_COUNT_AMONG_SINGLES if is_mostly_single else 2)
        if counts[is_repeated & (counts > 2)].sum() < _LEAST_REPEATED_ROWS:
            return None
        repeated = np.flatnonzero(is_repeated)
        lasts = (repeated[:-1] + repeated[1:] - 1) // 2
        sizes = np.add.reduceat(counts, np.append(0, lasts + 1)).astype(float)
        marginal = target.marginal
        shares = np.cumsum(np.bincount(places, weights))[lasts] / weights.sum()
        levels = marginal.below[0] + shares * marginal.masses.sum()
        edges = target.values(np.interp(levels, marginal.below, marginal.edges) - target.step / 2)
        return cls(values[repeated], edges, counts[repeated].astype(float), sizes, 1.0, step)

    @cached_property
    def _all_edges(self) -> Floats:
        return np.concatenate([[-np.inf], self.edges, [np.inf]])

    def _chances(self, cells: Array, removed: Array | int = 0) -> Floats:
        counts = self.counts[cells] - removed
        return np.maximum(counts - self.discount, 0) / (self.sizes[cells] - removed) * (counts > 1)

    def _cells(self, y: Floats) -> Array:
        return np.searchsorted(self.edges, y - self.step / 2)

    def _matching_cells(self, limited: Limited, y: Floats) -> tuple[Array, Floats]:
        """Find the cell that each value owns, and its mass, or 0 if it has none."""
        cells = np.minimum(np.searchsorted(self.values, y - self.step / 2), len(self.values) - 1)
        is_match = (np.abs(self.values[cells] - y) <= self.step / 2) & limited.holds(y)
        masses = limited.cdf(self._all_edges[cells + 1]) - limited.cdf(self._all_edges[cells])
        return cells, np.maximum(masses, 0) * is_match

    def density(self, limited: Limited, y: Floats) -> Floats:
        """Compute P(y), over the step on a grid. Elsewhere a repeated value has its probability."""
        cells = self._cells(y)
        staying = 1 - self._chances(cells) * limited.holds(self.values[cells])
        matches, masses = self._matching_cells(limited, y)
        moved = self._chances(matches) * masses
        if self.step:
            return staying * limited.pdf(y) + moved / self.step
        return np.where(moved > 0, moved, staying * limited.pdf(y))

    def tune(self, limited: Limited, y: Floats) -> Floats:
        """Choose the discount on held rows, and give their densities without themselves."""
        matches, masses = self._matching_cells(limited, y)
        cells = self._cells(y)
        is_match = (masses > 0) & (cells == matches)
        # Without the row, a value that no longer repeats leaves its cell to the next.
        is_gone = is_match & (self.counts[matches] == 2)
        neighbours = np.clip(cells + np.array([[-1], [1]]), 0, len(self.counts) - 1)
        smooth = limited.pdf(y)
        trials = []
        for discount in _DISCOUNTS:
            self.discount = discount
            around = self._chances(neighbours).mean(axis=0)
            staying = (1 - np.where(is_gone, around, self._chances(cells, 1 * is_match))) * smooth
            moved = self._chances(matches, 1) * masses * (1 - 1 / self.sizes[matches])
            if self.step:
                trials.append(staying + moved / self.step)
            else:
                trials.append(np.where((masses > 0) & (self.counts[matches] > 2), moved, staying))
        best = int(np.log(np.array(trials) + 1e-300).sum(axis=1).argmax())
        self.discount = _DISCOUNTS[best]
        return trials[best]

    def moved(self, limited: Limited, y: Floats, random: np.random.Generator) -> Floats:
        """Move some draws to the values of their cells."""
        cells = self._cells(y)
        is_moved = random.random(len(y)) < self._chances(cells)
        return np.where(is_moved & limited.holds(self.values[cells]), self.values[cells], y)
