"""What the columns of a data frame were at `fit`, and how to read later frames alike."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from .._typing import Array, Floats, Plain
from .column_types import (
    BOOLEAN,
    CATEGORY,
    EMPTY,
    NUMBER,
    ORDERED,
)
from .restoring import describe_type, restore_frame
from .series import ColumnValues, plain_level, read_objects, read_series


def as_frame(X: Any) -> Any:
    """Wrap an eager data frame, and give None for anything else."""
    if isinstance(X, np.ndarray | list) or sparse.issparse(X):
        return None
    frame = nw.from_native(X, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def is_plain(X: Any) -> bool:
    """Tell whether a table is no data frame, or one of nothing but numbers and booleans."""
    if hasattr(X, "iloc") and np.ndim(X.dtypes) == 1:  # pandas answers this far sooner itself
        is_numeric = all(getattr(dtype, "kind", "O") in "biuf" for dtype in X.dtypes)
        return is_numeric or as_frame(X) is None
    frame = as_frame(X)
    return frame is None or all(t.is_numeric() or t == nw.Boolean for t in frame.schema.values())


def check_numeric_columns(X: Any) -> None:
    """Name a column of a frame that is not made of numbers, for a model that was."""
    if not is_plain(X):
        for series in as_frame(X).iter_columns():
            ColumnSchema(series.name, NUMBER, [], {}).encode(_read(series))


def _read(series: Any) -> ColumnValues:
    return read_series(series, f"column {series.name!r}")


@dataclass
class ColumnSchema:
    """A category's code is its place in `levels`, or a negative hash if it is not there."""

    name: Any
    kind: str
    levels: list[Any]
    native_type: Plain

    @classmethod
    def of(cls, series: Any, *, numbers_only: bool) -> "ColumnSchema":
        """Describe a column. With `numbers_only`, categories must spell numbers."""
        values = _read(series)
        name = plain_level(series.name)
        kind = values.kind
        levels = list(values.levels)
        native_type = describe_type(series)
        if kind == EMPTY:
            kind = NUMBER if series.dtype.is_numeric() else EMPTY
        parsed = values.parsed() if kind == CATEGORY else None
        # Text such as "29.85" is a number that a blank kept from being read as one.
        is_decimal = parsed is not None and "levels" not in native_type
        if parsed is not None and (numbers_only or (is_decimal and (parsed.numbers % 1 > 0).any())):
            return cls(name, NUMBER, [], native_type)
        if kind == CATEGORY and numbers_only:
            raise ValueError(
                f"Column {name!r} holds text or categories, and this density takes only numbers "
                "and dates. Use BayesChainDensity, which takes any table."
            )
        if kind == CATEGORY and native_type.get("ordered"):
            return cls(name, ORDERED, native_type["levels"], native_type)
        levels.sort(key=lambda level: (isinstance(level, str), level))
        return cls(name, kind, levels, native_type)

    @cached_property
    def _codes(self) -> dict[Any, int]:
        return {level: code for code, level in enumerate(self.levels)}

    @cached_property
    def _has_numbers(self) -> bool:
        return not all(isinstance(level, str) for level in self.levels)

    def encode(self, values: ColumnValues) -> Floats:
        """Turn values of this column's kind into numbers."""
        if EMPTY in (values.kind, self.kind):
            # Of a column that held nothing but missing values, a model knows only that much.
            return np.where(np.isnan(values.numbers), np.nan, 0.0)
        if self.kind in (CATEGORY, ORDERED):
            if values.kind in (NUMBER, BOOLEAN) and self._has_numbers:
                values = read_objects(values.numbers.astype(object), "", is_category=True)
            if values.kind == CATEGORY:
                return self._coded(values)
        elif self.kind in (NUMBER, BOOLEAN) and values.kind == CATEGORY:
            values = values.parsed() or values
        if values.kind == self.kind or {values.kind, self.kind} == {NUMBER, BOOLEAN}:
            return values.numbers
        raise ValueError(
            f"Column {self.name!r} held values of the kind '{self.kind}' in fit, and now holds the "
            f"kind '{values.kind}'. Convert it, or fit again."
        )

    def _coded(self, values: ColumnValues) -> Floats:
        codes = self._codes
        return values.looked_up([codes[v] if v in codes else _new_code(v) for v in values.levels])

    def to_plain(self) -> Plain:
        """Describe the column for a pickle."""
        return {
            "name": self.name,
            "kind": self.kind,
            "levels": self.levels,
            "native_type": self.native_type,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "ColumnSchema":
        """Undo `to_plain`."""
        return cls(
            name=plain["name"],
            kind=plain["kind"],
            levels=plain["levels"],
            native_type=plain["native_type"],
        )


def _new_code(level: Any) -> float:
    text = repr(level if isinstance(level, str) else float(level))
    return -1.0 - int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest(), "big")


@dataclass
class Schema:
    """The columns of a frame, and the library that it came from."""

    columns: list[ColumnSchema]
    library: str

    @classmethod
    def of(cls, X: Any, *, numbers_only: bool = False, always: bool = False) -> "Schema | None":
        """Describe a frame. One of plain numbers needs no schema, unless `always`."""
        if (not always and is_plain(X)) or (frame := as_frame(X)) is None:
            return None
        columns = [
            ColumnSchema.of(series, numbers_only=numbers_only) for series in frame.iter_columns()
        ]
        return cls(columns, nw.get_native_namespace(frame).__name__)

    @cached_property
    def kinds(self) -> Array:
        """The kind of each column."""
        return np.array([column.kind for column in self.columns])

    @cached_property
    def is_numeric(self) -> bool:
        """Whether a table of plain numbers can stand for a frame."""
        return bool(np.isin(self.kinds, [NUMBER, BOOLEAN]).all())

    def encode(self, X: Any) -> Floats:
        """Turn a frame, or an array of objects, with the right number of columns into numbers."""
        if (frame := as_frame(X)) is not None:
            found = (_read(series) for series in frame.iter_columns())
        else:
            table = np.asarray(X.toarray() if sparse.issparse(X) else X, object)
            found = (read_objects(items, f"column {i}") for i, items in enumerate(table.T))
        pairs = zip(self.columns, found, strict=True)
        return np.array([column.encode(values) for column, values in pairs], float).T

    def decode(self, table: Floats) -> Any:
        """Turn numbers back into a frame of the same library and types."""
        described = [(c.name, c.kind, c.levels, c.native_type) for c in self.columns]
        return restore_frame(table, described, self.library)

    def to_plain(self) -> Plain:
        """Describe the schema for a pickle."""
        columns = [column.to_plain() for column in self.columns]
        return {"columns": columns, "library": self.library}

    @classmethod
    def from_plain(cls, plain: Plain) -> "Schema":
        """Undo `to_plain`."""
        return cls(
            [ColumnSchema.from_plain(column) for column in plain["columns"]], plain["library"]
        )
