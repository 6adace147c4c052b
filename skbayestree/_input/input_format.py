"""What the first batch fixes about reading later ones."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Floats, Plain
from .schema import Schema
from .series import CATEGORY, ORDERED


@dataclass(frozen=True)
class Intake:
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

    def category_columns(self) -> tuple[Array, Array]:
        """List the columns of categories, and how many levels of each have an order."""
        columns = [] if self.schema is None else self.schema.columns
        found = [
            (index, len(column.levels) * (column.kind == ORDERED))
            for index, column in enumerate(columns)
            if column.kind in (CATEGORY, ORDERED)
        ]
        indices, n_ordered = np.array(found, np.intp).reshape(-1, 2).T
        return indices, n_ordered

    def ordered_levels(self, n_columns: int) -> Array:
        """Count each column's ordered levels, with -1 for a column of numbers."""
        counts, (columns, n_ordered) = np.full(n_columns, -1), self.category_columns()
        counts[columns] = n_ordered
        return counts

    def to_plain(self) -> Plain:
        """Describe the intake for a pickle."""
        return {
            "schema": self.schema and self.schema.to_plain(),
            "weight_factor": self.weight_factor,
            "class_factors": self.class_factors,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Intake":
        """Undo `to_plain`."""
        return cls(
            schema=plain["schema"] and Schema.from_plain(plain["schema"]),
            weight_factor=plain["weight_factor"],
            class_factors=plain["class_factors"],
        )
