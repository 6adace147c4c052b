"""A first batch as the parts of a classifier forest learn from it: encoded, binned and distinct."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._domain.columns import missing_columns, select_columns
from ..._domain.empirical import EmpiricalDistributions
from ..._domain.options import ColumnOptions
from ..._ensemble.distinct_rows import DistinctRows
from ..._ensemble.resampling import Resampling, calibration_sample
from ..._estimator.member import Member
from ..._features.category_encoder import CategoryEncoder
from ..._features.missing_values import IMPUTATION_LEVELS, shuffle_quantiles
from ..._features.screening import rank_by_relevance
from ..._features.text import hash_texts
from ..._input.batch import WeightedLabels
from ..._tree.hashing import hash_slots
from ..._typing import Array, Floats
from ..scores import log_class_prior
from .bins import Bins, Cuts, fit_bins
from .linear.design import Design
from .ranks import count_ranks, hash_ranks

MAX_CANDIDATES = 512
# The stacking has a handful of weights, so this many (row, class) pairs are plenty to fit it.
_MAX_CALIBRATION_ENTRIES = 40_000
_MIN_CALIBRATION_ROWS = 1000


@dataclass(frozen=True)
class ForestSettings:
    """The size and priors of a forest, and whether more batches are expected."""

    n_estimators: int
    max_depth: int | None = None
    split_prior: Any = 0.95
    alpha: Any = 0.2
    streaming: bool = False
    calibration_window: int | None = None
    is_cross_fitted: bool = False  # whether the forest only predicts a fold that it did not see


@dataclass
class CalibrationRows:
    """The distinct rows that calibrate the forest, and the count that is left out of each."""

    rows: Array
    labels: Array
    counts: Floats  # of all the rows that each stands for
    removed: Floats


def n_calibration_rows(n_classes: int) -> int:
    """Give the most rows that the stacking is fitted to."""
    return max(_MAX_CALIBRATION_ENTRIES // n_classes, _MIN_CALIBRATION_ROWS)


@dataclass
class TrainingRows:
    """Rows of one class in the same bins are stored once, and in random order."""

    batch: DistinctRows
    categories: CategoryEncoder
    settings: ForestSettings
    columns: Array  # of the encoded table, ascending
    candidates: Array  # the places among those that may be cut, the most relevant first
    bins: Bins
    resolution: Floats
    has_missing: Array
    imputation_values: Floats
    picks: Array  # a row of the batch behind each stored one
    removed: Floats  # the count of one observation of each
    ranks: Array
    labels: WeightedLabels
    calibrates: bool = True  # whether the parts must predict the out-of-bag rows
    members: list[Member[Cuts]] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        batch: DistinctRows,
        categories: CategoryEncoder,
        options: ColumnOptions,
        settings: ForestSettings,
    ) -> "TrainingRows":
        """Encode the rows, keep the best columns of a wide table, and cut those into bins."""
        encoded = categories.training_batch(batch)
        order = np.arange(encoded.X.shape[1])
        if len(order) > MAX_CANDIDATES:
            order = rank_by_relevance(encoded)[: None if settings.streaming else MAX_CANDIDATES]
        columns, by_relevance = np.unique(order, return_inverse=True)
        selected = select_columns(encoded.X, columns)
        marginals = EmpiricalDistributions(selected, batch.weights, IMPUTATION_LEVELS)
        steps = categories.options(options).steps[columns]
        resolution = np.full(encoded.X.shape[1], np.nan)
        bins, resolution[columns] = fit_bins(
            marginals, columns, steps, open_ended=settings.streaming
        )
        has_missing = missing_columns(selected)
        # A table with missing values will soon have them in other columns.
        if settings.streaming and has_missing.any():
            has_missing = ~np.isin(columns, categories.targets)
        quantiles = shuffle_quantiles(marginals.quantiles())

        ranks = bins.rank(selected)
        texts = hash_texts(batch.X)
        patterns = (hash_ranks(ranks) + texts).view(np.int64)
        hashes = hash_slots(np.array([patterns, batch.labels, batch.labels]))
        _, picks, places = np.unique(hashes, return_index=True, return_inverse=True)
        counts = np.bincount(places, batch.counts).astype(float)
        weights = None if (counts == 1).all() else counts
        return cls(
            batch=batch,
            categories=categories,
            settings=settings,
            columns=columns,
            candidates=by_relevance[:MAX_CANDIDATES],
            bins=bins,
            resolution=resolution,
            has_missing=has_missing,
            imputation_values=categories.with_imputed_categories(quantiles, columns),
            picks=picks,
            removed=counts / np.bincount(places, batch.n_observations),
            ranks=ranks.take(picks, axis=1),
            labels=WeightedLabels(weights, batch.labels[picks], batch.n_classes),
        )

    @cached_property
    def plan(self) -> Resampling:
        """The bags of the stored rows. They ignore groups, since those are cross-fitted."""
        return Resampling.of_rows(len(self.picks))

    @cached_property
    def is_category(self) -> Array:
        """Mark the columns whose bins only name categories."""
        return np.isin(self.columns, self.categories.identity_columns)

    @cached_property
    def bin_starts(self) -> Array:
        """Where each column starts in `bin_counts`. Its last bin is for missing values."""
        return self.bins.starts + 2 * np.arange(len(self.bins.starts))

    @cached_property
    def bin_counts(self) -> Floats:
        """The count of each bin, column after column."""
        return count_ranks(self.ranks, self.labels.counts, self.bin_starts)

    @cached_property
    def counts_by_column(self) -> list[Floats]:
        """The counts of each column's bins."""
        return np.split(self.bin_counts, self.bin_starts[1:-1])

    @cached_property
    def out_of_bag(self) -> CalibrationRows:
        """The calibration sample."""
        labels = self.labels
        rows, counts = calibration_sample(labels, n_calibration_rows(labels.n_classes))
        removed = self.removed[rows]
        # Neighbours with the same label and count share their work.
        alike = np.lexsort((removed, labels.labels[rows]))
        rows = rows[alike]
        return CalibrationRows(rows, labels.labels[rows], counts[alike], removed[alike])

    @cached_property
    def design(self) -> Design:
        """The numeric features of the candidates."""
        return Design.fit(np.sort(self.candidates), self.counts_by_column, self.is_category)

    @property
    def log_prior(self) -> Floats:
        """The log probability of each class, as a column."""
        return log_class_prior(self.members[0].tree)
