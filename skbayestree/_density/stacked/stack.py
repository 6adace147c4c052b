"""The parts of a density forest beside its trees, and how all are weighted.

Relative to the base, which is the product of the marginal distributions, the density is

    w_trees (the mean of the trees) + w_base + sum_m w_m (Gaussian mixture m).

Held-out rows of the first batch choose the weights w. Later rows may show what only the trees can
learn. So let the trees' *lead* L be the mean log evidence of the first few, the *pilots*, less the
mean log likelihood of the other parts as the first batch fixed them. With n rows, of which the
first batch had n_0 and the lead L_0, the trees take over a share of the other weights that grows
from 0 to 1 with

    L - max(L_0, 0) n / n_0.

The base cannot learn, so it also keeps only the share min(n, n_0) / max(n, n_0) of its weight.
All of that follows from the rows that are held, whatever their order, so updates are exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from ..._codec import stored
from ..._domain.slots.lattice import Lattice
from ..._tree.lattice.row_counts import RowCounts
from ..._typing import Array, Floats
from .coordinates import Coordinates
from .gaussians import Components, GaussianMixtures, weighted_products

TREES, BASE, FIRST_MIXTURE = range(3)
# The trees start to take over at the first of these leads, in nats, and have all at the second.
_TAKEOVER = (2.0, 10.0)
# No part is taken to be wrong about one row by more nats.
_MAX_LOG_RATIO = 20.0
_BLOCK_ENTRIES = 2**18
_CDF_POINTS = 1024


@stored
@dataclass(frozen=True)
class Stack:
    """What the first batch fixes. `weights` are those of the trees, the base and each mixture."""

    weights: Floats
    mixtures: list[GaussianMixtures]
    first_count: float = 1.0
    first_lead: float = 0.0
    n_pilots: int | None = None  # None stands for all trees

    def current_weights(self, count: Floats | float, lead: Floats | float) -> Floats:
        """Give the weights, along a last axis, when so many rows give the trees this lead."""
        excess = lead - max(self.first_lead, 0) * np.maximum(count / self.first_count, 1)
        taken = np.interp(excess, _TAKEOVER, (0, 1))[..., None]
        weights = (1 - taken) * self.weights
        weights[..., BASE] *= np.minimum(count, self.first_count) / np.maximum(
            count, self.first_count
        )
        weights[..., TREES] += np.maximum(self.weights.sum() - weights.sum(axis=-1), 0)
        return weights


@dataclass(frozen=True)
class StackState:
    """The sums of the held rows: for each scale's mixtures, and of the log likelihood."""

    stack: Stack
    coordinates: list[Coordinates]
    sums: list[Floats]
    log_likelihood: float = 0.0

    @classmethod
    def of(cls, stack: Stack, lattice: Lattice, rows: RowCounts) -> "StackState":
        """Sum up rows."""
        coordinates = [
            Coordinates(lattice, on_scores=mixtures.on_scores) for mixtures in stack.mixtures
        ]
        return cls(stack, coordinates, []).emptied().plus(rows, sign=1)

    def emptied(self) -> "StackState":
        """Copy everything but the rows."""
        shapes = [mixtures.means.shape for mixtures in self.stack.mixtures]
        return replace(
            self, sums=[np.zeros((k, d + 1, d + 1)) for k, d in shapes], log_likelihood=0
        )

    @property
    def row_entries(self) -> int:
        """The size of the largest table that the mixtures make for one row."""
        return max((sums[:, 0].size for sums in self.sums), default=1)

    def _summands(self, slots: Array) -> tuple[list[tuple[Floats, Floats]], Floats]:
        """Give what rows add to each scale's sums, and to the log likelihood."""
        summands = []
        logs = [np.zeros((slots.shape[1], 1))]
        for mixtures, coordinates in zip(self.stack.mixtures, self.coordinates, strict=True):
            points = coordinates.points(slots)
            log_ratios, responsibilities = mixtures.evaluate(mixtures.fixed, points, coordinates)
            summands.append(mixtures.summands(points, responsibilities))
            logs.append(np.maximum(log_ratios, -_MAX_LOG_RATIO))
        weights = self.stack.weights[BASE:]
        return summands, np.hstack(logs) @ (weights / (weights.sum() or 1))

    def plus(self, rows: RowCounts, sign: int) -> "StackState":
        """Add or remove rows."""
        sums = [scale_sums.copy() for scale_sums in self.sums]
        log_likelihood = self.log_likelihood
        size = 4 * _BLOCK_ENTRIES // self.row_entries + 1
        for start in range(0, len(rows.counts) if sums else 0, size):
            counts = sign * rows.counts[start : start + size]
            summands, logs = self._summands(rows.slots[:, start : start + size])
            for scale_sums, (shares, cells) in zip(sums, summands, strict=True):
                scale_sums += weighted_products(cells, shares.T * counts)
            log_likelihood += float(counts @ logs)
        return replace(self, sums=sums, log_likelihood=log_likelihood)

    @cached_property
    def scales(self) -> list[tuple[GaussianMixtures, Components, Coordinates]]:
        """Each scale's mixtures, with the components that the held rows give them."""
        parts = zip(self.stack.mixtures, self.sums, self.coordinates, strict=True)
        return [(mixtures, mixtures.updated(sums), scale) for mixtures, sums, scale in parts]

    def log_ratios(self, slots: Array) -> Floats:
        """Compute ln E[part / base] for each row, of the base and of each mixture."""
        columns = [np.zeros((slots.shape[1], 1))]
        for mixtures, components, coordinates in self.scales:
            columns.append(mixtures.evaluate(components, coordinates.points(slots), coordinates)[0])
        return np.hstack(columns)

    def log_variances(self, slots: Array) -> Floats:
        """Compute the variance of each row's log density in each mixture."""
        columns = []
        for mixtures, components, coordinates in self.scales:
            points = coordinates.points(slots)
            _, responsibilities = mixtures.evaluate(components, points, coordinates)
            columns.append(mixtures.log_variances(components, points, responsibilities)[1])
        return np.hstack(columns)

    def left_out(self, slots: Array, removed: Floats) -> tuple[Floats, Floats]:
        """Give `log_ratios` and the log likelihood, each without a count of its row."""
        summands, of_rows = self._summands(slots)
        columns = [np.zeros((slots.shape[1], 1))]
        for (mixtures, _, coordinates), sums, (shares, cells) in zip(
            self.scales, self.sums, summands, strict=True
        ):
            products = cells[:, :, None] * cells[:, None]
            of_row = (shares * removed[:, None])[:, :, None, None] * products[:, None]
            components = mixtures.updated(sums - of_row)
            columns.append(mixtures.evaluate(components, coordinates.points(slots), coordinates)[0])
        return np.hstack(columns), self.log_likelihood - removed * of_rows

    def log_draws(self, slots: Array, mixture: int, seeds: Array) -> tuple[Floats, Floats]:
        """Give ln E[mixture / base], and for each seed the log of a draw over that mean."""
        scale = 0
        while mixture >= len(self.stack.mixtures[scale].starts):
            mixture -= len(self.stack.mixtures[scale].starts)
            scale += 1
        mixtures, components, coordinates = self.scales[scale]
        points = coordinates.points(slots)
        return mixtures.log_draws(components, points, coordinates, mixture, seeds)

    def weighted_scales(self, weights: Floats) -> list[tuple[Floats, Components, Coordinates]]:
        """Give each scale's components their weights in the whole density."""
        result = []
        weights = weights[FIRST_MIXTURE:]
        for mixtures, components, coordinates in self.scales:
            shares = weights[mixtures.owners] * mixtures.weights(components)
            result += [(shares, components, coordinates)] if shares.any() else []
            weights = weights[len(mixtures.starts) :]
        return result

    def cdf(
        self, slots: Array, fractions: Floats, weights: Floats, columns: Array | None
    ) -> Floats:
        """Integrate the weighted mixtures up to places within slots, at fixed even points.

        With `columns`, the others are left out of the Gaussians. That disregards their bounds and
        grids, but gives a result that is smooth enough to differentiate.
        """
        result = np.zeros(slots.shape[1])
        if columns is not None:
            slots = slots[columns]
            fractions = fractions[columns]
        for shares, components, coordinates in self.weighted_scales(weights):
            scales = coordinates.columns
            if columns is not None:
                scales = [scales[column] for column in columns]
                components = components.marginal(columns)
            sizes = np.ceil(_CDF_POINTS * shares).astype(np.intp)
            which = np.repeat(np.arange(len(shares)), sizes)
            ranks = np.arange(len(which)) - (np.cumsum(sizes) - sizes)[which]
            uniforms = qmc.Halton(len(slots), seed=0).random(len(which)).T
            uniforms = np.vstack([(ranks + 0.5) / sizes[which], uniforms[:-1]])
            pairs = zip(scales, slots + fractions, strict=True)
            ceilings = np.array([scale.ceilings(places) for scale, places in pairs])
            size = _BLOCK_ENTRIES // uniforms.size + 1
            for start in range(0, len(result), size):
                block = ceilings[:, start : start + size]
                n_rows = block.shape[1]
                _, chances = components.walk(
                    np.tile(which, n_rows),
                    np.tile(uniforms, n_rows),
                    block.repeat(len(which), axis=1),
                    scales,
                )
                result[start : start + size] += chances.reshape(n_rows, -1) @ (
                    shares[which] / sizes[which]
                )
        return result

    def draw(self, n_samples: int, weights: Floats, random: np.random.RandomState) -> Array:
        """Draw slots from the weighted mixtures."""
        scales = self.weighted_scales(weights)
        totals = np.array([shares.sum() for shares, _, _ in scales])
        drawn = []
        for size, (shares, components, coordinates) in zip(
            random.multinomial(n_samples, totals / totals.sum()), scales, strict=True
        ):
            which = random.choice(len(shares), size, p=shares / shares.sum())
            uniforms = random.random_sample((len(coordinates.columns), size))
            drawn.append(
                components.walk(which, uniforms, uniforms + np.inf, coordinates.columns)[0]
            )
        return np.hstack(drawn)[:, random.permutation(n_samples)]
