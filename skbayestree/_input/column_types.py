"""What kind of values each column of a checked table stands for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array

# The kinds of column. Dates, times and durations are in seconds, and text is its length.
NUMBER = "number"
BOOLEAN = "boolean"
CATEGORY = "category"
ORDERED = "ordered category"
TEXT = "text"
DATE = "date"
TIME = "time of day"
DURATION = "duration"
EMPTY = "empty"
TEMPORAL_KINDS = (DATE, TIME, DURATION)


@dataclass(frozen=True)
class ColumnType:
    """A column's kind with, for categories, the number of named levels and, for dates, the zone."""

    kind: str = NUMBER
    n_levels: int = 0
    zone: str | None = None

    @property
    def is_category(self) -> bool:
        """Whether the values are codes of categories, ordered or not."""
        return self.kind in (CATEGORY, ORDERED)

    @property
    def is_unordered(self) -> bool:
        """Whether the values are codes whose order means nothing."""
        return self.kind == CATEGORY

    @property
    def n_ordered_levels(self) -> int:
        """The number of levels that come with an order."""
        return self.n_levels if self.kind == ORDERED else 0


def category_mask(types: Sequence[ColumnType]) -> Array:
    """Mark the columns of categories."""
    return np.array([column_type.is_category for column_type in types], bool)


def take_types(types: Sequence[ColumnType], columns: Iterable[int]) -> list[ColumnType]:
    """Select the types of some columns."""
    return [types[column] for column in columns]
