"""What a tree and a forest of densities share."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv
from sklearn.base import DensityMixin
from sklearn.utils import Bunch, check_random_state

from .._domain.keys.axes import resolutions
from .._estimator.jobs import Jobs, by_blocks
from .._estimator.keyed import TreeParametersMixin
from .._estimator.locks import query
from .._estimator.updates import BaseUpdatable, Updatable
from .._input.batch import Batch
from .._input.parameters import check_integer, check_share
from .._input.restoring import as_times
from .._input.tables import outside_bounds
from .._typing import Array, Floats, Table
from . import draws, quantiles, regions
from .stacked.model import LatticeDensityModel

_INTERVAL_DRAWS = 2000
# Beyond this, the upper quantiles of a gamma distribution would fall again.
_MAX_RELATIVE_VARIANCE = 20.0


class DensityModel(Updatable, Protocol):
    """The fitted state of a density. Each quantity is a mean over its members."""

    bounds: Floats | None

    @property
    def axes(self) -> Array:
        """The kind, grid and support of each column."""

    def log_moment(self, X: Table, order: float, jobs: Jobs) -> Floats:
        """Compute ln E[q(x)^order], with no regard to the user's bounds."""

    def log_draws(self, X: Table, seeds: Array) -> Floats:
        """Draw ln q(x), with one column for each seed and no regard to the user's bounds."""

    def log_left_out(self, X: Table, jobs: Jobs) -> Floats:
        """Compute the log density of rows without themselves, or raise KeyError."""

    def height_moments(self, X: Table, jobs: Jobs) -> Floats:
        """Compute E[h] and E[h^2], in two columns."""

    def mean_height(self) -> float:
        """Average E[h] over the unknown density."""

    def dimension_distribution(self, n: int, jobs: Jobs) -> Floats:
        """Compute the first n probabilities of the number of splits."""

    def cdf(self, X: Table, jobs: Jobs, columns: Array | None = None) -> Floats:
        """Compute the mass at or below each row. If `columns` are given, the others are free."""

    def draw(self, n_samples: int, random: np.random.RandomState) -> Floats:
        """Draw rows."""


Self = TypeVar("Self", bound="BaseDensity[Any]")
State = TypeVar("State", bound=DensityModel)


class BaseDensity(TreeParametersMixin, DensityMixin, BaseUpdatable[State]):
    """The base of both density estimators."""

    def fit(
        self: Self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Choose the domain and compute the posterior.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Finite training rows.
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
        self: Self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add rows. The first batch fixes the domain and the priors.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows that the domain can hold.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row.

        Returns
        -------
        self : object
            The model, as a fresh fit on the same domain would leave it.
        """
        return self._learn(X, None, sample_weight)

    def forget(
        self: Self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Remove rows that were added before.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows that the model holds.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count to remove of each row.

        Returns
        -------
        self : object
            The model, as a fresh fit on the same domain would leave it.
        """
        return self._update(X, None, sample_weight, sign=-1)

    @query
    def score_samples(self, X: ArrayLike) -> Floats:
        """Compute the log predictive density, ln p(x | D).

        On a grid, the density is a step's probability over the step. A forest's atom, such as zero
        among amounts, counts with its probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to score.

        Returns
        -------
        log_density : ndarray of shape (n_samples,)
            In the units of `X`. Minus infinity outside explicit `bounds`, and finite elsewhere.
        """
        return self._log_moment(self._read_table(X), 1)

    @query
    def loo_score_samples(self, X: ArrayLike) -> Floats:
        """Compute the log density of each training row, given all the others.

        One count of the row is left out, or all of it if the model holds less than one.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows that the model holds.

        Returns
        -------
        log_density : ndarray of shape (n_samples,)
            Exact, on the domain and priors that all rows gave.
        """
        table = self._read_table(X)
        try:
            return self._model.log_left_out(table, self._jobs)
        except KeyError:
            raise ValueError(
                "loo_score_samples got a row that the model does not hold. "
                "Use score_samples for new rows."
            ) from None

    @query
    def posterior_moment(self, X: ArrayLike, order: float) -> Floats:
        """Compute E[q(x)^order | D], a moment of the unknown density q at each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        order : float
            Not negative. Order 1 gives the predictive density.

        Returns
        -------
        moment : ndarray of shape (n_samples,)
            May be infinite: on an infinite tree with the paper's priors, from order 3 on, and
            from order 2 on at a training row.
        """
        if isinstance(order, bool) or not isinstance(order, Real) or not 0 <= float(order) < 1e100:
            raise ValueError(f"order must be a finite number of at least 0; got {order!r}.")
        table = self._read_table(X)
        with np.errstate(over="ignore"):
            return (
                np.exp(self._log_moment(table, float(order))) if order else np.ones(table.shape[0])
            )

    @query
    def posterior_std(self, X: ArrayLike) -> Floats:
        """Compute the posterior standard deviation of the density at each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        std : ndarray of shape (n_samples,)
            Infinite where the second moment is.
        """
        return self._std(self._read_table(X))

    @query
    def sample_density(self, X: ArrayLike, n_samples: int = 1, random_state: Any = None) -> Floats:
        """Draw unknown densities from the posterior, and evaluate each at the rows.

        A single tree's draws are exact. The default forest's have a mass of nearly 1.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows.
        n_samples : int, default=1
            The number of densities.
        random_state : int, RandomState instance or None, default=None
            Pass an int for the same densities each time, at whichever rows.

        Returns
        -------
        densities : ndarray of shape (n_rows, n_samples)
            One column is one density.
        """
        table = self._read_table(X)
        return self._sample_density(table, check_integer(n_samples, "n_samples", 0), random_state)

    @query
    def credible_interval(self, X: ArrayLike, level: float = 0.95) -> Floats:
        """Compute a central credible interval of the density at each row on its own.

        The default forest's is that of a gamma distribution with the posterior's mean and variance,
        and holds the true density at about the stated rate. A single tree's comes from 2,000 fixed
        draws. It believes in steps, and so holds a smooth density less often than stated.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        level : float, default=0.95
            The posterior probability within, strictly between 0 and 1.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2)
            The lower and the upper end, which are the same at every call.
        """
        return self._interval(self._read_table(X), check_share(level, "level"))

    @query
    def expected_height(self, X: ArrayLike) -> Floats:
        """Compute the posterior mean of the number of splits above each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows. One outside the domain gets the height of the nearest cell.

        Returns
        -------
        height : ndarray of shape (n_samples,)
            E[h(x) | D].
        """
        return self._heights(self._read_table(X))[0]

    @query
    def height_variance(self, X: ArrayLike) -> Floats:
        """Compute the posterior variance of the number of splits above each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        variance : ndarray of shape (n_samples,)
            Var[h(x) | D].
        """
        return self._heights(self._read_table(X))[1]

    @query
    def mean_height(self) -> float:
        """Compute the expected height, averaged over x drawn from the unknown density.

        Returns
        -------
        height : float
            Also minus log2 of the typical cell's share of the base measure.
        """
        return self._fitted_model().mean_height()

    @query
    def dimension_distribution(self, n: int) -> Floats:
        """Compute the posterior of the effective dimension, one less than the number of cells.

        Parameters
        ----------
        n : int
            The number of probabilities.

        Returns
        -------
        probabilities : ndarray of shape (n,)
            P[dimension = k | D] for k < n, to within about 1e-15.
        """
        return self._fitted_model().dimension_distribution(check_integer(n, "n", 1), self._jobs)

    @query
    def cdf(self, X: ArrayLike) -> Floats:
        """Compute P[x <= row | D], in all columns at once.

        A binary or grid column is discrete here: its mass lies on its grid values. The default
        forest's Gaussian mixtures are integrated numerically, to about three decimals.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows. Infinity in a column leaves that column free.

        Returns
        -------
        probability : ndarray of shape (n_samples,)
            The predictive mass at or below each row.
        """
        return self._cdf(self._read_table(X, finite=False))

    @query
    def ppf(self, q: ArrayLike, *, as_frame: bool = False) -> Any:
        """Compute quantiles of the predictive distribution of a model with one column.

        Parameters
        ----------
        q : float or array-like of shape (n,) or (n, 1)
            Probabilities.
        as_frame : bool, default=False
            Whether to return a data frame with the training columns' names and types, so that
            dates are dates. It is of the training frame's library, or else of pandas.

        Returns
        -------
        quantiles : ndarray or data frame of shape (n, 1)
            The smallest values at which `cdf` reaches `q`. An array holds dates as seconds. In a
            frame, an infinite quantile of integers or dates is the most extreme value of its type.
        """
        axes = self._fitted_model().axes
        if len(axes) != 1:
            raise ValueError(
                f"ppf needs a model of one column, and this one has {len(axes)}. "
                "Fit the column alone, or take quantiles of sample()."
            )
        levels = np.asarray(q, dtype=float)
        if levels.shape[1:] not in ((), (1,)) or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError("q must be one probability or a list of them, each from 0 to 1.")
        found = quantiles.invert(lambda x: self._cdf(x[:, None]), levels.ravel(), axes[0])[:, None]
        return self._frame_of(found) if as_frame else found

    @query
    def sample(
        self, n_samples: int = 1, random_state: Any = None, *, as_frame: bool = False
    ) -> Any:
        """Draw independent rows from the predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState instance or None, default=None
            Pass an int for the same draws each time.
        as_frame : bool, default=False
            Whether to return a data frame with the training columns' names and types, so that
            dates are dates. It is of the training frame's library, or else of pandas.

        Returns
        -------
        X : ndarray or data frame of shape (n_samples, n_features)
            In the units of the training data, and on the grid of a binary or grid column. An array
            holds dates as seconds since 1970.
        """
        model = self._fitted_model()
        random = check_random_state(random_state)
        drawn = model.draw(check_integer(n_samples, "n_samples", 0), random)
        return self._frame_of(drawn) if as_frame else drawn

    @query
    def highest_density_region(self, level: float = 0.95) -> Bunch:
        """Find the smallest region that holds a share of the predictive distribution.

        Parameters
        ----------
        level : float, default=0.95
            The probability within, strictly between 0 and 1. The region holds more if its border
            falls on an atom, a step of a grid or a flat part of the density.

        Returns
        -------
        region : Bunch
            The same at every call, with these attributes:

            log_density : float
                Rows whose `score_samples` is at least this are in the region. In several columns
                it comes from 20,000 draws, so the probability is right to about 0.005.
            intervals : ndarray of shape (n_intervals, 2) or None
                For one column, the ends of the region's parts, which belong to it. An atom is
                [a, a], and is taken before any other value, whatever its score. Dates are
                `datetime64`, in UTC if they have a time zone. None for several columns.
        """
        level = check_share(level, "level")
        axes = self._fitted_model().axes
        log_density, intervals = self._region(level)
        if len(axes) == 1:
            intervals = as_times(intervals, self._schema.columns[0])
        return Bunch(log_density=log_density, intervals=intervals)

    @query
    def _region(self, level: float) -> tuple[float, Any]:
        drawn = self.sample(regions.N_DRAWS, random_state=0)
        if self.n_features_in_ > 1:
            return regions.threshold_of(self._log_moment(drawn, 1), level), None
        return regions.region_of_column(
            drawn[:, 0],
            self._model.axes[0],
            level,
            log_density=partial(self._log_moment, order=1),
            cdf=self._cdf,
        )

    def _frame_of(self, table: Floats) -> Any:
        names = self._record_keys or range(self.n_features_in_)
        return self._input_format.frame_of(table, names)

    def _read_batch(
        self, X: Any, y: Any, sample_weight: Any, *, first: bool = False, classes: Any = None
    ) -> Batch:
        return self._read_rows(X, sample_weight, first=first)

    def _describe(self, axes: Array) -> None:
        self.resolution_ = resolutions(axes)
        self.bounds_ = np.column_stack([axes["low"], axes["high"]])

    @query
    def _log_moment(self, X: Table, order: float) -> Floats:
        result = self._model.log_moment(X, order, self._jobs)
        if self._model.bounds is not None:
            result[outside_bounds(X, self._model.bounds)] = -np.inf
        return result

    @query
    def _std(self, X: Table) -> Floats:
        first = self._log_moment(X, 1)
        second = self._log_moment(X, 2)
        with np.errstate(all="ignore"):
            variance_share = -np.expm1(np.minimum(2 * first - second, 0))
            return np.where(first > -np.inf, np.exp((second + np.log(variance_share)) / 2), 0)

    @query
    def _sample_density(
        self,
        X: Table,
        n_samples: int,
        random_state: Any,
        summary: Callable[[Floats], Floats] = np.asarray,
    ) -> Floats:
        seeds = check_random_state(random_state).randint(2**64, size=n_samples, dtype=np.uint64)

        def of_block(rows: Table) -> Floats:
            with np.errstate(over="ignore"):
                densities = np.exp(self._model.log_draws(rows, seeds))
            if self._model.bounds is not None:
                densities[outside_bounds(rows, self._model.bounds)] = 0
            return summary(densities)

        return by_blocks(of_block, X, draws.BYTES_PER_ROW + draws.BYTES_PER_DRAW * n_samples)

    @query
    def _interval(self, X: Table, level: float) -> Floats:
        tails = np.array([1 - level, 1 + level]) / 2
        if not isinstance(self._model, LatticeDensityModel):  # Its variance may be infinite.
            return self._sample_density(
                X, _INTERVAL_DRAWS, 0, summary=lambda drawn: np.quantile(drawn, tails, axis=1).T
            )
        first = self._log_moment(X, 1)[:, None]
        with np.errstate(invalid="ignore", over="ignore"):
            relative_variances = np.expm1(self._log_moment(X, 2)[:, None] - 2 * first)
        shapes = 1 / np.clip(np.nan_to_num(relative_variances), 1e-16, _MAX_RELATIVE_VARIANCE)
        return np.exp(first) * gammaincinv(shapes, tails) / shapes

    @query
    def _heights(self, X: Table) -> tuple[Floats, Floats]:
        """Compute the mean and the variance of the height."""
        mean, square = self._model.height_moments(X, self._jobs).T
        return mean, np.maximum(square - mean**2, 0)

    @query
    def _cdf(self, X: Table, columns: Array | None = None) -> Floats:
        return self._model.cdf(X, self._jobs, columns)
