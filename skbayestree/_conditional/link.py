"""A link: the distribution of one column given some others.

p(y | x) is P(missing | x) for a missing value, and else (1 - P(missing | x)) p(y | x, present).
"""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._typing import Array, Floats, Plain
from .categorical_link import CategoricalLink
from .column_kinds import CategoricalColumn, DiscreteColumn, Kind
from .numeric_links import DiscreteLink, NumericLink
from .training_data import UNSEEN_COUNT, TrainingData, draw_outcomes, log_probabilities

ValueModel = CategoricalLink | DiscreteLink | NumericLink
_VALUE_MODELS: dict[str, type[ValueModel]] = {
    "names": CategoricalLink,
    "few": DiscreteLink,
    "many": NumericLink,
}


@dataclass
class Link:
    """`missingness` is None unless some values were missing. Then `missing_share` serves."""

    column: int
    inputs: Array
    missingness: CategoricalModel | None
    missing_share: float
    value_model: ValueModel

    @classmethod
    def fit(cls, column: int, inputs: Array, kind: Kind, y: Floats, data: TrainingData) -> "Link":
        """Learn a column from a context that holds its inputs."""
        is_missing = np.isnan(y)
        missingness = None
        unseen = UNSEEN_COUNT / (data.counts.sum() + 1)
        missing_share = 1 - max(unseen, 1e-15) if is_missing.all() else unseen
        if is_missing.any() and not is_missing.all():
            missingness = data.classifier(is_missing)
            y = y[~is_missing]
            data = data.take(~is_missing)
        if isinstance(kind, CategoricalColumn):
            return cls(
                column, inputs, missingness, missing_share, CategoricalLink.fit(kind, y, data)
            )
        if isinstance(kind, DiscreteColumn):
            return cls(column, inputs, missingness, missing_share, DiscreteLink.fit(kind, y, data))
        return cls(column, inputs, missingness, missing_share, NumericLink.fit(kind, y, data))

    def log_density(self, table: Floats) -> Floats:
        """Score this column of whole rows."""
        X = table[:, self.inputs]
        y = table[:, self.column]
        is_missing = np.isnan(y)
        result: Floats
        if self.missingness is None:
            result = np.array([np.log1p(-self.missing_share), np.log(self.missing_share)])[
                1 * is_missing
            ]
        else:
            result = log_probabilities(self.missingness, X, is_missing.astype(np.intp))
        if not is_missing.all():
            result[~is_missing] += self.value_model.log_density(X[~is_missing], y[~is_missing])
        return result

    def draw(self, table: Floats, random: np.random.Generator) -> Floats:
        """Draw this column for rows that have its inputs. A full column gets no missing value."""
        X = table[:, self.inputs]
        values = np.full(len(table), np.nan)
        if self.missingness is None:
            is_present = np.full(len(X), self.missing_share < 0.5)
        else:
            is_present = draw_outcomes(self.missingness, X, random) == 0
        if is_present.any():
            values[is_present] = self.value_model.draw(X[is_present], random)
        return values

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        kind = next(
            name
            for name, value_model in _VALUE_MODELS.items()
            if isinstance(self.value_model, value_model)
        )
        missingness = self.missingness and self.missingness.to_plain()
        return {
            "column": self.column,
            "inputs": self.inputs,
            "gaps": missingness,
            "gap_share": self.missing_share,
            "kind": kind,
            "body": self.value_model.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Link":
        """Undo `to_plain`."""
        missingness = plain["gaps"] and CategoricalModel.from_plain(plain["gaps"])
        value_model = _VALUE_MODELS[plain["kind"]].from_plain(plain["body"])
        return cls(plain["column"], plain["inputs"], missingness, plain["gap_share"], value_model)
