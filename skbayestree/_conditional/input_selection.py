"""Choosing, in a wide table, the columns that a link is given."""

import numpy as np
from scipy import sparse

from .._features.quantiles import quantile_bins
from .._input.column_types import ColumnType
from .._typing import Array, Floats
from .key_search import Keys

MAX_INPUTS = 100
# A short table cannot tell which of many inputs matter, and each input makes a link larger.
_FEW_INPUTS = 16
_ROWS_PER_INPUT = 64
NARROW_TABLE = 48
_N_BINS = 4
_MAX_ROWS = 8192
_COLUMNS_AT_ONCE = 256


def _bins(values: Floats, *, is_category: bool) -> Array:
    """Cut a column into a few bins, and put its missing values into one more."""
    is_missing = np.isnan(values)
    _, places, counts = np.unique(values[~is_missing], return_inverse=True, return_counts=True)
    if is_category or len(counts) <= _N_BINS:
        of_values = np.argsort(np.argsort(-counts, kind="stable"), kind="stable") % _N_BINS
    else:
        of_values = quantile_bins(counts, _N_BINS)
    bins = np.full(len(values), _N_BINS)
    bins[~is_missing] = of_values[places]
    return bins


def dependence(X: Floats, types: list[ColumnType]) -> Floats:
    """Give each pair of columns the chi-squared of their bins, beyond what chance would."""
    X = X[:_MAX_ROWS]
    n_columns = X.shape[1]
    width = _N_BINS + 1
    bins = np.array(
        [
            _bins(x, is_category=column_type.is_unordered)
            for x, column_type in zip(X.T, types, strict=True)
        ]
    ).T
    flags = sparse.csr_matrix(
        (
            np.ones(X.size, np.float32),
            (bins + width * np.arange(n_columns)).ravel(),
            n_columns * np.arange(len(X) + 1),
        ),
        (len(X), width * n_columns),
    ).toarray()
    sizes = flags.sum(axis=0, dtype=float)
    inverse = 1 / np.maximum(sizes, 1)
    squares = []
    for start in range(0, flags.shape[1], width * _COLUMNS_AT_ONCE):
        part = slice(start, start + width * _COLUMNS_AT_ONCE)
        # The products are whole numbers, so no order of summing changes them.
        cells = (flags[:, part].T @ flags).astype(float) ** 2 * inverse[part, None] * inverse
        squares.append(cells.reshape(-1, width, n_columns, width).sum(axis=(1, 3)))
    dofs = (sizes > 0).reshape(n_columns, width).sum(axis=1) - 1
    return len(X) * (np.concatenate(squares) - 1) - np.outer(dofs, dofs)


def choose_inputs(
    X: Floats, types: list[ColumnType], orders: list[Array], keys: list[Keys] | None = None
) -> list[tuple[int, Array]]:
    """List each link's column and its inputs, order after order. The rows are in random order."""
    offered = [
        (column, order[:place]) for order in orders for place, column in enumerate(order.tolist())
    ]
    return best_inputs(X, types, offered, keys)


def best_inputs(
    X: Floats, types: list[ColumnType], offered: list[tuple[int, Array]], keys: list[Keys] | None
) -> list[tuple[int, Array]]:
    """Keep, for each column, those of the offered inputs that vary and depend on it most.

    Its keys are kept too, since a few bins of them show nothing.
    """
    n_columns = X.shape[1]
    varies = np.array([len(np.unique(column)) > 1 for column in X.T])
    n_inputs = MAX_INPUTS
    if n_columns > NARROW_TABLE:
        n_inputs = min(max(len(X) // _ROWS_PER_INPUT, _FEW_INPUTS), MAX_INPUTS)
    strengths = dependence(X, types) if n_columns > n_inputs + 1 else None
    links = []
    for column, candidates in offered:
        inputs = candidates[varies[candidates] & varies[column]]
        if strengths is not None:
            inputs = inputs[np.argsort(-strengths[column, inputs], kind="stable")[:n_inputs]]
            if keys is not None:
                key_columns = np.concatenate([keys[column].codes, *keys[column].deciding])
                inputs = np.union1d(inputs, candidates[np.isin(candidates, key_columns)])
        links.append((column, np.sort(inputs)))
    return links
