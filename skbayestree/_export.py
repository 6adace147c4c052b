"""The MAP-like tree as text."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from ._classifier.tree.estimator import BayesTreeClassifier
from ._classifier.tree.stacked_model import StackedTreeModel
from ._density.tree import BayesTreeDensity
from ._domain.keys.axes import BIT, GRID
from ._domain.keys.domain import Domain
from ._features.calendar import WEEKDAY, Calendar
from ._features.category_encoder import CategoryEncoder
from ._features.category_ordering import CategoryOrder
from ._features.screening import label_evidence
from ._input.column_schema import ColumnSchema
from ._input.column_types import (
    BOOLEAN,
    DATE,
    DURATION,
    TEXT,
    TIME,
)
from ._input.parameters import check_integer
from ._input.tables import feature_labels
from ._input.text.days import WEEKDAY_NAMES
from ._input.time_zones import local_seconds
from ._tree.partition import MapTree, map_tree, pruned
from ._typing import Array, Floats

_MAX_NAMED = 8
# Among prunings that get equally many rows right, the evidence of the labels decides.
_EVIDENCE_WEIGHT = 1e-3
# Names that could be mistaken for a part of a rule.
_NEEDS_QUOTES = re.compile(r"^\s|\s$|[,:;{}<>=|'\"]|^(missing|unnamed|)$")


def export_text(
    estimator: BayesTreeDensity | BayesTreeClassifier,
    *,
    feature_names: Sequence[str] | None = None,
    max_depth: int | None = 10,
    digits: int = 3,
    max_rules: int | None = None,
) -> str:
    """Write the MAP-like tree as rules: a cell is split if that is more probable than not.

    The rules summarise the posterior. Predictions average over all trees, so they can differ. For a
    classifier with `naive_bayes`, a last line says that the rules show only one of its parts.

    Parameters
    ----------
    estimator : BayesTreeDensity or BayesTreeClassifier
        A fitted single tree. A classifier's cell is split if that holds for some class, unless
        all its rows have one label.
    feature_names : sequence of str, default=None
        One name for each column. By default, the names seen in `fit`, or x0, x1 and so on.
    max_depth : int or None, default=10
        The number of levels to show. "..." marks a cell that is split further.
    digits : int, default=3
        The precision of probabilities, and of a cut relative to its cell.
    max_rules : int, default=None
        Show only the pruning with at most so many leaves that classifies the most training rows
        correctly or, for a density, gives them the highest likelihood. Leaves without rows are then
        left out. None shows every leaf.

    Returns
    -------
    rules : str
        One line for each cell. A leaf shows its training rows, and its predictive mass or its
        most probable class.

    Examples
    --------
    >>> from skbayestree import BayesTreeClassifier, export_text
    >>> model = BayesTreeClassifier().fit([[0], [1]] * 9, ["ham", "spam"] * 9)
    >>> print(export_text(model, feature_names=["free"]))
    |--- free <= 0: ham (p = 0.901; rows {ham: 9, spam: 0})
    |--- free > 0: spam (p = 0.901; rows {ham: 0, spam: 9})
    """
    if not isinstance(estimator, BayesTreeDensity | BayesTreeClassifier):
        raise TypeError(
            "export_text needs a BayesTreeDensity or BayesTreeClassifier; got "
            f"{type(estimator).__name__}. A forest has no one tree. Of a pipeline, pass the last "
            "step."
        )
    member = estimator._fitted_model().members[0]
    n_features = estimator.n_features_in_
    names = feature_labels(n_features, estimator._names if feature_names is None else feature_names)
    if len(names) != n_features or isinstance(feature_names, str):
        raise ValueError(f"feature_names must hold one name for each of the {n_features} columns.")
    check_integer(digits, "digits", 1, 17)
    depth = np.inf if max_depth is None else check_integer(max_depth, "max_depth", 0)
    with estimator._lock.reading():
        nodes = map_tree(member.tree, depth)
        shares = member.tree.group_totals()[0] + member.tree.alpha
    classes = getattr(estimator, "classes_", None)
    if max_rules is not None:
        nodes = pruned(nodes, _leaf_scores(nodes), check_integer(max_rules, "max_rules", 1))

    lines = []
    formatter = _RuleFormatter(_columns_of(estimator, names), digits, _categories_of(estimator))
    for node, condition in enumerate(_conditions(member.partition, nodes, formatter)):
        if max_rules is not None and node > 0 and not nodes.counts[node].any():
            continue
        line = "|   " * (nodes.depths[node] - 1) + "|--- " + condition
        if nodes.is_leaf[node]:
            counts = nodes.counts[node]
            masses = nodes.masses[node]
            if classes is None:
                line += f": mass {masses[0]:.{digits}g}, rows {counts[0]:.10g}"
            else:
                line += ": " + _class_summary(classes, counts, masses * shares, digits)
            line += " ..." if nodes.is_truncated[node] else ""
        lines.append(line)
    lines = lines[1:] or lines
    if isinstance(estimator._model, StackedTreeModel):
        lines.append("These rules show only the tree. Predictions also use naive Bayes.")
    return "\n".join(lines)


def _leaf_scores(nodes: MapTree) -> Floats:
    """Score each node as a leaf: by the rows that it gets right, or by their likelihood."""
    if nodes.counts.shape[1] > 1:
        return nodes.counts.max(axis=1) + _EVIDENCE_WEIGHT * label_evidence(nodes.counts)
    counts = nodes.counts[:, 0]
    return xlogy(counts, counts) + counts * nodes.depths * np.log(2)


def _categories_of(estimator: BayesTreeDensity | BayesTreeClassifier) -> CategoryEncoder:
    if isinstance(estimator, BayesTreeClassifier):
        return estimator._model.categories
    return CategoryEncoder.none()


def _columns_of(
    estimator: BayesTreeDensity | BayesTreeClassifier, names: list[str]
) -> list[ColumnSchema]:
    """Describe the user's columns and those of the calendar, under their names in the rules."""
    schema = estimator._input_format.full_schema(names)
    columns = [replace(c, name=quoted(name)) for c, name in zip(schema.columns, names, strict=True)]
    calendar = getattr(estimator._model, "calendar", Calendar())
    for part in calendar.parts:
        levels = WEEKDAY_NAMES if part.name == WEEKDAY else []
        columns.append(ColumnSchema(f"{part.name} of {columns[part.column].name}", levels=levels))
    return columns


def quoted(name: object) -> str:
    """Write a name, in quotes if it could be mistaken for a part of a rule."""
    text = str(name)
    return repr(text) if _NEEDS_QUOTES.search(text) or not text.isprintable() else text


@dataclass
class _RuleFormatter:
    """Puts cuts in the user's terms."""

    columns: list[ColumnSchema]
    digits: int
    categories: CategoryEncoder

    def name(self, column: int) -> str:
        return str(self.columns[self.categories.origins(np.array([column]))[0]].name)

    def halves(self, axis: np.void, low: float, cut: float, high: float) -> tuple[str, str]:
        column = axis["column"]
        words = self.categories.words
        if words is not None and column >= self.categories.first_word:
            word = repr(words.spellings[column - self.categories.first_word])
            return f"lacks {word}", f"has {word}"
        for order, target in zip(self.categories.orders, self.categories.targets, strict=True):
            if target == column:
                return self._set(order, low, cut), self._set(
                    order, cut, high + (high == axis["high"])
                )
        kind = self.columns[column].kind
        if axis["kind"] == BIT and kind == BOOLEAN:
            return "is False", "is True"
        if axis["kind"] == BIT:
            return ("<= 0", "> 0") if axis["centre"] == 0 else ("= 0", "= 1")
        if kind in (DATE, TIME, DURATION):
            # On a grid, a cut lies half a step before the first value above it.
            seconds = np.array([cut + axis["scale"] / 2 * (axis["kind"] == GRID)])
            text = _time_text(local_seconds(seconds, self.columns[column].zone)[0], kind)
        else:
            text = _rounded(cut, min(high - low, axis["scale"]), self.digits)
        length = "length " * (kind == TEXT)
        return f"{length}< {text}", f"{length}>= {text}"

    def _set(self, order: CategoryOrder, low: float, high: float) -> str:
        column = self.columns[order.column]
        codes = order.known[(order.levels[-1, :-1] >= low) & (order.levels[-1, :-1] < high)]
        return f"in {category_set(column, codes)}"


def category_set(column: ColumnSchema, codes: Floats) -> str:
    """Name the first few of some categories, among which infinity is the missing value."""
    shown = []
    for code in codes[:_MAX_NAMED]:
        is_known = 0 <= code < np.inf
        shown.append(
            quoted(column.levels[int(code)]) if is_known else "unnamed" if code < 0 else "missing"
        )
    more = [f"and {len(codes) - _MAX_NAMED} more"] * (len(codes) > _MAX_NAMED)
    return f"{{{', '.join(shown + more)}}}"


def _time_text(seconds: float, kind: str) -> str:
    span = np.timedelta64(round(float(np.clip(seconds, -1e11, 1e11)) * 1e3), "ms")
    if kind != DATE:
        return str(span.item())
    text = np.datetime_as_string(np.datetime64(0, "s") + span, unit="auto")
    return str(text).replace("T", " ")


def _class_summary(classes: Array, counts: Floats, scores: Floats, digits: int) -> str:
    rows = ", ".join(
        f"{quoted(label)}: {count:.10g}" for label, count in zip(classes, counts, strict=True)
    )
    probability = scores.max() / scores.sum()
    return f"{quoted(classes[scores.argmax()])} (p = {probability:.{digits}g}; rows {{{rows}}})"


def _conditions(domain: Domain, nodes: MapTree, formatter: _RuleFormatter) -> Iterator[str]:
    """Say what sets each node apart from its sibling."""
    waiting = ["all rows"]
    for node in range(len(nodes.depths)):
        yield waiting.pop()
        if nodes.is_leaf[node]:
            continue
        # The next node is this one's lower half.
        pair = slice(node, node + 2)
        index = domain.splitting_axes(nodes.words[pair], nodes.depths[pair])[0]
        lower, upper = domain.boxes(nodes.words[pair], nodes.depths[pair])
        axis = domain.axes[index]
        # A column's first split is the one that parts its missing values from its values.
        if axis["has_missing"] and index not in _axes_above(domain, nodes, node):
            halves = "is not missing", "is missing"
        else:
            halves = formatter.halves(axis, lower[0, index], upper[1, index], upper[0, index])
        waiting += [f"{formatter.name(axis['column'])} {half}" for half in reversed(halves)]


def _axes_above(domain: Domain, nodes: MapTree, node: int) -> Array:
    depth = nodes.depths[node]
    return domain.splitting_axes(np.repeat(nodes.words[[node]], depth, axis=0), np.arange(depth))


def _rounded(cut: float, width: float, digits: int) -> str:
    places = digits - 1 - math.floor(math.log10(max(width, 5e-324)))
    return repr(round(float(cut), places) + 0.0).removesuffix(".0")
