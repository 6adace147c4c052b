"""What the first batch fixes about reading later ones."""

from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._codec import stored
from .._typing import Array, Floats
from .column_schema import ColumnSchema
from .column_types import BOOLEAN, EMPTY, NUMBER, ColumnType
from .restoring import as_times
from .schema import Schema


def _no_columns() -> Array:
    return np.empty(0, np.intp)


@stored
@dataclass(frozen=True)
class InputFormat:
    """The schema of a table that needs one, and the factors that turn weights into counts.

    A table of plain numbers needs no schema, and only lists its boolean and its empty columns.
    `other_names` are a frame's names if they are not all text, since scikit-learn ignores those.
    """

    schema: Schema | None = None
    boolean_columns: Array = field(default_factory=_no_columns)
    empty_columns: Array = field(default_factory=_no_columns)
    other_names: list[Any] | None = None
    weight_factor: float = 1.0
    class_factors: Floats | None = None
    output_schema: Schema | None = None  # of a frame of plain numbers, only to make another

    def counts(self, weights: Floats | None, labels: Array) -> Floats | None:
        """Scale the user's weights. Rows that are given none count once."""
        if weights is not None and self.weight_factor != 1:
            weights = weights * self.weight_factor
        if self.class_factors is None:
            return weights
        return self.class_factors[labels] * (1 if weights is None else weights)

    def column_types(self, n_columns: int) -> list[ColumnType]:
        """Describe each column. Without a schema, all hold numbers."""
        if self.schema is None:
            return [ColumnType()] * n_columns
        return [column.column_type for column in self.schema.columns]

    def feature_types(self, n_columns: int) -> Array:
        """Name each column's kind for the user."""
        if self.schema is not None:
            return np.array([EMPTY if c.was_empty else c.kind for c in self.schema.columns], object)
        kinds = np.full(n_columns, NUMBER, object)
        kinds[self.boolean_columns] = BOOLEAN
        kinds[self.empty_columns] = EMPTY
        return kinds

    def full_schema(self, names: Any) -> Schema:
        """Give the schema or, for a model of plain numbers, make one that reads text as such."""
        if self.schema is not None:
            return self.schema
        columns = [
            ColumnSchema(name, BOOLEAN if kind == BOOLEAN else NUMBER, was_empty=kind == EMPTY)
            for name, kind in zip(names, self.feature_types(len(names)), strict=True)
        ]
        return Schema(columns, library=None)

    def encode(self, X: Any, names: Any) -> Floats:
        """Turn a later table that is not plain numbers into numbers."""
        return self.full_schema(names).encode(X)

    def frame_of(self, table: Floats, names: Any) -> Any:
        """Make a frame like the first one. If that was no frame, it is one of pandas."""
        schema = self.output_schema or self.full_schema(names)
        if schema.library is not None:
            return schema.decode(table)
        if find_spec("pandas") is None:
            raise ImportError(
                "as_frame=True needs pandas here. Install it, or fit on a data frame."
            )
        columns = {
            name: numbers > 0 if column.kind == BOOLEAN else as_times(numbers, column)
            for name, numbers, column in zip(names, table.T, schema.columns, strict=True)
        }
        return import_module("pandas").DataFrame(columns)

    def meaning(self) -> list[Any]:
        """Describe what two models must share for their rows to mean the same."""
        columns = self.schema and [[c.kind, c.levels] for c in self.schema.columns]
        return [columns, self.weight_factor, self.class_factors]
