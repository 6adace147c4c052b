"""Which rows are copies of one another, and how much of a row leave-one-out must remove.

A weight, or a row that was copied, is one observation, and what stays of it would betray its
label. Rows that are equal by chance are separate observations, and the others should stay.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from .._input.batch import WeightedLabels
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table

# Equal rows are put down to chance if independent columns would give this many.
_CHANCE_DUPLICATES = 0.05
# A class's smallest count is its weight if this many of its rows, and this share, have it.
_UNIT_ROWS = 3
_UNIT_SHARE = 0.05
# Copies under keys are held out together if this share of the rows are further copies.
_LEAST_COPY_SHARE = 0.02
_MAX_SEARCHED_COLUMNS = 512

# A code for each row's value, and the total count of each code.
CodedColumn = tuple[Array, Floats]


def merge_equal(hashes: Array, counts: Floats) -> tuple[Array, Floats]:
    """Pick one of each set of equal rows, in the order of their hashes, and add up their counts."""
    _, picks, duplicate_of = np.unique(hashes, return_index=True, return_inverse=True)
    return picks, np.bincount(duplicate_of, counts).astype(float)


def copies_under_keys(X: Table, y: Array) -> Array | None:
    """Group the distinct rows that differ only in columns where every row has its own value.

    Give None if there are hardly any, beyond those that are equal by chance.
    """
    n_rows, n_columns = X.shape
    if sparse.issparse(X) or n_columns > _MAX_SEARCHED_COLUMNS:
        return None
    repeats = np.array([len(np.unique(column)) < n_rows for column in X.T], bool)
    if repeats.all() or not repeats.any():
        return None
    table = np.c_[X[:, repeats], y]
    _, groups, sizes = np.unique(hash_values(table), return_inverse=True, return_counts=True)
    rows = np.arange(n_rows)
    columns = coded_columns(table.T, np.ones(n_rows))
    # Among many rows some are equal by chance, so a set of copies must be unlikely in all of them.
    expected = _expected_duplicates(rows, sizes[groups] > 1, n_rows**2, n_rows, columns)
    groups = np.where(expected > _CHANCE_DUPLICATES, -1 - rows, groups)
    n_further_copies = n_rows - len(np.unique(groups))
    return groups if n_further_copies >= max(_LEAST_COPY_SHARE * n_rows, 2) else None


def coded_columns(columns: Iterable[Array], counts: Floats) -> Iterator[CodedColumn]:
    """Give the distinct values of each column a code, only when that column is asked for."""
    for values in columns:
        codes = np.unique(values, return_inverse=True)[1]
        yield codes, np.bincount(codes, counts).astype(float)


def removable_counts(
    hashes: Array, batch: WeightedLabels, columns: Iterable[CodedColumn]
) -> Floats:
    """Give the count to remove with each row, whose values have these hashes and columns."""
    _, patterns = np.unique(hashes, return_inverse=True)
    _, examples, duplicate_of = np.unique(
        patterns * batch.n_classes + batch.labels, return_index=True, return_inverse=True
    )
    counts = np.bincount(duplicate_of, batch.counts).astype(float)
    labels = batch.labels[examples]
    if counts.max() <= 1:
        return counts[duplicate_of]
    units = np.ones(batch.n_classes)
    for label in np.unique(labels):
        own = counts[labels == label]
        if np.isclose(own, own.min()).sum() >= max(_UNIT_ROWS, _UNIT_SHARE * len(own)):
            units[label] = max(own.min(), 1)
    is_mixed = (np.bincount(patterns[examples]) > 1)[patterns[examples]]
    total = batch.counts.sum()
    is_common = (
        _expected_duplicates(examples, counts > 1, total, total, columns) > _CHANCE_DUPLICATES
    )
    removed = np.where(is_common, np.maximum(np.minimum(units[labels], counts / 2), 1), counts)
    return np.minimum(np.where(is_mixed, units[labels], removed), counts)[duplicate_of]


def _expected_duplicates(
    rows: Array, matters: Array, n_trials: float, total: float, columns: Iterable[CodedColumn]
) -> Floats:
    """Compute how often independent columns would give each row, in so many trials."""
    expected = np.where(matters, n_trials, 0.0)
    alive = np.flatnonzero(expected > _CHANCE_DUPLICATES)
    for codes, sharing in columns:
        expected[alive] *= sharing[codes[rows[alive]]] / total
        if (alive := alive[expected[alive] > _CHANCE_DUPLICATES]).size == 0:
            break
    return expected
