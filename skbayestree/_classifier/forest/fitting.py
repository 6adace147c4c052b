"""Fitting a classifier forest: bins, then members, then the weights that stack them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._domain.columns import missing_columns, select_columns
from ..._domain.empirical import EmpiricalDistributions
from ..._domain.options import ColumnOptions
from ..._estimator.jobs import Jobs
from ..._estimator.member import Member
from ..._features.category_encoder import CategoryEncoder
from ..._features.leave_one_out import removable_counts
from ..._features.missing_values import IMPUTATION_LEVELS, shuffle_quantiles
from ..._features.screening import rank_by_relevance
from ..._input.batch import Batch
from ..._tree.keys import Keys
from ..._tree.priors import first_priors, tune_on_pilots
from ..._tree.sorting import count_keys
from ..._tree.trie import Tree
from ..._typing import Array, Floats
from ..scores import joint_log_evidence
from .bins import Cuts, fit_bins
from .level_selection import DEFAULT_LEVELS, N_FAMILIES, LevelSelector
from .model import ForestModel, chunks_by_family
from .presence import PresenceModel
from .ranks import encode_ranks
from .stacking import PRESENCE, fit_stacking, log_class_prior, stacking_inputs
from .votes import VoteAccumulator

_MAX_CANDIDATES = 512
# The stacking has a handful of weights, so this many (row, class) pairs are plenty to fit it.
_MAX_OOB_ENTRIES = 40_000


@dataclass(frozen=True)
class ForestSettings:
    """The size and priors of a forest, and whether more batches are expected."""

    n_deep: int
    n_levels: int = DEFAULT_LEVELS
    split_prior: Any = 0.95
    alpha: Any = 0.2
    streaming: bool = False


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _MemberBuilder:
    """Builds members, and predicts the rows that each left out when it chose its cuts."""

    selector: LevelSelector
    oob_rows: Array
    oob_ranks: Array
    removed: Floats
    priors: tuple[float, float]

    def __call__(self, chunk: range) -> tuple[list[Member[Cuts]], Floats]:
        batch = self.selector.batch
        split_masks = self.selector.split_masks(chunk)
        members = list(map(self.member, chunk, split_masks))
        asked = ~split_masks.take(self.oob_rows, axis=1)
        accumulator = VoteAccumulator(
            self.oob_ranks, batch.n_classes, batch.labels[self.oob_rows], self.removed
        )
        return members, accumulator.predict(members, asked.view(np.uint8))

    def member(self, index: int, chosen: Array) -> Member[Cuts]:
        # Every NumPy call here would hand the GIL back and forth, so there are only kernels.
        batch = self.selector.batch
        cuts = self.selector.grow(index, chosen)
        keys = Keys(*encode_ranks(cuts, self.selector.ranks))
        rows = count_keys(keys, batch.weights, batch.labels, batch.n_classes)
        return Member(cuts, Tree(rows, *self.priors))

    def pilot(self, index: int) -> Tree:
        return self.member(index, self.selector.split_masks(range(index, index + 1))[0]).tree


def fit_forest(
    raw: Batch,
    categories: CategoryEncoder,
    options: ColumnOptions,
    settings: ForestSettings,
    random: np.random.Generator,
    jobs: Jobs,
) -> tuple[ForestModel, Floats]:
    """Fit a forest, and report each column's resolution."""
    bounds = options.finite_bounds
    options = categories.options(options)
    batch = categories.training_batch(raw)
    order = np.arange(batch.X.shape[1])
    streaming = settings.streaming
    if len(order) > _MAX_CANDIDATES:
        order = rank_by_relevance(batch)[: None if streaming else _MAX_CANDIDATES]
    columns, by_relevance = np.unique(order, return_inverse=True)
    selected = select_columns(batch.X, columns)
    resolution = np.full(batch.X.shape[1], np.nan)
    marginals = EmpiricalDistributions(selected, batch.weights, IMPUTATION_LEVELS)
    bins, resolution[columns] = fit_bins(
        marginals, columns, options.steps[columns], open_ended=streaming
    )
    has_missing = missing_columns(selected)
    if (
        streaming and has_missing.any()
    ):  # A table with missing values will soon have them in other columns.
        has_missing = ~np.isin(columns, categories.targets)

    selector = LevelSelector.plan(
        bins.rank(selected),
        bins,
        batch.without_table(),
        candidates=by_relevance[:_MAX_CANDIDATES],
        n_deep=settings.n_deep,
        n_levels=settings.n_levels,
        later_missing=has_missing if streaming else None,
        random=random,
    )
    n_oob_rows = max(_MAX_OOB_ENTRIES // batch.n_classes, 1000)
    _, oob_rows, duplicate_of = np.unique(selector.hashes, return_index=True, return_inverse=True)
    oob_rows = oob_rows[:n_oob_rows]
    counts = np.bincount(duplicate_of, batch.counts)[:n_oob_rows].astype(float)
    removed = removable_counts(selector.patterns, batch, selector.coded_columns())[oob_rows]
    alike = np.lexsort((removed, batch.labels[oob_rows]))
    oob_rows = oob_rows[alike]
    counts = counts[alike]
    removed = removed[alike]
    priors = settings.split_prior, settings.alpha
    build = _MemberBuilder(
        selector, oob_rows, selector.ranks.take(oob_rows, axis=1), removed, first_priors(*priors)
    )
    build.priors = tune_on_pilots(build.pilot, settings.n_deep, joint_log_evidence, *priors)
    members = []
    votes = np.zeros((N_FAMILIES, len(oob_rows), 2, batch.n_classes))
    chunks = chunks_by_family(selector.families)
    for chunk, (built, sums) in zip(chunks, jobs.build(build, chunks), strict=True):
        members += built
        votes[selector.families[chunk[0]]] += sums

    log_prior = log_class_prior(members[0].tree)
    inputs = np.concatenate(
        [stacking_inputs(votes, log_prior), np.zeros((1, batch.n_classes, len(oob_rows)))]
    )
    shares = np.exp(log_prior[:, 0])
    if presence := PresenceModel.fit(raw, categories, shares):
        inputs[PRESENCE] = presence.left_out(
            replace(raw.take(oob_rows), weights=removed), categories, shares
        )
    model = ForestModel(
        columns,
        bounds,
        members,
        has_missing=has_missing,
        imputation_values=categories.with_imputed_categories(
            shuffle_quantiles(marginals.quantiles()), columns
        ),
        categories=categories,
        presence=presence,
        bins=bins,
        families=selector.families,
        stacking=fit_stacking(
            inputs, log_prior, batch.labels[oob_rows], counts, streaming=streaming
        ),
    )
    return model, resolution
