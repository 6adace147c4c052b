"""Typical rows that move along one column, in the form of the user's table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._input.column_types import CATEGORY, DATE, ORDERED, TEXT
from .._input.parameters import column_indices
from .._input.restoring import restore_cells
from .._input.schema import Schema, as_frame
from .._input.tables import feature_labels
from .._typing import Array, Floats
from .drawing import cell_text

# Of a column of categories, so many of the most frequent are shown.
_MAX_CATEGORIES = 20


@dataclass
class Sweep:
    """`x` and `observed` are the column's places on the axis, in the typical and the given rows."""

    rows: Any
    x: Array
    observed: Array
    places: Array  # the typical row nearest to each given one, or -1
    label: str
    categories: list[str] | None
    held: dict[str, str]

    @classmethod
    def of(cls, estimator: Any, X: Any, feature: int | str, size: int) -> "Sweep":
        """Hold the other columns at their medians, or at their most frequent values."""
        schema, table = _read(estimator, X)
        names = np.array([column.name for column in schema.columns], object) if schema else None
        kinds = schema.kinds if schema else np.full(table.shape[1], "")
        (column,) = column_indices([feature], table.shape[1], names, "feature")
        labels = feature_labels(table.shape[1], names)
        is_category = np.isin(kinds, [CATEGORY, ORDERED])
        known = np.where(is_category & (table < 0), np.nan, table)  # New categories have no name.
        observed = known[:, column]
        values, counts = np.unique(observed[~np.isnan(observed)], return_counts=True)
        if len(values) < 2:
            raise ValueError(
                f"{labels[column]!r} has no range to move along. Choose a column that varies."
            )
        if is_category[column]:
            values = np.sort(values[np.argsort(-counts, kind="stable")[:_MAX_CATEGORIES]])
        else:
            values = np.linspace(values[0], values[-1], size)
        rows = np.tile(list(map(_typical, known.T, is_category)), (len(values), 1))
        rows[:, column] = values
        cells = list(rows[0])
        if schema:
            rounded = schema.encode(schema.decode(rows))  # Whole numbers and days stay so.
            rows = rounded[np.unique(rounded[:, column], return_index=True)[1]]
            cells = [
                restore_cells(rows[:1, i], column_schema)[0]
                for i, column_schema in enumerate(schema.columns)
            ]
        x = rows[:, column]
        places = np.searchsorted(x[:-1] / 2 + x[1:] / 2, observed)
        places[~np.isin(observed, x) if is_category[column] else np.isnan(observed)] = -1
        categories = None
        if schema and is_category[column]:
            categories = list(map(cell_text, restore_cells(x, schema.columns[column])))
            x = np.arange(len(x))
            observed = np.where(places < 0, np.nan, places)
        elif kinds[column] == DATE:
            x, observed = ((1000 * seconds).astype("M8[ms]") for seconds in (x, observed))
        held = {labels[i]: cell_text(cell) for i, cell in enumerate(cells) if i != column}
        return cls(
            schema.decode(rows) if schema else rows,
            x,
            observed,
            places,
            labels[column],
            categories,
            held,
        )


def _read(estimator: Any, X: Any) -> tuple[Schema | None, Floats]:
    """Read X as a bare regressor does, but with each free text as a category."""
    schema = getattr(getattr(estimator, "_input_format", None), "schema", None)
    if schema is not None:
        estimator._read_table(X)  # This checks the names and the width.
        if len(schema.text_columns):
            as_categories = Schema.fit(X, is_categorical=np.ones(len(schema.columns), bool))[0]
            pairs = zip(schema.columns, as_categories.columns, strict=True)
            schema = replace(
                schema, columns=[new if old.kind == TEXT else old for old, new in pairs]
            )
    elif as_frame(X) is not None:
        schema = Schema.fit(X)[0]
    table = (
        schema.encode(X) if schema else np.asarray(X.toarray() if sparse.issparse(X) else X, float)
    )
    if table.ndim != 2:
        raise ValueError("X must be a table with rows and columns.")
    return schema, table


def _typical(values: Floats, is_category: bool) -> float:
    known, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(known) == 0:
        return np.nan
    median = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
    return float(known[counts.argmax() if is_category else median])
