"""Structured arrays in a pickle: one plain array for each field."""

from collections.abc import Iterable

import numpy as np

from .._typing import Array, Plain


def pack_records(records: Array, fields: Iterable[str]) -> Plain:
    """Take some fields. Integers get the narrowest signed type that holds them."""
    return {field: _narrowed(records[field]) for field in fields}


def _narrowed(values: Array) -> Array:
    if values.dtype.kind != "i":
        return values
    largest = int(np.abs(values).max(initial=0))
    return values.astype(np.min_scalar_type(-largest - 1))


def unpack_records(plain: Plain, dtype: np.dtype) -> Array:
    """Undo `pack_records`. Fields that are not stored are zero."""
    records = np.zeros(max(map(len, plain.values())), dtype)
    for field, values in plain.items():
        records[field] = values
    return records
