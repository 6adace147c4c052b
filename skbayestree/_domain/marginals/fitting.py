"""Estimating a column's `MarginalDistribution`: its atoms, its cells, their masses and its tails.

An atom gets its share of the rows. The other cells get the mean predictive mass of exact Bayes
trees with random cuts, whose priors and base measure maximise the evidence. A tail gets the mass of
about one more row, and its scale is twice the mean excess of the outermost values.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..._tree.lattice.nodes import LatticeTree, Scales
from ..._tree.lattice.ratios import log_pooled_ratios
from ..._typing import Array, Floats
from ..empirical import EmpiricalDistribution
from ..grids import Grid
from .distribution import CLOSED_TAIL, TAIL_POWER, MarginalDistribution

# An atom holds this count and this share, and this many times as much as the values around it.
_ATOM_COUNT = 5
_ATOM_SHARE = 0.005
ATOM_CONTRAST = 8
_FEW_VALUES = 32
_MAX_ATOMS = 24
_QUANTILE_CELLS = 384
_EVEN_CELLS = 96
_TAIL_CELLS = 24
# The mass left for negative values in a column that had none, and likewise above 1 for shares.
_SOFT_BOUND_MASS = 1e-8
_NEAR_LIMIT = 2.0  # in scales of the tail
_N_SMOOTHERS = 48
# Split priors, alphas and the growth of alpha by level, among which the evidence chooses.
_PRIORS = list(product([0.5, 0.85], [0.5, 3.0, 20.0], [1.0, 1.6]))
MIN_MASS = 1e-13
# A log-normal base starves the values next to zero, so it must win by so many nats.
_SKEW_EVIDENCE = 20.0


@dataclass
class SortedSample:
    """A column's distinct positions, ascending, with their counts and their frame."""

    positions: Floats
    counts: Floats
    origin: float
    unit: float
    is_grid: bool
    centre: float
    spread: float
    atom_positions: Floats | None = None  # if they were decided before ties were spread

    @classmethod
    def of(cls, marginal: EmpiricalDistribution, grid: Grid | None) -> "SortedSample":
        """Place a column's values on its grid or, by a power of two, near the scale of 1."""
        spread = marginal.spread()
        origin, unit = grid or (0.0, 2.0 ** max(math.floor(math.log2(spread)), -1022))
        limit = 2.0**51 if grid else 1e100
        with np.errstate(over="ignore"):
            positions = np.clip((marginal.values - origin) / unit, -limit, limit)
        positions = np.rint(positions) if grid else positions
        starts = np.flatnonzero(np.diff(positions, prepend=-np.inf) > 0)
        positions = positions[starts]
        counts = np.add.reduceat(marginal.counts, starts)
        cumulative = np.cumsum(counts)
        centre = float(positions[np.searchsorted(cumulative, cumulative[-1] * (0.5 - 1e-12))])
        spread = min(max(spread / unit, 0.5), limit)
        return cls(positions, counts, origin, unit, grid is not None, centre, spread)

    def atoms(self) -> Array:
        """Mark the values that hold far more than a density would give them."""
        if self.atom_positions is not None:
            return np.isin(self.positions, self.atom_positions)
        counts = self.counts
        total = self.counts.sum()
        if len(counts) == 1:
            return counts >= 3
        is_heavy = (counts >= _ATOM_COUNT) & (counts >= _ATOM_SHARE * total)
        if not is_heavy.any():
            return is_heavy
        # Uneven weights make many values heavy, and those are no atoms.
        usual = np.partition(counts, -_MAX_ATOMS)[-_MAX_ATOMS] if len(counts) > _FEW_VALUES else 0
        if self.is_grid:
            adjacent = np.diff(self.positions) == 1
            before = np.r_[0, counts[:-1] * adjacent]
            after = np.r_[counts[1:] * adjacent, 0]
            usual = np.maximum(np.maximum(before, after), usual)
        return is_heavy & (counts > ATOM_CONTRAST * usual)

    def stretched(self, positions: Floats) -> Floats:
        """Map positions to a scale that is linear in the bulk and logarithmic beyond."""
        return np.arcsinh((positions - self.centre) / (2 * self.spread))

    def snapped(self, edges: Floats) -> Floats:
        """Move edges to where a distribution may have them."""
        return np.floor(edges) + 0.5 if self.is_grid else edges

    def ends(self, is_atom: Array) -> tuple[Floats, Floats, Floats]:
        """Choose the ends of the body, and the mass and scale of the tail beyond each."""
        n = len(self.positions)
        total = self.counts.sum()
        ends, masses, scales = np.empty((3, 2))
        k = int(min(max(np.sqrt(total) / 2, 4), 64, n - 1))
        for side, sign in enumerate((-1, 1)):
            outer = self.positions[::-sign][: k + 1]
            spacings = np.abs(outer - outer[-1])
            excess = max(spacings[:-1].mean(), spacings[0] - spacings[1]) if k else self.spread
            if k == 0 and is_atom[0] and not self.is_grid:
                excess = min(max(self.spread, 1 / self.unit), 1e100)
            margin = 0.5 if self.is_grid else 0 if is_atom[-side] else excess / (k + 2)
            ends[side] = outer[0] + sign * margin
            if margin and ends[side] == outer[0]:
                ends[side] = np.nextafter(outer[0], sign * np.inf)
            scales[side] = 2 * max(excess, 0.5 * self.is_grid, 1e-9 * self.spread)
            # Rows beyond the last value are about as likely as that value is new.
            ties = self.counts[-side] if self.is_grid or is_atom[-side] else 1
            masses[side] = max(1 / ((total + 3) * max(ties, 1)), 100 * CLOSED_TAIL)
        return ends, masses, scales


def binary_distribution(zeros: float, ones: float) -> MarginalDistribution:
    """Give a column of 0 and 1 its two probabilities."""
    masses = np.maximum((np.array([zeros, ones]) + 0.5) / (zeros + ones + 1), MIN_MASS)
    tails = np.full(2, CLOSED_TAIL)
    return MarginalDistribution(
        np.array([-0.5, 0.5, 1.5]), masses, tails, np.ones(2), 0.0, 1.0, is_grid=True
    )


def fit_distribution(
    sample: SortedSample, low: float = -np.inf, high: float = np.inf, *, has_atoms: bool = True
) -> MarginalDistribution:
    """Estimate the distribution of a sample that lies within these bounds."""
    is_atom = sample.atoms() & (has_atoms or sample.is_grid)
    ends, tail_masses, tail_scales = sample.ends(is_atom)
    limits, kept_beyond = limits_of(sample, low, high)
    # A tail that would soon meet its limit is better left to the smoothing.
    is_near = (np.abs(limits - ends) < _NEAR_LIMIT * tail_scales) & np.isfinite(limits)
    ends = np.where(is_near, limits, np.clip(ends, *limits))
    edges = cell_edges(sample, is_atom, ends)
    distribution = MarginalDistribution(
        edges,
        np.ones(len(edges) - 1),
        tail_masses,
        tail_scales,
        sample.origin,
        sample.unit,
        sample.is_grid,
    )
    cells = distribution.cells(sample.positions)
    counts = np.bincount(cells, sample.counts, len(edges) - 1).astype(float)
    is_smooth = np.ones(len(counts), bool)
    is_smooth[cells[is_atom]] = False
    if is_smooth.any():
        smooth = counts[is_smooth]
        bases = smooth_bases(sample, is_atom, edges)[:, is_smooth]
        bases /= bases.sum(axis=1, keepdims=True)
        counts[is_smooth] = _smoothed(smooth, bases) * (smooth.sum() + 0.1)
    distribution = replace(
        distribution, masses=np.maximum(counts / counts.sum(), MIN_MASS) * (1 - tail_masses.sum())
    )
    return with_limits(distribution, sample, limits, kept_beyond)


def with_limits(
    distribution: MarginalDistribution, sample: SortedSample, limits: Floats, kept_beyond: Floats
) -> MarginalDistribution:
    """End both tails at the result of `limits_of`, and let all masses add up to 1."""
    for side in 0, 1:
        distribution = _ended_at(distribution, sample, side, limits[side], kept_beyond[side])
    total = distribution.masses.sum() + distribution.tail_masses.sum()
    return replace(
        distribution,
        masses=distribution.masses / total,
        tail_masses=distribution.tail_masses / total,
    )


def limits_of(sample: SortedSample, low: float, high: float) -> tuple[Floats, Floats]:
    """Place the bounds, the user's or else natural ones, and give the mass that lies beyond."""
    with np.errstate(over="ignore"):
        first, last = sample.origin + sample.unit * sample.positions[[0, -1]]
        kept = np.where(np.isfinite([low, high]), 0, _SOFT_BOUND_MASS)
        if len(sample.positions) > 2 and first >= 0:
            low = low if low > -np.inf else 0
            high = 1 if high == np.inf and last <= 1 else high
        limits = (np.array([low, high], float) - sample.origin) / sample.unit
    limits = np.where(np.isfinite([low, high]), np.clip(limits, -1e150, 1e150), limits)
    if sample.is_grid:
        limits = np.array([np.ceil(limits[0] - 1e-3) - 0.5, np.floor(limits[1] + 1e-3) + 0.5])
        # A row near a bound may round to the step beyond it.
        sample.positions = np.clip(sample.positions, limits[0] + 0.5, max(limits) - 0.5)
        limits[1] = max(limits[1], limits[0] + 1)
    return limits, kept


def cell_edges(
    sample: SortedSample,
    is_atom: Array,
    ends: Floats,
    *,
    n_even: int = _EVEN_CELLS,
    further: ArrayLike = (),
) -> Floats:
    """Put edges between quantiles, evenly along the stretched scale, and around atoms."""
    positions = sample.positions
    counts = np.where(is_atom, 0, sample.counts)
    left = np.arange(len(positions) - 1)
    if len(left) > _QUANTILE_CELLS:
        levels = (np.arange(_QUANTILE_CELLS) + 0.4) / _QUANTILE_CELLS * counts.sum()
        left = np.minimum(np.searchsorted(np.cumsum(counts), levels), len(left) - 1)
    first, last = sample.stretched(ends)
    even = np.sinh(np.linspace(first, last, n_even))[1:-1]
    between = positions[left] / 2 + positions[left + 1] / 2
    inner = np.concatenate([between, sample.centre + 2 * sample.spread * even])
    inner = sample.snapped(np.append(inner[: len(inner) * (len(positions) > 1)], further))
    atoms = positions[is_atom]
    if sample.is_grid:
        inner = np.concatenate([inner, atoms - 0.5, atoms + 0.5])
        atoms = atoms[:0]
    edges = np.unique(np.concatenate([np.clip(inner, *ends), ends, atoms]))
    return np.sort(np.concatenate([edges, atoms]))


def smooth_bases(sample: SortedSample, is_atom: Array, edges: Floats) -> Floats:
    """Mix a broad base measure with a normal and, for positive values, with a log-normal."""
    broad = np.diff(sample.stretched(edges))
    broad /= broad.sum() or 1
    positions = sample.positions[~is_atom]
    counts = sample.counts[~is_atom]
    if len(counts) <= 2:
        return np.maximum(broad, MIN_MASS)[None]
    extent = 10 * sample.spread
    offsets = np.clip(positions - sample.centre, -extent, extent)
    bells = [_normal_masses(offsets, counts, edges - sample.centre)]
    zero = -sample.origin / sample.unit
    if -np.inf < zero < positions[0]:
        with np.errstate(divide="ignore"):
            log_edges = np.log(np.maximum(edges - zero, 0))
        bells.append(_normal_masses(np.log(positions - zero), counts, log_edges))
    return np.maximum(broad + 2 * np.array(bells), MIN_MASS)


def _normal_masses(values: Floats, counts: Floats, edges: Floats) -> Floats:
    """Give the cells their masses under a normal that is a little wider than the values."""
    mean = np.average(values, weights=counts)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=counts)) or 1
    return np.diff(ndtr((edges - mean) / (1.1 * deviation)))


def _smoothed(counts: Floats, bases: Floats) -> Floats:
    """Average the predictive masses of the smoothing trees."""
    trees, base = smoothing_trees(counts, bases)
    cells = np.arange(len(counts), dtype=np.int64)[None]
    masses = base * np.exp(log_pooled_ratios(trees, cells, cells))
    return masses / masses.sum()


def smoothing_trees(counts: Floats, bases: Floats) -> tuple[list[LatticeTree], Floats]:
    """Build exact trees with random cuts on the counts of cells, and give their likeliest base."""
    scales = [Scales([np.concatenate([[0], np.cumsum(b)])], [[0, 0]], [[1, 1]]) for b in bases]
    cells = np.arange(len(counts), dtype=np.int64)[None]

    def tree(seed: int, base: int, priors: tuple[float, ...]) -> LatticeTree:
        split_prior, alpha, growth = priors
        alphas = alpha * growth ** np.arange(10)
        empty = LatticeTree(scales[base], [0], seed, split_prior, alphas, np.inf)
        return empty.built(cells, counts)

    def log_evidence(choice: tuple[int, tuple[float, ...]]) -> float:
        # A tree's evidence is relative to its base.
        of_trees = (tree(0, *choice).log_evidence + tree(1, *choice).log_evidence) / 2
        return round(of_trees + counts @ np.log(bases[choice[0]]) - _SKEW_EVIDENCE * choice[0], 6)

    best = max(product(range(len(bases)), _PRIORS), key=log_evidence)
    return [tree(seed, *best) for seed in range(_N_SMOOTHERS)], bases[best[0]]


def _ended_at(
    distribution: MarginalDistribution,
    sample: SortedSample,
    side: int,
    limit: float,
    kept_beyond: float,
) -> MarginalDistribution:
    """Tabulate a tail up to a limit, and leave only so much mass beyond."""
    end = distribution.edges[-side]
    mass = distribution.tail_masses[side]
    scale = distribution.tail_scales[side]
    extent = abs(limit - end)
    if mass * (1 + extent / scale) ** -TAIL_POWER <= kept_beyond and (
        kept_beyond or extent == np.inf
    ):
        return distribution
    distances = scale * np.expm1(np.linspace(0, np.log1p(extent / scale), _TAIL_CELLS)[1:-1])
    outer = np.append(sample.snapped(end + (2 * side - 1) * distances), limit)
    outer = np.unique(np.clip(np.append(outer, end), min(end, limit), max(end, limit)))
    shares = np.abs(np.diff((1 + np.abs(outer - end) / scale) ** -TAIL_POWER))
    added = np.maximum(mass * shares, MIN_MASS)
    edges = [distribution.edges, outer[1:]] if side else [outer[:-1], distribution.edges]
    return replace(
        distribution,
        edges=np.concatenate(edges),
        masses=np.concatenate(
            [distribution.masses, added] if side else [added, distribution.masses]
        ),
        tail_masses=np.where(np.arange(2) == side, kept_beyond, distribution.tail_masses),
    )
