"""The posterior over all partitions of a line into cells that each hold a smooth shape.

Model
-----
Any two of some candidate edges make a cell, and each inner edge is a cut with the prior odds r.
Within a cell, let u run from -1 to 1. Its rows have the density

    f(u) = exp(t_1 u + t_2 (3 u^2 - 1) / 2 - A(t)) / 2,

where A normalises. The shape is constant, linear or quadratic: none, one or both of the t have a
normal prior, and the others are 0. The cell's expected count has the prior Gamma(a, b), whose mean
is its count under a broad base. So n rows in a cell of the width w have the evidence

    Gamma(a + n) b^a / (Gamma(a) (b + 1)^(a + n)) (2 / w)^n E_t[prod_i f(u_i)].

The last factor needs only the sums of u and u^2, and is found by Laplace's method. As in the paper,
the sum over all partitions is exact. With F_j the sum over those of the line up to edge j,

    F_j = sum_(i < j) F_i r evidence(i, j).

One such pass from each end gives every cell's posterior probability. Evidences are raised to a
power below 1, since no cell's shape is quite true, and r is averaged over a few values.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, gammaln, logsumexp, ndtri, softmax

from ..._tree.hashing import mixed_bits, uniform_of
from ..._typing import Array, Floats

CUT_ODDS = np.array([0.003, 0.03, 0.2])
EVIDENCE_POWER = 0.75
GAMMA_SHAPE = 0.5
# The prior deviations of t_1 and t_2 for each shape. A tiny one holds its coefficient at 0.
SHAPE_DEVIATIONS = np.array([[1e-6, 1e-6], [3, 1e-6], [3, 3]])
# A normalised density is not linear in t far from the mode, so the variance of its log stops here.
_MAX_LOG_VARIANCE = 1.0
# The quadrature is accurate for coefficients up to this size.
_MAX_COEFFICIENT = 25.0
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(20)
_MAX_NEWTON_STEPS = 12
_MAX_STEP = 4.0
_LEAST_PROGRESS = 0.1
# Cells with a shape of a lower posterior probability are left out of the moments.
NEGLIGIBLE = 2e-4


def legendre(u: Floats) -> Floats:
    """Give the two polynomials of the shapes, along a new first axis."""
    return np.array([u, 1.5 * u * u - 0.5])


@dataclass
class Shapes:
    """The Laplace approximations of some cells' shapes. The last axis is that of the cells."""

    modes: Floats  # of t
    means: Floats  # of the polynomials, under the mode's density
    covariances: Floats  # of t: the two variances, and the covariance
    log_normalisers: Floats
    log_evidences: Floats  # ln E_t[prod_i 2 f(u_i)]

    @classmethod
    def fit(cls, counts: Floats, sums: Floats, deviations: Floats) -> "Shapes":
        """Find the modes by Newton's method, from the rows' sums of both polynomials."""
        first, second = polynomials = legendre(_NODES)
        terms = np.array([first**0, first, second, first**2, second**2, first * second])
        terms *= _NODE_WEIGHTS / 2
        precisions = deviations**-2.0
        modes = np.zeros_like(sums)
        integrals = np.tile(terms.sum(axis=1, keepdims=True), len(counts))

        def means_and_covariances(cells: Array | slice) -> tuple[Floats, Floats]:
            m1, m2, m11, m22, m12 = integrals[1:, cells] / integrals[0, cells]
            h11 = counts[cells] * (m11 - m1 * m1) + precisions[0, cells]
            h22 = counts[cells] * (m22 - m2 * m2) + precisions[1, cells]
            h12 = counts[cells] * (m12 - m1 * m2)
            return np.array([m1, m2]), np.array([h22, h11, -h12]) / (h11 * h22 - h12 * h12)

        active = np.flatnonzero((counts > 0) & (deviations[0] > SHAPE_DEVIATIONS.min()))
        for _ in range(_MAX_NEWTON_STEPS):
            means, (v1, v2, v12) = means_and_covariances(active)
            active_modes = modes[:, active]
            g1, g2 = sums[:, active] - counts[active] * means - precisions[:, active] * active_modes
            steps = np.array([v1 * g1 + v12 * g2, v12 * g1 + v2 * g2])
            progress = steps[0] * g1 + steps[1] * g2
            steps /= np.maximum(np.abs(steps).max(axis=0) / _MAX_STEP, 1)
            active_modes = np.clip(active_modes + steps, -_MAX_COEFFICIENT, _MAX_COEFFICIENT)
            modes[:, active] = active_modes
            integrals[:, active] = terms @ np.exp(polynomials.T @ active_modes)
            is_free = np.abs(active_modes).max(axis=0) < _MAX_COEFFICIENT
            active = active[is_free & (progress > _LEAST_PROGRESS)]
        means, covariances = means_and_covariances(slice(None))
        log_normalisers = np.log(integrals[0])
        at_modes = (modes * (sums - precisions * modes / 2)).sum(axis=0) - counts * log_normalisers
        determinants = covariances[0] * covariances[1] - covariances[2] ** 2
        log_evidences = at_modes + np.log(determinants * precisions.prod(axis=0)) / 2
        return cls(modes, means, covariances, log_normalisers, log_evidences)


class ShapedCells:
    """The posterior given the counts of fine bins, over which the rows are taken to be spread.

    `base` is the broad base's mass below each of the bins' `edges`, and `cuts` are the places of
    the candidates among those, with the first and the last. An *entry* is a cell with one shape.
    """

    def __init__(
        self, edges: Floats, counts: Floats, base: Floats, cuts: Array, cut_odds: Floats = CUT_ODDS
    ) -> None:
        self.cut_odds = cut_odds
        self.cuts = cuts
        self.middles = edges[:-1] / 2 + edges[1:] / 2
        self.ends = edges[cuts]
        n_shapes = len(SHAPE_DEVIATIONS)
        self.starts, self.stops = np.tile(np.triu_indices(len(cuts), 1), n_shapes)
        self.widths = self.ends[self.stops] - self.ends[self.starts]
        sizes, sums = self._sums(edges, counts)
        deviations = np.repeat(SHAPE_DEVIATIONS.T, len(sizes) // n_shapes, axis=1)
        self.shapes = Shapes.fit(sizes, sums, deviations)

        total = max(counts.sum(), 1)
        base_counts = total * (base[cuts[self.stops]] - base[cuts[self.starts]])
        prior_rates = GAMMA_SHAPE / np.maximum(base_counts, 1e-100)
        self.gamma_shapes = GAMMA_SHAPE + sizes
        self.log_rates = np.log1p(prior_rates)
        of_counts = gammaln(self.gamma_shapes) - self.gamma_shapes * self.log_rates
        of_counts += GAMMA_SHAPE * np.log(prior_rates) - gammaln(GAMMA_SHAPE)
        self.log_evidences = of_counts - sizes * np.log(self.widths) + self.shapes.log_evidences
        self._log_weights = EVIDENCE_POWER * self.log_evidences - np.log(n_shapes)
        self._sum_over_partitions()
        # Dividing by the evidence of the total count leaves that of the rows' places.
        of_total = (total - 0.5) * np.log(total) - total
        self.log_evidence = self._log_total / EVIDENCE_POWER - of_total

    def _sums(self, edges: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """Give each entry's count and sums. They are taken from its own start, so none cancels."""
        pieces = np.repeat(np.arange(len(self.cuts) - 1), np.diff(self.cuts))
        offsets = self.middles - self.ends[pieces]
        sizes = np.bincount(pieces, counts)
        firsts = np.bincount(pieces, counts * offsets)
        seconds = np.bincount(pieces, counts * (offsets**2 + np.diff(edges) ** 2 / 12))
        shifts = self.ends[:-1] - self.ends[:-1, None]
        shifted = firsts + sizes * shifts
        terms = np.broadcast_arrays(sizes, shifted, seconds + shifts * (firsts + shifted))
        n, first, second = np.cumsum(np.triu(terms), axis=2)[:, self.starts, self.stops - 1]
        first /= self.widths
        second = second / self.widths / self.widths
        return n, np.array([2 * first - n, 6 * second - 6 * first + n])

    def _sum_over_partitions(self) -> None:
        """Find ln F from both ends under each prior, and from those each entry's probability."""
        n_edges = len(self.cuts)
        by_shape = self._log_weights.reshape(len(SHAPE_DEVIATIONS), -1)
        table = np.full((n_edges, n_edges), -np.inf)
        table[np.triu_indices(n_edges, 1)] = np.logaddexp.reduce(by_shape)
        log_odds = np.log(self.cut_odds)[:, None]
        both_ways = np.array([table.T, table[::-1, ::-1]])[:, None] + log_odds[:, :, None]
        sums = np.zeros((2, len(self.cut_odds), n_edges))
        for edge in range(1, n_edges):
            terms = sums[:, :, :edge] + both_ways[:, :, edge, :edge]
            sums[:, :, edge] = np.logaddexp.reduce(terms, axis=2)
        self._forward = sums[0]
        backward = sums[1, :, ::-1]
        totals = self._forward[:, -1:]
        of_priors = (totals - log_odds)[:, 0] - (n_edges - 2) * np.log1p(self.cut_odds)
        self._log_total = float(logsumexp(of_priors, b=1 / len(self.cut_odds)))
        self._of_priors = softmax(of_priors)
        around = self._forward[:, self.starts] + backward[:, self.stops] + log_odds - totals
        self.probabilities = self._of_priors @ np.exp(np.minimum(around + self._log_weights, 0))

    def with_cut_odds(self, cut_odds: Floats) -> "ShapedCells":
        """Give the posterior under other prior odds of a cut, from the same evidences."""
        other = copy(self)
        vars(other).pop("mean", None)
        other.cut_odds = cut_odds
        other._sum_over_partitions()
        return other

    def _at(self, entries: Array, bins: Array) -> tuple[Floats, Floats]:
        """Give ln q over the gamma variable, and its gradient in t, for pairs of entry and bin."""
        offsets = self.middles[bins] - self.ends[self.starts][entries]
        polynomials = legendre(2 * offsets / self.widths[entries] - 1)
        constants = self.shapes.log_normalisers + self.log_rates + np.log(self.widths)
        logs = (self.shapes.modes.take(entries, axis=1) * polynomials).sum(axis=0)
        return logs - constants[entries], polynomials - self.shapes.means.take(entries, axis=1)

    def _variances(self, entries: Array, gradients: Floats) -> Floats:
        v1, v2, v12 = self.shapes.covariances[:, entries]
        first, second = gradients
        return v1 * first * first + v2 * second * second + 2 * v12 * first * second

    def _likely_pairs(self) -> tuple[Array, Array]:
        """List each likely entry with each of its bins."""
        likely = np.flatnonzero(self.probabilities > NEGLIGIBLE)
        firsts = self.cuts[self.starts[likely]]
        lengths = self.cuts[self.stops[likely]] - firsts
        shifts = np.repeat(np.cumsum(lengths) - lengths - firsts, lengths)
        return np.repeat(likely, lengths), np.arange(lengths.sum()) - shifts

    def _bin_means(self, entries: Array, bins: Array, values: Floats) -> Floats:
        probabilities = self.probabilities[entries]
        sums = np.bincount(bins, probabilities * values, len(self.middles))
        return (sums + 1e-300) / (np.bincount(bins, probabilities, len(self.middles)) + 1e-300)

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean of q, the expected count over the width, in the middle of each bin."""
        entries, bins = self._likely_pairs()
        values = self.gamma_shapes[entries] * np.exp(self._at(entries, bins)[0])
        return self._bin_means(entries, bins, values)

    def log_relative_moments(self, order: float) -> Floats:
        """Compute ln E[(q / mean)^order]. Within an entry, ln q is taken to be linear in t."""
        entries, bins = self._likely_pairs()
        logs, gradients = self._at(entries, bins)
        of_gamma = gammaln(self.gamma_shapes + order) - gammaln(self.gamma_shapes)
        logs = order * (logs - np.log(self.mean)[bins]) + of_gamma[entries]
        variances = np.minimum(self._variances(entries, gradients), _MAX_LOG_VARIANCE)
        logs += order * (order - 1) / 2 * variances
        peaks = np.full(len(self.middles), -1e300)
        np.maximum.at(peaks, bins, logs)
        return peaks + np.log(self._bin_means(entries, bins, np.exp(logs - peaks[bins])))

    def log_relative_draws(self, bins: Array, seeds: Array) -> Floats:
        """Draw ln(q / mean) in some bins, for each seed. Cells are drawn from the last one back."""
        result = np.empty((len(bins), len(seeds)))
        priors = np.searchsorted(np.cumsum(self._of_priors)[:-1], uniform_of(seeds))
        stops = np.full(len(seeds), len(self.cuts) - 1)
        while stop := stops.max(initial=0):
            draws = np.flatnonzero(stops == stop)
            streams = mixed_bits(seeds[draws] + np.uint64(stop))
            uniforms = uniform_of(streams + np.arange(4, dtype=np.uint64)[:, None])
            ending = np.flatnonzero(self.stops == stop)
            weights = self._forward[:, self.starts[ending]] + self._log_weights[ending]
            below = np.cumsum(softmax(weights, axis=1), axis=1)[priors[draws], :-1]
            entries = ending[(below < uniforms[0, :, None]).sum(axis=1)]
            stops[draws] = self.starts[entries]

            v1, v2, v12 = self.shapes.covariances[:, entries]
            first, second = ndtri(uniforms[1:3])
            second = v12 / np.sqrt(v1) * first + np.sqrt(np.maximum(v2 - v12**2 / v1, 0)) * second
            noise = np.array([np.sqrt(v1) * first, second])
            log_gammas = np.log(gammaincinv(self.gamma_shapes[entries], uniforms[3]) + 1e-300)
            is_inside = (self.cuts[stops[draws]] <= bins[:, None]) & (bins < self.cuts[stop])[
                :, None
            ]
            places, of_places = np.nonzero(is_inside)
            logs, gradients = self._at(entries[of_places], bins[places])
            variances = self._variances(entries[of_places], gradients)
            factors = _MAX_LOG_VARIANCE / np.maximum(variances, _MAX_LOG_VARIANCE)
            logs += np.sqrt(factors) * (gradients * noise[:, of_places]).sum(axis=0)
            result[places, draws[of_places]] = (
                logs + log_gammas[of_places] - factors * variances / 2
            )
        return result - np.log(self.mean)[bins, None]
