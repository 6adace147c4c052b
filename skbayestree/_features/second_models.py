"""Second models, which predict the rows of new groups or of later dates."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from .._typing import Array, Table
from .group_columns import GroupColumn
from .time_column import TimeColumn

Model = TypeVar("Model")
Selector = GroupColumn | TimeColumn


@dataclass
class WithSecondModels(Generic[Model]):
    """A model that may leave some rows to others, which do not see the group or the time."""

    group_column: GroupColumn | None = field(default=None, kw_only=True)
    for_new_groups: Model | None = field(default=None, kw_only=True)
    time_column: TimeColumn | None = field(default=None, kw_only=True)
    for_later_dates: Model | None = field(default=None, kw_only=True)

    @property
    def second_models(self) -> list[tuple[Selector, Model]]:
        """The models that exist, with the columns that choose their rows. The first one wins."""
        pairs: list[tuple[Any, Any]] = [
            (self.group_column, self.for_new_groups),
            (self.time_column, self.for_later_dates),
        ]
        return [pair for pair in pairs if pair[1] is not None]

    def divide_rows(self, X: Table) -> tuple[list[tuple[Selector, Model, Array]], Array]:
        """List the second models that have rows to predict, with masks. Also mask the rest."""
        shares = []
        is_left = np.ones(X.shape[0], bool)
        for selector, model in self.second_models:
            is_taken = is_left & selector.is_new(X)
            is_left &= ~is_taken
            if is_taken.any():
                shares.append((selector, model, is_taken))
        return shares, is_left
