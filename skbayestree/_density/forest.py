"""A forest of Bayes trees for densities."""

from typing import Any

from numpy.typing import ArrayLike

from .._estimator.jobs import ForestMixin
from .._estimator.locks import query
from .._input.batch import Batch
from .base import BaseDensity, DensityModel
from .checks import check_sparse_size
from .infinite.fitting import fit_infinite
from .stacked.fitting import fit_lattice_density
from .stacked.model import LatticeDensityModel
from .stacked.stack import BASE, FIRST_MIXTURE, TREES


class BayesForestDensity(ForestMixin, BaseDensity[DensityModel]):
    """Density estimation that is smooth where the data are, and sharp at their edges.

    Each column's own distribution is a posterior mean over all partitions into cells with smooth
    shapes, and keeps the narrow peaks and dips that the data clearly show. On these marginals,
    exact Bayes trees with random cuts and Gaussian mixtures learn how the columns depend on one
    another. Held-out rows weigh the three parts, and the result integrates to 1. Moments, draws and
    credible intervals include the uncertainty of all parts.

    `n_estimators`, `split_prior`, `alpha` and an integer `max_depth` act only on the trees. Where
    `stacking_weights_` gives the trees no weight, as it usually does in one column, a search over
    them changes nothing. `bounds` and `resolution` act on all parts. The heights and the dimension
    are those of the trees, and so describe what the marginals leave unexplained.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees. Most of them are only built once they have a weight.
    split_prior : float or "auto", default="auto"
        The prior probability that a cell is split. "auto" maximises the evidence of the first
        few members.
    alpha : float or "auto", default="auto"
        The strength of the Beta prior on a split's masses. "auto" likewise, and then divides
        by up to 2 for several columns, since the mean of the members can afford a sharper prior.
    max_depth : "auto", int or None, default="auto"
        The most splits above any cell. "auto" follows the numbers of rows and columns, with room
        for a stream to grow. None is the infinite tree on the paper's base, which has a spike at
        each training row and heavy tails.
    bounds : "auto", "real", (low, high) or array-like of shape (n_features, 2), default="auto"
        The support. "auto" and "real" are the real line, with tails that follow the data.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step of the grid at which the trees end, as in `BayesTreeDensity`.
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
    stacking_weights_ : dict
        The weights of the "marginals" alone, of the "trees" and of the "mixtures", which sum to 1.
        Updates can move weight to the trees.
    split_prior_, alpha_ : float
        The priors of all members.
    bounds_ : ndarray of shape (n_features, 2)
        The support of each column.
    resolution_ : ndarray of shape (n_features,)
        The step of each column, or 0 if it is continuous.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesTreeDensity : One tree, with an evidence and a partition that can be read.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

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
        max_depth: int | str | None = "auto",
        bounds: Any = "auto",
        resolution: Any = "auto",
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
        self.normalize_weights = normalize_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _build(self, batch: Batch, *, streaming: bool) -> DensityModel:
        is_auto = isinstance(self.max_depth, str) and self.max_depth == "auto"
        options = self._check_parameters(batch, self._names, has_depth=not is_auto)
        random = self._start()
        priors = (self.split_prior, self.alpha)
        if self.max_depth is None:
            infinite = fit_infinite(batch, options, self.n_estimators, priors, random, self._jobs)
            self._describe(infinite.axes)
            return self._report(infinite)
        check_sparse_size(batch.X)
        max_depth = None if is_auto else self.max_depth
        model, self.alpha_ = fit_lattice_density(
            batch, options, self.n_estimators, priors, max_depth, random, self._jobs
        )
        self.split_prior_ = model.forest.specifications.split_prior
        self._describe(model.axes)
        return model

    @property
    @query
    def stacking_weights_(self) -> dict[str, float]:
        """The weights of the marginals, the trees and the mixtures, given the rows now held."""
        model = self._fitted_model()
        if not isinstance(model, LatticeDensityModel):
            return {"marginals": 0.0, "trees": 1.0, "mixtures": 0.0}
        return {
            "marginals": float(model.weights[BASE]),
            "trees": float(model.weights[TREES]),
            "mixtures": float(model.weights[FIRST_MIXTURE:].sum()),
        }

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
