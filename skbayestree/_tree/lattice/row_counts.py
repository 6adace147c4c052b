"""The distinct rows of slots that all trees of a forest share, with their counts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array, Floats
from ..counts import settled_changes
from ..hashing import hash_rows
from ..keys import MAX_ROWS

# More rows than fit the processor's cache are put in order, if few columns decide their cells.
_CACHED_ROWS, _MAX_LOCAL_COLUMNS = 10_000, 8


def distinct_rows(slots: Array) -> tuple[Array, Array, Array]:
    """Find the distinct rows, their hashes, and which of them each row is."""
    hashes, which = np.unique(hash_rows(slots), return_inverse=True)
    examples = np.empty(len(hashes), np.intp)
    examples[which] = np.arange(len(which))
    rows = slots.take(examples, axis=1)
    if not (1 < len(rows) <= _MAX_LOCAL_COLUMNS and len(hashes) > _CACHED_ROWS):
        return rows, hashes, which
    order = np.argsort(_z_order(rows))
    examples[order] = np.arange(len(order))
    return rows.take(order, axis=1), hashes[order], examples[which]


def _z_order(rows: Array) -> Array:
    """Interleave the columns' leading bits, so that a cell's rows are near in memory."""
    n_bits, codes = 16 // len(rows), np.zeros(rows.shape[1], np.uint16)
    spread = sum((np.arange(2**n_bits) >> bit & 1) << bit * len(rows) for bit in range(n_bits))
    for shift, column in enumerate(rows):
        edges = np.quantile(column[::16], np.arange(1, 2**n_bits) / 2**n_bits, method="lower")
        codes |= np.take(spread, np.searchsorted(edges, column)).astype(np.uint16) << shift
    return codes


class Posting(NamedTuple):
    """A new ledger, and the rows whose counts differ from the old one's."""

    ledger: "Ledger"
    rows: Array
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Ledger:
    """Rows keep their numbers, and a forgotten one has the count 0, until `compacted`.

    A ledger never changes. Its successors share `room`, and write their new rows behind its own.
    """

    room: Array
    counts: Floats
    hashes: Array  # ascending
    numbers: Array  # of the row with each hash
    peak: float  # the largest count there has been

    @classmethod
    def of(cls, slots: Array, weights: Floats | None) -> "Ledger":
        """Add up the weights of equal rows."""
        rows, hashes, which = distinct_rows(slots)
        counts = np.bincount(which, weights, len(hashes)).astype(float)
        order = np.argsort(hashes)
        return cls(rows, counts, hashes[order], order, float(counts.max(initial=0)))

    @property
    def slots(self) -> Array:
        """The table, of shape (columns, rows)."""
        return self.room[:, : len(self.counts)]

    def find(self, hashes: Array) -> Array:
        """Look up the numbers of rows, with -1 for an unknown one."""
        if len(self.hashes) == 0:
            return np.full(len(hashes), -1, np.intp)
        places = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
        return np.where(self.hashes[places] == hashes, self.numbers[places], -1)

    def counts_of(self, hashes: Array) -> Floats:
        """Look up how much is held of rows."""
        rows, counts = self.find(hashes), np.zeros(len(hashes))
        counts[rows >= 0] = self.counts[rows[rows >= 0]]
        return counts

    def post(self, batch: "Ledger", sign: int) -> Posting:
        """Add or remove the rows of a compact ledger. Raises KeyError for a row not held."""
        rows, before, n_old = (
            self.find(batch.hashes),
            self.counts_of(batch.hashes),
            len(self.counts),
        )
        after = before + settled_changes(before, sign * batch.counts[batch.numbers], self.peak)
        new = np.flatnonzero(rows < 0)
        size, room = n_old + len(new), self.room
        if size > MAX_ROWS:
            raise ValueError(f"A model holds at most {MAX_ROWS:,} distinct rows. Use a sample.")
        if size > room.shape[1]:
            room = np.empty((len(room), size + size // 2), np.int64)
            room[:, :n_old] = self.slots
        rows[new], room[:, n_old:size] = np.arange(n_old, size), batch.slots[:, batch.numbers[new]]
        counts = np.concatenate([self.counts, np.zeros(len(new))])
        counts[rows] = after
        places = np.searchsorted(self.hashes, batch.hashes[new])
        ledger = Ledger(
            room,
            counts,
            np.insert(self.hashes, places, batch.hashes[new]),
            np.insert(self.numbers, places, rows[new]),
            max(self.peak, batch.peak, float(after.max(initial=0))),
        )
        return Posting(ledger, rows, before, after)

    def compacted(self) -> "Ledger":
        """Drop the forgotten rows, and number the others as a fresh ledger would."""
        rows = np.flatnonzero(self.counts)
        fresh = Ledger.of(self.slots.take(rows, axis=1), self.counts[rows])
        return replace(fresh, peak=self.peak)
