"""The smallest region that holds a given share of a density.

It is where the density is at least some threshold. In several columns, the threshold is a quantile
of the density at draws from the model. One column is cut into fine bins, whose masses are exact,
and the bins are taken from the densest one on. An atom has infinite density, so atoms come first.
"""

from collections.abc import Callable

import numpy as np

from .._domain.keys.axes import GRID
from .._typing import Array, Floats
from .quantiles import grid_of_axis, values_at

N_DRAWS = 20_000
# Every so many of the sorted draws is an edge, and so many further edges are evenly spaced.
_DRAWS_PER_BIN = 5
_N_EVEN_BINS = 2000
# Beyond the draws, the edges lie at these multiples of their range.
_TAIL_DISTANCES = np.geomspace(1e-4, 1e6, 300)
# A value that is drawn so often is an atom. Its bin is this narrow beside its size.
_ATOM_DRAWS = 3
_ATOM_WIDTH = 1e-6
# Log densities that differ by less are equal, so that a flat part is never cut in two.
_TIE = 1e-9

OfRows = Callable[[Floats], Floats]


def threshold_of(log_densities: Floats, level: float) -> float:
    """Find the log density that a share of the draws reaches."""
    return float(np.quantile(log_densities, 1 - level, method="lower")) - _TIE


def region_of_column(
    draws: Floats, axis: np.void, level: float, *, log_density: OfRows, cdf: OfRows
) -> tuple[float, Floats]:
    """Give the threshold and the intervals of one column."""
    is_discrete = axis["kind"] <= GRID
    values, n_draws = np.unique(draws, return_counts=True)
    atoms = values[(n_draws >= _ATOM_DRAWS) & (not is_discrete)]
    edges = _edges(np.sort(draws), atoms, axis)
    lows, highs = edges[:-1].copy(), edges[1:].copy()
    points = lows / 2 + highs / 2
    is_atom = np.isin(highs, atoms)
    points[is_atom] = lows[is_atom] = highs[is_atom]
    if is_discrete:
        origin, step = grid_of_axis(axis)
        steps = np.rint((np.array([points, lows + step / 2, highs - step / 2]) - origin) / step)
        points, lows, highs = values_at(steps, axis)
    logs = log_density(points[:, None])
    masses = np.diff(cdf(edges[:, None]))

    order = np.lexsort((-logs, ~is_atom))
    last = order[np.searchsorted(np.cumsum(masses[order])[:-1], level)]
    threshold = float(logs[last]) - _TIE
    if is_atom[last]:
        is_inside = is_atom & (logs >= threshold)
        threshold = max(threshold, logs[~is_atom].max(initial=-np.inf) + _TIE)
    else:
        is_inside = is_atom | (logs >= threshold)
    return threshold, _joined(lows, highs, is_inside)


def _edges(draws: Floats, atoms: Floats, axis: np.void) -> Floats:
    """Cut a column finely where its mass lies. On a grid, the edges lie between the steps."""
    first, last = draws[[0, -1]]
    extent = last - first or abs(first) or 1
    quantiles = draws[::_DRAWS_PER_BIN]
    tails = first - extent * _TAIL_DISTANCES, last + extent * _TAIL_DISTANCES
    # Amounts and shares end at 0 and 1.
    edges = np.concatenate([quantiles, np.linspace(first, last, _N_EVEN_BINS), *tails, [0, 1]])
    edges = np.clip(edges, axis["low"], axis["high"])
    if axis["kind"] <= GRID:
        origin, step = grid_of_axis(axis)
        steps = np.clip(np.rint((edges - origin) / step), -(2**51), 2**51)
        return origin + step * np.union1d(steps - 0.5, steps + 0.5)
    for atom in atoms:
        width = _ATOM_WIDTH * min(abs(atom) + _ATOM_WIDTH * extent, extent)
        edges = np.r_[edges[np.abs(edges - atom) > 4 * width], atom - width, atom]
    return np.unique(edges)


def _joined(lows: Floats, highs: Floats, is_inside: Array) -> Floats:
    """Join runs of bins into intervals."""
    changes = np.diff(np.r_[0, is_inside, 0])
    return np.c_[lows[changes[:-1] == 1], highs[changes[1:] == -1]]
