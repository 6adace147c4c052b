"""Finding a column that names groups, such as the patient of each visit.

Other columns may describe the group too, and so tell its rows from all others. A model then learns
each known group by heart, even where it is not told the group's name, and is too sure of a new one.
So a few randomised trees, which do not see the column, predict rows that are held out at random and
rows that are held out by the column. It names groups if the first error is clearly the smaller.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit
from scipy.stats import rankdata
from sklearn.tree import ExtraTreeRegressor

from .._codec import stored
from .._ensemble.copies import key_columns
from .._ensemble.distinct_rows import N_FOLDS, DistinctRows
from .._ensemble.resampling import Resampling
from .._input.column_types import TEXT, ColumnType
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table
from .codes import distinct_codes, find_codes
from .target_screening import dense_part
from .text import TextTable, numbers_of, text_codes, with_numbers

# Knowing the groups must save this share of the squared error, with this confidence.
_LEAST_GAIN = 0.1
_CONFIDENCE = 0.99
# A column belongs to the groups if this share of the rows have a value that only their group has.
_NESTED_SHARE = 0.95
# The model for new groups is told which rows lack a name, if it can learn that from so many.
_LEAST_MISSING_ROWS = 30
# The trial takes whole groups, or so many rows of each, until it has so many rows.
_MAX_GROUP_ROWS = 32
_MAX_ROWS = 2048
_N_TREES = 2
_MAX_CANDIDATES = 16
_MAX_CLASS_TARGETS = 8


@stored
@dataclass(frozen=True)
class GroupColumn:
    """A column, the codes of the groups that training saw in it, and other names of the groups."""

    column: int
    known: Floats
    aliases: list[int] = field(default_factory=list)
    tells_missing: bool = False

    @classmethod
    def find(cls, rows: DistinctRows, types: list[ColumnType]) -> "GroupColumn | None":
        """Choose among the columns of categories and text, by the user's groups or by a trial."""
        columns = [
            i
            for i, column_type in enumerate(types)
            if column_type.is_unordered or column_type.kind == TEXT
        ]
        codes = {column: _codes(rows.X, column) for column in columns}
        if rows.has_given_groups:
            scores = {
                column: repeated
                for column, column_codes in codes.items()
                if (repeated := _repeated_share(column_codes, rows.counts)) > _LEAST_GAIN
                and _is_nested(column_codes, rows.plan.units)
            }
        else:
            gains = {
                column: _gain(rows, column, column_codes) for column, column_codes in codes.items()
            }
            scores = {column: gain for column, gain in gains.items() if gain > _LEAST_GAIN}
        if not scores:
            return None
        best = max(scores, key=scores.__getitem__)
        groups = rows.plan.units if rows.has_given_groups else _groups(codes[best])
        aliases = [
            column
            for column, column_codes in codes.items()
            if column != best and types[column].is_unordered and _is_nested(column_codes, groups)
        ]
        tells_missing = bool(np.isnan(codes[best]).sum() >= _LEAST_MISSING_ROWS)
        return cls(best, distinct_codes(codes[best])[0], aliases, tells_missing)

    def is_new(self, X: Table) -> Array:
        """Mark the rows whose group is missing, or was not seen in training."""
        codes = _codes(X, self.column)
        return np.isnan(codes) | (find_codes(self.known, codes) < 0)

    def hidden(self, X: Table) -> Table:
        """Copy a table, with one code for all known groups. The words of a text stay."""
        numbers = dense_part(numbers_of(X), np.arange(X.shape[1])).copy()
        if not _is_text(X, self.column):
            codes = numbers[:, self.column]
            is_known = find_codes(self.known, codes) >= 0
            codes[~np.isnan(codes) if self.tells_missing else is_known] = 0
        numbers[:, self.aliases] = 0
        return with_numbers(X, numbers)

    def training_rows(self, rows: DistinctRows) -> tuple[DistinctRows, DistinctRows]:
        """Give the rows of the model for known groups, and those of the model for new ones."""
        hidden = replace(rows, X=self.hidden(rows.X))
        if rows.has_given_groups:
            return replace(rows, groups=None, has_given_groups=False), hidden
        return rows, replace(hidden, groups=_groups(_codes(rows.X, self.column)))


def _is_text(X: Table, column: int) -> bool:
    return isinstance(X, TextTable) and column in X.columns


def _codes(X: Table, column: int) -> Floats:
    if _is_text(X, column):
        return text_codes(X, column)
    return dense_part(numbers_of(X), np.array([column]))[:, 0]


def _groups(codes: Floats) -> Array:
    """Give the groups numbers by their first rows. A row without a name is a group of its own."""
    names = np.where(np.isnan(codes), -1.0 - np.arange(len(codes)), codes)
    return Resampling.of_rows(len(codes), names).units


def _repeated_share(codes: Floats, counts: Floats) -> float:
    groups = _groups(codes)
    return float(np.mean(np.bincount(groups, counts)[groups] >= 2 * counts.min()))


def _is_nested(codes: Floats, groups: Array) -> bool:
    """Tell whether nearly every value that is not missing occurs in a single group."""
    is_present = ~np.isnan(codes)
    values = distinct_codes(codes[is_present])[1]
    pairs = np.unique(groups[is_present] * len(codes) + values)
    n_groups = np.bincount(pairs % len(codes))
    return bool(is_present.any() and np.mean(n_groups[values] == 1) >= _NESTED_SHARE)


def _gain(rows: DistinctRows, column: int, codes: Floats) -> float:
    """Give a lower confidence bound on the share of the squared error that known groups save."""
    groups = _groups(codes)
    order = np.argsort(groups, kind="stable")
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    picks = order[(ranks < _MAX_GROUP_ROWS) & ~np.isnan(codes[order])][:_MAX_ROWS]
    if len(np.unique(codes[picks])) < N_FOLDS or _repeated_share(codes, rows.counts) <= _LEAST_GAIN:
        return 0.0
    units = rows.plan.units[picks]
    if not (is_text := _is_text(rows.X, column)):
        picks, units = _with_equal_visits(rows, picks, _groups(codes[picks]))
    groups = _groups(codes[picks])
    X = dense_part(numbers_of(rows.X)[picks], np.arange(rows.X.shape[1]))
    X[:, column] = 0
    X = rankdata(np.nan_to_num(X, nan=np.inf), axis=0)
    y = _targets(rows, picks)
    folds = Resampling.of_rows(len(y), units).folds(N_FOLDS)
    of_new = _held_out_errors(X, y, groups % N_FOLDS)
    of_known = _held_out_errors(X, y, folds)
    if is_text:
        # The words of a text give its group away, whatever the other columns do.
        by_name = np.where(
            np.bincount(groups)[groups] > 1, _held_out_errors(groups[:, None], y, folds), of_known
        )
        of_known = min(of_known, by_name, key=np.sum)
    totals = np.bincount(groups, of_new) + 1e-300
    savings = np.bincount(groups, of_new - of_known)
    gain = savings.sum() / totals.sum()
    error = np.std(savings - gain * totals, ddof=1) / totals.mean() / np.sqrt(len(totals))
    return float(gain - stdtrit(len(totals) - 1, _CONFIDENCE) * error)


def _with_equal_visits(rows: DistinctRows, picks: Array, groups: Array) -> tuple[Array, Array]:
    """Part the copies in groups whose rows are all alike. Give the rows and their units."""
    X = numbers_of(rows.X)[picks]
    hashes = hash_values(X if rows.groups is None else X[:, ~key_columns(X)])
    is_alike = np.bincount(groups, hashes != hashes[np.searchsorted(groups, groups)])[groups] == 0
    repeats = 1 + (is_alike & (rows.counts[picks] >= 2 * rows.counts.min()))
    picks = picks.repeat(repeats)
    return picks, np.where(is_alike.repeat(repeats), ~np.arange(len(picks)), rows.plan.units[picks])


def _targets(rows: DistinctRows, picks: Array) -> Floats:
    """Give the ranks of a number, or for each class a random point."""
    if rows.n_classes == 1:
        return rankdata(rows.y[picks])[:, None]
    shape = rows.n_classes, min(rows.n_classes - 1, _MAX_CLASS_TARGETS)
    return np.random.default_rng(0).normal(size=shape)[rows.labels[picks]]


def _held_out_errors(X: Array, y: Floats, folds: Array) -> Floats:
    """Give each row the squared error of trees that did not see its fold."""
    sums = np.zeros_like(y)
    for fold, seed in np.ndindex(N_FOLDS, _N_TREES):
        if (is_held_out := folds == fold).any() and not is_held_out.all():
            n_candidates = min(X.shape[1], _MAX_CANDIDATES)
            tree = ExtraTreeRegressor(max_features=n_candidates, random_state=seed)
            tree.fit(X[~is_held_out], y[~is_held_out])
            sums[is_held_out] += tree.predict(X[is_held_out]).reshape(-1, y.shape[1])
    return ((sums / _N_TREES - y) ** 2).sum(axis=1)
