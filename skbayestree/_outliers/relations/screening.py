"""A quick measure of how well each column alone predicts each other one.

Sort a sample of the rows by the predicting column. If it decides another column, neighbouring rows
agree in that one. Their mean difference, over that of random neighbours, is about the share of the
deviation that is left. The relation may have any shape, and categories any number of levels.
"""

import numpy as np

from ..._typing import Array, Floats

_MAX_COMPARISONS = 2**23
_LEAST_ROWS = 128
_MOST_ROWS = 2048
# So many pairs that do not agree are added, which keeps a few that agree by chance from counting.
_PRIOR_PAIRS = 4


def sample_rows(n_columns: int, n_observations: Floats) -> Array:
    """Pick the first rows. One that stands for several observations is taken twice."""
    size = int(np.clip(_MAX_COMPARISONS // n_columns**2, _LEAST_ROWS, _MOST_ROWS))
    is_repeated = n_observations[:size] > 1.5
    return np.repeat(np.arange(len(is_repeated)), 1 + is_repeated)[:size]


def unexplained_shares(columns: Floats, is_category: Array) -> Floats:
    """Give a matrix (parent, child) for a table (columns, rows) of codes and normal scores."""
    table = np.ascontiguousarray(np.nan_to_num(columns.T), np.float32)

    def differences(first: Array, second: Array) -> Floats:
        sizes = np.abs(table[first] - table[second])
        sizes[:, is_category] = sizes[:, is_category] > 0
        return sizes.sum(axis=0, dtype=float)

    rows = np.arange(len(table))
    by_chance = differences(rows, np.roll(rows, len(rows) // 2)) / len(rows) + 1e-9
    shares = np.empty((len(columns), len(columns)))
    for parent, values in enumerate(table.T):
        order = np.argsort(values, kind="stable")
        is_pair = (np.diff(values[order]) == 0) | ~is_category[parent]
        totals = differences(order[:-1][is_pair], order[1:][is_pair]) / by_chance
        shares[parent] = (totals + _PRIOR_PAIRS) / (is_pair.sum() + _PRIOR_PAIRS)
    np.fill_diagonal(shares, np.inf)
    return shares
