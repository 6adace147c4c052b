"""What every estimator has: a fit that is all or nothing, a reader of tables, and a pickle."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Generic, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._input.tables import canonical, table_checks
from .._typing import Array, Plain, Table
from .jobs import Jobs
from .locks import ModelLock, query
from .persistence import Storable, constructor_of, dump_state, load_state

Self = TypeVar("Self", bound="BaseBayes[Any]")
State = TypeVar("State", bound=Storable)


class BaseBayes(BaseEstimator, ABC, Generic[State]):
    """The base of all estimators. `_model` is the fitted state, of each kind's own type."""

    # A slot is no part of `vars`, which is copied, compared and pickled.
    __slots__ = ("_lock",)
    _lock: ModelLock
    _model: State
    _allows_gaps: ClassVar[bool] = False

    def __new__(cls: type[Self], *arguments: Any, **named: Any) -> Self:
        self = super().__new__(cls)
        self._lock = ModelLock()
        return self

    @abstractmethod
    def _model_from_plain(self, plain: Plain) -> State:
        """Rebuild the fitted state from a pickle."""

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
        stand_ins = {id(self): other, id(self._model): model}
        other.__dict__ = copy.deepcopy(vars(self), stand_ins)
        return other

    def _fitted_model(self) -> State:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._model

    @property
    def _names(self) -> Array | None:
        return getattr(self, "feature_names_in_", None)

    @property
    def _jobs(self) -> Jobs:
        return Jobs()

    def _read_table(self, X: Any, *, first: bool = False, finite: bool = True) -> Table:
        if not first:
            self._fitted_model()
        checks = table_checks(X, "allow-nan" if self._allows_gaps else finite)
        return canonical(validate_data(self, X, reset=first, **checks))

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._allows_gaps
        return tags

    def __reduce__(self) -> tuple[Any, ...]:
        return *constructor_of(type(self)), self.__getstate__()

    @query
    def __getstate__(self) -> Plain:
        return dump_state(self.__dict__)

    def __setstate__(self, state: Plain) -> None:
        attributes = load_state(state, self._model_from_plain)
        with self._lock.writing():
            self.__dict__.clear()
            self.__dict__.update(attributes)
