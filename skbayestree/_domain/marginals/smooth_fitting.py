"""Estimating a column's distribution so that it is smooth, except where the data show an edge.

Atoms get their shares of the rows. The rest is an average of models: the cells with shapes of
`shaped_cells.py`, which have half of the prior, and mixtures of normal distributions on the values
and on their logarithms. Their evidences are rough, and so are raised to a power below 1. The result
is tabulated in fine bins that reach well beyond the data, where the power tails join it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..._typing import Array, Floats
from .binned_mixtures import fit_mixtures
from .distribution import CLOSED_TAIL, TAIL_POWER, MarginalDistribution
from .fitting import (
    MIN_MASS,
    SortedSample,
    cell_edges,
    fit_distribution,
    limits_of,
    with_limits,
)
from .shaped_cells import CUT_ODDS, ShapedCells

# The bins reach so many scales of the tails beyond the data.
_REACH = 2.0
# An edge may lie this share of a typical gap beyond the outermost value.
_EDGE_MARGIN = 0.3
_EVEN_BINS_PER_CUT = 8
# The outermost share of the rows has so many more candidates, at geometric distances.
_TAIL_SHARE = 0.01
_TAIL_CUTS = 4
_FEW_ROWS = 4
_MODEL_POWER = 0.5
# A broad base has the weight of so many rows, so that no value is far less likely than a new one.
_BROAD_COUNT = 0.1
# The mixtures on logarithms end this factor below the least value.
_LOG_RANGE = 1000
_MAX_CUTS = 80
_MIN_CUTS = 24
# Each column of a table has at most its share of so many cells.
_MAX_CELLS = 20_000


def n_cuts_for(n_columns: int) -> int:
    """Choose the number of candidate edges, whose square is the cost of each column."""
    return int(np.clip(np.sqrt(2 * _MAX_CELLS / n_columns), _MIN_CUTS, _MAX_CUTS))


def dispersion(sample: SortedSample) -> float:
    """Find how many rows are worth one. Ties away from a grid's other values are no new rows."""
    is_smooth = ~sample.atoms()
    counts = sample.counts[is_smooth]
    squares = counts**2
    if sample.is_grid:
        is_adjacent = np.diff(sample.positions) == 1
        has_neighbour = np.r_[False, is_adjacent] | np.r_[is_adjacent, False]
        squares = np.where(has_neighbour[is_smooth], counts, squares)
    return max(float(squares.sum() / (counts.sum() + 1e-300)), 1)


def shaped_cells_of(
    edges: Floats, counts: Floats, stretched: Floats, n_cuts: int, cut_odds: Floats = CUT_ODDS
) -> ShapedCells:
    """Put half of the candidate edges at quantiles, and half evenly along the stretched scale."""
    base = (stretched - stretched[0]) / (stretched[-1] - stretched[0] or 1)
    total = max(counts.sum(), 1)
    below = np.append(0, np.cumsum(counts)) / total
    levels = (np.arange(n_cuts // 2) + 0.5) / (n_cuts // 2)
    tails = np.geomspace(min(_FEW_ROWS / total, _TAIL_SHARE), _TAIL_SHARE, _TAIL_CUTS)
    quantiles = np.searchsorted(below, np.r_[levels, tails, 1 - tails] - 1e-9)
    held = np.flatnonzero(counts)
    outermost = np.array([held[0], held[-1] + 1] if len(held) else [0, len(counts)])
    # A gap before a bound is no cell if it is narrower than the few rows next to it.
    inner = edges[np.minimum(quantiles[[len(levels), -_TAIL_CUTS]], len(counts))]
    is_gap = np.abs(edges[outermost] - edges[[0, -1]]) > np.abs(edges[outermost] - inner)
    outermost = np.r_[0, outermost[is_gap], len(counts)]
    cuts = np.minimum(np.r_[outermost, quantiles, np.searchsorted(base, levels)], len(counts))
    return ShapedCells(edges, counts, base, np.unique(cuts), cut_odds)


def fit_smooth_distribution(
    sample: SortedSample, low: float, high: float, n_cuts: int
) -> MarginalDistribution:
    """Estimate the distribution of a sample that lies within these bounds."""
    is_atom = sample.atoms()
    if len(sample.positions) == 1:
        return fit_distribution(sample, low, high)
    near_ends, tail_masses, tail_scales = sample.ends(is_atom)
    limits, kept_beyond = limits_of(sample, low, high)
    ends = np.clip(sample.snapped(near_ends + _REACH * tail_scales * [-1, 1]), *limits)
    outermost = sample.positions[[0, -1]]
    # Amounts are also looked at on a logarithmic axis.
    zero = -sample.origin / sample.unit
    amounts = sample.positions[sample.positions > zero] - zero
    towards_zero = np.empty(0)
    if ends[0] == limits[0] and -np.inf < zero <= outermost[0] and len(amounts):
        towards_zero = zero + np.geomspace(amounts[0] / 2, np.median(amounts), 2 * n_cuts)
    edges = cell_edges(
        sample,
        is_atom,
        ends,
        n_even=_EVEN_BINS_PER_CUT * n_cuts,
        further=np.append(outermost + _EDGE_MARGIN * (near_ends - outermost), towards_zero),
    )
    distribution = MarginalDistribution(
        edges,
        np.ones(len(edges) - 1),
        tail_masses,
        tail_scales,
        sample.origin,
        sample.unit,
        sample.is_grid,
    )
    bins = distribution.cells(sample.positions)
    counts = np.bincount(bins, sample.counts, len(edges) - 1).astype(float)
    masses = _with_smooth_counts(sample, edges, counts, bins[is_atom], n_cuts) / counts.sum()
    # The tails go on from the density at the ends.
    has_width = np.diff(edges) > 0
    end_densities = (masses[has_width] / np.diff(edges)[has_width])[[0, -1]]
    tail_masses = np.clip(end_densities * tail_scales / TAIL_POWER, 100 * CLOSED_TAIL, tail_masses)
    distribution = replace(
        distribution, masses=np.maximum(masses, MIN_MASS), tail_masses=tail_masses
    )
    return with_limits(distribution, sample, limits, kept_beyond)


def without_atoms(edges: Floats, counts: Floats, is_smooth: Array) -> Floats:
    """Give the counts of the bins that have a width. An atom of a grid follows its neighbours."""
    widths = np.diff(edges)
    places = np.flatnonzero(is_smooth)
    densities = np.interp(np.arange(len(counts)), places, counts[places] / widths[places])
    return np.where(is_smooth, counts, densities * widths)[widths > 0]


def _with_smooth_counts(
    sample: SortedSample, edges: Floats, counts: Floats, atoms: Array, n_cuts: int
) -> Floats:
    """Replace the counts of all bins but the atoms by their expected counts."""
    is_smooth = np.ones(len(counts), bool)
    is_smooth[atoms] = False
    if not is_smooth.any():
        return counts
    has_width = np.diff(edges) > 0
    filled = without_atoms(edges, counts, is_smooth) / dispersion(sample)
    edges = np.unique(edges)
    stretched = sample.stretched(edges)
    broad = np.diff(stretched) + 1e-300
    expected = _BROAD_COUNT * broad / broad.sum()
    if filled.any():
        expected += filled.sum() * _average_of_models(sample, edges, filled, n_cuts)
    expected = expected[is_smooth[has_width]]
    result = counts.copy()
    result[is_smooth] = expected / expected.sum() * (counts[is_smooth].sum() + _BROAD_COUNT)
    return result


def _average_of_models(sample: SortedSample, edges: Floats, counts: Floats, n_cuts: int) -> Floats:
    """Give the bins their masses."""
    cells = shaped_cells_of(edges, counts, sample.stretched(edges), n_cuts)
    widths = np.diff(edges)
    scales = [edges]
    zero = -sample.origin / sample.unit
    first, last = sample.positions[~sample.atoms()][[0, -1]] - zero
    # Over a narrow range, a logarithm is no other scale.
    if 0 < 2 * first < last:
        least = edges[np.flatnonzero(counts)[0] + 1] - zero
        scales.append(np.log(np.maximum(edges - zero, max(least / _LOG_RANGE, 1e-300))))
    masses, log_evidences = map(
        np.concatenate,
        zip(*(fit_mixtures(scale_edges, counts) for scale_edges in scales), strict=True),
    )
    of_cells = _MODEL_POWER * (cells.log_evidence + counts @ np.log(widths))
    weights = softmax(np.append(of_cells, _MODEL_POWER * log_evidences - np.log(len(masses))))
    return weights @ np.vstack([cells.mean * widths / (cells.mean @ widths), masses])
