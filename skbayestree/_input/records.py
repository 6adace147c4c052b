"""Lists of records, each of which maps the names of columns to one row's cells."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import numpy as np

from .._typing import Array
from .messages import examples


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
        return nw.from_dict(columns, backend="pandas").to_native()
    if find_spec("polars"):
        return nw.from_dict(columns, backend="polars").to_native()
    raise ImportError(
        "This method needs pandas or polars to read a list of records. Install one of them."
    )
