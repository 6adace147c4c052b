"""What tied values say about a smooth density: they are either round amounts or copies.

Round amounts are separate observations whose last digits were lost. So each tied value is spread
in a triangle, twice as far as the nearest values that are about as frequent. Copies are one
observation, which spreading cannot mend. The two differ in how evenly the spread rows lie. If d
rows are worth one, the log width of a window of m rows has the variance d / m, so second
differences of neighbouring windows have the variance 6 d / m. That estimates the dispersion d.
"""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ..._typing import Array, Floats
from .fitting import ATOM_CONTRAST, SortedSample

# On each side, the radius of a tied value holds at most so many times as many rows as it has.
_MAX_SPREAD = 6
# A grid is well filled where so many steps on each side of a value have rows.
_FILLED_STEPS = 3
_MAX_POINTS = 2**17
_KERNEL = stats.triang(0.5, loc=-2, scale=4)
# A window holds the rows of so many typical ties, and fewer windows estimate nothing.
_TIES_PER_WINDOW = 3
_MIN_WINDOWS = 5
_MAX_WINDOWS = 500
_SHIFTS_PER_WINDOW = 4
# The estimate is rough, and to count copies fully is the worse mistake.
_SAFETY_FACTOR = 2.0


def dispersion(sample: SortedSample) -> float:
    """Find how many rows are worth one, if the rows of each tie are copies."""
    counts = np.where(sample.atoms(), 0, sample.counts)
    squares = np.where(_is_expected_tie(sample), counts, counts**2)
    return max(float(squares.sum() / (counts.sum() + 1e-300)), 1)


def spread_ties(sample: SortedSample) -> tuple[SortedSample, float]:
    """Spread the tied values that are no atoms, and find how many rows are then worth one."""
    as_copies = dispersion(sample)
    is_atom = sample.atoms()
    counts = np.where(is_atom, 0, sample.counts)
    n_points = np.rint(counts / max(counts.sum() / _MAX_POINTS, 1)).astype(np.intp)
    is_tied = (n_points > 1) & ~_is_expected_tie(sample)
    if not is_tied.any():
        return sample, as_copies

    tied = np.flatnonzero(is_tied)
    n_points = n_points[tied]
    owners = np.repeat(np.arange(len(tied)), n_points)
    ranks = np.arange(len(owners)) - (np.cumsum(n_points) - n_points)[owners]
    offsets = _KERNEL.ppf((ranks + 0.5) / n_points[owners]) * _radii(sample, counts, tied)[owners]
    points = sample.positions[tied][owners] + offsets
    # Points beyond the outermost values are reflected, so that the range stays.
    first, last = sample.positions[[0, -1]]
    points = np.clip(2 * np.clip(points, first, last) - points, first, last)
    points = np.rint(points) if sample.is_grid else points
    positions, which = np.unique(np.r_[sample.positions[~is_tied], points], return_inverse=True)
    weights = np.r_[sample.counts[~is_tied], (counts[tied] / n_points)[owners]]
    spread = replace(
        sample,
        positions=positions,
        counts=np.bincount(which, weights).astype(float),
        atom_positions=sample.positions[is_atom],
    )
    observed = _SAFETY_FACTOR * _observed_dispersion(spread, as_copies)
    return spread, float(np.clip(observed, 1, as_copies))


def _is_expected_tie(sample: SortedSample) -> Array:
    """Mark the values of a grid that repeat because the steps around them are well filled."""
    if not sample.is_grid:
        return np.zeros(len(sample.counts), bool)
    is_adjacent = np.diff(sample.positions) == 1
    before = np.append(0, sample.counts[:-1] * is_adjacent)
    after = np.append(sample.counts[1:] * is_adjacent, 0)
    is_like_neighbour = sample.counts <= ATOM_CONTRAST * np.maximum(before, after)
    padded = np.pad(sample.positions, _FILLED_STEPS, constant_values=np.nan)
    is_surrounded = padded[2 * _FILLED_STEPS :] - padded[: -2 * _FILLED_STEPS] == 2 * _FILLED_STEPS
    return is_like_neighbour | is_surrounded


def _radii(sample: SortedSample, counts: Floats, tied: Array) -> Floats:
    """Find how far each tied value lies from its like, within a limit."""
    positions = sample.positions
    below = np.cumsum(counts) - counts / 2
    reached = below[tied] + _MAX_SPREAD * counts[tied] * np.array([[-1], [1]])
    limits = np.interp(reached, below, positions, left=-np.inf, right=np.inf)
    limits = np.abs(limits - positions[tied]).min(axis=0)
    limits = np.minimum(limits, sample.spread)

    # Values whose counts lie within the same power of 2 share their search for neighbours.
    distances = np.empty((2, len(tied)))
    powers = np.floor(np.log2(counts[tied]))
    for power in np.unique(powers):
        centres = positions[tied[powers == power]]
        frequent = np.r_[-np.inf, positions[counts >= 2 ** (power - 0.5)], np.inf]
        places = np.searchsorted(frequent, centres)
        distances[:, powers == power] = np.abs(frequent[[places - 1, places + 1]] - centres)
    radii = np.minimum(distances.max(axis=0), limits)
    # On a grid, a frequent value with no like ones nearby is a line, and keeps its step.
    is_line = sample.is_grid & (distances.min(axis=0) > _MAX_SPREAD * limits)
    return np.where(is_line, 0, radii)


def _observed_dispersion(spread: SortedSample, as_copies: float) -> float:
    """Estimate the dispersion from the median second difference of the windows' log widths."""
    is_smooth = ~spread.atoms()
    counts = spread.counts[is_smooth]
    n_windows = int(min(counts.sum() / (_TIES_PER_WINDOW * as_copies), _MAX_WINDOWS))
    if n_windows < _MIN_WINDOWS:
        return as_copies
    step = _SHIFTS_PER_WINDOW
    levels = np.linspace(0, counts.sum(), step * n_windows + 1)
    ends = np.interp(levels, np.cumsum(counts) - counts / 2, spread.positions[is_smooth])
    logs = np.log(ends[step:] - ends[:-step] + 1e-300)
    differences = logs[2 * step :] - 2 * logs[step:-step] + logs[: -2 * step]
    deviation = np.median(np.abs(differences)) / ndtri(0.75)
    return float(deviation**2 / 6 * counts.sum() / n_windows)
