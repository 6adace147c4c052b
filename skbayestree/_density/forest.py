"""A forest of Bayes trees for densities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._domain.axes import crowding, move_axes
from .._domain.domain import Domain
from .._estimator.jobs import ForestMixin, teams_of
from .._estimator.locks import query
from .._estimator.member import Member, density_log_evidence
from .._input.batch import Batch
from .._tree.priors import first_priors, tune_on_pilots
from .._typing import Array, Floats, Plain
from .base import BaseDensity
from .paper import PaperDensity, fit_density_axes


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _Builder:
    """Builds any member from its number, in whichever process."""

    batch: Batch
    axes: Array
    max_depth: float
    moves: Floats
    seeds: Array
    priors: tuple[float, float]

    def __call__(self, team: range) -> list[Member[Domain]]:
        return [self.member(index) for index in team]

    def member(self, index: int) -> Member[Domain]:
        order = np.random.default_rng(self.seeds[index]).permutation(len(self.axes))
        domain = Domain(move_axes(self.axes, *self.moves[index]), order, self.max_depth)
        return Member.build(domain, domain.encode(self.batch.X), self.batch, *self.priors)


class BayesForestDensity(ForestMixin, BaseDensity[PaperDensity]):
    """Density estimation by the mean of exact Bayes trees on randomly moved partitions.

    Every member sees all rows, with its own cut points and order of columns. The mean has none
    of one tree's steps, and still integrates to 1. Posterior summaries are those of an even
    mixture of the members' posteriors.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of members. Time and memory grow in proportion.
    split_prior : float or "auto", default="auto"
        The prior probability that a cell is split. "auto" maximises the evidence of the first
        few members.
    alpha : float or "auto", default="auto"
        The symmetric Beta prior on the masses of a split. "auto" likewise, and then divides
        by up to 2 for several columns, since the mean of the members can afford a sharper prior.
    max_depth : int, default=None
        The most splits above any cell. None is the infinite tree.
    bounds : "auto", "real", (low, high) or array-like of shape (n_features, 2), default="auto"
        The support, as in `BayesTreeDensity`.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step of the grid at which the trees end, as in `BayesTreeDensity`.
    n_jobs : int, default=None
        The number of joblib jobs. It does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the partitions.
    verbose : int, default=0
        Above 0, `fit` reports its progress.

    Attributes
    ----------
    split_prior_, alpha_ : float
        The priors of all members.
    bounds_ : ndarray of shape (n_features, 2)
        The support of each column.
    resolution_ : ndarray of shape (n_features,)
        The step of each column, or 0 if it is continuous.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesTreeDensity : One tree, with an evidence and a partition that can be read.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesForestDensity
    >>> X = np.random.default_rng(0).normal(size=(5000, 1))
    >>> model = BayesForestDensity(random_state=0).fit(X)
    >>> np.exp(model.score_samples([[0.0], [1.2]])).round(1)
    array([0.4, 0.2])
    """

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        split_prior: float | str = "auto",
        alpha: float | str = "auto",
        max_depth: int | None = None,
        bounds: Any = "auto",
        resolution: Any = "auto",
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
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _model_from_plain(self, plain: Plain) -> PaperDensity:
        return PaperDensity.from_plain(plain)

    def _build(self, batch: Batch, *, streaming: bool) -> PaperDensity:
        options = self._check_parameters(batch, self._names)
        random = self._start()
        batch, axes = fit_density_axes(batch, options)
        self._describe(axes)
        # A Latin hypercube spreads the members' cuts evenly along each axis.
        shape = self.n_estimators, 2, len(axes)
        strata = random.permuted(np.indices(shape, sparse=True)[0] + np.zeros(shape), axis=0)
        build = _Builder(
            batch,
            axes,
            self._depth,
            moves=2 * (strata + random.random(shape)) / self.n_estimators - 1,
            seeds=random.integers(2**63, size=self.n_estimators),
            priors=first_priors(self.split_prior, self.alpha),
        )
        build.priors = tune_on_pilots(
            lambda i: build.member(i).tree,
            self.n_estimators,
            density_log_evidence,
            self.split_prior,
            self.alpha,
        )
        if self.alpha == "auto":
            # The mean over moved cuts cancels noise, so members can be bolder than a lone tree.
            build.priors = build.priors[0], build.priors[1] / crowding(axes) ** 0.5
        teams = self._jobs.build(build, teams_of(range(self.n_estimators), 4))
        members = [member for team in teams for member in team]
        return self._report(PaperDensity(np.arange(len(axes)), options.finite_bounds, members))

    @query
    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute the sum of `score_samples`, as `KernelDensity` does.

        Unlike in `BayesTreeDensity.score`, the rows of `X` do not inform one another.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to score.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row.

        Returns
        -------
        log_likelihood : float
            The total log density.
        """
        batch = self._read_batch(X, None, sample_weight)
        return (
            float((self._log_moment(batch.X, 1) * batch.counts).sum()) if len(batch.counts) else 0.0
        )
