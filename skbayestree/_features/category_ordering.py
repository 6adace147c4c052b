"""Ordering a column's categories by their labels.

A cut along such an order parts the categories into two sets. Each class gets a score: 0 and 1 for
two classes, and else a leading principal component of the table of categories by classes. The
categories are sorted by their shrunken mean score. A rare category's rank would leak its rows'
labels, so a training row sees the rank that the rows of the other folds gave it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from .._codec import stored
from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table
from .category_statistics import find_codes, folds_of, shrunken_means
from .missing_values import N_IMPUTATIONS

# Categories are common if they have this count in this many distinct rows, or are this few in all.
_COMMON_COUNT = 100
_COMMON_ROWS = 10
_FEW_CATEGORIES = 12
# With finer levels, trees tell rare categories apart by the noise in their places.
_RARE_LEVELS = 32
_MAX_ORDERS = 4
# So many categories, each with at least this count, can be told apart by name within a byte.
_MAX_IDENTITIES = 240
_IDENTITY_COUNT = 5
# The contrasts of more classes are found iteratively.
_FEW_CLASSES = 200
# Where this share of the rows were new to their folds, the trees know what to do with a new one.
_OFTEN_NEW = 0.02
# Numbers act as categories if the labels jump by this many standard errors between this many
# pairs of neighbours, and this share of all pairs.
_JUMP = 3.0
_N_JUMPS = 8
_JUMP_SHARE = 0.08


@stored
@dataclass
class CategoryOrder:
    """One order of a column's categories, with a row of levels for each fold and for queries.

    The last level of a row is that of a new category, or NaN if the trees know of none. Then the
    levels of typical categories stand in, and `lifts` holds p(that category | class) / p(it).
    With `is_identity`, the levels only name the categories, and their order means nothing.
    """

    column: int
    known: Floats
    levels: Array
    imputation_values: Floats
    lifts: Floats
    is_identity: bool = False

    @property
    def follows_labels(self) -> bool:
        """Whether the levels are anything but the categories' names or their own order."""
        is_own_order = np.array_equal(self.levels[-1, :-1], np.arange(len(self.known)))
        return not (self.is_identity or is_own_order)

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
        self,
        column: int,
        n_ordered_levels: int = 0,
        *,
        is_number: bool = False,
        with_identity: bool = False,
    ) -> list[CategoryOrder]:
        """Order a column, unless so many of its levels have an order already."""
        batch = self.batch
        known, places, table = tabulate(batch.X[:, column], batch, n_ordered_levels)
        sizes = _sums(table, axis=1)
        # Odd strides permute the quantiles, so that several columns do not move together.
        shares = (
            np.arange(N_IMPUTATIONS) * (6 * column + 1) % N_IMPUTATIONS + 0.499
        ) / N_IMPUTATIONS
        picks = np.searchsorted(np.cumsum(sizes), shares * sizes.sum())
        prior = _sums(table, axis=0) + 0.5
        prior /= prior.sum()
        lifts = (table[picks].toarray() + prior) / (sizes[picks, None] + 1) / prior
        if n_ordered_levels:
            all_levels = [np.append(np.arange(len(known)), np.nan)[None]]
        else:
            is_common = self._common(column, places, sizes)
            all_levels = [
                self._levels(places, is_common, direction[batch.labels], always_known=is_number)
                for direction in _directions(table)
            ]
        orders = [
            CategoryOrder(column, known, levels.astype(np.float32), levels[-1, picks], lifts)
            for levels in all_levels
        ]
        if with_identity and not n_ordered_levels and (names := _identities(sizes)).max() > 2:
            # A new category is one of the rare ones, unless the other orders impute it.
            levels = np.append(names, 0 * all_levels[0][-1, -1]).astype(np.float32)[None]
            orders.append(
                CategoryOrder(column, known, levels, names[picks], lifts, is_identity=True)
            )
        return orders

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


def tabulate(codes: Floats, batch: Batch, n_ordered_levels: int = 0) -> tuple[Array, Array, Table]:
    """Find the known codes, each row's place among them, and a sparse table by class."""
    codes = np.where(np.isnan(codes), np.inf, codes)
    known = np.union1d(codes, np.arange(n_ordered_levels))
    places = np.searchsorted(known, codes)
    shape = (len(known), batch.n_classes)
    return known, places, sparse.csr_matrix((batch.counts, (places, batch.labels)), shape)


def _sums(table: Table, axis: int) -> Floats:
    return np.asarray(table.sum(axis=axis)).ravel()


def _identities(sizes: Floats) -> Floats:
    """Give the frequent categories numbers from 1. All others share 0."""
    frequent = np.argsort(-sizes.round(6), kind="stable")[:_MAX_IDENTITIES]
    frequent = frequent[sizes[frequent] >= _IDENTITY_COUNT]
    names = np.zeros(len(sizes))
    names[frequent] = 1 + np.arange(len(frequent))
    return names


def acts_as_codes(values: Floats, batch: Batch) -> bool:
    """Tell whether the labels jump back and forth along numbers, as they do along codes."""
    table = tabulate(values, batch)[2]
    table = table[_sums(table, axis=1) >= 3]
    if table.shape[0] <= _FEW_CATEGORIES:
        return False
    sizes = _sums(table, axis=1)
    direction = _directions(table)[0]
    prior = _sums(table, axis=0) / sizes.sum()
    shares = table @ direction / sizes
    noise = max(prior @ direction**2 - (prior @ direction) ** 2, 1e-300)
    jumps = np.diff(shares) / np.sqrt(noise * (1 / sizes[1:] + 1 / sizes[:-1]))
    enough = max(_N_JUMPS, _JUMP_SHARE * len(jumps)) / 2
    return bool(min((jumps > _JUMP).sum(), (jumps < -_JUMP).sum()) >= enough)


def _directions(table: Table) -> Floats:
    """Find the contrasts of classes along which the categories differ most."""
    n_categories, k = table.shape
    if k <= 2:
        return np.arange(k, dtype=float)[None]
    # The excess of a count over chance is scaled by sqrt(size + 1). Its square is multiplied out,
    # since the excess itself would be a dense table.
    sizes = _sums(table, axis=1)
    shares = _sums(table, axis=0) / sizes.sum()
    squares = (table.T @ table.multiply(1 / (sizes[:, None] + 1))).toarray()
    mixed = np.outer(table.T @ (sizes / (sizes + 1)), shares)
    squares += (sizes**2 / (sizes + 1)).sum() * np.outer(shares, shares) - mixed - mixed.T
    if k <= _FEW_CLASSES:
        directions = np.linalg.eigh(squares)[1].T[::-1]
    else:
        directions = eigsh(squares + np.eye(k), _MAX_ORDERS, v0=np.cos(np.arange(k)), tol=1e-4)[
            1
        ].T[::-1]
    directions = directions[: max(min(k - 1, _MAX_ORDERS, n_categories - 2), 1)].round(6)
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    return directions * np.sign(largest)
