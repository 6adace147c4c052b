"""A model's output on rows whose cells come partly from one row and partly from another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._classifier.base import BaseClassifier
from .._features.text import TextTable, mixed_rows, numbers_of
from .._input.batch import stacked_rows
from .._input.reading import as_one_column, check_same_width, is_list_of_texts
from .._input.records import frame_of_records
from .._input.schema import as_frame
from .._regressor.estimator import BayesForestRegressor
from .._typing import Array, Floats

# A row takes time in proportion to the square of its width.
MAX_COLUMNS = 1000
# Isotonic calibration gives probabilities of 0, whose logarithms would be infinite.
_LEAST_PROBABILITY = 1e-6


def final_estimator(estimator: Any) -> tuple[Any, bool]:
    """Find the estimator within others, and tell whether they change its rows or its answers."""
    is_wrapped = False
    while not isinstance(estimator, BaseClassifier | BayesForestRegressor):
        if isinstance(estimator, Pipeline):
            is_wrapped |= len(estimator) > 1
            estimator = estimator[-1]
        elif isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, TunedThresholdClassifierCV | FixedThresholdClassifier):
            check_is_fitted(estimator)
            estimator = getattr(estimator, "estimator_", estimator.estimator)
        elif isinstance(estimator, CalibratedClassifierCV):
            check_is_fitted(estimator)
            is_wrapped = True
            estimator = estimator.calibrated_classifiers_[0].estimator
        elif isinstance(estimator, TransformedTargetRegressor):
            check_is_fitted(estimator)
            is_wrapped = True
            estimator = estimator.regressor_
        else:
            raise TypeError(
                f"Cannot explain a {type(estimator).__name__}. Pass a fitted BayesTreeClassifier, "
                "BayesForestClassifier or BayesForestRegressor, or a pipeline or search that ends "
                "in one."
            )
    estimator._fitted_model()
    return estimator, is_wrapped


def outputs_of(estimator: Any, X: Any) -> Floats:
    """Give what is explained for rows in the user's form, with a column for each output."""
    if not isinstance(final_estimator(estimator)[0], BaseClassifier):
        return _outputs(np.ravel(estimator.predict(X)))
    if hasattr(estimator, "predict_log_proba"):
        return _outputs(estimator.predict_log_proba(X))
    return _outputs(np.log(np.maximum(estimator.predict_proba(X), _LEAST_PROBABILITY)))


@dataclass
class Mixer:
    """The rows to explain, followed by those of the background.

    `predict` takes, for each new row and column, the number of the row that gives the cell. It
    returns a column for each output. Cells with equal `codes` are known to be equal.
    """

    predict: Callable[[Array], Floats]
    codes: Array

    @classmethod
    def of(cls, estimator: Any, X: Any, background: Any) -> "Mixer":
        """Mix checked rows for a bare estimator, which then reads each cell only once."""
        final, is_wrapped = final_estimator(estimator)
        cure = "Use feature_importances_, or give the model its text as one column."
        check_same_width({"X": X, "background": background}, MAX_COLUMNS, cure)
        n_rows, n_columns = np.shape(as_one_column(X))
        n_rows += np.shape(background)[0]
        is_classifier = isinstance(final, BaseClassifier)
        if is_wrapped:
            mix = _native_mixing(X, background)
            codes = np.broadcast_to(np.arange(n_rows)[:, None], (n_rows, n_columns))
            return cls(lambda sources: outputs_of(estimator, mix(sources)), codes)
        both = stacked_rows(*(_dense(final._read_table(table)) for table in (X, background)))
        answer = final._log_proba if is_classifier else final._predict
        codes = np.nan_to_num(numbers_of(both).astype(float), nan=np.inf)
        if isinstance(both, TextTable):
            codes[:, both.columns] = np.arange(n_rows)[:, None]
        return cls(lambda sources: _outputs(answer(mixed_rows(both, sources))), codes)


def _dense(X: Any) -> Any:
    return X.toarray() if sparse.issparse(X) else X


def _outputs(answers: Floats) -> Floats:
    """Give a regressor's prediction, the log odds of two classes, or centred log probabilities."""
    if answers.ndim == 1:
        return answers[:, None]
    if answers.shape[1] == 2:
        return np.diff(answers)
    return answers - answers.mean(axis=1, keepdims=True)


def _native_mixing(X: Any, background: Any) -> Callable[[Array], Any]:
    """Mix rows in the form that the user gave them, which a pipeline's steps expect."""
    frames = as_frame(X), as_frame(background)
    if frames[0] is None and frames[1] is None:
        cells = np.concatenate([cells_of(X), cells_of(background)])
        if is_list_of_texts(X):
            return lambda sources: cells[sources[:, 0], 0].tolist()
        as_given = sparse.csr_matrix if sparse.issparse(X) else np.asarray
        return lambda sources: as_given(np.take_along_axis(cells, sources, axis=0))
    if (
        any(frame is None for frame in frames)
        or frames[0].implementation != frames[1].implementation
    ):
        raise ValueError("For a pipeline, X and background must be tables of the same library.")
    both = _stacked(*frames)

    def mix(sources: Array) -> Any:
        columns = (
            nw.maybe_reset_index(series[rows].to_frame())
            for series, rows in zip(both.iter_columns(), sources.T, strict=True)
        )
        return nw.concat(list(columns), how="horizontal").to_native()

    return mix


def _stacked(first: Any, second: Any) -> Any:
    """Put one frame below another, in the first one's order of columns and in common types."""
    if set(first.columns) != set(second.columns):
        raise ValueError(
            f"X has the columns {first.columns}, and background has {second.columns}. Give both "
            "the same."
        )
    columns = []
    for name in first.columns:
        pair = first.get_column(name), second.get_column(name)
        if pair[0].dtype != pair[1].dtype and not first.implementation.is_pandas_like():
            is_numeric = all(series.dtype.is_numeric() for series in pair)
            common = nw.Float64 if is_numeric else pair[1].dtype
            pair = pair[0].cast(common), pair[1].cast(common)
        columns.append(nw.maybe_reset_index(nw.concat([series.to_frame() for series in pair])))
    return nw.concat(columns, how="horizontal")


def as_table_for(estimator: Any, X: Any) -> Any:
    """Make a frame of records, unless a pipeline's first step takes them as they are."""
    names = getattr(estimator, "feature_names_in_", None)
    return X if names is None else frame_of_records(X, names.tolist())


def cells_of(X: Any) -> Array:
    """Give a table's own values, as objects unless all are numbers."""
    if (frame := as_frame(X)) is None:
        X = _dense(as_one_column(X))
        has_text = isinstance(X, list) and np.asarray(X).dtype.kind == "U"
        return np.array(X, object if has_text else None)
    if all(dtype.is_numeric() for dtype in frame.schema.values()):
        return np.column_stack(
            [series.cast(nw.Float64).to_numpy() for series in frame.iter_columns()]
        )
    return np.column_stack(
        [np.fromiter(series.to_list(), object) for series in frame.iter_columns()]
    )
