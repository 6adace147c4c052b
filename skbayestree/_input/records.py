"""Lists of records, each of which maps the names of columns to one row's cells."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral
from typing import Any

import numpy as np

from .._domain.matching import LARGEST_EXACT_INTEGER
from .._typing import Array
from .messages import examples
from .series import is_missing


def is_records(X: Any) -> bool:
    """Tell whether X is a list of mappings."""
    return isinstance(X, list | tuple) and len(X) > 0 and all(isinstance(r, Mapping) for r in X)


def _keys_of(records: Sequence[Mapping[Any, Any]]) -> list[Any]:
    return list(dict.fromkeys(key for record in records for key in record))


def cells_of_records(records: Sequence[Mapping[Any, Any]], names: Sequence[Any] | None) -> Array:
    """Put the cells in the order of the names. A key that only some records lack is missing."""
    if names is None:
        raise ValueError(
            "X is a list of records, but the model was fitted without the names of its columns. "
            "Pass an array, or fit on a data frame."
        )
    keys = _keys_of(records)
    if unknown := sorted(set(keys) - set(names), key=str):
        raise ValueError(
            f"The records have keys that name no column, such as {examples(unknown)}. Remove or "
            f"correct them. The columns start with {examples(names)}."
        )
    if absent := sorted(set(names) - set(keys), key=str):
        raise ValueError(
            f"No record has the keys {examples(absent)}. Add them, with None for a missing value."
        )
    cells = (record.get(name) for record in records for name in names)
    return np.fromiter(cells, object).reshape(len(records), len(names))


def frame_of_records(X: Any, names: Sequence[Any] | None = None) -> Any:
    """Make a data frame of a list of records, and leave any other table as it is."""
    if not is_records(X):
        return X
    names = _keys_of(X) if names is None else names
    columns = dict(zip(names, cells_of_records(X, names).T.tolist(), strict=True))
    if find_spec("pandas"):
        pandas = import_module("pandas")
        return pandas.DataFrame(
            {
                name: pandas.array(_with_nulls(cells)) if _has_long_integers(cells) else cells
                for name, cells in columns.items()
            }
        )
    if find_spec("polars"):
        columns = {name: _with_nulls(cells) for name, cells in columns.items()}
        return import_module("polars").DataFrame(columns, strict=False)
    raise ImportError(
        "This method needs pandas or polars to read a list of records. Install one of them."
    )


def _has_long_integers(cells: list[Any]) -> bool:
    """Tell whether pandas would round some cells, as it does beside a missing value."""
    return any(isinstance(c, Integral) and abs(int(c)) > LARGEST_EXACT_INTEGER for c in cells)


def _with_nulls(cells: list[Any]) -> list[Any]:
    return [None if np.ndim(cell) == 0 and is_missing(cell) else cell for cell in cells]
