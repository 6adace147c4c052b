"""Parameters that map a table's columns to values of their own types."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._typing import Array, Floats
from .column_schema import ColumnSchema
from .parameters import column_indices, parse_options
from .schema import Schema
from .series import read_objects


def find_columns(names: list[Any], schema: Schema, parameter: str) -> Array:
    """Find columns by their names, which may be numbers, or else by their indices."""
    known = [column.name for column in schema.columns]
    entries = [known.index(name) if name in known else name for name in names]
    columns = column_indices(entries, len(known), np.array(known, object), parameter)
    if len(set(columns.tolist())) < len(columns):
        raise ValueError(f"{parameter} names a column twice. Name each column once.")
    return columns.astype(np.intp)


def _read_pair(pair: Any, column: ColumnSchema) -> Floats:
    """Read a column's low and high bound, which may be dates. None or infinity is no bound."""
    if isinstance(pair, str) or not isinstance(pair, Collection) or len(pair) != 2:
        raise ValueError(f"bounds needs a pair (low, high) for {column.label}; got {pair!r}.")
    bounds = np.array([-np.inf, np.inf])
    for side, end in enumerate(pair):
        if end is not None and not (isinstance(end, float) and np.isinf(end)):
            bounds[side] = column.encode(read_objects(np.fromiter([end], object), column.label))[0]
    return np.where(np.isnan(bounds) & column.is_eight_digits, [-np.inf, np.inf], bounds)


def parse_column_bounds(bounds: Any, schema: Schema) -> Floats:
    """Give the low and the high bound of each column. Categories have none."""
    n_columns = len(schema.columns)
    is_by_name = isinstance(bounds, Mapping)
    if is_by_name:
        pairs = np.tile([-np.inf, np.inf], (n_columns, 1))
        columns = find_columns(list(bounds), schema, "bounds")
        for column, pair in zip(columns, bounds.values(), strict=True):
            pairs[column] = _read_pair(pair, schema.columns[column])
        bounds = pairs
    options = parse_options(bounds, "auto", n_columns)
    pairs = np.c_[options.low, options.high]
    for index, column in enumerate(schema.columns):
        if column.is_eight_digits and not is_by_name:
            pairs[index] = _read_pair(pairs[index].tolist(), column)
    pairs[[column.is_category for column in schema.columns]] = -np.inf, np.inf
    return pairs
