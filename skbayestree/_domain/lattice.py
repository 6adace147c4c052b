"""A lattice: each column's law, cut into the slots that trees can tell apart."""

from typing import Any

import numpy as np

from .._tree.lattice.nodes import Scales
from .._typing import Array, Floats, Plain
from .constants import tolerance_of
from .locating import Locator
from .marginal_distribution import CLOSED_TAIL, Law
from .marginal_fitting import Sample

# Sums of masses up to 1 cannot tell lighter slots apart.
_MIN_SLOT_MASS = 1e-15


def parts_for(law: Law, sample: Sample, n_slots: int) -> Array:
    """Share out slots among a law's cells: half by their mass, and half by their width."""
    widths = np.diff(sample.stretched(law.edges))
    shares = law.masses + widths / (widths.sum() or 1)
    return np.ceil(shares * n_slots / 2).astype(np.int32)


class Lattice:
    """The map from rows to slots. A tail is cut about as finely as `n_slots` cut the body."""

    def __init__(self, laws: list[Law], parts: list[Array], n_slots: int) -> None:
        self.laws, self.parts, self.n_slots = laws, parts, n_slots
        if max(int(own.sum()) for own in parts) > 64 * n_slots + 2**16:
            raise ValueError("A column has too many slots.")
        self._fine = [law.refined(own) for law, own in zip(laws, parts, strict=True)]
        masses = np.array([law.tail_masses for law in laws])
        scales = np.array([law.tail_scales for law in laws])
        is_grid = np.array([law.is_grid for law in laws])
        widths = scales / max(n_slots // 4, 1)
        self._widths = np.where(is_grid[:, None], np.maximum(np.floor(widths), 1), widths)
        belows = [np.r_[0, np.cumsum(np.maximum(f.masses, _MIN_SLOT_MASS))] for f in self._fine]
        self.scales = Scales(belows, masses * (masses > CLOSED_TAIL), scales / self._widths)
        heads = [(law.origin, law.unit, law.is_grid, _tolerance(law)) for law in laws]
        frames = np.hstack([np.array(heads, float), masses, scales, self._widths])
        self.locate = Locator(self.scales, [fine.edges for fine in self._fine], frames).locate

    def __reduce__(self) -> tuple[Any, ...]:
        return Lattice, (self.laws, self.parts, self.n_slots)

    def values(self, slots: Array, noise: Floats) -> Floats:
        """Turn slots and uniform draws, both of shape (columns, rows), into rows of values."""
        rows = np.empty(slots.shape[::-1])
        for column, (law, slot) in enumerate(zip(self._fine, slots, strict=True)):
            size, (lower, upper) = len(law.masses), self._widths[column]
            inner = np.clip(slot, 0, size - 1)
            start, width = law.edges[inner], np.diff(law.edges)[inner]
            start = np.where(slot < 0, law.edges[0] + slot * lower, start)
            start = np.where(slot >= size, law.edges[-1] + (slot - size) * upper, start)
            width = np.where(slot < 0, lower, np.where(slot >= size, upper, width))
            offsets = noise[column] * width
            rows[:, column] = law.values(
                start + (np.floor(offsets) + 0.5 if law.is_grid else offsets)
            )
        return rows

    def to_plain(self) -> Plain:
        """Describe the lattice for a pickle."""
        laws = [law.to_plain() for law in self.laws]
        return {"laws": laws, "parts": self.parts, "n_slots": self.n_slots}

    @classmethod
    def from_plain(cls, plain: Plain) -> "Lattice":
        """Undo `to_plain`."""
        return cls([Law.from_plain(law) for law in plain["laws"]], plain["parts"], plain["n_slots"])


def _tolerance(law: Law) -> float:
    if law.edges[0] < law.edges[-1]:
        return 0.0
    return float(tolerance_of(law.values(law.edges[:1]))[0] / law.unit)
