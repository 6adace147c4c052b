"""The one rule that tells copies from rows that are equal by chance.

A weight, or a row that was copied, is one observation, and what stays of it would betray its
target. Rows that are equal by chance are separate observations, and the others should stay. Among
n rows, chance is expected to give the row (x, y)

    max(n prod_j P(x_j), the count of other rows with this x) P(y)

times, where P is a value's share of its column. Classes repeat in any table, so their P(y) is 1.
"""

import numpy as np
from scipy import sparse

from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table

# Equal rows are put down to chance if that would give this many.
CHANCE_COUNT = 0.05
# A class's smallest count is its weight if this many of its rows, and this share, have it.
_UNIT_ROWS = 3
_UNIT_SHARE = 0.05
# Copies under keys are held out together if this share of the rows are further copies.
_LEAST_COPY_SHARE = 0.02
_MAX_SEARCHED_COLUMNS = 512
# So few distinct rows may be all that a table can have.
_FEW_ROWS = 20
# X decides the target if rows share an X this much more rarely than chance would have it.
_DECIDED_SHARE = 0.25
# A column of categories lists the rows, as a price list does, if this share of them differ in it.
_LISTED_SHARE = 0.9
_GRID_TOLERANCE = 1.001


def merge_equal(hashes: Array, counts: Floats) -> tuple[Array, Floats]:
    """Pick one of each set of equal rows, in the order of their hashes, and add up their counts."""
    _, picks, duplicate_of = np.unique(hashes, return_index=True, return_inverse=True)
    return picks, np.bincount(duplicate_of, counts).astype(float)


def count_observations(rows: Batch, y: Floats | None, is_category: Array) -> Floats:
    """Count the observations behind each distinct row. `y` is None if the rows have classes."""
    counts = rows.counts
    if counts.max() <= 1 or (len(counts) > _FEW_ROWS and key_columns(rows.X)[~is_category].any()):
        return np.ones(len(counts))
    if y is not None and is_category.any() and not sparse.issparse(rows.X):
        n_categories = max(len(np.unique(column)) for column in rows.X.T[is_category])
        y = None if n_categories >= _LISTED_SHARE * len(y) else y
    by_chance, is_decided = _are_equal_by_chance(rows.X, y, counts, CHANCE_COUNT)
    units = np.ones(rows.n_classes)
    for label in np.unique(rows.labels):
        units[label] = unit_count(counts[rows.labels == label])
    # A table that gives each case equally often, as a truth table does, has no weights.
    least = np.clip(np.floor(counts), 1, 1 + is_decided)
    return np.where(by_chance, np.maximum(np.rint(counts / units[rows.labels]), least), 1)


def copies_under_keys(rows: Batch, y: Floats | None) -> Array | None:
    """Group the distinct rows that differ only in keys. Give None if there are hardly any."""
    is_key = key_columns(rows.X)
    if is_key.all() or not is_key.any():
        return None
    X = rows.X[:, ~is_key]
    hashes = hash_values(np.c_[X, rows.labels if y is None else y])
    _, picks, groups = np.unique(hashes, return_index=True, return_inverse=True)
    n_rows = len(X)
    least = max(_LEAST_COPY_SHARE * n_rows, 2)
    if n_rows - len(picks) < least:
        return None
    # Among many rows some are equal by chance, so a set of copies must be unlikely in all of them.
    by_chance, _ = _are_equal_by_chance(
        X[picks], None if y is None else y[picks], np.ones(len(picks)), CHANCE_COUNT / n_rows
    )
    groups = np.where(by_chance[groups], -1 - np.arange(n_rows), groups)
    return groups if n_rows - len(np.unique(groups)) >= least else None


def key_columns(X: Table) -> Array:
    """Mark the columns in which every row has a value of its own."""
    if sparse.issparse(X) or X.shape[1] > _MAX_SEARCHED_COLUMNS:
        return np.zeros(X.shape[1], bool)
    return np.array([len(np.unique(column)) == len(X) for column in X.T], bool)


def unit_count(counts: Floats) -> float:
    """Find the weight that rows have in common, such as that of their class, or give 1."""
    is_common = np.isclose(counts, counts.min()).sum() >= max(_UNIT_ROWS, _UNIT_SHARE * len(counts))
    return max(float(counts.min()), 1) if is_common else 1


def expected_counts(X: Table, counts: Floats, negligible: float) -> Floats:
    """Compute n prod_j P(x_j) for each row. A negligible result may be given as 0."""
    total = counts.sum()
    if sparse.issparse(X):
        entries = X.tocoo()
        held = counts[entries.row] * (entries.data != 0)
        zeros = np.maximum(total - np.bincount(entries.col, held, X.shape[1]), counts.min())
        shared = _shared_counts(hash_values(np.c_[entries.col, entries.data]), held)
        log_ratios = np.log(np.where(held > 0, shared / zeros[entries.col], 1))
        log_shares = np.bincount(entries.row, log_ratios, len(counts)) + np.log(zeros / total).sum()
        return total * np.exp(log_shares)
    expected = np.full(len(counts), total)
    for column in X.T:
        expected *= _shared_counts(column, counts) / total
        if expected.max() < negligible:
            return np.zeros(len(counts))
    return expected


def _are_equal_by_chance(
    X: Table, y: Floats | None, counts: Floats, least: float
) -> tuple[Array, bool]:
    """Mark the distinct rows that chance gives `least` times, and tell if X decides the target."""
    total = counts.sum()
    expected = expected_counts(X, counts, negligible=least)
    of_others = _shared_counts(hash_values(X), counts) - counts
    is_decided = bool(of_others.sum() < _DECIDED_SHARE * expected.sum())
    expected = np.maximum(expected, of_others)
    if y is not None:
        shared = _shared_counts(y, counts)
        if not is_decided:
            # A value's own row says nothing about its share, unless the values fill a grid.
            gaps = np.diff(np.unique(y) / 2)
            n_steps = np.count_nonzero(gaps < _GRID_TOLERANCE * gaps.min(initial=np.inf))
            filled = n_steps / len(gaps) if n_steps > 1 else float(len(gaps) <= 1)
            shared[_shared_counts(y, np.ones(len(y))) == 1] *= filled
        expected *= shared / total
    return expected > least, is_decided


def _shared_counts(values: Array, counts: Floats) -> Floats:
    """Give each row the total count of all rows with its value."""
    codes = np.unique(values, return_inverse=True)[1]
    return np.bincount(codes, counts).astype(float)[codes]
