"""Values that repeat, such as prices, postcodes and sensor levels, are drawn again.

Each training value owns a cell: the range that has the same ranks under the column's smooth
marginal distribution. A draw from the regressor's distribution f that falls in the cell of a value
with the count c is moved to that value with the probability s = c / (c + k), or 0 if c is 1. So

    P(y) = (1 - s of the cell of y) f(y) + [y is a value] s F(its cell).

Leave-one-out chooses k.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._regressor.target import TargetScales
from .._typing import Array, Floats, Plain
from .limits import Limited

_STRENGTHS = 4.0 ** np.arange(-3, 4)
_LEAST_REPEATED_ROWS = 6


@dataclass
class Repeats:
    """Cell i holds the values above `edges[i - 1]` up to `edges[i]`, and has the count `counts[i]`.

    Neighbouring values that do not repeat share one cell, with the count 1.
    """

    values: Floats
    edges: Floats
    counts: Floats
    strength: float
    step: float

    @classmethod
    def fit(cls, y: Floats, weights: Floats, target: TargetScales, step: float) -> "Repeats | None":
        """Find the cells of the values in distinct rows. The strength is still to be chosen."""
        values, places, counts = np.unique(y, return_inverse=True, return_counts=True)
        if counts[counts > 2].sum() < _LEAST_REPEATED_ROWS:
            return None
        marginal = target.marginal
        shares = np.cumsum(np.bincount(places, weights))[:-1] / weights.sum()
        levels = marginal.below[0] + shares * marginal.masses.sum()
        edges = target.values(np.interp(levels, marginal.below, marginal.edges) - target.step / 2)
        is_last = (counts[:-1] > 1) | (counts[1:] > 1)
        kept = np.append(is_last, True)
        return cls(values[kept], edges[is_last], counts[kept].astype(float), 1.0, step)

    @cached_property
    def _all_edges(self) -> Floats:
        return np.concatenate([[-np.inf], self.edges, [np.inf]])

    def _chances(self, counts: Floats) -> Floats:
        return counts / (counts + self.strength) * (counts > 1)

    def _cells(self, y: Floats) -> Array:
        return np.searchsorted(self.edges, y - self.step / 2)

    def _own_cells(self, limited: Limited, y: Floats) -> tuple[Array, Floats]:
        """Find the cell that each value owns, and its mass, which is 0 for a value that has none."""
        cells = np.minimum(np.searchsorted(self.values, y - self.step / 2), len(self.values) - 1)
        is_own = (np.abs(self.values[cells] - y) <= self.step / 2) & limited.holds(y)
        masses = limited.cdf(self._all_edges[cells + 1]) - limited.cdf(self._all_edges[cells])
        return cells, np.maximum(masses, 0) * is_own

    def density(self, limited: Limited, y: Floats) -> Floats:
        """Compute P(y), over the step on a grid. Elsewhere a repeated value has its probability."""
        cells = self._cells(y)
        staying = 1 - self._chances(self.counts[cells]) * limited.holds(self.values[cells])
        own, masses = self._own_cells(limited, y)
        moved = self._chances(self.counts[own]) * masses
        if self.step:
            return staying * limited.pdf(y) + moved / self.step
        return np.where(moved > 0, moved, staying * limited.pdf(y))

    def tune(self, limited: Limited, y: Floats) -> Floats:
        """Choose the strength on held rows, and give their densities without themselves."""
        own, masses = self._own_cells(limited, y)
        others = (self.counts[own] - 1) * (masses > 0)
        cells = self._cells(y)
        # Without the row, a value that no longer repeats leaves room to its neighbours.
        # neighbours.
        neighbours = np.clip(cells + np.array([[-1], [1]]), 0, len(self.counts) - 1)
        smooth = limited.pdf(y)
        trials = []
        for strength in _STRENGTHS.tolist():
            self.strength = strength
            around = self._chances(self.counts[neighbours]).mean(axis=0)
            staying = 1 - np.where(others > 1, self._chances(self.counts[cells] - 1), around)
            moved = self._chances(others) * masses * others / (others + 1)
            if self.step:
                trials.append(staying * smooth + moved / self.step)
            else:
                trials.append(np.where(others > 1, moved, staying * smooth))
        best = int(np.log(np.array(trials) + 1e-300).sum(axis=1).argmax())
        self.strength = float(_STRENGTHS[best])
        return trials[best]

    def moved(self, limited: Limited, y: Floats, random: np.random.Generator) -> Floats:
        """Move some draws to the values of their cells."""
        cells = self._cells(y)
        is_moved = random.random(len(y)) < self._chances(self.counts[cells])
        return np.where(is_moved & limited.holds(self.values[cells]), self.values[cells], y)

    def to_plain(self) -> Plain:
        """Describe the cells for a pickle."""
        return {
            "values": self.values,
            "edges": self.edges,
            "counts": self.counts,
            "strength": self.strength,
            "step": self.step,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Repeats":
        """Undo `to_plain`."""
        return cls(
            values=plain["values"],
            edges=plain["edges"],
            counts=plain["counts"],
            strength=plain["strength"],
            step=plain["step"],
        )
