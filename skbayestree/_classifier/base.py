"""What a tree and a forest of classifiers share: labels, missing values and predictions."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets, unique_labels

from .._domain.options import ColumnOptions
from .._estimator.keyed import TreeParametersMixin
from .._estimator.locks import query
from .._estimator.updates import BaseUpdatable
from .._features.calendar import Calendar
from .._input.batch import Batch
from .._input.column_types import ColumnType
from .._input.labels import check_target, number_labels, warn_of_spellings
from .._input.weights import class_factors
from .._typing import Array, Floats, Table
from .model import ClassifierModel

Self = TypeVar("Self", bound="BaseClassifier[Any]")
State = TypeVar("State", bound=ClassifierModel[Any])


class BaseClassifier(TreeParametersMixin, ClassifierMixin, BaseUpdatable[State]):
    """The base of both classifiers."""

    _allows_missing = True
    classes_: Array
    class_weight: Any

    def fit(self: Self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the domain and compute the posterior.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Training rows, with NaN for missing values. A list or series of texts is one column.
        y : array-like of shape (n_samples,)
            Class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row, which may be fractional or zero.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def partial_fit(
        self: Self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Add rows. The first batch fixes the domain, the priors and the classes.

        A first batch given here keeps every column, since later rows may need it. One given to
        `fit` keeps only the columns that help, which is better for wide data such as text.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the domain can hold.
        y : array-like of shape (n_samples,)
            Class labels.
        classes : array-like of shape (n_classes,), default=None
            All labels that will ever occur. By default, those of the first batch.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row.

        Returns
        -------
        self : object
            The model, as a fresh fit on the same domain would leave it.
        """
        is_repeated = self.__sklearn_is_fitted__() and classes is not None
        if is_repeated and not np.array_equal(unique_labels(classes), self.classes_):
            raise ValueError(
                f"classes={classes!r} differs from {self.classes_!r}, which the first batch "
                "fixed. Pass the same classes, or fit again."
            )
        return self._learn(X, y, sample_weight, classes=classes)

    def forget(
        self: Self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Remove rows that were added before.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the model holds.
        y : array-like of shape (n_samples,)
            The labels with which they were added.
        sample_weight : array-like of shape (n_samples,), default=None
            The count to remove of each row.

        Returns
        -------
        self : object
            The model, as a fresh fit on the same domain would leave it.
        """
        return self._update(X, y, sample_weight, sign=-1)

    @query
    def predict(self, X: ArrayLike) -> Array:
        """Predict the most probable class.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows, with NaN for missing values.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            Labels from `classes_`.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Compute the probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows, with NaN for missing values.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    @query
    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Compute the log probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows, with NaN for missing values.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            Finite, in the order of `classes_`.
        """
        return self._log_proba(self._read_table(X))

    def _log_proba(self, table: Table) -> Floats:
        return self._model.log_proba_by_blocks(table, self._jobs)

    @property
    @query
    def feature_importances_(self) -> Floats:
        """Each column's share of what the model uses. All zero if it uses none."""
        self._fitted_model()
        importances = self._lock.cached("importances", self._importances)
        return importances / (importances.sum() or 1)

    def _importances(self) -> Floats:
        return self._model.importances(self.n_features_in_, self._jobs)

    def _read_batch(
        self, X: Any, y: Any, sample_weight: Any, *, first: bool = False, classes: Any = None
    ) -> Batch:
        return self._read_all_rows(
            X, y, sample_weight, first=first, classes=classes
        ).without_weightless()

    def _read_all_rows(
        self, X: Any, y: Any, sample_weight: Any, *, first: bool, classes: Any = None
    ) -> Batch:
        table = self._read_table(X, first=first)
        y = check_target(y, table.shape[0], type(self).__name__)
        weights = self._read_weights(sample_weight, len(y), first=first)
        if first:
            # Few rows of many classes that are named are no sign of a regression target.
            check_classification_targets(y if classes is None else np.tile(classes, 2))
            self.classes_ = np.unique(y) if classes is None else unique_labels(classes)
            warn_of_spellings(self.classes_)
        labels = number_labels(y, self.classes_)
        n_classes = len(self.classes_)
        if first:
            totals = np.bincount(labels, self._input_format.counts(weights, labels), n_classes)
            factors = class_factors(self.class_weight, self.classes_, totals.astype(float))
            self._input_format = replace(self._input_format, class_factors=factors)
        return Batch(self._input_format.counts(weights, labels), labels, n_classes, table)

    def _build(self, batch: Batch, *, streaming: bool) -> State:
        calendar = self._fit_calendar(batch, streaming=streaming)
        types, options = self._expanded_columns(batch, calendar)
        batch = replace(batch, X=calendar.expand(batch.X))
        model, resolution = self._build_on(batch, types, options, calendar, streaming=streaming)
        model.calendar = calendar
        self.resolution_ = resolution[: self.n_features_in_]
        return self._report(model)

    def _expanded_columns(
        self, batch: Batch, calendar: Calendar
    ) -> tuple[list[ColumnType], ColumnOptions]:
        """Check the parameters, and describe the user's columns and those of the calendar."""
        options = self._check_parameters(batch, self._names)
        return calendar.expand_types(self._column_types), options.extended(len(calendar.parts))

    def _fit_calendar(self, batch: Batch, *, streaming: bool) -> Calendar:
        return Calendar.fit(batch.X, self._column_types, open_ended=streaming)

    @abstractmethod
    def _build_on(
        self,
        batch: Batch,
        types: list[ColumnType],
        options: ColumnOptions,
        calendar: Calendar,
        *,
        streaming: bool,
    ) -> tuple[State, Floats]:
        """Build the model, and give the resolution of each column."""
