"""What every estimator has: a fit that is all or nothing, a reader of tables, and a pickle."""

import copy
import copyreg
from abc import ABC
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._features.text import TextTable
from .._input.batch import Batch
from .._input.column_types import ColumnType
from .._input.input_format import InputFormat
from .._input.messages import refusing_huge_integers
from .._input.reading import as_one_column, check_values, read_first_table, read_later_table
from .._input.records import cells_of_records, frame_of_records, is_records
from .._input.schema import Schema, as_arrow_table
from .._input.weights import check_weights, weight_factor
from .._typing import Array, Floats, Plain, Table
from .jobs import Jobs
from .locks import ModelLock, query
from .persistence import dump_state, load_state

Self = TypeVar("Self", bound="BaseBayes[Any]")
State = TypeVar("State")


class BaseBayes(BaseEstimator, ABC, Generic[State]):
    """The base of all estimators. `_model` is the fitted state, of each kind's own type."""

    # A slot is no part of `vars`, which is copied, compared and pickled.
    __slots__ = ("_lock",)
    _lock: ModelLock
    _model: State
    _input_format: InputFormat
    normalize_weights: bool
    _allows_missing: ClassVar[bool] = False
    _returns_frames: ClassVar[bool] = False

    def __new__(cls: type[Self], *arguments: Any, **named: Any) -> Self:
        self = super().__new__(cls)
        self._lock = ModelLock()
        return self

    @contextmanager
    def _draft(self: Self) -> Iterator[Self]:
        """Lend a copy to be fitted. This estimator takes its place only if that succeeds."""
        with self._lock.updating:
            draft = type(self).__new__(type(self))
            vars(draft).update(vars(self))
            yield draft
            with self._lock.writing():
                self.__dict__ = vars(draft)

    def _copy_with(self: Self, model: Any) -> Self:
        """Copy all but the fitted state."""
        other = type(self).__new__(type(self))
        # Requests for metadata point back to their estimator, and would bring all of it along.
        replacements = {id(self): other, id(self._model): model}
        other.__dict__ = copy.deepcopy(vars(self), replacements)
        return other

    def _fitted_model(self) -> State:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._model

    @property
    def _names(self) -> Array | None:
        return getattr(self, "feature_names_in_", None)

    @property
    def _record_keys(self) -> list[Any] | None:
        return self._input_format.other_names if self._names is None else self._names.tolist()

    @property
    def _jobs(self) -> Jobs:
        return Jobs()

    @property
    def feature_types_(self) -> Array:
        """How each column was read, such as "number", "category" or "date"."""
        self._fitted_model()
        return self._input_format.feature_types(self.n_features_in_)

    @property
    def _column_types(self) -> list[ColumnType]:
        return self._input_format.column_types(self.n_features_in_)

    @property
    def _schema(self) -> Schema:
        names = range(self.n_features_in_) if self._names is None else self._names
        return self._input_format.full_schema(names)

    @refusing_huge_integers("X")
    def _read_table(self, X: Any, *, first: bool = False, finite: bool = True) -> Table:
        X = as_arrow_table(X)
        if first:
            X = frame_of_records(X)
            self._input_format, table = read_first_table(  # type: ignore[misc]
                self, X, numbers_only=not self._allows_missing, keeps_types=self._returns_frames
            )
        else:
            self._fitted_model()
            if is_records(X):
                X = cells_of_records(X, self._record_keys)
                table = self._input_format.encode(X, self._record_keys)
            else:
                table = read_later_table(self, X, self._input_format)
        check_values(table, self._names, allows_missing=self._allows_missing, finite=finite)
        schema = self._input_format.schema
        if schema is not None and len(schema.text_columns):
            return TextTable.of(table, schema, as_one_column(X))
        return table

    def _read_weights(self, sample_weight: Any, n_rows: int, *, first: bool) -> Floats | None:
        """Check weights. Those of the first batch fix the factor that makes counts of them."""
        weights = check_weights(sample_weight, n_rows)
        if first:
            if weights is not None and not weights.any():
                raise ValueError("Every sample_weight is zero. Give some row a positive weight.")
            factor = weight_factor(weights, self.normalize_weights)
            self._input_format = replace(self._input_format, weight_factor=factor)  # type: ignore[misc]
        return weights

    def _read_rows(self, X: Any, sample_weight: Any, *, first: bool = False) -> Batch:
        """Check rows that have no labels."""
        table = self._read_table(X, first=first)
        weights = self._read_weights(sample_weight, table.shape[0], first=first)
        batch = Batch.unlabelled(table, weights)
        return replace(
            batch, weights=self._input_format.counts(weights, batch.labels)
        ).without_weightless()

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._allows_missing
        # The estimators that take no missing values take no categories either.
        tags.input_tags.categorical = self._allows_missing
        tags.input_tags.string = self._allows_missing
        return tags

    def __reduce__(self) -> tuple[Any, ...]:
        return vars(copyreg)["__newobj__"], (type(self),), self.__getstate__()

    @query
    def __getstate__(self) -> Plain:
        return dump_state(self.__dict__)

    def __setstate__(self, state: Plain) -> None:
        attributes = load_state(state, type(self))
        with self._lock.writing():
            self.__dict__.clear()
            self.__dict__.update(attributes)
