"""Cells in the form that the plots of SHAP need: each column all numbers, or all text."""

import datetime as dt
from typing import Any

import numpy as np

from .._input.series import is_missing
from .._typing import Array

_YEAR = dt.timedelta(days=365.2425)


class _Date(dt.date):
    def __float__(self) -> float:
        return self.year + (self - self.replace(month=1, day=1)) / _YEAR


class _Moment(dt.datetime):
    def __float__(self) -> float:
        return self.year + (self - self.replace(month=1, day=1, hour=0, minute=0, second=0)) / _YEAR


class _Duration(dt.timedelta):
    def __float__(self) -> float:
        return self / dt.timedelta(days=1)


def plottable(cells: Array) -> Array:
    """Let dates convert to years and durations to days, and name the missing values of text."""
    if cells.dtype != object:
        return cells
    result = np.empty_like(cells)
    for column, column_cells in enumerate(cells.T):
        missing = "missing" if any(isinstance(cell, str) for cell in column_cells) else np.nan
        result[:, column] = [
            missing if is_missing(cell) else _convertible(cell) for cell in column_cells
        ]
    return result


def _convertible(cell: Any) -> Any:
    if isinstance(cell, dt.datetime):
        return _Moment.combine(cell.date(), cell.timetz())
    if isinstance(cell, dt.date):
        return _Date(cell.year, cell.month, cell.day)
    if isinstance(cell, dt.timedelta):
        return _Duration(cell.days, cell.seconds, cell.microseconds)
    return cell
