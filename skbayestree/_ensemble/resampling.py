"""The plan by which a forest holds rows out: its bags, its folds and its calibration sample.

Rows that belong together form a *unit*, and are held out together. A unit is a group if there are
groups. Else it is a row with its copies. Units are numbered in an order that their content decides,
so no result depends on the order of the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._input.batch import WeightedLabels
from .._tree.hashing import hash_values
from .._tree.interrupts import raise_if_stopped
from .._typing import Array, Floats
from .copies import merge_equal

# Stored encoders depend on which bits of a hash name a fold.
_FOLD_SHIFT = np.uint64(20)


@dataclass(frozen=True)
class Resampling:
    """The unit of each row. Units are numbered from 0, in random order."""

    units: Array
    has_groups: bool = False

    @classmethod
    def of_rows(cls, n_rows: int, groups: Array | None = None) -> "Resampling":
        """Plan for distinct rows that are in random order, and may come in groups."""
        if groups is None:
            return cls(np.arange(n_rows))
        _, firsts, units = np.unique(groups, return_index=True, return_inverse=True)
        return cls(
            np.argsort(np.argsort(firsts, kind="stable"), kind="stable")[units], has_groups=True
        )

    @cached_property
    def n_units(self) -> int:
        """The number of units."""
        return int(self.units.max()) + 1

    def folds(self, n_folds: int) -> Array:
        """Deal the units to folds in turn, and give each row's fold."""
        return self.units % n_folds

    def merge_equal(self, values: Array, weights: Floats) -> tuple[Array, Floats]:
        """Pick one row for each value within a unit, and add up the weights."""
        if not self.has_groups:
            return np.arange(len(values)), weights.copy()
        return merge_equal(hash_values(np.c_[self.units, values]), weights)

    def bag(self, member: int, n_folds: int, seed: int, max_units: float = np.inf) -> Array:
        """Mark the rows that a member may learn from, which lie in at most `max_units` units.

        Each run of `n_folds` members deals the units anew, and leaves every unit out once.
        """
        raise_if_stopped()  # Every member of every forest starts here.
        if self.n_units == 1:
            return np.ones(len(self.units), bool)
        n_folds = min(n_folds, self.n_units)
        repetition, fold = divmod(member, n_folds)
        folds = _dealt(self.n_units, n_folds, seed, repetition, max_units)
        return ((folds != fold) & (folds >= 0))[self.units]

    def cross_fitting(
        self, rows: WeightedLabels, n_observations: Floats, n_folds: int
    ) -> Iterator[Floats]:
        """Yield, for each fold, the share that is held out of each row.

        Each class is dealt out evenly, and groups go by their mean label. Without groups, the
        observations of a row go to different folds.
        """
        if self.has_groups:
            sums = np.bincount(self.units, rows.counts * rows.labels)
            means = (sums / np.bincount(self.units, rows.counts)).round(6)
            folds = (
                np.argsort(np.argsort(means, kind="stable"), kind="stable")[self.units] % n_folds
            )
            yield from (1.0 * (folds == fold) for fold in range(n_folds))
            return
        sizes = np.minimum(n_observations, 2**40).astype(np.int64)
        order = np.lexsort((self.units, rows.labels))
        starts = np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order]) - sizes[order]
        for fold in range(n_folds):
            yield (sizes // n_folds + ((fold - starts) % n_folds < sizes % n_folds)) / sizes


def calibration_sample(rows: WeightedLabels, size: int) -> tuple[Array, Floats]:
    """Pick about `size` of rows that are in random order, with the counts that they stand for.

    A rare class gives all of its rows, and the others give equally many.
    """
    sizes = np.bincount(rows.labels, minlength=rows.n_classes)
    ascending = np.sort(sizes)
    even_shares = (size - np.cumsum(ascending) + ascending) / np.arange(len(sizes), 0, -1)
    taken = np.minimum(sizes, max(int(np.ceil(even_shares.max())), 1))
    order = np.argsort(rows.labels, kind="stable")
    labels = rows.labels[order]
    ranks = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[labels]
    picks = np.sort(order[ranks < taken[labels]])
    factors = sizes / np.maximum(taken, 1)
    return picks, rows.counts[picks] * factors[rows.labels[picks]]


def content_folds(hashes: Array, n_folds: int) -> Array:
    """Deal rows to folds by their hashes, so that an update or a query finds the same fold."""
    return (hashes >> _FOLD_SHIFT).astype(np.intp) % n_folds


@lru_cache(maxsize=2)  # The members of one run follow each other.
def _dealt(n_units: int, n_folds: int, seed: int, repetition: int, max_units: float) -> Array:
    """Give each unit a random fold, or -1 if no bag has room for it."""
    ranks = np.random.default_rng([seed, repetition]).permutation(n_units)
    has_room = ranks < max_units * n_folds / (n_folds - 1)
    return np.where(has_room, ranks % n_folds, -1).astype(np.int16)
