"""Ordering a column's categories by their labels.

A cut along such an order parts the categories into two sets. Each class gets a score: 0 and 1 for
two classes, and else a leading principal component of the table of categories by classes. The
categories are sorted by their shrunken mean score. A rare category's rank would leak its rows'
labels, so a training row sees the rank that the rows of the other folds gave it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Plain
from .category_statistics import find_codes, folds_of, shrunken_means
from .missing_values import N_IMPUTATIONS

# Categories are common if they have this count in this many distinct rows, or are this few in all.
_COMMON_COUNT = 100
_COMMON_ROWS = 10
_FEW_CATEGORIES = 12
# With finer levels, trees tell rare categories apart by the noise in their places.
_RARE_LEVELS = 32
_MAX_ORDERS = 4
# Where this share of the rows were new to their folds, the trees know what to do with a new one.
_OFTEN_NEW = 0.02
# Numbers act as categories if the labels jump by this many standard errors between this many
# pairs of neighbours, and this share of all pairs.
_JUMP = 3.0
_N_JUMPS = 8
_JUMP_SHARE = 0.08


@dataclass
class CategoryOrder:
    """One order of a column's categories, with a row of levels for each fold and for queries.

    The last level of a row is that of a new category, or NaN if the trees know of none. Then the
    levels of typical categories stand in, and `lifts` holds p(that category | class) / p(it).
    """

    column: int
    known: Floats
    levels: Array
    imputation_values: Floats
    lifts: Floats

    def encode(self, codes: Floats, folds: Array | None) -> Floats:
        """Give the levels of queries or, with their folds, of training rows."""
        places = find_codes(self.known, codes)
        if folds is None:
            return self.levels[-1, places]
        levels = self.levels[folds % len(self.levels), places]
        # A row must lie in some cell, so a new category joins an old one that its name picks.
        new = np.flatnonzero(np.isnan(levels))
        levels[new] = self.imputation_values[
            np.nan_to_num(codes[new]).astype(np.int64) % N_IMPUTATIONS
        ]
        return levels

    def to_plain(self) -> Plain:
        """Describe the order for a pickle."""
        return {
            "column": self.column,
            "known": self.known,
            "levels": self.levels,
            "stand_ins": self.imputation_values,
            "lifts": self.lifts,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "CategoryOrder":
        """Undo `to_plain`."""
        return cls(
            column=plain["column"],
            known=plain["known"],
            levels=plain["levels"],
            imputation_values=plain["stand_ins"],
            lifts=plain["lifts"],
        )


class OrderFitter:
    """A dense first batch, whose columns can be ordered."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    @cached_property
    def _hashes(self) -> Array:
        return hash_values(self.batch.X)

    @cached_property
    def _distinct(self) -> Array:
        return np.unique(self._hashes, return_index=True)[1]

    def orders(
        self, column: int, n_ordered_levels: int = 0, *, is_number: bool = False
    ) -> list[CategoryOrder]:
        """Order a column, unless so many of its levels have an order already."""
        batch = self.batch
        known, places, table = tabulate(batch.X[:, column], batch, n_ordered_levels)
        sizes = table.sum(axis=1)
        # Odd strides permute the quantiles, so that several columns do not move together.
        shares = (
            np.arange(N_IMPUTATIONS) * (6 * column + 1) % N_IMPUTATIONS + 0.499
        ) / N_IMPUTATIONS
        picks = np.searchsorted(np.cumsum(sizes), shares * sizes.sum())
        prior = (table.sum(axis=0) + 0.5) / (table.sum(axis=0) + 0.5).sum()
        lifts = (table[picks] + prior) / (sizes[picks, None] + 1) / prior
        if n_ordered_levels:
            all_levels = [np.append(np.arange(len(known)), np.nan)[None]]
        else:
            is_common = self._common(column, places, sizes)
            all_levels = [
                self._levels(places, is_common, direction[batch.labels], always_known=is_number)
                for direction in _directions(table)
            ]
        return [
            CategoryOrder(column, known, levels.astype(np.float32), levels[-1, picks], lifts)
            for levels in all_levels
        ]

    def _common(self, column: int, places: Array, sizes: Floats) -> Array:
        if len(sizes) <= _FEW_CATEGORIES:
            return np.ones(len(sizes), bool)
        n_rows = np.bincount(places[self._distinct], minlength=len(sizes))
        if n_rows.max() < _COMMON_ROWS:
            others = hash_values(np.delete(self.batch.X[self._distinct], column, axis=1))
            if len(np.unique(others)) < _COMMON_ROWS:
                return sizes >= 3  # Its rows are so alike that they would share their folds.
        return (sizes >= _COMMON_COUNT) & (n_rows >= _COMMON_ROWS)

    def _levels(
        self, places: Array, is_common: Array, targets: Floats, *, always_known: bool
    ) -> Floats:
        counts = self.batch.counts
        folds = folds_of(self._hashes)
        residuals = targets - np.average(targets, weights=counts)
        scores, sizes = shrunken_means(places, folds, counts, residuals, len(is_common))
        # Common categories keep a level each, even if their labels are alike.
        scores = scores.round(9)
        scores[:, is_common] = scores[-1, is_common] + 1e-14 * (1 + np.arange(is_common.sum()))
        rare = np.unique(scores[:-1, ~is_common])
        edges = np.union1d(scores[-1, is_common], rare[:: len(rare) // _RARE_LEVELS + 1])
        levels = np.searchsorted(edges, np.c_[scores, np.zeros(len(scores))], "right") - 1.0
        levels = np.maximum(levels, 0)
        is_new = (sizes[folds, places] <= 0) & ~is_common[places]
        if np.average(is_new, weights=counts) < _OFTEN_NEW and not always_known:
            levels[:, -1] = np.nan
        return levels[-1:] if is_common.all() else levels


def tabulate(codes: Floats, batch: Batch, n_ordered_levels: int = 0) -> tuple[Array, Array, Floats]:
    """Find the known codes, each row's place among them, and their counts by class."""
    codes = np.where(np.isnan(codes), np.inf, codes)
    known = np.union1d(codes, np.arange(n_ordered_levels))
    places = np.searchsorted(known, codes)
    k = batch.n_classes
    table = np.bincount(places * k + batch.labels, batch.counts, len(known) * k).astype(float)
    return known, places, table.reshape(-1, k)


def acts_as_codes(values: Floats, batch: Batch) -> bool:
    """Tell whether the labels jump back and forth along numbers, as they do along codes."""
    table = tabulate(values, batch)[2]
    table = table[table.sum(axis=1) >= 3]
    if len(table) <= _FEW_CATEGORIES:
        return False
    sizes = table.sum(axis=1)
    direction = _directions(table)[0]
    prior = table.sum(axis=0) / sizes.sum()
    shares = table @ direction / sizes
    noise = max(prior @ direction**2 - (prior @ direction) ** 2, 1e-300)
    jumps = np.diff(shares) / np.sqrt(noise * (1 / sizes[1:] + 1 / sizes[:-1]))
    enough = max(_N_JUMPS, _JUMP_SHARE * len(jumps)) / 2
    return bool(min((jumps > _JUMP).sum(), (jumps < -_JUMP).sum()) >= enough)


def _directions(table: Floats) -> Floats:
    """Find the contrasts of classes along which the categories differ most."""
    n_categories, k = table.shape
    if k <= 2:
        return np.arange(k, dtype=float)[None]
    sizes = table.sum(axis=1, keepdims=True)
    excess = (table - sizes * table.sum(axis=0) / table.sum()) / np.sqrt(sizes + 1)
    directions = np.linalg.eigh(excess.T @ excess)[1].T[::-1]
    directions = directions[: max(min(k - 1, _MAX_ORDERS, n_categories - 2), 1)].round(6)
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    return directions * np.sign(largest)
