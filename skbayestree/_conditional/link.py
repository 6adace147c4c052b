"""One column given some of those before it: first whether it is a gap, and then its value."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import Choice
from .._typing import Array, Floats, Plain
from .categorical_link import Levels
from .column_kinds import FewNumbers, Kind, Names
from .numeric_links import FewValues, ManyValues
from .training_data import UNSEEN_COUNT, Context, draw_outcomes, log_chances

Body = Levels | FewValues | ManyValues
_BODIES: dict[str, type[Body]] = {"names": Levels, "few": FewValues, "many": ManyValues}


@dataclass
class Link:
    """`gaps` decides where training had both values and gaps. Elsewhere `gap_share` does."""

    column: int
    inputs: Array
    gaps: Choice | None
    gap_share: float
    body: Body

    @classmethod
    def fit(cls, column: int, inputs: Array, kind: Kind, y: Floats, context: Context) -> "Link":
        """Learn a column from a context that holds its inputs."""
        is_gap, gaps = np.isnan(y), None
        unseen = UNSEEN_COUNT / (context.counts.sum() + 1)
        gap_share = 1 - max(unseen, 1e-15) if is_gap.all() else unseen
        if is_gap.any() and not is_gap.all():
            gaps = context.choice(is_gap)
            y, context = y[~is_gap], context.take(~is_gap)
        if isinstance(kind, Names):
            return cls(column, inputs, gaps, gap_share, Levels.fit(kind, y, context))
        if isinstance(kind, FewNumbers):
            return cls(column, inputs, gaps, gap_share, FewValues.fit(kind, y, context))
        return cls(column, inputs, gaps, gap_share, ManyValues.fit(kind, y, context))

    def log_density(self, table: Floats) -> Floats:
        """Score this column of whole rows."""
        X, y = table[:, self.inputs], table[:, self.column]
        is_gap = np.isnan(y)
        result: Floats
        if self.gaps is None:
            result = np.array([np.log1p(-self.gap_share), np.log(self.gap_share)])[1 * is_gap]
        else:
            result = log_chances(self.gaps, X, is_gap.astype(np.intp))
        if not is_gap.all():
            result[~is_gap] += self.body.log_density(X[~is_gap], y[~is_gap])
        return result

    def draw(self, table: Floats, random: np.random.Generator) -> Floats:
        """Draw this column for rows that have its inputs. A full column gets no gap."""
        X, values = table[:, self.inputs], np.full(len(table), np.nan)
        if self.gaps is None:
            is_present = np.full(len(X), self.gap_share < 0.5)
        else:
            is_present = draw_outcomes(self.gaps, X, random) == 0
        if is_present.any():
            values[is_present] = self.body.draw(X[is_present], random)
        return values

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        kind = next(name for name, body in _BODIES.items() if isinstance(self.body, body))
        gaps = self.gaps and self.gaps.to_plain()
        return {
            "column": self.column,
            "inputs": self.inputs,
            "gaps": gaps,
            "gap_share": self.gap_share,
            "kind": kind,
            "body": self.body.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Link":
        """Undo `to_plain`."""
        gaps = plain["gaps"] and Choice.from_plain(plain["gaps"])
        body = _BODIES[plain["kind"]].from_plain(plain["body"])
        return cls(plain["column"], plain["inputs"], gaps, plain["gap_share"], body)
