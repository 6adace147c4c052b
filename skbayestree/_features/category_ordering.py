"""Ordering a column's categories by their labels.

A cut along such an order parts the categories into two sets. Each class gets a score: 0 and 1 for
two classes, and else a leading principal component of the table of categories by classes. The
categories are sorted by their shrunken mean score. A rare category's rank would leak its rows'
labels, so a training row sees the rank that the rows of the other folds gave it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._codec import stored
from .._ensemble.resampling import content_folds
from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats
from .category_effects import N_FOLDS, CategoryRows
from .codes import distinct_codes, find_codes, most_frequent
from .missing_values import N_IMPUTATIONS

# Categories are common if they have this count in this many distinct rows, or are this few in all.
_COMMON_COUNT = 100
_COMMON_ROWS = 10
_FEW_CATEGORIES = 12
_MAX_ORDERS = 4
# So many categories, each with at least this count, can be told apart by name within a byte.
_MAX_IDENTITIES = 240
_IDENTITY_COUNT = 5
# The contrasts of the classes are found among so many categories.
_MAX_CONTRASTED = 256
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
        known, places = distinct_codes(batch.X[:, column], n_ordered_levels)
        sizes = np.bincount(places, batch.counts, len(known))
        # Odd strides permute the quantiles, so that several columns do not move together.
        turns = np.arange(N_IMPUTATIONS) * (6 * column + 1) % N_IMPUTATIONS
        picks = np.searchsorted(np.cumsum(sizes), (turns + 0.499) / N_IMPUTATIONS * sizes.sum())
        prior = batch.class_counts + 0.5
        prior /= prior.sum()
        lifts = (_class_counts(places, picks, batch) + prior) / (sizes[picks, None] + 1) / prior
        if n_ordered_levels:
            all_levels = [np.append(np.arange(len(known)), np.nan)[None]]
        else:
            all_levels = self._ranks(column, always_known=is_number)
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

    def _ranks(self, column: int, *, always_known: bool) -> list[Floats]:
        """Rank the categories along each contrast of the classes."""
        batch = self.batch
        rows = CategoryRows(batch.X, column, content_folds(self._hashes, N_FOLDS), batch.counts)
        is_common = self._common(column, rows.places, rows.sizes)
        targets = _contrasts(rows.places, rows.sizes, batch)[:, batch.labels]
        knows_new = always_known or rows.expects_new(is_common)
        all_levels = []
        for scores in rows.means(targets, is_common).coefficients[..., 0].round(9):
            of_known = scores[:, :-1]
            # Common categories keep a level each, even if their labels are alike.
            of_known[:, is_common] += 1e-14 * (1 + np.arange(is_common.sum()))
            edges = np.union1d(of_known[-1, is_common], of_known[:-1, ~is_common])
            levels = np.maximum(np.searchsorted(edges, scores, "right") - 1.0, 0)
            if not knows_new:
                levels[:, -1] = np.nan
            all_levels.append(levels[-1:] if is_common.all() else levels)
        return all_levels

    def _common(self, column: int, places: Array, sizes: Floats) -> Array:
        if len(sizes) <= _FEW_CATEGORIES:
            return np.ones(len(sizes), bool)
        n_rows = np.bincount(places[self._distinct], minlength=len(sizes))
        if n_rows.max() < _COMMON_ROWS:
            others = hash_values(np.delete(self.batch.X[self._distinct], column, axis=1))
            if len(np.unique(others)) < _COMMON_ROWS:
                return sizes >= 3  # Its rows are so alike that they would share their folds.
        return (sizes >= _COMMON_COUNT) & (n_rows >= _COMMON_ROWS)


def _class_counts(places: Array, chosen: Array, batch: Batch) -> Array:
    """Count the classes within each of some categories."""
    slots = np.zeros(max(places.max(), chosen.max()) + 1, np.intp)
    slots[chosen] = 1 + np.arange(len(chosen))
    cells = slots[places] * batch.n_classes + batch.labels
    table = np.bincount(cells, batch.counts, (len(chosen) + 1) * batch.n_classes)
    return table.reshape(-1, batch.n_classes)[slots[chosen]]


def _identities(sizes: Array) -> Floats:
    """Give the frequent categories numbers from 1. All others share 0."""
    frequent = most_frequent(sizes, _MAX_IDENTITIES, least=_IDENTITY_COUNT)
    names = np.zeros(len(sizes))
    names[frequent] = 1 + np.arange(len(frequent))
    return names


def acts_as_codes(values: Floats, batch: Batch) -> bool:
    """Tell whether the labels jump back and forth along numbers, as they do along codes."""
    places = distinct_codes(values)[1]
    sizes = np.bincount(places, batch.counts)
    is_repeated = sizes >= 3
    if is_repeated.sum() <= _FEW_CATEGORIES:
        return False
    scores = _contrasts(places, sizes, batch)[0, batch.labels]
    scores -= np.average(scores, weights=batch.counts)
    noise = max(np.average(scores**2, weights=batch.counts), 1e-300)
    means = (np.bincount(places, batch.counts * scores) / sizes)[is_repeated]
    n_labels = batch.independent_counts(places)[is_repeated]
    jumps = np.diff(means) / np.sqrt(noise * (1 / n_labels[1:] + 1 / n_labels[:-1]))
    enough = max(_N_JUMPS, _JUMP_SHARE * len(jumps)) / 2
    return bool(min((jumps > _JUMP).sum(), (jumps < -_JUMP).sum()) >= enough)


def _contrasts(places: Array, sizes: Array, batch: Batch) -> Floats:
    """Find the scores of the classes along which the categories differ most."""
    if batch.n_classes <= 2:
        return np.arange(batch.n_classes, dtype=float)[None]
    frequent = most_frequent(sizes, _MAX_CONTRASTED)
    by_chance = np.outer(sizes[frequent], batch.class_counts / sizes.sum())
    excess = (_class_counts(places, frequent, batch) - by_chance) / np.sqrt(
        sizes[frequent, None] + 1
    )
    n_contrasts = max(min(batch.n_classes - 1, _MAX_ORDERS, len(sizes) - 2), 1)
    contrasts = np.linalg.svd(excess, full_matrices=False)[2][:n_contrasts].round(6)
    largest = contrasts[np.arange(len(contrasts)), np.abs(contrasts).argmax(axis=1)]
    return contrasts * np.sign(largest)[:, None]
