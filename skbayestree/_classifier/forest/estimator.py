"""A forest of Bayes trees for classes."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._domain.options import ColumnOptions
from ..._ensemble.distinct_rows import DistinctRows
from ..._estimator.jobs import ForestMixin
from ..._estimator.updates import Commit
from ..._features.calendar import Calendar
from ..._features.importances import ColumnSample
from ..._features.text import hashed_cells
from ..._features.time_column import TimeCandidates
from ..._input.batch import Batch
from ..._input.column_types import ColumnType, category_mask
from ..._input.groups import check_groups
from ..._input.parameters import check_flag, check_integer
from ..._input.weights import check_weights
from ..._typing import Floats
from ..base import BaseClassifier
from .calibration_window import MIN_WINDOW
from .fitting import ForestFitter
from .model import ForestModel
from .training_rows import ForestSettings

_MAX_LEVELS = 4096


class BayesForestClassifier(ForestMixin, BaseClassifier[ForestModel]):
    """Classification by stacking exact Bayes trees on random partitions.

    Its members cut the columns at random quantiles, level by level. In its greedy trees each
    cell chooses its own split, and a linear model follows slanted boundaries. Every tree averages
    exactly over its prunings. Exact leave-one-out predictions decide how all are stacked, which
    calibrates the probabilities without a validation set.

    Parameters
    ----------
    n_estimators : int, default=64
        The size of the forest: half as many deep members, up to as many members of four levels,
        and up to 1.5 times as many greedy trees. If `partial_fit` comes first, there are this many
        deep members.
    split_prior : float or "auto", default=0.95
        The prior probability that a member's cell is split. "auto" maximises the evidence of the
        first few members.
    alpha : float or "auto", default=0.2
        The symmetric Beta or Dirichlet prior on the masses of a split. "auto" likewise.
    max_depth : int, default=None
        The number of levels that a deep member chooses, up to 4,096, and the most splits above a
        cell of a greedy tree. None is 36 levels, and no limit for the greedy trees.
    bounds : "auto", "real", (low, high) or array-like of shape (n_features, 2), default="auto"
        Training rows must lie within explicit bounds. The cuts do not depend on them.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        No cut passes through a step of an explicit grid. Equal values are never parted anyway.
    calibration_window : int, default=None
        With a number, at least 50, `partial_fit` predicts its rows before it learns them, and the
        stacking is fitted to the last so many predictions. `forget` does not undo that. With None,
        the stacking stays as the first batch left it.
    time_feature : "auto", int, str or None, default="auto"
        The name or index of the column that is time. If validation forward in time prefers it, a
        second model that does not see this column predicts the rows beyond its training values.
        "auto" chooses among the dates that say something about the labels. None turns this off, and
        so does a first call of `partial_fit`.
    oob_score : bool, default=False
        Whether `fit` also predicts each training row from the other rows, or from the other groups.
    class_weight : dict, "balanced" or None, default=None
        Multiplies the weight of each class's rows. The first batch fixes what "balanced" means.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as categories. Their text is not
        parsed as numbers or dates.
    text_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as free text, whose words are used.
    normalize_weights : bool, default=False
        Whether the first batch fixes a factor that scales weights to their effective sample
        size. By default, weights are counts of rows.
    n_jobs : int, default=None
        The number of joblib jobs. It does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the partitions.
    verbose : int, default=0
        Above 0, `fit` reports its progress.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of how far the probabilities move when it is shuffled. For sparse or
        very wide tables, its share of the members' evidence about the labels.
    oob_decision_function_ : ndarray of shape (n_samples, n_classes)
        With `oob_score`, the held-out probabilities of the rows given to `fit`.
    oob_score_ : float
        With `oob_score`, their accuracy, weighted by `sample_weight`.
    group_feature_ : int or None
        The index of the column that was taken to name groups. A second model predicts the rows
        whose value in it is new or missing.
    time_feature_ : int or None
        The index of the column that was taken for the time.
    split_prior_, alpha_ : float
        The priors of all members.
    resolution_ : ndarray of shape (n_features,)
        The step of each column, 0 if it is continuous, or NaN if it was never examined.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesTreeClassifier : One tree, with an evidence and rules that can be read.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skbayestree import BayesForestClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> BayesForestClassifier(random_state=0).fit(X, y).predict([[5.0, 3.5, 1.4, 0.2]])
    array([0])
    """

    oob_decision_function_: Floats
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        n_estimators: int = 64,
        *,
        split_prior: float | str = 0.95,
        alpha: float | str = 0.2,
        max_depth: int | None = None,
        bounds: Any = "auto",
        resolution: Any = "auto",
        calibration_window: int | None = None,
        time_feature: int | str | None = "auto",
        oob_score: bool = False,
        class_weight: Any = None,
        categorical_features: Any = "auto",
        text_features: Any = "auto",
        normalize_weights: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.split_prior = split_prior
        self.alpha = alpha
        self.max_depth = max_depth
        self.bounds = bounds
        self.resolution = resolution
        self.calibration_window = calibration_window
        self.time_feature = time_feature
        self.oob_score = oob_score
        self.class_weight = class_weight
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.normalize_weights = normalize_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "BayesForestClassifier":
        """Grow the forest and calibrate it.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Training rows, with NaN for missing values. A list or series of texts is one column.
        y : array-like of shape (n_samples,)
            Class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row, which may be fractional or zero.
        groups : array-like of shape (n_samples,), default=None
            Labels of any type for rows that belong together, such as the visits of a patient.
            Whole groups are then held out, which calibrates the model for new groups. With
            metadata routing, it is requested by default.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._draft() as draft:
            rows = draft._read_all_rows(X, y, sample_weight, first=True)
            rows.groups = check_groups(groups, len(rows.labels), rows.weights)
            draft._start_from(rows.without_weightless(), streaming=False)
            if self.oob_score:
                draft._score_out_of_bag(rows, check_weights(sample_weight, len(rows.labels)))
        return self

    def _build(self, batch: Batch, *, streaming: bool) -> ForestModel:
        model = super()._build(batch, streaming=streaming)
        model.sample = ColumnSample.of(batch, category_mask(self._column_types))
        return model

    def _window_size(self) -> int | None:
        if self.calibration_window is None:
            return None
        return check_integer(self.calibration_window, "calibration_window (or None)", MIN_WINDOW)

    def _plan(self, batch: Batch, sign: int) -> Commit:
        model = self._model
        commits = [super()._plan(batch, sign)]
        if sign > 0 and (size := self._window_size()):
            commits += model.plan_calibration(batch, size, self._jobs)
        sample = model.sample and (model.sample if sign > 0 else model.sample.without(batch.X))

        def commit() -> None:
            for planned in commits:
                planned()
            model.sample = sample

        return commit

    def _importances(self) -> Floats:
        def variance_of_change(original: Floats, other: Floats) -> Floats:
            shares = (np.exp(original) + np.exp(other)) / 2
            changes = original - other
            changes -= (shares * changes).sum(axis=1, keepdims=True)
            return (shares * changes**2).sum(axis=1)

        model = self._model
        if model.sample is None:
            return super()._importances()
        return model.sample.effects(partial(model.log_proba, jobs=self._jobs), variance_of_change)

    @property
    def group_feature_(self) -> int | None:
        """The index of the column that was taken to name groups, or None."""
        group_column = self._fitted_model().group_column
        return None if group_column is None else group_column.column

    @property
    def time_feature_(self) -> int | None:
        """The index of the column that was taken for the time, or None."""
        time_column = self._fitted_model().time_column
        return None if time_column is None else time_column.column

    def _score_out_of_bag(self, rows: Batch, weights: Floats | None) -> None:
        """Add the rows without weight, which no forest has seen, to the held-out predictions."""
        is_held = rows.counts > 0
        probabilities = np.empty((len(is_held), rows.n_classes))
        probabilities[is_held] = self.oob_decision_function_
        if not is_held.all():
            probabilities[~is_held] = np.exp(self._log_proba(rows.X[~is_held]))
        self.oob_decision_function_ = probabilities
        self.oob_score_ = float(
            np.average(probabilities.argmax(axis=1) == rows.labels, weights=weights)
        )

    def _build_on(
        self,
        batch: Batch,
        types: list[ColumnType],
        options: ColumnOptions,
        calendar: Calendar,
        *,
        streaming: bool,
    ) -> tuple[ForestModel, Floats]:
        check_flag(self.oob_score, "oob_score")
        for name in "oob_decision_function_", "oob_score_":
            self.__dict__.pop(name, None)
        random = self._start()
        max_depth = None if self.max_depth is None else min(self.max_depth, _MAX_LEVELS)
        settings = ForestSettings(
            self.n_estimators,
            max_depth,
            self.split_prior,
            self.alpha,
            streaming=streaming,
            calibration_window=self._window_size(),
        )
        fitter = ForestFitter(types, options, settings, random, self._jobs)
        rows, places = DistinctRows.of(batch, hashed_cells(batch.X), category_mask(types))
        # The first batch of a stream is too short to say what later dates will bring.
        times = TimeCandidates.of(self.time_feature, self._column_types, self._names)
        model, resolution = fitter.fit_with_second_models(
            rows, TimeCandidates() if streaming else times, calendar.origins(self.n_features_in_)
        )
        if self.oob_score and not streaming:
            self.oob_decision_function_ = fitter.held_out_probabilities(rows, model)[places]
        return model, resolution
