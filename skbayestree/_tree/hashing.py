"""64-bit hashes of rows.

There are two, because stored models depend on each. `hash_values` deals rows to the folds of a
category's encoding, and `hash_slots` orders the detector's columns.
"""

import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Table

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_BLOCK_ENTRIES = 2**15


def hash_values(X: Table) -> Array:
    """Give each row 64 bits that depend on its values alone, whether it is sparse or dense."""

    def mixed(values: Array, columns: Array) -> Array:
        bits = np.where(np.isnan(values), np.inf, values + 0.0).astype(float).view(np.uint64)
        for shift in 32, 29, 32:
            bits ^= bits >> np.uint64(shift)
            bits *= _MULTIPLIER * (2 * columns.astype(np.uint64) + np.uint64(1))
        return bits

    hashes = np.zeros(X.shape[0], np.uint64)
    if sparse.issparse(X):
        entries = X.tocoo()
        np.add.at(hashes, entries.row, mixed(entries.data, entries.col))
        return hashes
    size = _BLOCK_ENTRIES // max(X.shape[1], 1) + 1
    for start in range(0, len(X), size):
        hashes[start : start + size] = mixed(X[start : start + size], np.arange(X.shape[1])).sum(
            axis=1
        )
    return hashes


def mixed_bits(bits: Array) -> Array:
    """Scramble 64 bits, so that numbers which differ little give unrelated ones."""
    for shift in 32, 29, 32:
        bits = (bits ^ (bits >> np.uint64(shift))) * _MULTIPLIER
    return bits ^ (bits >> np.uint64(29))


def hash_slots(slots: Array) -> Array:
    """Give each row of a table of shape (columns, rows) 64 bits. One column keeps its order."""
    hashes = slots[0].view(np.uint64) ^ np.uint64(2**63)
    for column in slots[1:]:
        for shift in 32, 29:
            hashes *= _MULTIPLIER
            hashes ^= hashes >> np.uint64(shift)
        hashes += column.view(np.uint64)
    return hashes


def distinct_hashes(slots: Array) -> tuple[Array, Array, Array]:
    """Find the distinct values of `hash_slots`, a row that has each, and which one each row has."""
    hashes, which = np.unique(hash_slots(slots), return_inverse=True)
    examples = np.empty(len(hashes), np.intp)
    examples[which] = np.arange(len(which))
    return hashes, examples, which


def uniform_of(bits: Array) -> Floats:
    """Turn 64 bits into a number between 0 and 1."""
    return ((mixed_bits(bits) >> np.uint64(11)) + 0.5) / 2.0**53
