"""The single Bayes tree for densities."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._domain.keys.domain import Domain, Encoded
from .._estimator.locks import query
from .._estimator.member import Member, density_log_evidence, plan_edit
from .._input.batch import Batch
from .._input.parameters import parse_order
from .._input.tables import outside_bounds
from .._tree.editing import commit
from .._tree.keys import Keys
from .._tree.partition import map_tree
from .._tree.priors import first_priors, tune_priors
from .._tree.trie import Tree
from .base import BaseDensity
from .infinite import averages
from .infinite.model import InfiniteTreeModel, constants_of, fit_density_axes


class BayesTreeDensity(BaseDensity[InfiniteTreeModel]):
    """Density estimation by exact Bayesian inference on an infinite binary tree.

    Each cell is either uniform or split in two, without end. The posterior over all such trees
    is computed exactly, so there is no bandwidth or number of bins to choose.

    Parameters
    ----------
    split_prior : float or "auto", default=0.5
        The prior probability that a cell is split, in (0, 1). "auto" maximises the evidence.
    alpha : float or "auto", default=1.0
        The symmetric Beta prior on the masses of a split. Larger values favour even masses.
    max_depth : int, default=None
        The most splits above any cell. None is the infinite tree.
    bounds : "auto", "real", (low, high) or array-like of shape (n_features, 2), default="auto"
        The support. "auto" is the unit cube if the data lie in it, and else "real", the whole
        real line. Either bound may be infinite.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step of the grid at which the tree ends, or 0 for a continuous column. "auto" finds
        binary columns and the grids of rounded ones.
    feature_order : sequence of int or str, default=None
        The cycle in which the columns are split. It may repeat columns or leave some out.
        None is all columns in turn.
    normalize_weights : bool, default=False
        Whether the first batch fixes a factor that scales weights to their effective sample
        size. By default, weights are counts of rows.

    Attributes
    ----------
    log_evidence_ : float
        ln p(D) of the rows that the model holds, in the units of X.
    split_prior_, alpha_ : float
        The priors in use.
    bounds_ : ndarray of shape (n_features, 2)
        The support of each column.
    resolution_ : ndarray of shape (n_features,)
        The step of each column, or 0 if it is continuous.
    feature_order_ : ndarray of int
        The cycle of columns.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesForestDensity : A smoother density, averaged over many partitions.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesTreeDensity
    >>> model = BayesTreeDensity().fit([[0.3], [0.3]])
    >>> round(float(np.exp(model.log_evidence_)), 6)
    1.5
    >>> np.exp(model.score_samples([[0.9]])).round(3)
    array([0.667])
    """

    _restarts_early = False

    def __init__(
        self,
        split_prior: float | str = 0.5,
        *,
        alpha: float | str = 1.0,
        max_depth: int | None = None,
        bounds: Any = "auto",
        resolution: Any = "auto",
        feature_order: Any = None,
        normalize_weights: bool = False,
    ) -> None:
        self.split_prior = split_prior
        self.alpha = alpha
        self.max_depth = max_depth
        self.bounds = bounds
        self.resolution = resolution
        self.feature_order = feature_order
        self.normalize_weights = normalize_weights

    def _build(self, batch: Batch, *, streaming: bool) -> InfiniteTreeModel:
        options = self._check_parameters(batch, self._names)
        self.feature_order_ = parse_order(self.feature_order, self.n_features_in_, self._names)
        batch, axes = fit_density_axes(batch, options)
        self._describe(axes)
        domain = Domain(axes, self.feature_order_, self._depth)
        priors = first_priors(self.split_prior, self.alpha)
        constants = constants_of(batch, options)
        if batch.weights is None and (distinct := domain.encode_distinct(batch.X)):
            del batch  # This frees the sorted column before the nodes take their room.
            words, log_base = distinct
            member = Member(domain, Tree.compact(words, *priors))
            member.tree.log_base = log_base
        else:
            member = Member.build(domain, domain.encode(batch.X), batch, *priors)
        tune_priors([member.tree], density_log_evidence, self.split_prior, self.alpha)
        columns = np.arange(len(axes))
        return self._report(InfiniteTreeModel(columns, options.finite_bounds, [member], constants))

    @property
    @query
    def log_evidence_(self) -> float:
        """The log-evidence, ln p(D), in the units of X."""
        return density_log_evidence(self._fitted_model().members[0].tree)

    @query
    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute the log-evidence of new rows, ln p(D, X) - ln p(D). The model is unchanged.

        Each row is predicted from the training rows and from the rows before it, so this is not
        the sum of `score_samples`.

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
        log_evidence : float
            Minus infinity if a row lies outside explicit `bounds`.
        """
        model = self._fitted_model()
        batch = self._read_batch(X, None, sample_weight)
        if model.bounds is not None and outside_bounds(batch.X, model.bounds).any():
            return -np.inf
        member = model.members[0]
        keys, log_base, outside = member.partition.encode(model.select(batch.X))
        penalties = model.constants.log_penalties(batch.X)
        inside = ~outside & (penalties == 0)
        log_base = log_base + penalties
        rows = Encoded(Keys(keys.words[inside], keys.lengths[inside]), log_base[inside], outside)
        tree = member.tree.copy()
        before = tree.group_totals()[1, 0]
        commit([plan_edit(tree, rows, batch.take(inside), sign=1)])
        return float(tree.group_totals()[1, 0] - before + (log_base * batch.counts).sum())

    @query
    def expected_entropy(self) -> float:
        """Compute the posterior mean of the entropy of the unknown density.

        Returns
        -------
        entropy : float
            In nats, relative to the base measure, so never above 0. On the unit cube this is
            the differential entropy.
        """
        member = self._fitted_model().members[0]
        return averages.expected_entropy(member.partition, member.tree)

    @query
    def map_cells(self) -> Bunch:
        """Read off the MAP-like partition: a cell is split if that is more probable than not.

        A cell with no rows, one row or only identical continuous rows is never split.

        Returns
        -------
        cells : Bunch
            In key order: `lower` and `upper`, of shape (n_cells, n_features); the training
            `count`; the predictive `mass`; and `density`, the mass over the volume, which is 0
            for an unbounded cell.
        """
        member = self._fitted_model().members[0]
        nodes = map_tree(member.tree)
        leaves = nodes.is_leaf
        lower, upper = member.partition.boxes(nodes.words[leaves], nodes.depths[leaves])
        mass = nodes.masses[leaves, 0]
        with np.errstate(all="ignore"):
            log_volume = np.log(np.maximum(upper - lower, 5e-324)).sum(axis=1)
            density = np.exp(np.log(mass) - log_volume)
        return Bunch(
            lower=lower, upper=upper, count=nodes.counts[leaves, 0], mass=mass, density=density
        )
