"""How models of earlier formats read their input, so that they answer as they did."""

from functools import cached_property
from typing import Any

import numpy as np

from .._codec import stored
from .._input.column_schema import ColumnSchema
from .._input.input_format import InputFormat
from .._input.levels import LevelMatcher, interval_key, unknown_code
from .._typing import Floats


@stored
class DatesAsNumbersFormat(InputFormat):
    """Up to format 3, a model of numbers read an array of dates in the array's own unit."""

    def encode(self, X: Any, names: Any) -> Floats:
        takes_numbers = self.schema is None or self.schema.is_numeric
        if takes_numbers and isinstance(X, np.ndarray) and X.dtype.kind in "mM":
            return np.where(np.isnat(X), np.nan, X.astype(float))
        return super().encode(X, names)


@stored
class ExactColumnSchema(ColumnSchema):
    """In format 2, a cell had to equal its category."""

    @cached_property
    def _matcher(self) -> LevelMatcher:
        return _ExactMatcher(self.levels)


class _ExactMatcher(LevelMatcher):
    def code(self, cell: Any) -> float:
        if cell in self._exact:
            return self._exact[cell]
        if len(codes := self._matches(interval_key, cell)) == 1:
            return codes[0]
        return unknown_code(repr(cell if isinstance(cell, str) else float(cell)))
