"""What the columns of a table were at `fit`, and how to read later tables alike."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from .._codec import stored
from .._typing import Array, Floats
from .column_schema import ColumnSchema
from .column_types import BOOLEAN, CATEGORY, NUMBER, TEMPORAL_KINDS, TEXT
from .few_rows import columns_of_cells, encode_cells
from .levels import distinct_levels
from .restoring import restore_array, restore_frame
from .series import ColumnValues, read_objects, read_series
from .text.markers import is_missing_marker


def as_arrow_table(X: Any) -> Any:
    """Make a table of an Arrow record batch, and leave anything else as it is."""
    arrow = sys.modules.get("pyarrow")
    return arrow.Table.from_batches([X]) if arrow and isinstance(X, arrow.RecordBatch) else X


def as_frame(X: Any) -> Any:
    """Wrap an eager data frame, and give None for anything else."""
    if isinstance(X, np.ndarray | list) or sparse.issparse(X):
        return None
    frame = nw.from_native(as_arrow_table(X), pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Compute its rows first, as with X.collect().")
    return frame if isinstance(frame, nw.DataFrame) else None


def is_plain(X: Any) -> bool:
    """Tell whether a table is a frame of only numbers and booleans, or no frame and no dates."""
    if isinstance(X, np.ndarray):
        return X.dtype.kind not in "mM"
    if hasattr(X, "iloc") and np.ndim(X.dtypes) == 1:  # pandas answers this far sooner itself
        is_numeric = all(getattr(dtype, "kind", "O") in "biuf" for dtype in X.dtypes)
        return is_numeric or as_frame(X) is None
    frame = as_frame(X)
    return frame is None or all(t.is_numeric() or t == nw.Boolean for t in frame.schema.values())


def _array_columns(X: Any) -> Array:
    X = X.toarray() if sparse.issparse(X) else X
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(object), np.nan)
    return (X if isinstance(X, np.ndarray) else np.asarray(X, object)).T


@stored
@dataclass
class Schema:
    """The columns of a table, and the library of a frame or None for an array."""

    columns: list[ColumnSchema]
    library: str | None

    @classmethod
    def fit(
        cls,
        X: Any,
        *,
        numbers_only: bool = False,
        is_categorical: Array | None = None,
        is_text: Array | None = None,
    ) -> tuple["Schema", Floats]:
        """Describe a frame or a dense array, and turn it into numbers.

        With a mask `is_text`, its other columns may be found to be free text too.
        """
        n_columns = np.shape(X)[1]
        is_categorical = np.zeros(n_columns, bool) if is_categorical is None else is_categorical
        settings: list[dict[str, Any]] = [
            {
                "numbers_only": numbers_only,
                "is_categorical": bool(is_categorical[index]),
                "is_text": False if is_text is None else (bool(is_text[index]) or None),
            }
            for index in range(n_columns)
        ]
        if (frame := as_frame(X)) is not None:
            library = nw.get_native_namespace(frame).__name__
            pairs = zip(frame.iter_columns(), settings, strict=True)
            fitted = [ColumnSchema.fit(series, **setting) for series, setting in pairs]
        else:
            library = None
            fitted = []
            for index, (items, setting) in enumerate(zip(_array_columns(X), settings, strict=True)):
                column = ColumnSchema(index)
                if items.dtype.kind in "mM":
                    column.native_type = {"numpy": str(items.dtype)}
                by_cell = bool(setting["is_categorical"] or setting["is_text"])
                values = read_objects(items, column.label, as_category=by_cell)
                fitted.append((column, column.learn(values, **setting)))
        table = np.array([numbers for _, numbers in fitted], float).T
        return cls([column for column, _ in fitted], library), table

    @cached_property
    def kinds(self) -> Array:
        """The kind of each column."""
        return np.array([column.kind for column in self.columns])

    @cached_property
    def is_numeric(self) -> bool:
        """Whether a table of plain numbers can stand for a frame."""
        return bool(np.isin(self.kinds, [NUMBER, BOOLEAN]).all())

    def encode(self, X: Any) -> Floats:
        """Turn a frame or an array with the right number of columns into numbers."""
        encoded = []
        if (frame := as_frame(X)) is not None:
            encoded = self._encode_frame(frame)
        else:
            for column, items in zip(self.columns, _array_columns(X), strict=True):
                # The densities draw dates as arrays of seconds.
                is_seconds = items.dtype.kind == "f" and not column.is_eight_digits
                if column.kind in TEMPORAL_KINDS and is_seconds:
                    encoded.append(column.in_seconds(items) if self.library == "polars" else items)
                else:
                    values = read_objects(items, column.label, as_category=column.is_read_by_cell)
                    encoded.append(column.encode(values))
        return np.array(encoded, float).T

    def _encode_frame(self, frame: Any) -> list[Floats]:
        cells = columns_of_cells(frame)
        encoded = []
        for index, (column, name) in enumerate(zip(self.columns, frame.columns, strict=True)):
            numbers = None if cells is None else encode_cells(column, cells[index])
            if numbers is None:
                series = frame.get_column(name)
                values = read_series(series, column.label, as_category=column.is_read_by_cell)
                numbers = column.encode(values)
            encoded.append(numbers)
        return encoded

    @cached_property
    def text_columns(self) -> Array:
        """The indices of the columns of free text."""
        return np.flatnonzero(self.kinds == TEXT)

    def _read_column(self, X: Any, index: int, *, as_category: bool) -> ColumnValues:
        label = self.columns[index].label
        if (frame := as_frame(X)) is None:
            return read_objects(_array_columns(X)[index], label, as_category=as_category)
        return read_series(frame[:, index], label, as_category=as_category)

    def cells(self, X: Any, index: int) -> ColumnValues:
        """Read the distinct cells of one column, whatever its kind."""
        return self._read_column(X, index, as_category=True)

    def is_present(self, X: Any, index: int) -> Array:
        """Mark a column's cells that are neither missing values nor markers of one."""
        values = self._read_column(X, index, as_category=False)
        if values.kind != CATEGORY:
            return ~np.isnan(values.numbers)
        return values.looked_up([not is_missing_marker(str(cell)) for cell in values.levels]) > 0

    def with_levels_of(self, X: Any) -> "Schema":
        """Copy the schema, with the categories that only X has after the known ones."""
        columns = list(self.columns)
        for index, column in enumerate(self.columns):
            if column.is_category:
                cells = self.cells(X, index).levels
                new = [cell for cell in cells if column.code_of(cell) < 0]
                columns[index] = replace(
                    column, levels=column.levels + distinct_levels(new, [1] * len(new))
                )
        return replace(self, columns=columns)

    def decode(self, table: Floats) -> Any:
        """Turn numbers back into a table of the same library and types."""
        if self.library is None:
            return restore_array(table, self.columns)
        return restore_frame(table, self.columns, self.library)
