"""A forest of Bayes trees for classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._density.paper_state import Model
from ..._domain.columns import gap_columns, select_columns
from ..._domain.marginals import Marginals
from ..._estimator.jobs import ForestMixin
from ..._estimator.member import Member, joint_log_evidence, teams_of
from ..._input.parameters import ColumnOptions
from ..._input.tables import Batch
from ..._tree.keys import Keys
from ..._tree.priors import first_priors
from ..._tree.sorting import tally
from ..._tree.trie import Tree
from ..._typing import Array, Floats, Table
from ..base import BaseClassifier
from ..gaps import STAND_IN_LEVELS, shuffle_stand_ins
from ..screening import rank_by_relevance
from .bins import Cuts, fit_bins
from .growth import DEFAULT_LEVELS, N_FAMILIES, SHALLOW, Grower
from .pooling import fit_pooling, log_class_prior, opinions_of, pool
from .ranks import encode_ranks
from .votes import Poll

_MAX_CANDIDATES = 512
# The pooling has a handful of weights, so this many (row, class) pairs are plenty to fit it.
_MAX_JUDGED = 40_000


def _teams(families: Array) -> list[range]:
    """Form teams within each family. Shallow members cost little, so theirs are larger."""
    ends = np.searchsorted(families, range(N_FAMILIES + 1))
    return [
        team
        for family in range(N_FAMILIES)
        for team in teams_of(range(*ends[family : family + 2]), 16 if family == SHALLOW else 8)
    ]


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _Builder:
    """Builds members, and has each vote on the judges that had no say in its cuts."""

    grower: Grower
    judges: Array
    judge_ranks: Array
    judge_counts: Floats
    priors: tuple[float, float]

    def __call__(self, team: range) -> tuple[list[Member[Cuts]], Floats]:
        batch, say = self.grower.batch, self.grower.say(team)
        members, asked = list(map(self.member, team, say)), ~say.take(self.judges, axis=1)
        removed = np.minimum(self.judge_counts, 1)
        poll = Poll(self.judge_ranks, batch.n_classes, batch.labels[self.judges], removed)
        return members, poll.ask(members, asked.view(np.uint8))

    def member(self, index: int, chosen: Array) -> Member[Cuts]:
        # Every NumPy call here would hand the GIL back and forth, so there are only kernels.
        batch, cuts = self.grower.batch, self.grower.grow(index, chosen)
        keys = Keys(*encode_ranks(cuts, self.grower.ranks))
        rows = tally(keys, batch.weights, batch.labels, batch.n_classes)
        return Member(cuts, Tree(rows, *self.priors))

    def pilot(self, index: int) -> Tree:
        return self.member(index, self.grower.say(range(index, index + 1))[0]).tree


class BayesForestClassifier(ForestMixin, BaseClassifier):
    """Classification by pooling exact Bayes trees on random partitions.

    Every member is an exact tree on all rows. It cuts the columns at random quantiles, in an
    order that it learns from the labels. Exact leave-one-out predictions decide how the members
    are pooled, which calibrates the probabilities without a validation set.

    Parameters
    ----------
    n_estimators : int, default=64
        The number of deep members. Up to 1.5 times as many members of four levels join them,
        at little cost, to add up weak signals.
    split_prior : float or "auto", default=0.95
        The prior probability that a cell is split. "auto" maximises the evidence of the first
        few members.
    alpha : float or "auto", default=0.2
        The symmetric Beta or Dirichlet prior on the masses of a split. "auto" likewise.
    max_depth : int, default=None
        The number of levels that a deep member chooses, up to 4,096. None is 36.
    bounds : "auto", "real", (low, high) or array-like of shape (n_features, 2), default="auto"
        Training rows must lie within explicit bounds. The cuts do not depend on them.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        No cut passes through a step of an explicit grid. Equal values are never parted anyway.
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
        Each column's share of the evidence about the labels, over all members.
    split_prior_, alpha_ : float
        The priors of all members.
    resolution_ : ndarray of shape (n_features,)
        The step of each column, 0 if it is continuous, or NaN if it was never examined.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesTreeClassifier : One tree, with an evidence and rules that can be read.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skbayestree import BayesForestClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> BayesForestClassifier(random_state=0).fit(X, y).predict([[5.0, 3.5, 1.4, 0.2]])
    array([0])
    """

    def __init__(
        self,
        n_estimators: int = 64,
        *,
        split_prior: float | str = 0.95,
        alpha: float | str = 0.2,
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

    def _build(self, batch: Batch, options: ColumnOptions, streaming: bool) -> Model:
        random = self._start()
        order = np.arange(self.n_features_in_)
        if len(order) > _MAX_CANDIDATES:
            order = rank_by_relevance(batch)[: None if streaming else _MAX_CANDIDATES]
        columns, by_relevance = np.unique(order, return_inverse=True)
        selected = select_columns(batch.X, columns)
        self.resolution_ = np.full(self.n_features_in_, np.nan)
        marginals = Marginals(selected, batch.weights, STAND_IN_LEVELS)
        bins, self.resolution_[columns] = fit_bins(
            marginals, columns, options.steps[columns], open_ended=streaming
        )
        gaps = gap_columns(selected)
        gaps |= streaming and gaps.any()  # A table with gaps will soon have them in other columns.

        grower = Grower.plan(
            bins.rank(selected),
            bins,
            Batch(None, batch.weights, batch.labels, batch.n_classes),
            pool=by_relevance[:_MAX_CANDIDATES],
            n_deep=self.n_estimators,
            n_levels=DEFAULT_LEVELS if self.max_depth is None else min(self.max_depth, 4096),
            later_gaps=gaps if streaming else None,
            random=random,
        )
        n_judges = max(_MAX_JUDGED // batch.n_classes, 1000)
        _, judges, twins = np.unique(grower.hashes, return_index=True, return_inverse=True)
        judges, counts = (
            judges[:n_judges],
            np.bincount(twins, batch.counts)[:n_judges].astype(float),
        )
        priors = first_priors(self.split_prior, self.alpha)
        build = _Builder(grower, judges, grower.ranks.take(judges, axis=1), counts, priors)
        build.priors = self._choose_priors(build.pilot, joint_log_evidence)
        members, votes = [], np.zeros((N_FAMILIES, len(judges), 2, batch.n_classes))
        teams = _teams(grower.families)
        for team, (built, sums) in zip(teams, self._build_teams(build, teams), strict=True):
            members += built
            votes[grower.families[team[0]]] += sums

        log_prior = log_class_prior(members[0].tree)
        opinions = opinions_of(votes, log_prior)
        return Model(
            columns,
            options.finite_bounds,
            members,
            bins,
            gaps,
            shuffle_stand_ins(marginals.quantiles()),
            fit_pooling(opinions, log_prior, batch.labels[judges], counts, cautious=streaming),
            grower.families,
        )

    def _class_scores(self, selected: Table) -> Floats:
        model = self._model
        log_prior = log_class_prior(model.members[0].tree)
        ranks, teams = model.prepare(selected), _teams(model.families)

        def ask(team: range) -> Floats:
            return Poll(ranks, len(log_prior)).ask(model.members[team.start : team.stop])

        votes = np.zeros((N_FAMILIES, ranks.shape[1], 2, len(log_prior)))
        answers = self._in_threads(ask, teams, ranks.shape[1])
        for team, sums in zip(teams, answers, strict=True):
            votes[model.families[team[0]]] += sums
        return pool(model.pooling, opinions_of(votes, log_prior), log_prior)
