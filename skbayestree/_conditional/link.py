"""A link: the distribution of one column given some others.

p(y | x) is P(missing | x) for a missing value, and else (1 - P(missing | x)) p(y | x, present).
Where y often equals one input, p(y | x, present) is a mixture of that value and the value model.
Where a key decides y, that in turn is the base of a lookup.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._codec import stored
from .._domain.matching import is_rounding_of, tolerance_of
from .._features.calendar import Calendar
from .._features.codes import find_codes
from .._input.column_types import ColumnType
from .._typing import Array, Floats
from .categorical_link import CategoricalLink
from .column_kinds import (
    CategoricalColumn,
    DateColumn,
    DiscreteColumn,
    Kind,
    NumericColumn,
    resolution_of,
)
from .date_link import DateLink
from .discrete_link import DiscreteLink
from .equality import Equality
from .key_search import Keys
from .limits import Limits
from .lookup import Lookup
from .numeric_link import NumericLink
from .training_data import UNSEEN_COUNT, TrainingData, draw_outcomes, log_probabilities

ValueModel = CategoricalLink | DiscreteLink | NumericLink | DateLink


@dataclass
class LinkTarget:
    """The column that a link predicts: its index, its descriptions and the user's bounds."""

    column: int
    kind: Kind
    column_type: ColumnType
    bounds: Floats
    keys: Keys


@stored
@dataclass
class Link:
    """`missingness` is None unless some values were missing. Then `missing_share` serves."""

    column: int
    inputs: Array
    calendar: Calendar
    missingness: CategoricalModel | None
    missing_share: float
    equality: Equality | None
    value_model: ValueModel
    lookup: Lookup | None = None

    @classmethod
    def fit(cls, target: LinkTarget, inputs: Array, y: Floats, data: TrainingData) -> "Link":
        """Learn a column from training data that hold its inputs."""
        kind = target.kind
        data = data.with_categories(np.isin(inputs, target.keys.codes))
        comparable = _comparable_inputs(target, y, data)
        calendar = Calendar.fit(data.X, data.types)
        data = data.with_calendar(calendar)
        is_missing = np.isnan(y)
        missingness = None
        unseen = UNSEEN_COUNT / (data.counts.sum() + 1)
        missing_share = 1 - max(unseen, 1e-15) if is_missing.all() else unseen
        if is_missing.any() and not is_missing.all():
            missingness = data.classifier(is_missing)
            y = y[~is_missing]
            data = data.take(~is_missing)
        equality = None
        value_model: ValueModel
        if isinstance(kind, CategoricalColumn):
            value_model = CategoricalLink.fit(kind, y, data)
        else:
            equality, value_model = _fit_numbers(kind, y, data, comparable, target.bounds)
        link = cls(
            target.column, inputs, calendar, missingness, missing_share, equality, value_model
        )
        keys = [
            np.searchsorted(inputs, key)
            for key in target.keys.deciding
            if np.isin(key, inputs).all()
        ]
        if keys and not is_missing.all():
            step = float(np.nan_to_num(resolution_of(kind)))
            link.lookup = Lookup.fit(y, data, keys, step, partial(link._probabilities, step=step))
        return link

    def _has_probability(self, y: Floats) -> Array:
        """Mark the values of a column without a grid that are scored by their probabilities."""
        model = self.value_model
        if not isinstance(model, NumericLink):
            return np.ones(len(y), bool)
        repeated = model.repeats.values if model.repeats else np.empty(0)
        return np.isin(y, np.append(model.conditional.atoms, repeated))

    def _probabilities(self, X: Floats, y: Floats, *, step: float) -> Floats:
        """Give the probabilities of values, and NaN for those that have only a density."""
        scores = self._log_base(X, y)
        if step:
            return np.exp(scores + np.log(step))
        return np.exp(np.where(self._has_probability(y), scores, np.nan))

    def _log_base(self, X: Floats, y: Floats) -> Floats:
        scores = self.value_model.log_density(X, y)
        return self.equality.mixed(X, y, scores) if self.equality else scores

    def _log_present(self, X: Floats, y: Floats) -> Floats:
        scores = self._log_base(X, y)
        if self.lookup is None:
            return scores
        step = self.lookup.step
        counted, of_base = self.lookup.weights(X, y, self._limits)
        scores += np.log(of_base)
        if not step:  # A density adds nothing to a probability.
            scores[(counted > 0) & ~self._has_probability(y)] = -np.inf
        with np.errstate(divide="ignore"):
            return np.logaddexp(scores, np.log(counted / (step or 1)))

    def _inputs_of(self, table: Floats) -> Floats:
        return self.calendar.expand(table[:, self.inputs])

    @property
    def _limits(self) -> Limits | None:
        return None if isinstance(self.value_model, CategoricalLink) else self.value_model.limits

    @property
    def rule_columns(self) -> list[int]:
        """The columns that were never above this one, or never below it."""
        limits = self._limits
        return self.inputs[np.append(limits.floors, limits.ceilings)].tolist() if limits else []

    def is_impossible(self, table: Floats) -> Array:
        """Mark the rows whose value is never drawn, whatever their missing inputs are."""
        y = table[:, self.column]
        model = self.value_model
        if isinstance(model, CategoricalLink):
            is_impossible = (find_codes(model.common, y) < 0) & (find_codes(model.rare, y) < 0)
        else:
            limits = model.limits
            X = table[:, self.inputs]
            is_impossible = np.isinf(y) | (y < limits.bounds[0]) | (y > limits.bounds[1])
            is_impossible |= (X[:, limits.floors] > y[:, None]).any(axis=1)
            is_impossible |= (X[:, limits.ceilings] < y[:, None]).any(axis=1)
        if self.missingness is not None:
            return is_impossible & ~np.isnan(y)
        return np.where(
            np.isnan(y), self.missing_share < 0.5, is_impossible | (self.missing_share > 0.5)
        )

    def is_beyond_tails(self, table: Floats) -> Array:
        """Mark the rows whose value lies farther out than any that is drawn."""
        low, high = self._limits.tails if self._limits else (-np.inf, np.inf)
        return (table[:, self.column] < low) | (table[:, self.column] > high)

    def _matched(self, X: Floats, y: Floats) -> Floats:
        """Replace y by the input that it often equals, where they differ only by rounding."""
        if self.equality is None:
            return y
        source = X[:, self.equality.source]
        return np.where(is_rounding_of(y, source, tolerance_of(source)), source, y)

    def log_density(self, table: Floats) -> Floats:
        """Score this column of whole rows."""
        X = self._inputs_of(table)
        y = self._matched(X, table[:, self.column])
        is_missing = np.isnan(y)
        result: Floats
        if self.missingness is None:
            result = np.full(len(y), np.log1p(-self.missing_share))
            result[is_missing] = np.log(self.missing_share)
        else:
            result = log_probabilities(self.missingness, X, is_missing.astype(np.intp))
        if not is_missing.all():
            result[~is_missing] += self._log_present(X[~is_missing], y[~is_missing])
        if limits := self._limits:
            result[(y < limits.bounds[0]) | (y > limits.bounds[1])] = -np.inf
        return result

    def draw(self, table: Floats, random: np.random.Generator) -> Floats:
        """Draw this column for rows that have its inputs. A full column gets no missing value."""
        values = np.full(len(table), np.nan)
        if self.missingness is None:
            is_present = np.full(len(table), self.missing_share < 0.5)
        else:
            is_present = draw_outcomes(self.missingness, self._inputs_of(table), random) == 0
        if is_present.any():
            values[is_present] = self.draw_present(table[is_present], random)
        return values

    def draw_present(self, table: Floats, random: np.random.Generator) -> Floats:
        """Draw this column, given that it has a value."""
        X = self._inputs_of(table)
        values = self.value_model.draw(X, random)
        if self.equality is not None:
            is_equal = random.random(len(X)) < self.equality.chances(X)
            values = np.where(is_equal, X[:, self.equality.source], values)
        if self.lookup is not None:
            counted = self.lookup.draw(X, self._limits, random)
            values = np.where(np.isnan(counted), values, counted)
        return np.clip(values, *self._limits.bounds) if self._limits else values

    def best_guess(self, table: Floats) -> Floats:
        """Give the most probable category, or a number at the centre of its distribution."""
        X = self._inputs_of(table)
        values = self.value_model.best_guess(X)
        if self.equality is not None:
            values = np.where(self.equality.chances(X) > 0.5, X[:, self.equality.source], values)
        if self.lookup is not None:
            counted = self.lookup.best_guess(X, self._limits)
            values = np.where(np.isnan(counted), values, counted)
        return values


def _fit_numbers(
    kind: DiscreteColumn | NumericColumn | DateColumn,
    y: Floats,
    data: TrainingData,
    comparable: Array,
    bounds: Floats,
) -> tuple[Equality | None, ValueModel]:
    """Find the input that a number often equals, if any, and model its other values."""
    observed, values = data.observed(np.nan_to_num(y))
    limits = Limits.fit(values, observed.X, comparable, bounds)
    if isinstance(kind, DiscreteColumn):
        return None, DiscreteLink.fit(kind, y, data, limits)
    equality = Equality.fit(y, data, comparable, resolution_of(kind))
    if equality is not None and (differs := y != data.X[:, equality.source]).any():
        y = y[differs]
        data = data.take(differs)
    if isinstance(kind, DateColumn):
        return equality, DateLink.fit(kind, y, data, limits)
    return equality, NumericLink.fit(kind, y, data, limits)


def _comparable_inputs(target: LinkTarget, y: Floats, data: TrainingData) -> Array:
    """List the inputs of the target's own kind. Two values alone are left to the classifier."""
    if target.column_type.is_category or len(np.unique(y[~np.isnan(y)])) <= 2:
        return np.empty(0, np.intp)
    return np.flatnonzero(
        [column_type.kind == target.column_type.kind for column_type in data.types]
    )
