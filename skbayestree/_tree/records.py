"""Structured arrays in a pickle: one plain array for each field, under an explicit key."""

import numpy as np

from .._typing import Array, Plain


def records_to_plain(records: Array, keys: dict[str, str]) -> Plain:
    """Take the fields that `keys` maps to their stored keys."""
    return {key: records[field] for field, key in keys.items()}


def narrowed(values: Array) -> Array:
    """Give integers the narrowest signed type that holds them."""
    largest = int(np.abs(values).max(initial=0))
    return values.astype(np.min_scalar_type(-largest - 1))


def records_from_plain(plain: Plain, dtype: np.dtype, keys: dict[str, str]) -> Array:
    """Undo `records_to_plain`. Fields that are not stored are zero."""
    first_key = next(iter(keys.values()))
    records = np.zeros(len(plain[first_key]), dtype)
    for field, key in keys.items():
        records[field] = plain[key]
    return records
