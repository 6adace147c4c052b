"""Estimators that learn, forget and merge rows exactly."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from .._codec import to_plain
from .._input.batch import Batch
from .._typing import Array
from .base import BaseBayes
from .jobs import Jobs
from .persistence import fingerprint

Self = TypeVar("Self", bound="BaseUpdatable[Any]")
# Carries out an update that has been planned. It cannot fail.
Commit = Callable[[], None]
# A stream that starts with fewer rows than the first number starts again from all its rows at
# each doubling, until it has the second number or, while it shows only one class, the third.
_FEW_ROWS = 20
_ENOUGH_ROWS = 1000
_MAX_EARLY_ROWS = 2**15


class Updatable(Protocol):
    """A fitted state whose rows can change."""

    def plan_update(self, batch: Batch, sign: int, names: Array | None, jobs: Jobs) -> Commit:
        """Prepare to add a batch or, with a sign of -1, to remove it, or raise KeyError."""

    def held_rows(self) -> Any:
        """Copy the rows, in the form that `plan_merge` takes."""

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        """Prepare to add the rows of a model on the same domain."""

    def emptied(self) -> Any:
        """Copy everything but the rows."""

    def domain(self) -> Any:
        """Give what two models must share for their rows to mean the same."""


State = TypeVar("State", bound=Updatable)


class BaseUpdatable(BaseBayes[State]):
    """The base of estimators with `partial_fit`, `forget` and `merge`."""

    _restarts_early: ClassVar[bool] = True
    _early_rows: Batch

    @abstractmethod
    def _read_batch(
        self, X: Any, y: Any, sample_weight: Any, *, first: bool = False, classes: Any = None
    ) -> Batch:
        """Check training data. The first batch sets the attributes that describe it."""

    @abstractmethod
    def _build(self, batch: Batch, *, streaming: bool) -> State:
        """Check the parameters, build the model and set the attributes that describe it."""

    def _fit(
        self: Self,
        X: Any,
        y: Any,
        sample_weight: Any,
        *,
        classes: Any = None,
        streaming: bool = False,
    ) -> Self:
        with self._draft() as draft:
            batch = draft._read_batch(X, y, sample_weight, first=True, classes=classes)
            draft._start_from(batch, streaming=streaming)
        return self

    def _start_from(self, batch: Batch, *, streaming: bool) -> None:
        """Build the model of a draft from its first batch."""
        if batch.X.shape[0] == 0:
            raise ValueError("Every row's weight is zero. Give some row a positive weight.")
        self._model = self._build(batch, streaming=streaming)
        self._finalise_domain()
        if streaming and self._restarts_early and _is_too_small(batch):
            self._early_rows = batch.take(np.arange(batch.X.shape[0]))

    def _learn(self: Self, X: Any, y: Any, sample_weight: Any, *, classes: Any = None) -> Self:
        with self._lock.updating:
            if not self.__sklearn_is_fitted__():
                return self._fit(X, y, sample_weight, classes=classes, streaming=True)
            if "_early_rows" not in vars(self):
                return self._update(X, y, sample_weight, sign=1)
            batch = self._read_batch(X, y, sample_weight)
            early = self._early_rows
            rows = early.followed_by(batch)
            n_before = early.X.shape[0]
            n_after = rows.X.shape[0]
            if n_after.bit_length() == n_before.bit_length():
                # A row that the provisional domain cannot hold starts the model again too.
                with suppress(ValueError):
                    self._apply(batch, sign=1, early_rows=rows)
                    return self
            with self._draft() as draft:
                draft._model = draft._build(rows, streaming=True)
                draft._early_rows = rows
                if n_after >= (_MAX_EARLY_ROWS if _is_too_small(rows) else _ENOUGH_ROWS):
                    draft._finalise_domain()
        return self

    def _update(self: Self, X: Any, y: Any, sample_weight: Any, *, sign: int) -> Self:
        with self._lock.updating:
            self._fitted_model()
            self._apply(self._read_batch(X, y, sample_weight), sign=sign)
        return self

    def _apply(self, batch: Batch, *, sign: int, early_rows: Batch | None = None) -> None:
        if batch.X.shape[0] == 0:
            return
        try:
            commit = self._plan(batch, sign)
        except KeyError:
            raise ValueError(
                "Cannot forget a row that was never added, or more of it than was added. "
                "Pass rows, labels and weights as they were fitted."
            ) from None
        self._commit(commit, early_rows)

    def _plan(self, batch: Batch, sign: int) -> Commit:
        return self._model.plan_update(batch, sign, self._names, self._jobs)

    def _commit(self, commit: Commit, early_rows: Batch | None = None) -> None:
        with self._lock.writing():
            commit()
            self._finalise_domain()
            if early_rows is not None:
                self._early_rows = early_rows

    def _finalise_domain(self) -> None:
        """Make the domain final."""
        self.__dict__.pop("_early_rows", None)

    def merge(self: Self, other: Self) -> Self:
        """Add all rows of another model, which stays as it is.

        Parameters
        ----------
        other : estimator
            A fitted estimator of the same class, with the same domain, priors and classes.
            `empty_copy` makes one.

        Returns
        -------
        self : object
            The model of both sets of rows.
        """
        self._fitted_model()
        if type(other) is not type(self):
            raise TypeError(
                f"Cannot merge a {type(other).__name__} into a {type(self).__name__}. "
                "Pass a fitted estimator of the same class."
            )
        # The two locks are never held together, so that models may merge into each other.
        with other._lock.reading():
            theirs = other._terms_of_merging()
            rows = other._model.held_rows()
        with self._lock.updating:
            for what, ours in self._terms_of_merging().items():
                if ours != theirs[what]:
                    raise ValueError(
                        f"Cannot merge models with different {what}. Start each part from "
                        "empty_copy() of one fitted model, and add its rows with partial_fit."
                    )
            self._commit(self._model.plan_merge(rows, self._jobs))
        return self

    def _terms_of_merging(self) -> dict[str, Any]:
        def values(*names: str) -> list[Any]:
            return [np.asarray(vars(self).get(name)).tolist() for name in names]

        return {
            "features": values("n_features_in_", "feature_names_in_"),
            "classes": values("classes_"),
            "categories or factors of weights": fingerprint(self._input_format.meaning()),
            "domains": fingerprint(to_plain(self._fitted_model().domain())),
            "priors": values("split_prior_", "alpha_"),
        }

    def empty_copy(self: Self) -> Self:
        """Make a model with the same domain, priors and classes, but no rows.

        Copies can learn separate parts of the data with `partial_fit`, and then `merge`.

        Returns
        -------
        estimator : object
            A fitted estimator that predicts from the prior.
        """
        with self._lock.updating:
            empty = self._fitted_model().emptied()
            # Parts can only merge if this model keeps the domain that they share.
            self._finalise_domain()
            return self._copy_with(empty)


def _is_too_small(batch: Batch) -> bool:
    has_one_class = batch.n_classes > 1 and batch.labels.min() == batch.labels.max()
    return bool(batch.X.shape[0] < _FEW_ROWS or has_one_class)
