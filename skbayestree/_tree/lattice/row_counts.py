"""The distinct rows of slots that all trees of a forest share, with their counts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array, Floats
from ..counts import settled_changes
from ..hashing import distinct_hashes
from ..keys import MAX_ROWS

# More rows than fit the processor's cache are put in order, if few columns decide their cells.
_CACHED_ROWS = 10_000
_MAX_LOCAL_COLUMNS = 8


def distinct_rows(slots: Array) -> tuple[Array, Array, Array]:
    """Find the distinct rows, their hashes, and which of them each row is."""
    hashes, examples, which = distinct_hashes(slots)
    rows = slots.take(examples, axis=1)
    if not (1 < len(rows) <= _MAX_LOCAL_COLUMNS and len(hashes) > _CACHED_ROWS):
        return rows, hashes, which
    order = np.argsort(_z_order(rows), kind="stable")
    examples[order] = np.arange(len(order))
    return rows.take(order, axis=1), hashes[order], examples[which]


def _z_order(rows: Array) -> Array:
    """Interleave the columns' leading bits, so that a cell's rows are near in memory."""
    n_bits = 16 // len(rows)
    codes = np.zeros(rows.shape[1], np.uint16)
    spread = sum((np.arange(2**n_bits) >> bit & 1) << bit * len(rows) for bit in range(n_bits))
    for shift, column in enumerate(rows):
        edges = np.quantile(column[::16], np.arange(1, 2**n_bits) / 2**n_bits, method="lower")
        codes |= np.take(spread, np.searchsorted(edges, column)).astype(np.uint16) << shift
    return codes


class CountUpdate(NamedTuple):
    """New row counts, and the rows whose counts differ from the old one's."""

    row_counts: "RowCounts"
    rows: Array
    before: Floats
    after: Floats


@dataclass(frozen=True)
class RowCounts:
    """Rows keep their numbers, and a forgotten one has the count 0, until `compacted`.

    Row counts never change. Their successors share `storage`, and write their new rows behind its
    own.
    """

    storage: Array
    counts: Floats
    hashes: Array  # ascending
    numbers: Array  # of the row with each hash
    peak: float  # the largest count there has been

    @classmethod
    def of(cls, slots: Array, weights: Floats | None) -> "RowCounts":
        """Add up the weights of equal rows."""
        rows, hashes, which = distinct_rows(slots)
        counts = np.bincount(which, weights, len(hashes)).astype(float)
        order = np.argsort(hashes, kind="stable")
        return cls(rows, counts, hashes[order], order, float(counts.max(initial=0)))

    @property
    def slots(self) -> Array:
        """The table, of shape (columns, rows)."""
        return self.storage[:, : len(self.counts)]

    def find(self, hashes: Array) -> Array:
        """Look up the numbers of rows, with -1 for an unknown one."""
        if len(self.hashes) == 0:
            return np.full(len(hashes), -1, np.intp)
        places = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
        return np.where(self.hashes[places] == hashes, self.numbers[places], -1)

    def counts_of(self, hashes: Array) -> Floats:
        """Look up how much is held of rows."""
        rows = self.find(hashes)
        counts = np.zeros(len(hashes))
        counts[rows >= 0] = self.counts[rows[rows >= 0]]
        return counts

    def updated(self, batch: "RowCounts", sign: int) -> CountUpdate:
        """Add or remove the rows of compact row counts. Raises KeyError for a row not held."""
        rows = self.find(batch.hashes)
        before = self.counts_of(batch.hashes)
        n_old = len(self.counts)
        after = before + settled_changes(before, sign * batch.counts[batch.numbers], self.peak)
        new = np.flatnonzero(rows < 0)
        size = n_old + len(new)
        storage = self.storage
        if size > MAX_ROWS:
            raise ValueError(f"A model holds at most {MAX_ROWS:,} distinct rows. Use a sample.")
        if size > storage.shape[1]:
            storage = np.empty((len(storage), size + size // 2), np.int64)
            storage[:, :n_old] = self.slots
        rows[new] = np.arange(n_old, size)
        storage[:, n_old:size] = batch.slots[:, batch.numbers[new]]
        counts = np.concatenate([self.counts, np.zeros(len(new))])
        counts[rows] = after
        places = np.searchsorted(self.hashes, batch.hashes[new])
        row_counts = RowCounts(
            storage,
            counts,
            np.insert(self.hashes, places, batch.hashes[new]),
            np.insert(self.numbers, places, rows[new]),
            max(self.peak, batch.peak, float(after.max(initial=0))),
        )
        return CountUpdate(row_counts, rows, before, after)

    def compacted(self) -> "RowCounts":
        """Drop the forgotten rows, and number the others as fresh row counts would."""
        rows = np.flatnonzero(self.counts)
        fresh = RowCounts.of(self.slots.take(rows, axis=1), self.counts[rows])
        return replace(fresh, peak=self.peak)
