"""Narrow peaks and dips that a smooth estimate of one column has missed.

Model
-----
Let u be a row's rank under the estimate: the expected count below it. If the estimate is right,
the ranks are uniform. A peak or a dip multiplies their density by

    f(u) = 1 + a exp(-((u - m) / w)^2 / 2).

Its likelihood ratio is that of a Poisson process,

    ln L(m, w, a) = sum_i ln f(u_i) - integral of (f(u) - 1) du.

The prior is even over all places m, over widths w in steps of the root of 2, and over amplitudes a
that stand a few to many standard errors from 0. Wherever a peak is then likelier than none, the
estimate is multiplied by the posterior mean of f. That stretches the ranks there, so the next scan
sees finer detail. The scans end when they find nothing.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from ..._codec import stored
from ..._typing import Floats

_PEAK_PRIOR = 0.1
_STANDARD_ERRORS = 3 * 2 ** (np.arange(15) / 3)
# Places whose excess is under so many standard errors add nothing to the evidence.
_LEAST_EXCESS = 2.5
# Ranks are counted in 2^k bins, and each k tries these widths, in bins.
_WIDTHS = 1.5, 1.5 * np.sqrt(2)
_OFFSETS = np.arange(-7, 8)
_COARSEST_POWER = 6
_FINEST_POWER = 20
_BINS_PER_ROW = 4  # at the finest k
_MAX_SCANS = 6
# A peak is tabulated between these edges, in widths from its centre.
_EDGES = np.linspace(-3.5, 3.5, 57)
_NEGLIGIBLE = 1e-4
# The candidates are coarse and no line has quite their shape, so their variance is too small.
_VARIANCE_FACTOR = 2.0


@stored
@dataclass(frozen=True)
class Peaks:
    """The posterior of the factor by which peaks multiply a column's density, between edges."""

    edges: Floats
    factors: Floats
    log_variances: Floats  # ln(1 + variance / mean^2)

    def at(self, positions: Floats) -> tuple[Floats, Floats]:
        """Look up the factor and its log variance. Beyond the edges they are 1 and 0."""
        bins = np.searchsorted(self.edges, positions, side="right")
        return np.r_[1, self.factors, 1][bins], np.r_[0, self.log_variances, 0][bins]

    def removed_from(self, edges: Floats, counts: Floats, expected: Floats) -> Floats:
        """Give the counts that bins would have without the peaks, and with the dips filled."""
        below = np.append(0, np.cumsum((self.factors - 1) * np.diff(self.edges)))
        factors = 1 + np.diff(np.interp(edges, self.edges, below)) / np.diff(edges)
        return counts / np.maximum(factors, 1) + expected * np.maximum(1 - factors, 0)


class _Candidates(NamedTuple):
    """Possible peaks, with ranks as shares of all rows."""

    centres: Floats
    widths: Floats
    amplitudes: Floats
    log_weights: Floats  # of the prior times the likelihood ratio

    @property
    def log_odds(self) -> float:
        """The log posterior odds of one of these against no peak."""
        return float(logsumexp(self.log_weights) + logit(_PEAK_PRIOR))

    def take(self, kept: Any) -> "_Candidates":
        return _Candidates(*(values[kept] for values in self))


def find_peaks(
    edges: Floats,
    masses: Floats,
    positions: Floats,
    counts: Floats,
    *,
    is_grid: bool,
    max_peaks: int,
) -> tuple[Peaks | None, float]:
    """Compare the masses of bins with the counts at ascending positions.

    Give the peaks, if there are any, and the log of their posterior odds against none.
    """
    peaks = Peaks(edges, np.ones(len(masses)), np.zeros(len(masses)))
    below = np.append(0, np.cumsum(masses))
    log_odds: list[float] = []
    for _ in range(_MAX_SCANS):
        unchanged = np.diff(np.interp(peaks.edges, edges, below))
        ranks = np.append(0, np.cumsum(unchanged * peaks.factors))
        ranks /= ranks[-1]
        binned = _binned_ranks(peaks.edges, ranks, positions, counts, is_grid=is_grid)
        found = _likely_peaks(_scan(binned), max_peaks - len(log_odds))
        if not found:
            break
        log_odds += [near.log_odds for near in found]
        peaks = _multiplied(peaks, ranks, found, is_grid=is_grid)
    return (peaks if log_odds else None), sum(log_odds)


def _binned_ranks(
    edges: Floats, ranks: Floats, positions: Floats, counts: Floats, *, is_grid: bool
) -> Floats:
    """Count the rows in equal bins of their ranks. A step of a grid spreads its rows evenly."""
    power = int(
        np.clip(np.ceil(np.log2(_BINS_PER_ROW * counts.sum())), _COARSEST_POWER, _FINEST_POWER)
    )
    if not is_grid:
        bins = (np.interp(positions, edges, ranks) * 2**power).astype(np.intp)
        return np.bincount(np.minimum(bins, 2**power - 1), counts, 2**power).astype(float)
    steps = np.interp(np.c_[positions - 0.5, positions + 0.5].ravel(), edges, ranks)
    below = np.append(0, np.cumsum(counts)).repeat(2)[1:-1]
    return np.diff(np.interp(np.linspace(0, 1, 2**power + 1), steps, below))


def _scan(counts: Floats) -> _Candidates:
    """Weigh the peaks of all widths, by joining pairs of bins again and again."""
    n_widths = len(_WIDTHS) * (np.log2(len(counts)) - _COARSEST_POWER + 1)
    found = []
    while len(counts) >= 2**_COARSEST_POWER:
        found += [_of_width(counts, width, 1 / n_widths) for width in _WIDTHS]
        counts = counts[::2] + counts[1::2]
    return _Candidates(*map(np.concatenate, zip(*found, strict=True)))


def _of_width(counts: Floats, width: float, prior: float) -> _Candidates:
    expected = counts.mean()
    shape = np.exp(-((_OFFSETS / width) ** 2) / 2)
    standard_error = 1 / np.sqrt(expected * (shape @ shape))
    excesses = np.convolve(counts - expected, shape, "same") * standard_error
    # Where few rows are expected, one or two are many standard errors, and yet no evidence.
    places = np.flatnonzero(np.abs(excesses) > _LEAST_EXCESS * max(standard_error, 1))
    windows = places[:, None] + _OFFSETS
    is_inside = (windows >= 0) & (windows < len(counts))
    heights = _STANDARD_ERRORS * standard_error
    amplitudes = np.append(heights, np.expm1(-np.minimum(heights, -np.log(_NEGLIGIBLE))))
    added = np.outer(shape, amplitudes)
    log_ratios = (counts.take(windows, mode="clip") * is_inside) @ np.log1p(added)
    log_ratios -= expected * is_inside @ added
    log_weights = log_ratios + np.log(prior / len(counts) / len(amplitudes))
    least = np.maximum(log_weights.max(axis=1, keepdims=True), 0) + np.log(_NEGLIGIBLE)
    rows, columns = np.nonzero(log_weights > least)
    return _Candidates(
        centres=(places[rows] + 0.5) / len(counts),
        widths=np.full(len(rows), width / len(counts)),
        amplitudes=amplitudes[columns],
        log_weights=log_weights[rows, columns],
    )


def _likely_peaks(candidates: _Candidates, max_peaks: int) -> list[_Candidates]:
    """Gather the candidates around the best one, and go on with those that lie clear of it."""
    found: list[_Candidates] = []
    while len(candidates.centres) and len(found) < max_peaks:
        best = candidates.take(candidates.log_weights.argmax())
        distances = np.abs(candidates.centres - best.centres)
        near = candidates.take(distances < 2 * np.maximum(candidates.widths, best.widths))
        if near.log_odds < 0:
            break
        found.append(near.take(near.log_weights > best.log_weights + np.log(_NEGLIGIBLE)))
        candidates = candidates.take(distances > 2 * (candidates.widths + best.widths))
    return found


def _multiplied(peaks: Peaks, ranks: Floats, found: list[_Candidates], *, is_grid: bool) -> Peaks:
    """Give each new peak its edges, and multiply the factors by its posterior mean."""
    bests = [near.take(near.log_weights.argmax()) for near in found]
    added = np.interp([best.centres + best.widths * _EDGES for best in bests], ranks, peaks.edges)
    added = np.floor(added) + 0.5 if is_grid else added
    edges = np.union1d(peaks.edges, added)
    factors, log_variances = peaks.at(edges[:-1])
    middles = np.interp(edges[:-1] / 2 + edges[1:] / 2, peaks.edges, ranks)
    for near in found:
        reach = _EDGES[-1] * near.widths
        ends = (near.centres - reach).min(), (near.centres + reach).max()
        bins = slice(*np.searchsorted(middles, ends))
        distances = (middles[bins, None] - near.centres) / near.widths
        excesses = near.amplitudes * np.exp(-(distances**2) / 2)
        posterior = expit(near.log_odds) * softmax(near.log_weights)
        mean = excesses @ posterior
        variance = np.maximum(excesses**2 @ posterior - mean**2, 0)
        factors[bins] *= 1 + mean
        log_variances[bins] += np.log1p(_VARIANCE_FACTOR * variance / (1 + mean) ** 2)
    return Peaks(edges, factors, log_variances)
