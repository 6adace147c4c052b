"""What the first batch fixes about reading later ones."""

from dataclasses import dataclass

from .._typing import Array, Floats, Plain
from .column_types import (
    ColumnType,
)
from .schema import Schema


@dataclass(frozen=True)
class InputFormat:
    """The schema of a frame that needs one, and the factors that turn weights into counts."""

    schema: Schema | None = None
    weight_factor: float = 1.0
    class_factors: Floats | None = None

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
        return [ColumnType(column.kind, len(column.levels)) for column in self.schema.columns]

    def to_plain(self) -> Plain:
        """Describe the intake for a pickle."""
        return {
            "schema": self.schema and self.schema.to_plain(),
            "weight_factor": self.weight_factor,
            "class_factors": self.class_factors,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "InputFormat":
        """Undo `to_plain`."""
        return cls(
            schema=plain["schema"] and Schema.from_plain(plain["schema"]),
            weight_factor=plain["weight_factor"],
            class_factors=plain["class_factors"],
        )
