"""Fitting a classifier forest: bins, then members, then the weights that pool them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._domain.columns import gap_columns, select_columns
from ..._domain.empirical import Marginals
from ..._domain.options import ColumnOptions
from ..._estimator.jobs import Jobs
from ..._estimator.member import Member
from ..._features.category_encoder import Categories
from ..._features.leave_one_out import removable_counts
from ..._features.missing_values import STAND_IN_LEVELS, shuffle_stand_ins
from ..._features.screening import rank_by_relevance
from ..._input.batch import Batch
from ..._tree.keys import Keys
from ..._tree.priors import first_priors, tune_on_pilots
from ..._tree.sorting import tally
from ..._tree.trie import Tree
from ..._typing import Array, Floats
from ..scores import joint_log_evidence
from .bins import Cuts, fit_bins
from .level_selection import DEFAULT_LEVELS, N_FAMILIES, Grower
from .model import ForestModel, teams_by_family
from .presence import Presence
from .ranks import encode_ranks
from .stacking import WORDS, fit_pooling, log_class_prior, opinions_of
from .votes import Poll

_MAX_CANDIDATES = 512
# The pooling has a handful of weights, so this many (row, class) pairs are plenty to fit it.
_MAX_JUDGED = 40_000


@dataclass(frozen=True)
class ForestSettings:
    """The size and priors of a forest, and whether more batches are expected."""

    n_deep: int
    n_levels: int = DEFAULT_LEVELS
    split_prior: Any = 0.95
    alpha: Any = 0.2
    streaming: bool = False


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _Builder:
    """Builds members, and has each vote on the judges that had no say in its cuts."""

    grower: Grower
    judges: Array
    judge_ranks: Array
    removed: Floats
    priors: tuple[float, float]

    def __call__(self, team: range) -> tuple[list[Member[Cuts]], Floats]:
        batch, say = self.grower.batch, self.grower.say(team)
        members, asked = list(map(self.member, team, say)), ~say.take(self.judges, axis=1)
        poll = Poll(self.judge_ranks, batch.n_classes, batch.labels[self.judges], self.removed)
        return members, poll.ask(members, asked.view(np.uint8))

    def member(self, index: int, chosen: Array) -> Member[Cuts]:
        # Every NumPy call here would hand the GIL back and forth, so there are only kernels.
        batch, cuts = self.grower.batch, self.grower.grow(index, chosen)
        keys = Keys(*encode_ranks(cuts, self.grower.ranks))
        rows = tally(keys, batch.weights, batch.labels, batch.n_classes)
        return Member(cuts, Tree(rows, *self.priors))

    def pilot(self, index: int) -> Tree:
        return self.member(index, self.grower.say(range(index, index + 1))[0]).tree


def fit_forest(
    raw: Batch,
    categories: Categories,
    options: ColumnOptions,
    settings: ForestSettings,
    random: np.random.Generator,
    jobs: Jobs,
) -> tuple[ForestModel, Floats]:
    """Fit a forest, and report each column's resolution."""
    bounds, options = options.finite_bounds, categories.options(options)
    batch = categories.training_batch(raw)
    order, streaming = np.arange(batch.X.shape[1]), settings.streaming
    if len(order) > _MAX_CANDIDATES:
        order = rank_by_relevance(batch)[: None if streaming else _MAX_CANDIDATES]
    columns, by_relevance = np.unique(order, return_inverse=True)
    selected = select_columns(batch.X, columns)
    resolution = np.full(batch.X.shape[1], np.nan)
    marginals = Marginals(selected, batch.weights, STAND_IN_LEVELS)
    bins, resolution[columns] = fit_bins(
        marginals, columns, options.steps[columns], open_ended=streaming
    )
    gaps = gap_columns(selected)
    if streaming and gaps.any():  # A table with gaps will soon have them in other columns.
        gaps = ~np.isin(columns, categories.targets)

    grower = Grower.plan(
        bins.rank(selected),
        bins,
        batch.without_table(),
        pool=by_relevance[:_MAX_CANDIDATES],
        n_deep=settings.n_deep,
        n_levels=settings.n_levels,
        later_gaps=gaps if streaming else None,
        random=random,
    )
    n_judges = max(_MAX_JUDGED // batch.n_classes, 1000)
    _, judges, twins = np.unique(grower.hashes, return_index=True, return_inverse=True)
    judges, counts = judges[:n_judges], np.bincount(twins, batch.counts)[:n_judges].astype(float)
    removed = removable_counts(grower.patterns, batch, grower.coded_columns())[judges]
    alike = np.lexsort((removed, batch.labels[judges]))
    judges, counts, removed = judges[alike], counts[alike], removed[alike]
    priors = settings.split_prior, settings.alpha
    build = _Builder(
        grower, judges, grower.ranks.take(judges, axis=1), removed, first_priors(*priors)
    )
    build.priors = tune_on_pilots(build.pilot, settings.n_deep, joint_log_evidence, *priors)
    members, votes = [], np.zeros((N_FAMILIES, len(judges), 2, batch.n_classes))
    teams = teams_by_family(grower.families)
    for team, (built, sums) in zip(teams, jobs.build(build, teams), strict=True):
        members += built
        votes[grower.families[team[0]]] += sums

    log_prior = log_class_prior(members[0].tree)
    opinions = np.concatenate(
        [opinions_of(votes, log_prior), np.zeros((1, batch.n_classes, len(judges)))]
    )
    shares = np.exp(log_prior[:, 0])
    if presence := Presence.fit(raw, categories, shares):
        opinions[WORDS] = presence.left_out(
            replace(raw.take(judges), weights=removed), categories, shares
        )
    model = ForestModel(
        columns,
        bounds,
        members,
        gaps=gaps,
        stand_ins=categories.with_stand_ins(shuffle_stand_ins(marginals.quantiles()), columns),
        categories=categories,
        presence=presence,
        bins=bins,
        families=grower.families,
        pooling=fit_pooling(opinions, log_prior, batch.labels[judges], counts, cautious=streaming),
    )
    return model, resolution
