"""What a tree and a forest of densities share. Each quantity is a mean over the members."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import check_random_state

from .._domain.axes import BIT, fit_axes, resolutions
from .._domain.columns import binary_columns, dense_columns, gap_columns, select_columns
from .._domain.domain import Domain, Encoded
from .._domain.marginals import Marginals
from .._estimator.member import Member, left_out_ratios, teams_of
from .._estimator.updates import BaseBayes
from .._input.parameters import ColumnOptions
from .._input.tables import Batch, check_integer, check_weights, outside_bounds
from .._tree.trie import Tree
from .._tree.walk import log_ratios
from .._typing import Array, Floats, Table
from .posterior import averages, dimension, paths, quantiles
from .posterior.cdf import cdf

Self = TypeVar("Self", bound="BaseDensity")


class BaseDensity(DensityMixin, BaseBayes):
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
        if not self.__sklearn_is_fitted__():
            return self._fit(X, None, sample_weight)
        return self._update(X, None, sample_weight, 1)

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
        return self._update(X, None, sample_weight, -1)

    def score_samples(self, X: ArrayLike) -> Floats:
        """Compute the log predictive density, ln p(x | D).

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

        def left_out(tree: Tree, encoded: Encoded) -> Floats:
            held = tree.held_counts(encoded.keys.words)
            if (held == 0).any() or encoded.outside.any():
                raise ValueError(
                    "loo_score_samples got a row that the model does not hold. "
                    "Use score_samples for new rows."
                )
            return left_out_ratios(tree, encoded.keys, np.minimum(held, 1))[0] + encoded.log_base

        return self._log_mean(left_out, self._read_table(X))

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

    def mean_height(self) -> float:
        """Compute the expected height, averaged over x drawn from the unknown density.

        Returns
        -------
        height : float
            Also minus log2 of the typical cell's share of the base measure.
        """
        members = self._fitted_model().members
        return float(
            np.mean([averages.mean_height(m.partition, m.tree, len(members)) for m in members])
        )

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
        members, n = self._fitted_model().members, check_integer(n, "n", 1)
        laws = self._in_threads(
            lambda m: dimension.dimension_distribution(m.partition, m.tree, n, len(members)),
            members,
        )
        return np.mean(list(laws), axis=0)

    def cdf(self, X: ArrayLike) -> Floats:
        """Compute P[x <= row | D], in all columns at once.

        A binary or grid column is discrete here: its mass lies on its grid values.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows. Infinity in a column leaves that column free.

        Returns
        -------
        probability : ndarray of shape (n_samples,)
            The predictive mass at or below each row.
        """
        table = self._read_table(X, finite=False)
        if gap_columns(table).any():
            raise ValueError("X contains NaN. Use np.inf to leave a column free, or an imputer.")
        return self._cdf(table)

    def ppf(self, q: ArrayLike) -> Floats:
        """Compute quantiles of the predictive distribution of a model with one column.

        Parameters
        ----------
        q : float or array-like of shape (n,) or (n, 1)
            Probabilities.

        Returns
        -------
        quantiles : ndarray of shape (n, 1)
            The smallest values at which `cdf` reaches `q`.
        """
        axes = self._fitted_model().members[0].partition.axes
        if len(axes) != 1:
            raise ValueError(
                f"ppf needs a model of one column, and this one has {len(axes)}. "
                "Fit the column alone, or take quantiles of sample()."
            )
        levels = np.asarray(q, dtype=float)
        if levels.shape[1:] not in ((), (1,)) or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError("q must be one probability or a list of them, each from 0 to 1.")
        return quantiles.invert(lambda x: self._cdf(x[:, None]), levels.ravel(), axes[0])[:, None]

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Floats:
        """Draw independent rows from the predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState instance or None, default=None
            Pass an int for the same draws each time.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            In the units of the training data, and on the grid of a binary or grid column.
        """
        members, random = self._fitted_model().members, check_random_state(random_state)
        sources = random.randint(len(members), size=check_integer(n_samples, "n_samples", 0))
        draws = np.empty((n_samples, self.n_features_in_))
        for source in np.unique(sources):
            rows, member = np.flatnonzero(sources == source), members[source]
            draws[rows] = paths.draw(member.partition, member.tree, len(rows), random)
        return draws

    def _read_batch(self, X: Any, y: Any, sample_weight: Any, first: bool, classes: Any) -> Batch:
        table = self._read_table(X, first)
        weights = check_weights(sample_weight, table.shape[0])
        if weights is not None and not weights.all():
            table, weights = table[weights > 0], weights[weights > 0]
        return Batch(table, weights, np.broadcast_to(np.int32(0), table.shape[0]), 1)

    def _fit_axes(self, batch: Batch, options: ColumnOptions) -> tuple[Batch, Array]:
        columns = np.arange(self.n_features_in_)
        selected = select_columns(batch.X, columns)
        if len(columns) == 1 and batch.weights is None and isinstance(selected, np.ndarray):
            # Codes keep the order of values, so this one sort serves the axis and all trees.
            selected = np.sort(selected, axis=0)
        axes = fit_axes(Marginals(selected, batch.weights), columns, options, for_classes=False)
        self.resolution_ = resolutions(axes)
        self.bounds_ = np.column_stack([axes["low"], axes["high"]])
        return replace(batch, X=selected), axes

    def _check_holds(self, selected: Table) -> None:
        is_bit = self._model.members[0].partition.axes["kind"] == BIT
        if is_bit.any() and (broken := is_bit & ~binary_columns(selected)).any():
            index = int(broken.argmax())
            values = next(dense_columns(selected[:, [index]]))
            self._refuse_value(values[(values != 0) & (values != 1)][0], index, "{0, 1}")

    def _log_moment(self, X: Table, order: float) -> Floats:
        def moment(tree: Tree, encoded: Encoded) -> Floats:
            ratios = log_ratios(tree, encoded.keys, order)[0]
            # The mass kept for rows outside a guessed support does not depend on the data.
            ratios[encoded.outside] = 0
            ratios += encoded.log_base if order == 1 else order * encoded.log_base
            return ratios

        result = self._log_mean(moment, X)
        if self._model.bounds is not None:
            result[outside_bounds(X, self._model.bounds)] = -np.inf
        return result

    def _combine(
        self, answer: Callable[[Member[Domain], Table], Floats], add: np.ufunc, X: Table
    ) -> Floats:
        """Add up the members' answers, in an order that does not depend on the jobs.

        Threads share out members and not rows, so that each tree is walked once.
        """
        members = self._model.members
        teams = teams_of(range(len(members)), 4)

        def of_block(block: Table) -> Floats:
            selected = self._model.select(block)

            def of_team(team: range) -> Floats:
                return reduce(add, (answer(members[index], selected) for index in team))

            return reduce(add, self._in_threads(of_team, teams, block.shape[0]))

        return self._by_blocks(of_block, X)

    def _log_mean(self, log_value: Callable[[Tree, Encoded], Floats], X: Table) -> Floats:
        total = self._combine(
            lambda m, rows: log_value(m.tree, m.partition.encode(rows)), np.logaddexp, X
        )
        total -= np.log(len(self._model.members))
        return total

    def _std(self, X: Table) -> Floats:
        first, second = self._log_moment(X, 1), self._log_moment(X, 2)
        with np.errstate(all="ignore"):
            variance_share = -np.expm1(np.minimum(2 * first - second, 0))
            return np.where(first > -np.inf, np.exp((second + np.log(variance_share)) / 2), 0)

    def _heights(self, X: Table) -> tuple[Floats, Floats]:
        """Compute the mean and the variance of the height."""
        total = self._combine(
            lambda m, rows: paths.height_moments(m.tree, m.partition.encode(rows).keys).T, np.add, X
        )
        mean, square = total.T / len(self._model.members)
        return mean, np.maximum(square - mean**2, 0)

    def _cdf(self, X: Table) -> Floats:
        total = self._combine(lambda m, rows: cdf(m.tree, m.partition.layout, rows), np.add, X)
        return total / len(self._model.members)
