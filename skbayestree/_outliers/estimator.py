"""An outlier detector that learns and forgets rows exactly."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin

from .._estimator.jobs import ForestMixin
from .._estimator.locks import query
from .._estimator.updates import BaseUpdatable
from .._input.batch import Batch
from .._typing import Array, Floats
from .model import DetectorModel

_AUTO_CONTAMINATION = 0.1


class BayesForestOutlierDetector(ForestMixin, OutlierMixin, BaseUpdatable[DetectorModel]):
    """Outlier and novelty detection by exact Bayes trees on random partitions.

    A row's score is the members' mean log density over a flat base, less a term for each value
    that is anomalous on its own or given the rest of its row. A row that the model holds is scored
    without itself, so old and new rows share one threshold. Frames may have categories, dates and
    missing values.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of members. Time and memory grow in proportion.
    contamination : float or "auto", default=0.1
        The share of rows to flag, above 0 and at most 0.5. "auto" is 0.1.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as categories. Their text is not
        parsed as numbers or dates.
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
    offset_ : float
        The threshold: `decision_function` is `score_samples` less this. It follows the rows that
        the model holds. A value that you assign stays until the next `fit`.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesChainDensity : A density of a whole table, which sums to 1 and can be sampled.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesForestOutlierDetector
    >>> X = np.random.default_rng(0).normal(size=(1000, 3))
    >>> model = BayesForestOutlierDetector(contamination=0.01, random_state=0).fit(X)
    >>> model.predict([[0.0, 0.5, 0.0], [0.0, 7.0, 0.0]])
    array([ 1, -1])
    >>> int(model.explain([[0.0, 7.0, 0.0]]).argmax())
    1
    """

    _allows_missing = True
    _restarts_early = False

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        contamination: float | str = 0.1,
        categorical_features: Any = "auto",
        normalize_weights: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.contamination = contamination
        self.categorical_features = categorical_features
        self.normalize_weights = normalize_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> "BayesForestOutlierDetector":
        """Hold these rows and no others.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Training rows, which may include outliers.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row, which may be fractional or zero.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, None, sample_weight)

    def partial_fit(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> "BayesForestOutlierDetector":
        """Add rows, which may lie anywhere and have new categories.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows to add.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row.

        Returns
        -------
        self : object
            The model of all rows that it now holds, in whichever order they came.
        """
        return self._learn(X, None, sample_weight)

    def forget(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> "BayesForestOutlierDetector":
        """Remove rows that were added before, and free their memory.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the model holds.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count to remove of each row.

        Returns
        -------
        self : object
            The model of the rows that are left.
        """
        return self._update(X, None, sample_weight, sign=-1)

    @property
    @query
    def offset_(self) -> float:
        """The score below which a row is an outlier."""
        return self._fitted_model().offset(self._jobs)

    @offset_.setter
    def offset_(self, value: float) -> None:
        if not isinstance(value, Real) or np.isnan(float(value)):
            raise ValueError(f"offset_ must be a number on the scale of the scores; got {value!r}.")
        with self._lock.writing():
            self._fitted_model().fixed_offset = float(value)

    @query
    def score_samples(self, X: ArrayLike) -> Floats:
        """Compute how usual rows are.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the model holds, or new ones.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            Finite, in nats. The lower, the more anomalous.
        """
        table = self._read_table(X)
        return self._model.scores(table, self._jobs)

    @query
    def decision_function(self, X: ArrayLike) -> Floats:
        """Compute `score_samples` less `offset_`.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the model holds, or new ones.

        Returns
        -------
        margins : ndarray of shape (n_samples,)
            Negative for outliers.
        """
        # The threshold comes first, since it leaves the scores of held rows to be looked up.
        table = self._read_table(X)
        offset = self.offset_
        return self._model.scores(table, self._jobs) - offset

    def predict(self, X: ArrayLike) -> Array:
        """Flag outliers.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the model holds, or new ones.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            -1 for an outlier, and 1 for any other row.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    @query
    def explain(self, X: ArrayLike) -> Floats:
        """Share out each row's surprise among its columns.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows that the model holds, or new ones.

        Returns
        -------
        surprise : ndarray of shape (n_samples, n_features)
            In nats; the largest entry of a row names its most anomalous value. A row's entries add
            up to how far its score lies below the mean score of the held rows. Values that are
            anomalous only together share their surprise.
        """
        table = self._read_table(X)
        return self._model.surprises(table, self._jobs)

    def _read_batch(
        self, X: Any, y: Any, sample_weight: Any, *, first: bool = False, classes: Any = None
    ) -> Batch:
        return self._read_rows(X, sample_weight, first=first)

    def _build(self, batch: Batch, *, streaming: bool) -> DetectorModel:
        share: Any = self.contamination
        if isinstance(share, str) and share == "auto":
            share = _AUTO_CONTAMINATION
        if not isinstance(share, Real) or not 0 < float(share) <= 0.5:
            raise ValueError(
                f"contamination must be 'auto' or a share above 0 and at most 0.5; got {share!r}."
            )
        seeds = self._start().integers(2**64, size=self.n_estimators, dtype=np.uint64)
        return DetectorModel.fit(batch, self._column_types, float(share), seeds, self._jobs)
