"""A forest that predicts the whole distribution of a number."""

from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._domain.empirical import EmpiricalDistribution
from .._domain.keys.axes import grid_of
from .._ensemble.distinct_rows import DistinctRows
from .._estimator.base import BaseBayes
from .._estimator.jobs import ForestMixin, Progress, by_blocks
from .._estimator.locks import query
from .._features.importances import ColumnSample
from .._features.text import hashed_cells
from .._features.time_column import TimeCandidates
from .._input.batch import Batch
from .._input.column_types import category_mask
from .._input.groups import check_groups
from .._input.labels import check_numbers
from .._input.messages import warn
from .._input.parameters import (
    check_flag,
    check_integer,
    check_share,
    parse_options,
)
from .._input.tables import check_magnitude
from .._typing import Array, Floats, Table
from .distribution import PredictiveDistribution
from .fitting import RegressorFitter
from .model import RegressorModel
from .target import as_printed, printed_values
from .trees.forests import TreeParameters

# Values that lie within this share of a step from a given grid are its own floats.
_GRID_TOLERANCE = 1e-3


class BayesForestRegressor(ForestMixin, RegressorMixin, BaseBayes[RegressorModel]):
    """Regression that gives each row a whole distribution: mean, quantiles and density.

    It mixes three forests of conditional Bayes trees. The cells of two hold a linear model, on
    the raw columns and on their normal scores. Those of the third hold a Bayes tree on the target,
    which finds several modes and sharp edges. Every tree averages exactly over its prunings, and
    out-of-bag rows calibrate the mixture.

    Parameters
    ----------
    n_estimators : int, default=32
        The number of members in each of the three forests. A table with 2,000 rows or more gets
        fewer, and smaller trees, as far as out-of-bag rows show that this costs next to nothing.
    quantile : float, default=None
        A level strictly between 0 and 1. Then `predict(X)` gives that quantile in place of the
        mean, which serves meta-estimators that pass no arguments to `predict`.
    split_prior : float, default=0.9
        The prior probability that a cell is split. Out-of-bag rows may mix in smaller ones.
    max_depth : int, default=None
        The most cuts above a cell. None is 64, which is also the limit.
    resolution : "auto" or float, default="auto"
        The step of the target's grid, or 0 if it is continuous. "auto" finds a grid where values
        repeat, as counts and ratings do.
    time_feature : "auto", int, str or None, default="auto"
        The name or index of the column that is time. Beyond its training values, distributions
        widen by what forward validation shows. Among the dates that say something about the target,
        "auto" takes the one along which errors grow most. If forward validation prefers it, a
        second model that does not see this column predicts the later rows. None turns this off.
    extrapolate : "auto" or False, default="auto"
        "auto" follows, beyond the range of a column, the trends that the training rows bear out.
        False stops every column at the end of its range.
    oob_score : bool, default=False
        Whether `fit` also predicts each training row from the other rows, or from the other groups.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as categories. Their text is not
        parsed as numbers or dates.
    text_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as free text, whose words are used.
    normalize_weights : bool, default=False
        Whether weights are scaled to their effective sample size. By default, they are counts.
    n_jobs : int, default=None
        The number of joblib jobs. It does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the cuts and the rows that are left out.
    verbose : int, default=0
        Above 0, `fit` reports its progress.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of how far the means and standard deviations move when it is shuffled.
        For sparse or very wide tables, its share of the trees' evidence about the target.
    oob_prediction_ : ndarray of shape (n_samples,)
        With `oob_score`, what `predict` would give the rows of `fit` if they were held out.
    oob_score_ : float
        With `oob_score`, their R², weighted by `sample_weight`.
    group_feature_ : int or None
        The index of the column that was taken to name groups. A second model predicts the rows
        whose value in it is new or missing.
    time_feature_ : int or None
        The index of the column that was taken for the time, beyond whose range intervals widen.
    resolution_ : float
        The step of the target's grid, or 0.
    atoms_ : ndarray
        Values of the target, such as zero, that have a probability of their own.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    mean_log_density : A scorer that ranks models by their predictive density.
    PredictiveDisplay : A plot of the distribution along one column.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesForestRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 10, (2000, 1))
    >>> y = 3 * X[:, 0] + rng.normal(0, 1.2, 2000)
    >>> model = BayesForestRegressor(random_state=0).fit(X, y)
    >>> model.predict([[5]], quantiles=[0.05, 0.5, 0.95]).round()
    array([[13., 15., 17.]])
    """

    _allows_missing = True
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        n_estimators: int = 32,
        *,
        quantile: float | None = None,
        split_prior: float = 0.9,
        max_depth: int | None = None,
        resolution: Any = "auto",
        time_feature: int | str | None = "auto",
        extrapolate: str | bool = "auto",
        oob_score: bool = False,
        categorical_features: Any = "auto",
        text_features: Any = "auto",
        normalize_weights: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.quantile = quantile
        self.split_prior = split_prior
        self.max_depth = max_depth
        self.resolution = resolution
        self.time_feature = time_feature
        self.extrapolate = extrapolate
        self.oob_score = oob_score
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
    ) -> "BayesForestRegressor":
        """Grow the forests and fit their mixture.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Training rows, with NaN for missing values. A list or series of texts is one column.
        y : array-like of shape (n_samples,)
            Finite numbers.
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
            draft._build(X, y, sample_weight, groups)
        return self

    def _build(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        random = self._start()
        parameters = TreeParameters(
            self.n_estimators,
            check_share(self.split_prior, "split_prior"),
            boosts=True,
        )
        if self.quantile is not None:
            check_share(self.quantile, "quantile")
        if self.max_depth is not None:
            depth = check_integer(self.max_depth, "max_depth (None for no limit)", 0)
            parameters = replace(parameters, max_depth=depth)
        check_flag(self.oob_score, "oob_score")
        if not (np.isscalar(self.extrapolate) and self.extrapolate in ("auto", False)):
            raise ValueError(f'extrapolate must be "auto" or False; got {self.extrapolate!r}.')
        step = float(parse_options("auto", self.resolution, 1).steps[0])
        table = self._read_table(X, first=True)
        y = check_numbers(y, table.shape[0], type(self).__name__)
        weights = self._read_weights(sample_weight, len(y), first=True)
        rows = Batch.unlabelled(table, self._input_format.counts(weights, y))
        rows.groups = check_groups(groups, len(y), weights)
        batch = rows.without_weightless()
        targets = y[rows.counts > 0]
        check_magnitude(targets, "y")
        if len(targets) > 1 and targets.min() == targets.max():
            warn(
                f"The target is constant: every row has {targets[0]:g}. The model predicts that "
                "value for any row, with next to no uncertainty. Check that y is the right column."
            )
        grid = grid_of(EmpiricalDistribution(targets, batch.weights), step, "the target")
        rounded = grid.rounded(targets) if grid and step > 0 else targets
        jobs = replace(self._jobs, progress=Progress())
        # The last stage is all that follows the trees.
        for_model, for_folds, _ = jobs.stages(1, self.oob_score, 0.05)
        fitter = RegressorFitter(
            self._column_types,
            grid,
            TimeCandidates.of(self.time_feature, self._column_types, self._names),
            extrapolates=bool(self.extrapolate),
            parameters=parameters,
            random=random,
            jobs=for_model,
        )
        is_category = category_mask(self._column_types)
        distinct, places = DistinctRows.of(batch, hashed_cells(batch.X), is_category, rounded)
        self._model = fitter.fit(distinct)
        self._model.sample = ColumnSample.of(batch, is_category)
        target = self._model.conditional.continuous.target
        if grid:
            is_on_grid = np.abs(targets - rounded) < _GRID_TOLERANCE * grid.step
            target.printed = printed_values(targets[is_on_grid], target.marginal)
        self.resolution_ = grid.step if grid else 0.0
        self.atoms_ = self._model.conditional.atoms
        for name in "oob_prediction_", "oob_score_":
            self.__dict__.pop(name, None)
        if self.oob_score:
            held_out = self._held_out_predictions(replace(fitter, jobs=for_folds), distinct)
            self._score_out_of_bag(rows, y, held_out[places])
        jobs.report(1, "done")

    @property
    def group_feature_(self) -> int | None:
        """The index of the column that was taken to name groups, or None."""
        group_column = self._fitted_model().group_column
        return None if group_column is None else group_column.column

    @property
    def time_feature_(self) -> int | None:
        """The index of the column that was taken for the time, or None."""
        model = self._fitted_model()
        drift = model.conditional.continuous.drift
        return None if drift is None else int(model.columns[drift.column])

    def _held_out_predictions(self, fitter: RegressorFitter, rows: DistinctRows) -> Floats:
        """Predict each distinct row by a smaller model that saw neither it nor its group."""
        predictions = np.full(len(rows.y), np.nan)
        for model, X, places in fitter.fold_models(rows, self._model):
            predictions[places] = self._predict(X, model=model)
        if np.isnan(predictions).any():
            raise ValueError("oob_score needs at least two distinct rows. Set it to False.")
        if self.quantile is None:
            return predictions
        printed = self._model.conditional.continuous.target.printed
        return as_printed(predictions, printed, self.resolution_)

    def _score_out_of_bag(self, rows: Batch, y: Floats, held_out: Floats) -> None:
        is_held = rows.counts > 0
        self.oob_prediction_ = np.empty(len(y))
        self.oob_prediction_[is_held] = held_out
        if not is_held.all():
            self.oob_prediction_[~is_held] = self._predict(rows.X[~is_held])
        self.oob_score_ = float(r2_score(y, self.oob_prediction_, sample_weight=rows.weights))

    @query
    def predict(
        self, X: ArrayLike, return_std: bool = False, *, quantiles: ArrayLike | None = None
    ) -> Any:
        """Predict the mean, or quantiles.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows, with NaN for missing values.
        return_std : bool, default=False
            Also give the standard deviation of a new value.
        quantiles : float or array-like of shape (n_quantiles,), default=None
            Levels from 0 to 1, whose quantiles to give. By default, the parameter `quantile`.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
            The means, or the quantiles, which never cross.
        std : ndarray of shape (n_samples,)
            Only with `return_std`.
        """
        return self._predict(self._read_table(X), return_std=return_std, quantiles=quantiles)

    def _predict(
        self,
        table: Table,
        *,
        return_std: bool = False,
        quantiles: Any = None,
        model: RegressorModel | None = None,
    ) -> Any:
        model = model or self._model
        if quantiles is None and self.quantile is not None:
            quantiles = check_share(self.quantile, "quantile")
        levels = None if quantiles is None else _check_levels(quantiles, return_std=return_std)

        def of_block(rows: Table) -> Floats:
            distribution = model.distribution(rows, self._jobs)
            if levels is None:
                return np.c_[distribution.mean(), distribution.std()]
            ascending, places = np.unique(levels, return_inverse=True)
            return np.maximum.accumulate(distribution.ppf(ascending[:, None]))[places].T

        row_bytes = model.row_bytes + 64 * np.size(levels)  # type: ignore[arg-type]
        answers = by_blocks(of_block, table, row_bytes)
        if levels is not None:
            return answers if np.ndim(quantiles) else answers[:, 0]
        mean, std = np.ascontiguousarray(answers.T)
        return (mean, std) if return_std else mean

    @query
    def predict_distribution(self, X: ArrayLike) -> PredictiveDistribution:
        """Predict each row's whole distribution.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows, with NaN for missing values.

        Returns
        -------
        distribution : PredictiveDistribution
            With the methods of a frozen SciPy distribution, such as `pdf`, `cdf`, `sf`, `ppf` and
            `rvs`. It takes up to 2.5 kB for each row.
        """
        table = self._read_table(X)
        return self._model.distribution(table, self._jobs)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute the coefficient of determination of `predict`.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Test rows.
        y : array-like of shape (n_samples,)
            Their targets, which may be spelled as text, as in `fit`.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row.

        Returns
        -------
        score : float
            R², which is at most 1.
        """
        if np.asarray(y).dtype.kind in "OUT":
            y = check_numbers(y, np.shape(y)[0], type(self).__name__)
        return float(super().score(X, y, sample_weight))

    @property
    @query
    def feature_importances_(self) -> Floats:
        """Each column's share of what the model uses. All zero if it uses none."""
        return self._lock.cached("importances", self._importances).copy()

    def _importances(self) -> Floats:
        model = self._fitted_model()
        target = model.conditional.continuous.target

        def moments(rows: Table) -> Floats:
            distribution = model.distribution(rows, self._jobs)
            mean = target.standard(distribution.mean(), on_grid=False)
            return np.c_[mean, distribution.std() / target.marginal.unit / target.deviation]

        def squared_distance(original: Floats, other: Floats) -> Floats:
            return ((original - other) ** 2).sum(axis=1)

        importances: Array
        if model.sample is None:
            gains = model.conditional.gains(self._jobs)
            importances = np.bincount(model.origins(self._column_types), gains, self.n_features_in_)
        else:
            importances = model.sample.effects(moments, squared_distance)
        return importances / (importances.sum() or 1)


def _check_levels(quantiles: Any, *, return_std: bool) -> Floats:
    if return_std:
        raise ValueError("Ask for return_std or for quantiles. predict_distribution gives both.")
    entries = np.atleast_1d(np.asarray(quantiles, object))
    if entries.ndim > 1 or not all(isinstance(q, Real) and 0 <= float(q) <= 1 for q in entries):
        raise ValueError(
            f"quantiles must be levels from 0 to 1, such as [0.05, 0.95]; got {quantiles!r}."
        )
    return entries.astype(float)
