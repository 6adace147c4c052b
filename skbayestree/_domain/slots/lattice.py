"""A lattice: each column's distribution, cut into the slots that trees can tell apart."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._codec import stored
from ..._tree.lattice.nodes import Scales
from ..._typing import Array, Floats, Plain, Table
from ..marginals.distribution import CLOSED_TAIL, MarginalDistribution
from ..marginals.fitting import SortedSample
from ..matching import KnownValues, matched_table, tolerance_of_constants
from .locating import Locator

# Sums of masses up to 1 cannot tell lighter slots apart.
_MIN_SLOT_MASS = 1e-15


def parts_for(distribution: MarginalDistribution, sample: SortedSample, n_slots: int) -> Array:
    """Share out slots among a distribution's cells: half by their mass, and half by their width."""
    widths = np.diff(sample.stretched(distribution.edges))
    shares = distribution.masses + widths / (widths.sum() or 1)
    return np.ceil(shares * n_slots / 2).astype(np.int32)


@stored
class Lattice:
    """The map from rows to slots. A tail is cut about as finely as `n_slots` cut the body.

    Models of format 4 placed their rows without matching values to atoms, and must go on so.
    Up to format 5, all slots of a cell had the same density.
    """

    def __init__(
        self,
        distributions: list[MarginalDistribution],
        parts: list[Array],
        n_slots: int,
        matches_atoms: bool = True,
        has_slopes: bool = False,
    ) -> None:
        self.has_slopes = has_slopes
        self.matches_atoms = matches_atoms
        self.distributions = distributions
        self.parts = parts
        self.n_slots = n_slots
        if max(int(n_parts.sum()) for n_parts in parts) > 64 * n_slots + 2**16:
            raise ValueError("A column has too many slots.")
        self.fine = [
            distribution.refined(n_parts, has_slopes=has_slopes)
            for distribution, n_parts in zip(distributions, parts, strict=True)
        ]
        masses = np.array([distribution.tail_masses for distribution in distributions])
        scales = np.array([distribution.tail_scales for distribution in distributions])
        is_grid = np.array([distribution.is_grid for distribution in distributions])
        widths = scales / max(n_slots // 4, 1)
        self.tail_widths = np.where(is_grid[:, None], np.maximum(np.floor(widths), 1), widths)
        belows = [np.r_[0, np.cumsum(np.maximum(f.masses, _MIN_SLOT_MASS))] for f in self.fine]
        self.scales = Scales(belows, masses * (masses > CLOSED_TAIL), scales / self.tail_widths)
        heads = [
            (distribution.origin, distribution.unit, distribution.is_grid, _tolerance(distribution))
            for distribution in distributions
        ]
        frames = np.hstack([np.array(heads, float), masses, scales, self.tail_widths])
        self._locator = Locator(self.scales, [fine.edges for fine in self.fine], frames)
        self._atoms = list(map(_atoms_of, self.fine)) if matches_atoms else []

    def __reduce__(self) -> tuple[Any, ...]:
        return Lattice.unpack, (self.pack(),)

    def locate(self, X: Table, *, for_cdf: bool = False) -> tuple[Array, Floats, Array]:
        """Match values to the atoms, and place the rows as `Locator.locate` does."""
        if any(len(atoms.values) for atoms in self._atoms):
            X = matched_table(
                X.toarray() if sparse.issparse(X) else X, self._atoms, for_cdf=for_cdf
            )
        return self._locator.locate(X, for_cdf=for_cdf)

    def cells(self, column: int, slots: Array) -> Array:
        """Find the slots' cells in a column's distribution, counting the lower tail as cell 0."""
        distribution = self.distributions[column]
        fine = self.fine[column].edges
        of_slots = 1 + distribution.cells(fine[:-1] / 2 + fine[1:] / 2)
        of_slots = np.r_[0, of_slots, len(distribution.masses) + 1]
        return of_slots[np.clip(slots + 1, 0, len(of_slots) - 1)].astype(np.int64)

    def values(self, slots: Array, noise: Floats) -> Floats:
        """Turn slots and uniform draws, both of shape (columns, rows), into rows of values."""
        rows = np.empty(slots.shape[::-1])
        for column, (distribution, slot) in enumerate(zip(self.fine, slots, strict=True)):
            size = len(distribution.masses)
            lower, upper = self.tail_widths[column]
            inner = np.clip(slot, 0, size - 1)
            start = distribution.edges[inner]
            width = np.diff(distribution.edges)[inner]
            start = np.where(slot < 0, distribution.edges[0] + slot * lower, start)
            start = np.where(slot >= size, distribution.edges[-1] + (slot - size) * upper, start)
            width = np.where(slot < 0, lower, np.where(slot >= size, upper, width))
            offsets = noise[column] * width
            rows[:, column] = distribution.values(
                start + (np.floor(offsets) + 0.5 if distribution.is_grid else offsets)
            )
        return rows

    def pack(self) -> Plain:
        """Describe the lattice for a pickle."""
        return {
            "distributions": self.distributions,
            "parts": self.parts,
            "n_slots": self.n_slots,
            "matches_atoms": self.matches_atoms,
            "has_slopes": self.has_slopes,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "Lattice":
        """Undo `pack`."""
        plain = {"matches_atoms": False} | plain
        return cls(**plain)


def _atoms_of(distribution: MarginalDistribution) -> KnownValues:
    is_atom = np.diff(distribution.edges) == 0
    edges = distribution.values(distribution.edges) if is_atom.any() else distribution.edges
    return KnownValues.of(edges[1:][is_atom], others=edges)


def _tolerance(distribution: MarginalDistribution) -> float:
    if distribution.edges[0] < distribution.edges[-1]:
        return 0.0
    return float(
        tolerance_of_constants(distribution.values(distribution.edges[:1]))[0] / distribution.unit
    )
