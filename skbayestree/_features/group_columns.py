"""Finding a column of categories that names groups, such as the patient of each visit.

Other columns may describe the group too, and so tell its rows from all others. A model then learns
each known group by heart, even where it is not told the group's name, and is too sure of a new one.
A column whose variance the groups explain to the share R^2 carries about -ln(1 - R^2) / 2 nats
about them. The categories are groups if the other columns carry half of what it takes to name one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from .._codec import stored
from .._input.column_types import ColumnType
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table
from .codes import distinct_codes, find_codes
from .text import numbers_of, with_numbers

# Fewer categories are taken for a closed set.
_MIN_GROUPS = 13
_MIN_ROWS_PER_GROUP = 1.5
# One column that only numbers so few categories, as years of school do degrees, is no evidence.
_MAX_RENUMBERED = 24
_LEAST_INFORMATION_SHARE = 0.5
_MAX_ROWS = 2**14


@stored
@dataclass(frozen=True)
class GroupColumn:
    """A column, and the codes of the groups that training saw in it."""

    column: int
    known: Floats

    @classmethod
    def find(cls, X: Table, types: list[ColumnType]) -> "GroupColumn | None":
        """Choose the column whose categories the columns of numbers give away most clearly."""
        candidates = [
            i for i, t in enumerate(types) if t.is_unordered and t.n_levels >= _MIN_GROUPS
        ]
        if not candidates:
            return None
        X = numbers_of(X)
        rows = X[np.unique(hash_values(X), return_index=True)[1][:_MAX_ROWS]]
        numbers = rows[:, [not own.is_unordered for own in types]]
        ranks = rankdata(np.nan_to_num(numbers, nan=np.inf), axis=0).T
        shares = [_information_share(distinct_codes(rows[:, c])[1], ranks) for c in candidates]
        if max(shares) < _LEAST_INFORMATION_SHARE:
            return None
        column = candidates[int(np.argmax(shares))]
        return cls(column, distinct_codes(X[:, column])[0])

    def groups(self, X: Table) -> Array:
        """Give the number of each row's group, or -1 if training did not see it."""
        return find_codes(self.known, numbers_of(X)[:, self.column])

    def hidden(self, X: Table) -> Table:
        """Copy a table, with one and the same code for all known groups."""
        numbers = numbers_of(X).copy()
        numbers[self.groups(X) >= 0, self.column] = 0
        return with_numbers(X, numbers)


def _information_share(groups: Array, columns: Floats) -> float:
    sizes = np.bincount(groups)
    n_rows = len(groups)
    if len(sizes) < _MIN_GROUPS or n_rows < _MIN_ROWS_PER_GROUP * len(sizes):
        return 0.0
    nats = 0.0
    is_renumbered = False
    for values in columns[np.ptp(columns, axis=1) > 0]:
        residuals = values - (np.bincount(groups, values) / sizes)[groups]
        unexplained = (residuals**2).sum() / (n_rows - len(sizes)) / values.var(ddof=1)
        # A column of k values carries at most ln k.
        n_values = len(np.unique(values))
        nats += -np.log(max(unexplained, n_values**-2.0)) / 2
        is_renumbered |= unexplained < 1e-9 and n_values == len(sizes) <= _MAX_RENUMBERED
    return float(nats / np.log(len(sizes))) - is_renumbered
