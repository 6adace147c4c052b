"""Two tables as one set of binned features, made without regard to which table a row is from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._classifier.forest.bins import MAX_EDGES, fit_bins
from .._domain.empirical import EmpiricalDistributions
from .._domain.matching import KnownValues
from .._estimator.base import BaseBayes
from .._features.calendar import WEEKDAY, Calendar
from .._features.quantiles import normal_scores
from .._features.text import TextTable, numbers_of
from .._input.batch import stacked_rows
from .._input.column_schema import ColumnSchema
from .._input.column_types import CATEGORY, NUMBER, ORDERED, TEXT
from .._input.reading import as_one_column, check_same_width, is_list_of_texts
from .._input.records import frame_of_records
from .._input.schema import Schema, as_frame
from .._input.text.days import WEEKDAY_NAMES
from .._typing import Array, Floats, Table

# The bin of a missing value.
MISSING = MAX_EDGES + 1
# A sparse table is made dense, up to this size.
_MAX_DENSE_BYTES = 2**30
_MAX_COLUMNS = 4096


@dataclass
class Feature:
    """The bin of each row, for a user's column or something made of it.

    `schema` names and spells the values. With a `word`, they say whether a text has it.
    """

    column: int
    schema: ColumnSchema
    values: Floats
    bins: Array
    word: str | None = None

    @classmethod
    def of(
        cls, column: int, schema: ColumnSchema, values: Floats, word: str | None = None
    ) -> "Feature":
        """Cut numbers at quantiles. Categories get a bin each, and the rarest share one."""
        is_missing = np.isnan(values)
        if schema.kind == CATEGORY:
            codes, places, counts = np.unique(
                values[~is_missing], return_inverse=True, return_counts=True
            )
            # A code would betray which table named the category first.
            names = [repr(schema.levels[int(code)]) for code in codes]
            ranks = np.argsort(np.lexsort((np.array(names), -counts)), kind="stable")
            bins = np.full(len(values), MISSING)
            bins[~is_missing] = np.minimum(ranks, MAX_EDGES)[places]
        else:
            table = values[:, None]
            edges, _ = fit_bins(
                EmpiricalDistributions(table, None), np.zeros(1), np.zeros(1), open_ended=False
            )
            bins = np.where(is_missing, MISSING, edges.rank(table)[0])
        return cls(column, schema, values, bins.astype(np.uint8), word)

    @property
    def is_ordered(self) -> bool:
        """Whether the order of the bins means anything."""
        return self.schema.kind != CATEGORY

    @cached_property
    def scores(self) -> Floats:
        """The normal score of each bin. That of a missing value is 0."""
        counts = np.bincount(self.bins, minlength=MISSING + 1)[:MISSING]
        return np.append(normal_scores(counts + 1e-9), 0)


class PooledRows(NamedTuple):
    """The features of all rows, any terms of text, the user's columns, and a mark on X's rows."""

    features: list[Feature]
    texts: TextTable | None
    columns: list[ColumnSchema]
    is_first: Array


class _Reader(BaseBayes[None]):
    """Reads tables as the classifiers do."""

    _allows_missing = True
    text_features = "auto"

    def read(self, first: Any, second: Any) -> tuple[Table, Table, Schema]:
        """Let the first table decide the reading, with the categories of both."""
        table = self._read_table(first, first=True)
        self._model = None
        if (schema := self._input_format.schema) is not None:
            self._input_format = replace(
                self._input_format, schema=schema.with_levels_of(_as_table(second))
            )
        return table, self._read_table(second), self._schema


def _as_table(X: Any) -> Any:
    X = as_one_column(X)
    return np.asarray(X)[:, None] if as_frame(X) is None and np.ndim(X) == 1 else X


def _check_match(X: Any, Y: Any) -> None:
    check_same_width({"X": X, "Y": Y}, _MAX_COLUMNS, cure="Select fewer.")
    frames = as_frame(X), as_frame(Y)
    if frames[0] is not None and frames[1] is not None:
        for first, second in zip(frames[0].columns, frames[1].columns, strict=True):
            if first != second:
                raise ValueError(
                    f"X has the column {first!r} where Y has {second!r}. Give both the same "
                    "columns, in the same order."
                )


def pooled_features(X: Any, Y: Any) -> PooledRows:
    """Read both tables, and put the rows of Y below those of X."""
    X = frame_of_records(X)
    Y = frame_of_records(Y, names=None if (frame := as_frame(X)) is None else frame.columns)
    are_texts = is_list_of_texts(X) and is_list_of_texts(Y)
    if not are_texts:
        X, Y = _as_table(X), _as_table(Y)
        _check_match(X, Y)
    n_first = len(X) if are_texts else np.shape(X)[0]
    n_second = len(Y) if are_texts else np.shape(Y)[0]
    if sparse.issparse(X) or sparse.issparse(Y):
        n_bytes = 8 * (n_first + n_second) * np.shape(X)[1]
        if n_bytes > _MAX_DENSE_BYTES:
            raise ValueError(
                f"X and Y would take {n_bytes / 2**30:.1f} GiB as dense tables, and the limit for "
                "sparse ones is 1 GiB. Pass a sample of the rows, or fewer columns."
            )
    # The larger sample shows better how the columns are spelled.
    larger, smaller = (X, Y) if n_first >= n_second else (Y, X)
    try:
        first, second, schema = _Reader().read(larger, smaller)
    except ValueError as error:
        raise ValueError(
            f"X and Y cannot be read alike. With the larger one as 'fit': {error}"
        ) from error
    table = stacked_rows(first, second) if larger is X else stacked_rows(second, first)
    numbers = np.asarray(table.toarray() if sparse.issparse(table) else numbers_of(table), float)
    is_first = np.arange(len(numbers)) < n_first
    is_larger = is_first if larger is X else ~is_first
    for values in numbers.T:
        values[~is_larger] = KnownValues.of(values[is_larger]).matched(values[~is_larger])
    columns = [
        column if isinstance(column.name, str) else replace(column, name=f"x{i}")
        for i, column in enumerate(schema.columns)
    ]
    features = []
    for index, column in enumerate(columns):
        if column.kind == TEXT:
            column = ColumnSchema(f"length of {column.name}")
        features.append(Feature.of(index, column, numbers[:, index]))
    calendar = Calendar.fit(numbers, [column.column_type for column in columns])
    for part, values in zip(
        calendar.parts, calendar.expand(numbers).T[len(columns) :], strict=True
    ):
        kind, levels = (ORDERED, WEEKDAY_NAMES) if part.name == WEEKDAY else (NUMBER, [])
        column = ColumnSchema(f"{part.name} of {columns[part.column].name}", kind, levels)
        features.append(Feature.of(part.column, column, values))
    texts = table if isinstance(table, TextTable) else None
    return PooledRows(features, texts, columns, is_first)
