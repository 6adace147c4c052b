"""The folds on which a classifier is fitted anew, so that no label can reach its own prediction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import sparse

from .._domain.columns import dense_columns, select_columns
from .._ensemble.copies import coded_columns, copies_under_keys, removable_counts
from .._ensemble.resampling import Resampling
from .._features.text import hashed_cells
from .._input.batch import Batch
from .._tree.hashing import hash_slots, hash_values
from .._typing import Array

N_FOLDS = 4
# Folds are held out until they have so many units outside the largest class.
_ENOUGH_UNITS = 600


@dataclass
class Folds:
    """The distinct rows of a batch, which `picks` lists in random order, and their units."""

    batch: Batch
    patterns: Array  # a hash of each row's values
    duplicate_of: Array  # the place of each row among the distinct ones
    picks: Array
    plan: Resampling

    @classmethod
    def of(cls, batch: Batch) -> "Folds":
        """Find the units. Without groups, rows that differ only in a key form one."""
        groups = batch.groups
        cells = hashed_cells(batch.X)
        patterns = hash_values(cells)
        of_groups = batch.labels if groups is None else groups
        hashes = hash_slots(
            np.array([patterns.view(np.int64), of_groups, batch.labels, batch.labels])
        )
        _, picks, duplicate_of = np.unique(hashes, return_index=True, return_inverse=True)
        if groups is None:
            groups = copies_under_keys(cells[picks], batch.labels[picks])
        else:
            groups = groups[picks]
        return cls(batch, patterns, duplicate_of, picks, Resampling.of_rows(len(picks), groups))

    def needed(self) -> Iterator[tuple[Batch, Batch, Array]]:
        """Yield as many folds as are enough to calibrate on."""
        sizes = np.bincount(self.batch.labels[self.picks])
        n_units = min(sizes.sum() - sizes.max(), self.plan.n_units)
        return islice(self, int(np.ceil(N_FOLDS * _ENOUGH_UNITS / max(n_units, 1))))

    def __iter__(self) -> Iterator[tuple[Batch, Batch, Array]]:
        """Yield the training and the held-out rows of each fold, and the places of the latter."""
        counts = np.bincount(self.duplicate_of, self.batch.counts).astype(float)
        rows = replace(self.batch.take(self.picks), weights=counts)
        removed = removable_counts(
            self.patterns[self.picks], rows, coded_columns(_columns(rows), counts)
        )
        for held_out in self.plan.cross_fitting(rows, removed, N_FOLDS):
            kept = counts - held_out
            if held_out.any() and kept.any():
                train = replace(rows, weights=kept).without_weightless()
                test = replace(rows, weights=held_out).without_weightless()
                yield train, test, np.flatnonzero(held_out)


def _columns(rows: Batch) -> Iterator[Array]:
    """Yield the columns that hold anything, and do no work until one is asked for."""
    X = hashed_cells(rows.X)
    in_use = np.unique(X.indices) if sparse.issparse(X) else np.arange(X.shape[1])
    yield from dense_columns(select_columns(X, in_use))
