"""How uncertain the marginal distributions of a density forest from before format 5 are.

The forest's base is fitted to the same rows as its members, which therefore find little to doubt.
So the unknown density is taken to be a member's, times a factor with the mean 1 for each column:

    f(x) = r(x)^k / E[r(x)^k].

Here r is drawn from an even mixture of exact trees on that column's held rows, over a smooth base,
which is how the marginal distribution was estimated. One such tree believes in steps, and errs more
than their mean does. The power k < 1 takes that excess off.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._codec import stored
from .._density.draws import of_lattice_trees
from .._density.stacked.model import LatticeDensityModel
from .._domain.marginals.distribution import MarginalDistribution
from .._domain.marginals.fitting import SortedSample, smooth_bases, smoothing_trees
from .._domain.slots.lattice import Lattice
from .._tree.hashing import mixed_bits
from .._tree.lattice.nodes import LatticeTree
from .._tree.lattice.ratios import log_pooled_ratios
from .._tree.lattice.row_counts import RowCounts
from .._typing import Array, Floats

_POWER = 0.85
_LEAST_MASS = 1e-13


@dataclass(frozen=True)
class SteppedMarginalPosterior:
    """Trees on the cells of one column's distribution, of which the outer two are its tails."""

    lattice: Lattice
    column: int
    trees: list[LatticeTree]
    cells: Array

    @classmethod
    def of(cls, lattice: Lattice, column: int, rows: RowCounts) -> "SteppedMarginalPosterior":
        """Count the rows that the forest now holds."""
        distribution = lattice.distributions[column]
        n_cells = len(distribution.masses) + 2
        counts = np.bincount(
            lattice.cells(column, rows.slots[column]), rows.counts, n_cells
        ).astype(float)
        trees, _ = smoothing_trees(counts, _bases(distribution, counts[1:-1]))
        return cls(lattice, column, trees, np.arange(n_cells, dtype=np.int64)[None])

    def _log_moments(self, order: float) -> Floats:
        sums = log_pooled_ratios(self.trees, self.cells, self.cells, added=_POWER * order)
        return sums - np.log(len(self.trees))

    def log_moment(self, slots: Array, order: float) -> Floats:
        """Compute ln E[f^order] at rows of slots."""
        of_cells = self._log_moments(order) - order * self._log_moments(1)
        return of_cells[self.lattice.cells(self.column, slots[self.column])]

    def log_draws(self, slots: Array, seeds: Array) -> Floats:
        """Draw ln f at rows of slots."""
        cells, which = np.unique(
            self.lattice.cells(self.column, slots[self.column]), return_inverse=True
        )
        column_seeds = mixed_bits(seeds + np.uint64(1 + self.column))
        draws = of_lattice_trees(self.trees, self.cells, cells[None], column_seeds)
        return (_POWER * draws - self._log_moments(1)[cells, None])[which]


def _bases(distribution: MarginalDistribution, counts: Floats) -> Floats:
    """Give the smooth bases that `fit_distribution` tries. Atoms and tails keep their masses."""
    edges = distribution.edges
    is_atom = np.diff(edges) == 0
    low, centre, high = distribution.ppf(np.array([0.25, 0.5, 0.75]))
    sample = SortedSample(
        positions=edges[:-1] / 2 + edges[1:] / 2,
        counts=counts + distribution.masses,
        origin=distribution.origin,
        unit=distribution.unit,
        is_grid=distribution.is_grid,
        centre=centre,
        spread=max((high - low) / 2, 0.5),
    )
    bases = smooth_bases(sample, is_atom, edges)
    bases *= distribution.masses[~is_atom].sum() / bases.sum(axis=1, keepdims=True)
    bases[:, is_atom] = distribution.masses[is_atom]
    lower, upper = np.tile(distribution.tail_masses[:, None], len(bases))
    bases = np.maximum(np.c_[lower, bases, upper], _LEAST_MASS)
    return bases / bases.sum(axis=1, keepdims=True)


@stored
class SteppedDensityModel(LatticeDensityModel):
    """A forest alone, on marginal distributions that trees have smoothed."""

    def _marginal(self, column: int, rows: RowCounts) -> Any:
        return SteppedMarginalPosterior.of(self.lattice, column, rows)
