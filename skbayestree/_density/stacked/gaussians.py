"""Gaussian mixtures on the slots of a lattice, whose sums can be added and forgotten exactly.

Model
-----
A component takes the columns in turn. Given the middles of the slots before it, a column is normal,
truncated at its bounds. A discrete column's slot gets the mass of its interval, and another's the
density in its middle. So a component has the mass 1 on any grid, with any atoms and any bounds.

The mixtures of the first batch stay fixed, and only share out each row among their components. With
the sums of those shares, and v more rows that are spread as the fixed component is, one M step
gives the weights, means and covariances that are used. A lone Gaussian is also shrunk towards
independent columns, as if it had c more rows of those: with the count N, the covariances between
its columns are multiplied by N / (N + c).

With its count N, the log density of a component is uncertain by sum_i h_i(u) e_i / sqrt(N), to the
first order. Here u are a row's whitened residuals, h_i the orthonormal Hermite polynomials of up to
the second degree, and e_i standard normal variables.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.utils import gen_batches

from ..._codec import stored
from ..._domain.marginals.binned_mixtures import normal_masses
from ..._tree.hashing import mixed_bits, uniform_of
from ..._typing import Array, Floats
from .coordinates import ColumnScale, Coordinates, Points

_PRIOR_COUNT = 1.0
# Rows that lie farther out on the scale would leave no digits to the others.
MAX_DISTANCE = 1e3
# The first order fails far from the rows, so the variance of a log density stops here.
_MAX_LOG_VARIANCE = 3.0
_BLOCK_ENTRIES = 2**22


def weighted_products(cells: Floats, weights: Floats) -> Floats:
    """Sum the rows' outer products with themselves, once for each row of `weights`."""
    weighted = weights[:, None] * np.ascontiguousarray(cells.T)
    sums = weighted.reshape(-1, len(cells)) @ cells
    return sums.reshape(len(weights), cells.shape[1], -1)


class Components(NamedTuple):
    """The components of some mixtures. A leading axis, if any, gives each row its own."""

    counts: Floats
    means: Floats
    factors: Floats  # lower triangular roots of the covariances
    whiteners: Floats  # their inverses

    @classmethod
    def of(cls, counts: Floats, means: Floats, covariances: Floats) -> "Components":
        """Factorise the covariances."""
        factors: Array = np.linalg.cholesky(covariances)
        return cls(counts, means, factors, np.linalg.inv(factors))

    def marginal(self, columns: Array) -> "Components":
        """Keep some columns."""
        factors = self.factors[:, columns]
        return self.of(self.counts, self.means[:, columns], factors @ factors.swapaxes(1, 2))

    def residuals(self, points: Points) -> Floats:
        """Whiten the rows, to the shape (rows, components, columns)."""
        if self.means.ndim > 2:
            return np.einsum("nkij,nkj->nki", self.whiteners, points.middles[:, None] - self.means)
        n_components, n_columns = self.means.shape
        whitened = points.middles @ self.whiteners.reshape(-1, n_columns).T
        shifts = np.einsum("kij,kj->ki", self.whiteners, self.means)
        return whitened.reshape(-1, n_components, n_columns) - shifts

    def log_ratios(self, points: Points, coordinates: Coordinates) -> Floats:
        """Compute ln(component / base) for each row and component."""
        residuals = self.residuals(points)
        logs = np.zeros(residuals.shape[:2]) - points.log_bases.sum(axis=1, keepdims=True)
        for column, support in enumerate(coordinates.supports):
            standardised = residuals[:, :, column]
            deviations = self.factors[..., column, column]
            middles = points.middles[:, column, None]
            if coordinates.is_discrete[column]:
                ends = np.array([points.lows[:, [column]], points.highs[:, [column]]])
                with np.errstate(divide="ignore"):
                    logs += np.log(normal_masses(*(standardised + (ends - middles) / deviations)))
            else:
                logs -= standardised * standardised / 2 + np.log(np.sqrt(2 * np.pi) * deviations)
            if np.isfinite(support).any():
                kept = normal_masses(
                    *(standardised + (support[:, None, None] - middles) / deviations)
                )
                logs -= np.log(np.maximum(kept, 1e-300))
                logs[(middles[:, 0] < support[0]) | (middles[:, 0] > support[1])] = -np.inf
        return logs

    def walk(
        self, which: Array, uniforms: Floats, ceilings: Floats, scales: list[ColumnScale]
    ) -> tuple[Array, Floats]:
        """Draw slots from some components, below ceilings on the scale, column by column.

        Also give the product of the chances of staying below. Its mean is the cdf.
        """
        slots = np.empty(uniforms.shape, np.int64)
        chances = np.ones(len(which))
        centres = self.means[which]
        for column, scale in enumerate(scales):
            loadings = self.factors[which, :, column]
            centre = centres[:, column]
            deviations = loadings[:, column]
            low, high = (scale.support[:, None] - centre) / deviations
            ceiling = np.clip((ceilings[column] - centre) / deviations, low, high)
            kept = normal_masses(low, ceiling)
            chances *= np.where(ceiling < high, kept / (normal_masses(low, high) + 1e-300), 1)
            signs = np.where(low > 0, -1.0, 1.0)
            levels = np.clip(ndtr(signs * low) + signs * uniforms[column] * kept, 1e-300, 1 - 1e-16)
            slots[column] = scale.slots_at(centre + deviations * signs * ndtri(levels))
            residuals = (scale.at(slots[column] + 0.5) - centre) / deviations
            centres = centres + loadings * residuals[:, None]
        return slots, chances


@stored
@dataclass(frozen=True)
class GaussianMixtures:
    """Mixtures on one scale, as the first batch gave them. `owners` names each component's."""

    on_scores: bool
    owners: Array  # ascending from 0
    shares: Floats  # within the mixture
    means: Floats
    covariances: Floats
    floors: Floats  # the least variance of each column
    shrinkages: Floats = field(default_factory=lambda: np.zeros(1))  # the count c of each

    def __post_init__(self) -> None:
        if not np.isin(np.diff(self.owners, prepend=-1), (0, 1)).all() or self.owners[0]:
            raise ValueError("The components of the mixtures do not come in runs.")

    @cached_property
    def starts(self) -> Array:
        """The first component of each mixture."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def fixed(self) -> Components:
        """The components of the first batch."""
        return Components.of(self.shares, self.means, self.covariances + np.diag(self.floors))

    def weights(self, components: Components) -> Floats:
        """Give each component's weight in its mixture."""
        totals = np.add.reduceat(components.counts, self.starts, axis=-1)
        return components.counts / totals[..., self.owners]

    def evaluate(
        self, components: Components, points: Points, coordinates: Coordinates
    ) -> tuple[Floats, Floats]:
        """Give ln(mixture / base) for each row and mixture, and the responsibilities."""
        logs = components.log_ratios(points, coordinates) + np.log(self.weights(components))
        logs = np.maximum(logs, -1e300)
        peaks = np.maximum.reduceat(logs, self.starts, axis=1)
        terms = np.exp(logs - peaks[:, self.owners])
        totals = np.add.reduceat(terms, self.starts, axis=1)
        return peaks + np.log(totals), terms / totals[:, self.owners]

    def summands(self, points: Points, responsibilities: Floats) -> tuple[Floats, Floats]:
        """Give the rows' shares in the sums, and their cells with a leading 1."""
        is_near = (np.abs(points.middles) < MAX_DISTANCE).all(axis=1, keepdims=True)
        cells = np.c_[np.ones(len(responsibilities)), points.middles * is_near]
        return responsibilities * is_near, cells

    def updated(self, sums: Floats) -> Components:
        """Make the M step from the sums of `summands`."""
        counts = np.maximum(sums[..., 0, 0], 0) + _PRIOR_COUNT
        means = (sums[..., 0, 1:] + _PRIOR_COUNT * self.means) / counts[..., None]
        of_prior = self.covariances + self.means[:, :, None] * self.means[:, None]
        squares = (sums[..., 1:, 1:] + _PRIOR_COUNT * of_prior) / counts[..., None, None]
        covariances = squares - means[..., :, None] * means[..., None, :]
        kept = (counts / (counts + self.shrinkages))[..., None, None]
        covariances *= np.where(np.eye(len(self.floors), dtype=bool), 1, kept)
        return Components.of(counts, means, covariances + np.diag(self.floors))

    def log_variances(
        self, components: Components, points: Points, responsibilities: Floats
    ) -> tuple[Floats, Floats]:
        """Give the variance of each row's log density in each mixture, before and after its cap."""
        squares = np.minimum((components.residuals(points) ** 2).sum(axis=2), 1e100)
        of_polynomials = 1 + (squares**2 + points.middles.shape[1]) / 2
        terms = responsibilities**2 * of_polynomials / components.counts
        variances = np.add.reduceat(terms, self.starts, axis=1)
        return variances, np.minimum(variances, _MAX_LOG_VARIANCE)

    def log_draws(
        self,
        components: Components,
        points: Points,
        coordinates: Coordinates,
        mixture: int,
        seeds: Array,
    ) -> tuple[Floats, Floats]:
        """Give ln E[mixture / base] at rows, and for each seed ln(draw / mean)."""
        logs, responsibilities = self.evaluate(components, points, coordinates)
        variances, capped = self.log_variances(components, points, responsibilities)
        is_in_mixture = self.owners == mixture
        u = np.clip(components.residuals(points)[:, is_in_mixture], -1e25, 1e25)
        loadings = (responsibilities / np.sqrt(components.counts))[:, is_in_mixture]
        noise = _hermite_noise(u, loadings, seeds)
        noise *= np.sqrt(capped / variances)[:, [mixture]]
        return logs[:, [mixture]], noise - capped[:, [mixture]] / 2


def _hermite_noise(u: Floats, loadings: Floats, seeds: Array) -> Floats:
    """Sum each component's loading times its sum_i h_i(u) e_i, for each row and seed."""
    n_rows, n_components, n_columns = u.shape
    terms = np.arange(n_components * (1 + n_columns + n_columns**2), dtype=np.uint64)[:, None]
    size = _BLOCK_ENTRIES // len(terms) + 1
    noise = np.empty((n_rows, len(seeds)))
    for draws in gen_batches(len(seeds), size):
        normals = ndtri(uniform_of(mixed_bits(~seeds[draws]) + terms))
        for rows in gen_batches(n_rows, size):
            block = u[rows]
            products = (block[..., None] * block[..., None, :] - np.eye(n_columns)) / np.sqrt(2)
            products = products.reshape(len(block), n_components, -1)
            polynomials = np.dstack([block[..., :1] ** 0, block, products])
            polynomials *= loadings[rows, :, None]
            noise[rows, draws] = polynomials.reshape(len(block), -1) @ normals
    return noise
