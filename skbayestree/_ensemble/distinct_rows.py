"""A batch in one form, whatever the order of its rows and whether they are repeated or weighted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from .._domain.columns import dense_columns, select_columns
from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table
from .copies import coded_columns, copies_under_keys, removable_counts
from .resampling import Resampling

N_FOLDS = 4
# Folds are held out until they have so many units outside the largest class.
_ENOUGH_UNITS = 600
_TARGET_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)


@dataclass
class DistinctRows:
    """Rows that differ in their cells, target or group, in a random order that those decide."""

    given: Batch
    given_cells: Table  # its rows as numbers, with a hash for their texts
    picks: Array  # a given row for each distinct one
    places: Array  # of each given row among the distinct ones
    y: Floats

    @classmethod
    def of(cls, batch: Batch, y: Floats, cells: Table) -> "DistinctRows":
        """Find equal rows. The table is not copied until its distinct rows are asked for."""
        others = np.c_[y, np.ones(len(y)) if batch.groups is None else batch.groups]
        hashes = hash_values(others) * _TARGET_MULTIPLIER + hash_values(cells)
        _, picks, places = np.unique(hashes, return_index=True, return_inverse=True)
        return cls(batch, cells, picks, places, y[picks])

    @cached_property
    def batch(self) -> Batch:
        """The distinct rows, each with the counts of all that equal it."""
        counts = np.bincount(self.places, self.given.counts).astype(float)
        return replace(self.given.take(self.picks), weights=counts)

    @property
    def cells(self) -> Table:
        """The distinct rows as numbers."""
        return self.given_cells[self.picks]

    @cached_property
    def groups(self) -> Array | None:
        """The user's groups or, without those, the sets of rows that differ only in a key."""
        if self.given.groups is None:
            return copies_under_keys(self.cells, self.y)
        return self.given.groups[self.picks]

    @cached_property
    def plan(self) -> Resampling:
        """Which of the rows are held out together."""
        return Resampling.of_rows(len(self.y), self.groups)

    def folds(self) -> Iterator[tuple[Batch, Batch, Array]]:
        """Yield each fold's training and held-out rows of classes, and the places of the latter."""
        rows = self.batch
        coded = coded_columns(self._columns(), rows.counts)
        removed = removable_counts(hash_values(self.cells), rows, coded)
        for held_out in self.plan.cross_fitting(rows, removed, N_FOLDS):
            kept = rows.counts - held_out
            if held_out.any() and kept.any():
                train = replace(rows, weights=kept).without_weightless()
                test = replace(rows, weights=held_out).without_weightless()
                yield train, test, np.flatnonzero(held_out)

    def needed_folds(self) -> Iterator[tuple[Batch, Batch, Array]]:
        """Yield as many folds as are enough to calibrate on."""
        sizes = np.bincount(self.batch.labels)
        n_units = min(sizes.sum() - sizes.max(), self.plan.n_units)
        return islice(self.folds(), int(np.ceil(N_FOLDS * _ENOUGH_UNITS / max(n_units, 1))))

    def _columns(self) -> Iterator[Array]:
        """Yield the columns that hold anything, and do no work until one is asked for."""
        X = self.cells
        in_use = np.unique(X.indices) if sparse.issparse(X) else np.arange(X.shape[1])
        yield from dense_columns(select_columns(X, in_use))
