"""An imputer for tables with numbers, categories and dates."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._conditional.input_selection import NARROW_TABLE
from .._conditional.link_building import describe_targets, link_parameters, merge_equal_rows
from .._conditional.training_data import TrainingData
from .._estimator.base import BaseBayes
from .._estimator.jobs import ForestMixin
from .._estimator.locks import query
from .._input.filling import with_cells
from .._input.messages import warn
from .._input.named_columns import parse_column_bounds
from .._input.parameters import check_flag, check_integer
from .._input.records import frame_of_records
from .._input.schema import as_frame
from .._input.tables import check_bounds, check_magnitudes
from .._typing import Floats
from .model import ImputerModel

MAX_COLUMNS = 1024
_ROUNDS_OF_GUESSES = 2
_ROUNDS_OF_DRAWS = 4


class BayesForestImputer(
    ForestMixin, OneToOneFeatureMixin, TransformerMixin, BaseBayes[ImputerModel]
):
    """Imputation of numbers, categories and dates, by best guesses or by draws.

    Each column is predicted from the others by the conditional models of `BayesChainDensity`, in a
    few rounds. It assumes that whether a value is missing depends only on values that are present.

    Parameters
    ----------
    n_estimators : int, default=8
        The number of members in each forest of a number's model. A model with ten or more inputs,
        and one that chooses among categories, has twice as many.
    max_iter : int or "auto", default="auto"
        The number of rounds. "auto" is 2, or 4 with `sample_posterior`.
    sample_posterior : bool, default=False
        Whether to draw the missing values, which keeps spreads and correlations. Several values of
        `random_state` then give a multiple imputation. By default, a number gets its conditional
        mean on the column's grid, and a category its most probable level.
    bounds : "auto", (low, high), array-like of shape (n_features, 2) or dict, default="auto"
        The least and the greatest value of each column, or a dict from some columns to their
        `(low, high)`. Filled values keep to them. Categories ignore them.
    resolution : "auto", float or sequence of them, default="auto"
        The step of each column's grid, or 0 if it is continuous, as in `BayesChainDensity`.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as categories. Their text is not
        parsed as numbers or dates.
    normalize_weights : bool, default=False
        Whether weights are scaled to their effective sample size. By default, they are counts.
    n_jobs : int, default=None
        The number of joblib jobs, which build the models of a round. It does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the forests and the draws.
    verbose : int, default=0
        Above 0, `fit` reports its progress.

    Attributes
    ----------
    n_iter_ : int
        The number of rounds. A table without missing values needs at most two.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesChainDensity : Draws whole rows, also given some of their columns.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesForestImputer
    >>> rooms = np.arange(200) % 5 + 1
    >>> imputer = BayesForestImputer(random_state=0).fit(np.c_[rooms, 25 * rooms])
    >>> imputer.transform([[2, np.nan], [np.nan, 100]])
    array([[  2.,  50.],
           [  4., 100.]])
    """

    _allows_missing = True
    _returns_frames = True

    def __init__(
        self,
        n_estimators: int = 8,
        *,
        max_iter: int | str = "auto",
        sample_posterior: bool = False,
        bounds: Any = "auto",
        resolution: Any = "auto",
        categorical_features: Any = "auto",
        normalize_weights: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_iter = max_iter
        self.sample_posterior = sample_posterior
        self.bounds = bounds
        self.resolution = resolution
        self.categorical_features = categorical_features
        self.normalize_weights = normalize_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> "BayesForestImputer":
        """Learn each column from the others.

        Parameters
        ----------
        X : {array-like, data frame} of shape (n_samples, n_features)
            Training rows, which may have text, dates and missing values.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row, which may be fractional or zero.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        _check_dense(X)
        with self._draft() as draft:
            draft._build(X, sample_weight)
        return self

    def _build(self, X: Any, sample_weight: Any) -> None:
        random = self._start()
        check_flag(self.sample_posterior, "sample_posterior")
        if isinstance(self.max_iter, str) and self.max_iter == "auto":
            n_rounds = _ROUNDS_OF_DRAWS if self.sample_posterior else _ROUNDS_OF_GUESSES
        else:
            n_rounds = check_integer(self.max_iter, "max_iter ('auto' by default)", 1)
        batch = self._read_rows(X, sample_weight, first=True)
        if (n_columns := batch.X.shape[1]) > MAX_COLUMNS:
            raise ValueError(
                f"X has {n_columns:,} columns, and the imputer takes {MAX_COLUMNS:,}: each has its "
                "own forests. Impute groups of related columns with a ColumnTransformer."
            )
        table, counts = merge_equal_rows(np.asarray(batch.X, float), batch.counts)
        if len(empty := np.flatnonzero(np.isnan(table).all(axis=0))):
            names = ", ".join(self._schema.columns[column].label for column in empty)
            warn(f"There are no values in {names}, so none are filled in. Drop such columns.")
        types = self._column_types
        bounds = parse_column_bounds(self.bounds, self._schema)
        check_magnitudes(table, self._names)
        check_bounds(table, bounds.T, self._names)
        targets = describe_targets(table, counts, types, bounds=bounds, resolution=self.resolution)
        parameters = link_parameters(self.n_estimators)
        if n_columns <= NARROW_TABLE:  # So few links are small anyway.
            parameters = replace(parameters, parsimony=0)
        whole = TrainingData(
            table,
            counts,
            types,
            parameters,
            random,
            serves_draws=bool(self.sample_posterior),
            copies_single_values=True,
        )
        self._model = ImputerModel.fit(whole, targets, n_rounds, self._jobs)
        self.n_iter_ = len(self._model.rounds)

    @query
    def transform(self, X: ArrayLike) -> Any:
        """Fill in the missing values, and leave all others as they are.

        Parameters
        ----------
        X : {array-like, data frame} of shape (n_samples, n_features)
            Rows that may miss any of their values.

        Returns
        -------
        X_filled : ndarray or data frame of shape (n_samples, n_features)
            For a frame, one of the same library, types and index. A column that had no values in
            `fit` stays as it is, and so does a cell that cannot be read.
        """
        _check_dense(X)
        self._fitted_model()
        X = frame_of_records(X, self._record_keys)
        table: Floats = np.asarray(self._read_table(X), float)
        filled = self._model.fill(table)
        result = with_cells(X, filled, np.isnan(table) & ~np.isnan(filled), self._schema)
        return self._in_output_library(result)

    def _in_output_library(self, result: Any) -> Any:
        """Convert a frame for `set_output`, which would take it through an array of one type."""
        settings = getattr(self, "_sklearn_output_config", {})
        library = settings.get("transform", get_config()["transform_output"])
        if library not in ("pandas", "polars") or (frame := as_frame(result)) is None:
            return result
        return frame.to_pandas() if library == "pandas" else frame.to_polars()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_dense(X: Any) -> None:
    if sparse.issparse(X):
        raise TypeError(
            "The imputer takes no sparse input, since it fills cells in. Use X.toarray()."
        )
