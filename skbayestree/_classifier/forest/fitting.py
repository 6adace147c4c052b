"""Fitting a classifier forest: bins, members and their companions, and then the stacking."""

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
from ..._features.screening import screen_columns
from ..._input.batch import Batch
from ..._tree.keys import Keys
from ..._tree.priors import first_priors, tune_on_pilots
from ..._tree.sorting import count_keys
from ..._tree.trie import Tree
from ..._typing import Array, Floats
from ..scores import joint_log_evidence
from .bins import Cuts, fit_bins
from .companions import fit_companions
from .greedy.fitting import OutOfBagRows
from .level_selection import DEFAULT_LEVELS, N_FAMILIES, LevelSelector
from .model import ForestModel, chunks_by_family
from .presence import PresenceModel
from .ranks import encode_ranks
from .stacking import COMPANIONS, N_INPUTS, PRESENCE, family_inputs, fit_stacking, log_class_prior
from .votes import VoteAccumulator

_MAX_CANDIDATES = 512
# The sizes of the families, as multiples of n_estimators.
_DEEP_SHARE = 0.5
_SHALLOW_SHARE = 1.0
_GREEDY_SHARE = 0.75
_LONG_TABLE = 10_000
_LEAST_GREEDY_FACTOR = 0.58
# The stacking has a handful of weights, so this many (row, class) pairs are plenty to fit it.
_MAX_OOB_ENTRIES = 40_000
_MIN_OOB_ROWS = 1000


@dataclass(frozen=True)
class ForestSettings:
    """The size and priors of a forest, and whether more batches are expected."""

    n_estimators: int
    max_depth: int | None = None
    split_prior: Any = 0.95
    alpha: Any = 0.2
    streaming: bool = False

    @property
    def n_deep(self) -> int:
        """The number of deep members. A stream has more, since only they keep growing with it."""
        return (
            self.n_estimators if self.streaming else max(round(_DEEP_SHARE * self.n_estimators), 1)
        )

    @property
    def n_shallow(self) -> int:
        """The most shallow members."""
        return int(_SHALLOW_SHARE * self.n_estimators)

    def n_greedy(self, n_rows: int) -> int:
        """Count the greedy trees of one family. Those of a long table are steadier, and fewer."""
        share = _GREEDY_SHARE * np.clip(np.sqrt(_LONG_TABLE / n_rows), _LEAST_GREEDY_FACTOR, 1)
        return max(round(share * self.n_estimators), 1)


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _MemberBuilder:
    """Builds members, and predicts the rows that each left out when it chose its cuts."""

    selector: LevelSelector
    oob_rows: Array
    oob_ranks: Array
    removed: Floats
    is_frequent: Array  # for all rows
    priors: tuple[float, float]

    def __call__(self, chunk: range) -> tuple[list[Member[Cuts]], Floats]:
        batch = self.selector.batch
        split_masks = self.selector.split_masks(chunk)
        members = list(map(self.member, chunk, split_masks | self.is_frequent))
        asked = ~split_masks.take(self.oob_rows, axis=1) | self.is_frequent[self.oob_rows]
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
    may_calibrate = np.ones(len(batch.labels), bool)
    if len(order) > _MAX_CANDIDATES:
        order, may_calibrate = screen_columns(batch)
        order = order[: None if streaming else _MAX_CANDIDATES]
    columns, by_relevance = np.unique(order, return_inverse=True)
    selected = select_columns(batch.X, columns)
    resolution = np.full(batch.X.shape[1], np.nan)
    marginals = EmpiricalDistributions(selected, batch.weights, IMPUTATION_LEVELS)
    bins, resolution[columns] = fit_bins(
        marginals, columns, options.steps[columns], open_ended=streaming
    )
    has_missing = missing_columns(selected)
    # A table with missing values will soon have them in other columns.
    if streaming and has_missing.any():
        has_missing = ~np.isin(columns, categories.targets)

    is_category = np.isin(columns, categories.identity_columns)
    candidates = by_relevance[:_MAX_CANDIDATES]
    selector = LevelSelector.plan(
        bins.rank(selected),
        bins,
        batch.without_table(),
        candidates=candidates[~is_category[candidates]],
        n_deep=settings.n_deep,
        n_shallow=settings.n_shallow,
        n_levels=DEFAULT_LEVELS if settings.max_depth is None else settings.max_depth,
        later_missing=has_missing if streaming else None,
        random=random,
    )
    _, picks, duplicate_of = np.unique(selector.hashes, return_index=True, return_inverse=True)
    counts = np.bincount(duplicate_of, batch.counts).astype(float)
    oob = _out_of_bag_rows(selector, picks, counts, may_calibrate)
    oob_rows = picks[oob.rows]
    removed = oob.removed
    priors = settings.split_prior, settings.alpha
    build = _MemberBuilder(
        selector=selector,
        oob_rows=oob_rows,
        oob_ranks=selector.ranks.take(oob_rows, axis=1),
        removed=removed,
        is_frequent=np.isin(duplicate_of, oob.rows[oob.is_frequent]),
        priors=first_priors(*priors),
    )
    build.priors = tune_on_pilots(build.pilot, settings.n_deep, joint_log_evidence, *priors)
    members = []
    votes = np.zeros((N_FAMILIES, len(oob_rows), 2, batch.n_classes))
    chunks = chunks_by_family(selector.families)
    for chunk, (built, sums) in zip(chunks, jobs.build(build, chunks), strict=True):
        members += built
        votes[selector.families[chunk[0]]] += sums

    log_prior = log_class_prior(members[0].tree)
    inputs = np.zeros((N_INPUTS, batch.n_classes, len(oob_rows)))
    inputs[:PRESENCE] = np.concatenate([family_inputs(v, log_prior, 2) for v in votes])[:PRESENCE]
    seeds = random.integers(
        2**64, size=2 * settings.n_greedy(len(picks)), dtype=np.uint64
    ) | np.uint64(1)
    companions, inputs[COMPANIONS] = fit_companions(
        selector,
        columns=np.sort(candidates),
        is_category=is_category,
        distinct=(picks, counts),
        oob=oob,
        log_prior=log_prior,
        seeds=seeds,
        max_depth=settings.max_depth,
        jobs=jobs,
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
        companions=companions,
        bins=bins,
        families=selector.families,
        stacking=fit_stacking(
            inputs, log_prior, batch.labels[oob_rows], oob.counts, streaming=streaming
        ),
    )
    return model, resolution


def _out_of_bag_rows(
    selector: LevelSelector, picks: Array, counts: Floats, may_calibrate: Array
) -> OutOfBagRows:
    """Choose among the distinct rows, which are in the random order of their hashes."""
    batch = selector.batch
    n_rows = max(_MAX_OOB_ENTRIES // batch.n_classes, _MIN_OOB_ROWS)
    allowed = may_calibrate[picks]
    rows = np.flatnonzero(allowed | ~allowed.any())[:n_rows]
    removed = removable_counts(selector.patterns, batch, selector.coded_columns())[picks[rows]]
    # Neighbours with the same label and count share their work.
    alike = np.lexsort((removed, batch.labels[picks[rows]]))
    return OutOfBagRows(rows[alike], counts[rows[alike]], removed[alike])
