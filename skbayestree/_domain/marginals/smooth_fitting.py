"""Estimating a column's distribution so that it is smooth, except where the data show an edge.

Atoms get their shares of the rows, and `ties.py` spreads other tied values. The rest is an average
of models: the cells with shapes of `shaped_cells.py`, which have half of the prior, and mixtures of
normal distributions on the values and on their logarithms. Their evidences are rough, and so are
raised to a power below 1. `peaks.py` adds what is too narrow for them. The result is tabulated in
fine bins that reach well beyond the data, where the power tails join it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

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
from .peaks import Peaks, find_peaks
from .shaped_cells import CUT_ODDS, ShapedCells
from .ties import dispersion, spread_ties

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
# Under these odds, the cells follow nothing that is less clear than a line of 10 standard errors.
_STIFF_CUT_ODDS = np.array([1e-12])
_PEAKS_PER_CUT = 2
_MAX_CUTS = 80
_MIN_CUTS = 24
# Each column of a table has at most its share of so many cells.
_MAX_CELLS = 20_000


class _Worths(NamedTuple):
    """How many observations a row stands for. Round amounts say nothing about narrow peaks."""

    for_curve: float
    for_peaks: float


class _Curve(NamedTuple):
    """The expected counts of bins under the average of the models, and with far fewer cuts."""

    expected: Floats
    stiff: Floats
    complexity: float  # the log likelihood less the log evidence

    def score(self, counts: Floats) -> float:
        """Estimate the log evidence of counts, which may be others than it was fitted to."""
        return float(counts @ np.log(self.expected / self.expected.sum())) - self.complexity


def n_cuts_for(n_columns: int) -> int:
    """Choose the number of candidate edges, whose square is the cost of each column."""
    return int(np.clip(np.sqrt(2 * _MAX_CELLS / n_columns), _MIN_CUTS, _MAX_CUTS))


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
) -> tuple[MarginalDistribution, Peaks | None]:
    """Estimate the distribution of a sample within these bounds, and find its peaks."""
    if len(sample.positions) == 1:
        return fit_distribution(sample, low, high), None
    as_copies = dispersion(sample)
    sample, observed = spread_ties(sample)
    worths = _Worths(for_curve=1 / observed, for_peaks=1 / as_copies)
    is_atom = sample.atoms()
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
    is_smooth = np.ones(len(counts), bool)
    is_smooth[bins[is_atom]] = False
    masses = counts / counts.sum()
    peaks = None
    if is_smooth.any():
        expected, peaks = _smooth_counts(sample, edges, counts, is_smooth, n_cuts, worths)
        smooth_share = (counts[is_smooth].sum() + _BROAD_COUNT) / counts.sum()
        masses[is_smooth] = smooth_share * expected / expected.sum()
    if peaks is not None:
        edges, masses = _with_peaks(edges, masses, is_smooth, peaks)
    # The tails go on from the density at the ends.
    has_width = np.diff(edges) > 0
    end_densities = (masses[has_width] / np.diff(edges)[has_width])[[0, -1]]
    tail_masses = np.clip(end_densities * tail_scales / TAIL_POWER, 100 * CLOSED_TAIL, tail_masses)
    distribution = replace(
        distribution, edges=edges, masses=np.maximum(masses, MIN_MASS), tail_masses=tail_masses
    )
    return with_limits(distribution, sample, limits, kept_beyond), peaks


def without_atoms(edges: Floats, counts: Floats, is_smooth: Array) -> Floats:
    """Give the counts of the bins that have a width. An atom of a grid follows its neighbours."""
    widths = np.diff(edges)
    places = np.flatnonzero(is_smooth)
    densities = np.interp(np.arange(len(counts)), places, counts[places] / widths[places])
    return np.where(is_smooth, counts, densities * widths)[widths > 0]


def _smooth_counts(
    sample: SortedSample,
    edges: Floats,
    counts: Floats,
    is_smooth: Array,
    n_cuts: int,
    worths: _Worths,
) -> tuple[Floats, Peaks | None]:
    """Give the expected counts of the bins that are no atoms, and the peaks that they lack.

    The cells can take a peak for a sawtooth, so peaks are also sought beside a stiffer curve. From
    each start, the curve and the peaks are fitted in turn, and the evidence chooses the result.
    """
    filled = worths.for_curve * without_atoms(edges, counts, is_smooth)
    is_kept = is_smooth[np.diff(edges) > 0]
    edges = np.unique(edges)
    plain = _fit_curve(sample, edges, filled, n_cuts)
    is_atom = sample.atoms()

    def peaks_beside(expected: Floats) -> tuple[Peaks | None, float]:
        return find_peaks(
            edges,
            expected * is_kept,
            sample.positions[~is_atom],
            worths.for_peaks * sample.counts[~is_atom],
            is_grid=sample.is_grid,
            max_peaks=_PEAKS_PER_CUT * n_cuts,
        )

    def curve_beside(peaks: Peaks, expected: Floats) -> _Curve:
        return _fit_curve(sample, edges, peaks.removed_from(edges, filled, expected), n_cuts)

    best = plain
    best_peaks = None
    best_score = plain.score(filled)
    for start in () if is_atom.all() else (plain.stiff, plain.expected):
        if (first_peaks := peaks_beside(start)[0]) is None:
            break
        curve = curve_beside(first_peaks, start)
        peaks, log_odds = peaks_beside(curve.expected)
        if peaks is not None and (score := curve.score(filled) + log_odds) > best_score:
            best, best_peaks, best_score = curve, peaks, score
    if best_peaks is not None:
        best = curve_beside(best_peaks, best.expected)
    return best.expected[is_kept], best_peaks


def _with_peaks(
    edges: Floats, masses: Floats, is_smooth: Array, peaks: Peaks
) -> tuple[Floats, Floats]:
    """Cut the bins at the peaks' edges, and multiply by their factors. Atoms keep their masses."""
    finer = np.sort(np.append(edges, np.setdiff1d(peaks.edges, edges)))
    parents = np.cumsum(np.isin(finer[:-1], edges)) - 1
    widths = np.diff(edges)[parents]
    shares = np.divide(np.diff(finer), widths, out=np.ones(len(parents)), where=widths > 0)
    result = masses[parents] * shares
    multiplied = (result * peaks.at(finer[:-1])[0])[is_smooth[parents]]
    result[is_smooth[parents]] = multiplied * masses[is_smooth].sum() / multiplied.sum()
    return finer, result


def _fit_curve(sample: SortedSample, edges: Floats, counts: Floats, n_cuts: int) -> _Curve:
    """Smooth the counts of some bins."""
    broad = np.diff(sample.stretched(edges)) + 1e-300
    broad *= _BROAD_COUNT / broad.sum()
    if not counts.any():
        return _Curve(broad, broad, complexity=0)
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
    log_weights = np.append(of_cells, _MODEL_POWER * log_evidences - np.log(len(masses)))
    weights = softmax(log_weights)
    shaped = np.array([cells.mean, cells.with_cut_odds(_STIFF_CUT_ODDS).mean]) * widths
    shaped /= shaped.sum(axis=1, keepdims=True)
    expected, stiff = broad + counts.sum() * (weights[0] * shaped + weights[1:] @ masses)
    log_likelihood = _Curve(expected, stiff, complexity=0).score(counts)
    return _Curve(expected, stiff, log_likelihood - logsumexp(log_weights) / _MODEL_POWER)
