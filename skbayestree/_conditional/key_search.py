"""Finding, once for a table, the keys that may decide each column.

A key is one or two columns of categories or whole numbers, whose values most rows share with some
other row. Sorting by it pairs such rows, and one comparison then tries it on all columns. This only
proposes keys: each link accepts one or not, by its leave-one-out likelihood.
"""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy.stats import rankdata

from .._input.column_types import NUMBER, ColumnType
from .._typing import Array, Floats
from .key_counts import key_values

_MAX_ROW_PAIRS = 1024
_LEAST_ROW_PAIRS = 10
# So many keys of two columns are tried for each column of the table, those of most values first.
_PAIRS_PER_COLUMN = 3
_KEYS_PER_COLUMN = 3
_MAX_REPEATS = 2
# Rows with one key must differ at most this often, relative to any two rows.
_MAX_DISAGREEMENT = 0.25
# Trees can give each of so few whole numbers a leaf of its own.
_FEW_CODES = 20
# Whole numbers are codes for a column if it differs nearly as much between neighbouring numbers as
# between any, and by so many standard errors more than within one.
_NEIGHBOURS_DIFFER = 0.75
_LEAST_EXCESS = 4


@dataclass
class Keys:
    """A column's possible keys, best first, and the whole numbers that are codes for it."""

    deciding: list[Array]
    codes: list[int]


def find_keys(X: Floats, counts: Floats, types: list[ColumnType]) -> list[Keys]:
    """Propose keys for each column of distinct rows that are in random order."""
    found = [Keys([], []) for _ in types]
    comparison = _Comparison(X, types)
    n_values = [len(np.unique(column)) for column in X.T]
    singles = [
        column
        for column in np.argsort(n_values, kind="stable")[::-1].tolist()
        if 1 < n_values[column] < len(X) + types[column].is_unordered
        and not (X[:, column] % 1 > 0).any()
    ]
    tried: list[tuple[Array, Floats]] = []
    repeating = []
    # Where categories decide whole rows, as in a price list, only equal rows can show it.
    with_repeats = np.repeat(np.arange(len(X)), np.clip(counts, 1, _MAX_REPEATS).astype(np.intp))
    for column in singles:
        key = np.array([column])
        if (pairs := _row_pairs(X, key)) is not None:
            repeating.append(column)
            tried.append((key, comparison.disagreement(pairs[0])))
            if types[column].kind == NUMBER and n_values[column] > _FEW_CODES:
                for target in comparison.columns_that_jump(*pairs):
                    found[target].codes.append(column)
        elif types[column].is_unordered and (pairs := _row_pairs(X[with_repeats], key)) is not None:
            tried.append((key, comparison.disagreement(with_repeats[pairs[0]])))
    alone = {key[0]: disagreement for key, disagreement in tried}
    for columns in islice(combinations(repeating, 2), _PAIRS_PER_COLUMN * len(types)):
        if (pairs := _row_pairs(X, key := np.array(columns))) is not None:
            disagreement = comparison.disagreement(pairs[0])
            adds = disagreement < np.minimum(alone[columns[0]], alone[columns[1]]) / 2
            tried.append((key, np.where(adds, disagreement, np.inf)))
    for target, keys in enumerate(found):
        usable = [
            (disagreement[target], key)
            for key, disagreement in tried
            if disagreement[target] <= _MAX_DISAGREEMENT
        ]
        ranked = [key for _, key in sorted(usable, key=lambda item: item[0]) if target not in key]
        keys.deciding = ranked[:_KEYS_PER_COLUMN]
    return found


def _row_pairs(X: Floats, key: Array) -> tuple[Array, Array] | None:
    """Pair rows with one key, and rows with neighbouring keys, unless most keys are unique."""
    rows = np.flatnonzero(~np.isnan(X[:, key]).any(axis=1))
    values = key_values(X[:, key][rows], np.arange(len(key)))
    order = np.argsort(values, kind="stable")
    is_same = np.diff(values[order]) == 0
    n_sharing = np.count_nonzero(np.r_[is_same, False] | np.r_[False, is_same])
    if is_same.sum() < _LEAST_ROW_PAIRS or 2 * n_sharing < len(rows):
        return None
    pairs = np.c_[rows[order[:-1]], rows[order[1:]]]
    same, neighbours = (
        row_pairs[:: len(row_pairs) // _MAX_ROW_PAIRS + 1]
        for row_pairs in (pairs[is_same], pairs[~is_same])
    )
    return same, neighbours


class _Comparison:
    """How much each column differs within pairs of rows."""

    def __init__(self, X: Floats, types: list[ColumnType]) -> None:
        ranks = rankdata(np.nan_to_num(X, nan=np.inf), axis=0)
        self.ranks = np.where(np.isnan(X), np.nan, ranks).astype(np.float32)
        self.is_unordered = np.array([column_type.is_unordered for column_type in types])
        rows = np.arange(min(len(X) - 1, 4 * _MAX_ROW_PAIRS))
        any_two = np.c_[rows, rows + 1]
        self.usual_disagreement = _mean_and_error(np.sign(self._distances(any_two)))[0]
        self.usual_distance = _mean_and_error(self._distances(any_two))[0]

    def _distances(self, pairs: Array) -> Floats:
        distances = np.abs(self.ranks[pairs[:, 0]] - self.ranks[pairs[:, 1]])
        return np.where(self.is_unordered, np.sign(distances), distances)

    def disagreement(self, pairs: Array) -> Floats:
        """Give the share of the pairs that differ, relative to that of any two rows."""
        differs = np.sign(self._distances(pairs))
        n_pairs = np.count_nonzero(~np.isnan(differs), axis=0)
        expected = n_pairs * self.usual_disagreement
        relative = np.nansum(differs, axis=0) / np.maximum(expected, 1)
        return np.where(expected >= _LEAST_ROW_PAIRS, relative, np.inf)

    def columns_that_jump(self, same: Array, neighbours: Array) -> Array:
        """List the columns that are alike within a whole number, and not from one to the next."""
        within, within_error = _mean_and_error(self._distances(same))
        between, between_error = _mean_and_error(self._distances(neighbours))
        is_clear = between - within > _LEAST_EXCESS * np.hypot(within_error, between_error)
        return np.flatnonzero(is_clear & (between > _NEIGHBOURS_DIFFER * self.usual_distance))


def _mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    n_values = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    means = np.nansum(values, axis=0, dtype=float) / n_values
    return means, np.sqrt(np.nansum((values - means) ** 2, axis=0)) / n_values


def after_their_keys(order: Array, keys: list[Keys], movable: Array) -> Array:
    """Move columns behind their keys. Of two that decide each other, the first `movable` moves."""
    needs: dict[int, list[int]] = {}

    def ancestors(columns: list[int]) -> set[int]:
        reached = set(columns)
        while more := {other for target in reached for other in needs.get(target, [])} - reached:
            reached |= more
        return reached

    for column in movable.tolist():
        acyclic = (key.tolist() for key in keys[column].deciding)
        needs[column] = next((key for key in acyclic if column not in ancestors(key)), [])
    waiting = order.tolist()
    placed: dict[int, None] = {}
    while waiting:
        column = next(
            target for target in waiting if all(key in placed for key in needs.get(target, []))
        )
        waiting.remove(column)
        placed[column] = None
    return np.array(list(placed))
