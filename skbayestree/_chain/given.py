"""The conditions that a user gives, checked and turned into numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._conditional.link import Link
from .._input.named_columns import find_columns
from .._input.reading import listed
from .._input.schema import Schema
from .._input.series import read_objects
from .._typing import Array, Floats


def read_given(given: Any, n_rows: int, schema: Schema) -> tuple[Array, Floats]:
    """Give the indices of the given columns, and their values in each row."""
    if not isinstance(given, Mapping):
        raise ValueError(
            f"given must be a dict from columns to values; got {type(given).__name__}."
        )
    columns = find_columns(list(given), schema, "given")
    values = np.empty((n_rows, len(columns)))
    for place, (index, cells) in enumerate(zip(columns, given.values(), strict=True)):
        column = schema.columns[index]
        is_single = isinstance(cells, str) or not np.iterable(cells)
        items = np.fromiter([cells] if is_single else listed(cells), object)
        if not is_single and len(items) != n_rows:
            raise ValueError(
                f"given has {len(items)} values for {column.label}. Pass one, or one for each of "
                f"the {n_rows} rows."
            )
        read = read_objects(items, column.label, as_category=column.is_category)
        values[:, place] = column.encode(read)
    return columns, values


def check_possible(chain: list[Link], columns: Array, values: Floats, schema: Schema) -> None:
    """Refuse values that the model never draws, alone or beside the other given ones."""
    table = np.full((len(values), len(chain)), np.nan)
    table[:, columns] = values
    for link in chain:
        if link.column in columns and (is_impossible := link.is_impossible(table)).any():
            rules = [column for column in link.rule_columns if column in columns]
            names = " and ".join(schema.columns[column].label for column in [link.column, *rules])
            raise ValueError(
                f"No row can have the values that are given for {names}, as in row "
                f"{is_impossible.argmax()}. A condition must keep to the categories, the missing "
                "values and the order of columns that fit saw, and to the bounds."
            )
