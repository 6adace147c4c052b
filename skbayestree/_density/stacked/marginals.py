"""How uncertain a density forest's marginal distributions are.

The forest's base is fitted to the same rows as its other parts, which therefore find little to
doubt. So the unknown density is taken to be a part's, times a factor with the mean 1 for each
column. That is a draw from the posterior of cells with shapes on the column, over its own mean.
An atom or a tail with the count n has the factor Gamma(a + n) / (a + n) instead.

The base also averages other models, and has not seen later rows. So the log of that mean over the
base, times one standard normal variable, adds to the log of the factor. Peaks are taken
out of the counts and of the base before that. Their own uncertainty is one more normal variable.
"""

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from ..._domain.marginals.fitting import ATOM_CONTRAST
from ..._domain.marginals.peaks import Peaks
from ..._domain.marginals.shaped_cells import GAMMA_SHAPE, ShapedCells
from ..._domain.marginals.smooth_fitting import n_cuts_for, shaped_cells_of, without_atoms
from ..._domain.slots.lattice import Lattice
from ..._tree.hashing import mixed_bits, uniform_of
from ..._tree.lattice.row_counts import RowCounts
from ..._typing import Array, Floats

# The odds of a cut grow with the root of the rows, and are even at so many. Bands need more cuts
# than the best estimate does, or its bias would outgrow them.
_ROWS_OF_EVEN_ODDS = 100_000


class MarginalPosterior:
    """The factor in the bins of one column's distribution, of which the outer two are its tails.

    A count is `worth` so many rows. `reliance` is the weight of the parts that keep to the base.
    """

    def __init__(
        self,
        lattice: Lattice,
        column: int,
        rows: RowCounts,
        worth: float,
        reliance: float,
        peaks: Peaks | None,
    ) -> None:
        self.lattice = lattice
        self.column = column
        distribution = lattice.distributions[column]
        widths = np.diff(distribution.edges)
        self.has_width = np.r_[False, widths > 0, False]
        bins = lattice.cells(column, rows.slots[column])
        counts = np.bincount(bins, worth * rows.counts, len(self.has_width)).astype(float)
        self.gamma_shapes = GAMMA_SHAPE + counts
        densities = np.pad(distribution.masses / np.where(widths > 0, widths, np.inf), 1)
        is_peak = densities[1:-1] > ATOM_CONTRAST * np.maximum(densities[:-2], densities[2:])
        self.is_smooth = self.has_width & ~np.pad(is_peak & distribution.is_grid, 1)
        self.cells: ShapedCells | None = None
        self.misfits = np.zeros(len(counts))
        self.peak_deviations = np.zeros(len(counts))
        if self.is_smooth.any():
            smooth = without_atoms(distribution.edges, counts[1:-1], self.is_smooth[1:-1])
            edges = np.unique(distribution.edges)
            if peaks is not None:
                factors, log_variances = peaks.at(distribution.edges[:-1])
                densities[1:-1] /= factors
                self.peak_deviations[1:-1] = np.sqrt(log_variances) * self.is_smooth[1:-1]
                expected = densities[self.has_width] * np.diff(edges) * counts.sum()
                smooth = peaks.removed_from(edges, smooth, expected)
            low, centre, high = distribution.ppf(np.array([0.25, 0.5, 0.75]))
            stretched = np.arcsinh((edges - centre) / max(high - low, 1))
            n_cuts = n_cuts_for(len(lattice.distributions))
            odds = np.sqrt(np.clip([smooth.sum()], 1, _ROWS_OF_EVEN_ODDS) / _ROWS_OF_EVEN_ODDS)
            self.cells = shaped_cells_of(edges, smooth, stretched, n_cuts, odds)
            ours = self.cells.mean[self.is_smooth[self.has_width]]
            bases = densities[self.is_smooth]
            sizes = widths[self.is_smooth[1:-1]]
            misfits = np.log(ours / (ours @ sizes) + 1e-300) - np.log(bases / (bases @ sizes))
            self.misfits[self.is_smooth] = np.sqrt(max(reliance, 0)) * np.clip(misfits, -1, 1)
        self._last_moments = 1.0, np.zeros(len(counts))

    def log_moment(self, slots: Array, order: float) -> Floats:
        """Compute ln E[factor^order] at rows of slots."""
        last_order, logs = self._last_moments
        if order != last_order:
            shapes = self.gamma_shapes
            logs = gammaln(shapes + order) - gammaln(shapes) - order * np.log(shapes)
            if self.cells:
                moments = self.cells.log_relative_moments(order)
                logs[self.is_smooth] = moments[self.is_smooth[self.has_width]]
            logs += order * (order - 1) / 2 * (self.misfits**2 + self.peak_deviations**2)
            self._last_moments = order, logs
        return logs[self.lattice.cells(self.column, slots[self.column])]

    def log_draws(self, slots: Array, seeds: Array) -> Floats:
        """Draw the log of the factor at rows of slots."""
        bins = self.lattice.cells(self.column, slots[self.column])
        bins, which = np.unique(bins, return_inverse=True)
        seeds = mixed_bits(seeds + np.uint64(1 + self.column))
        is_smooth = self.is_smooth[bins]
        logs = np.empty((len(bins), len(seeds)))
        others = bins[~is_smooth, None]
        uniforms = uniform_of(~seeds + others.astype(np.uint64))
        shapes = self.gamma_shapes[others]
        logs[~is_smooth] = np.log(gammaincinv(shapes, uniforms) / shapes + 1e-300)
        if self.cells:
            places = np.cumsum(self.has_width)[bins[is_smooth]] - 1
            logs[is_smooth] = self.cells.log_relative_draws(places, seeds)
        streams = ~seeds
        for deviations in self.misfits[bins, None], self.peak_deviations[bins, None]:
            streams = mixed_bits(streams)
            logs += deviations * ndtri(uniform_of(streams)) - deviations**2 / 2
        return logs[which]
