"""Rows that a density cannot take."""

import numpy as np
from scipy import sparse

from .._domain.columns import binary_columns, dense_columns
from .._domain.keys.domain import MAX_SPARSE_KEY_BYTES
from .._domain.slots.constants import Constants
from .._input.tables import dense_row, outside_domain
from .._typing import Array, Table


def check_binary(selected: Table, is_bit: Array, names: Array | None) -> None:
    """Refuse other values than 0 and 1 in the marked columns."""
    if is_bit.any() and (broken := is_bit & ~binary_columns(selected)).any():
        column = int(broken.argmax())
        values = next(dense_columns(selected[:, [column]]))
        raise outside_domain(values[(values != 0) & (values != 1)][0], column, "{0, 1}", names)


def check_constants(selected: Table, constants: Constants, names: Array | None) -> None:
    """Refuse a constant that has changed."""
    if len(constants.columns) and (changed := constants.distances(selected).tocoo()).nnz:
        index = changed.col[0]
        column = int(constants.columns[index])
        support = f"{{{constants.values[index]:g}}}"
        raise outside_domain(dense_row(selected, changed.row[0])[column], column, support, names)


def check_sparse_size(X: Table, cure: str = "or use BayesTreeDensity with max_depth") -> None:
    """Refuse sparse rows whose slots, which are dense, would be too large."""
    if (
        sparse.issparse(X)
        and (size := 8 * float(np.prod(X.shape, dtype=float))) > MAX_SPARSE_KEY_BYTES
    ):
        raise ValueError(
            f"Made dense, these {X.shape[0]:,} sparse rows would take {size / 2**30:,.1f} GiB, "
            f"and the limit is 2 GiB a call. Keep fewer columns, {cure}."
        )
