"""Reading a few rows of a frame cell by cell, since making its series would take most of a query.

It covers only cells that the general reading takes without a warning, and gives the same numbers.
"""

import math
from typing import Any

import numpy as np

from .._domain.matching import LARGEST_EXACT_INTEGER
from .._typing import Floats
from .column_schema import ColumnSchema
from .column_types import NUMBER

_MAX_ROWS = 16


def columns_of_cells(frame: Any) -> list[Any] | None:
    """List the cells of each column of a narwhals frame, unless it has many rows."""
    if not 0 < len(frame) <= _MAX_ROWS:
        return None
    if frame.implementation.is_pandas():
        return list(frame.to_native().to_numpy(object).T.tolist())
    # Python's own types cannot hold every date of the other libraries.
    if any(dtype.is_temporal() or dtype.is_nested() for dtype in frame.schema.values()):
        return None
    return list(zip(*frame.rows(), strict=True))


def encode_cells(column: ColumnSchema, cells: Any) -> Floats | None:
    """Encode plain numbers or the texts of categories, or give None for any other cells."""
    present = [cell for cell in cells if not _is_null(cell)]
    if column.is_category and all(type(cell) is str for cell in present):
        return np.array(
            [math.nan if _is_null(cell) else column.code_of(cell) for cell in cells], float
        )
    if column.kind == NUMBER and all(map(_is_plain_number, present)):
        return np.array(cells, float)
    return None


def _is_null(cell: Any) -> bool:
    return cell is None or (type(cell) is float and math.isnan(cell))


def _is_plain_number(cell: Any) -> bool:
    return type(cell) is float or (type(cell) is int and abs(cell) < LARGEST_EXACT_INTEGER)
