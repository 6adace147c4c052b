"""A one-level Bayes tree for every term: a column that is mostly zero, or a new category.

`term_counts.py` has the model. The sum over a row's terms is one stacking input. It needs no cut,
so it learns terms that the first batch lacked.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.special import expit

from ...._codec import stored
from ...._ensemble.stacking import Inputs, Stacking, WeightPrior
from ...._estimator.jobs import Jobs
from ...._features.category_encoder import CategoryEncoder
from ...._features.text import numbers_of
from ...._input.batch import Batch, WeightedLabels
from ...._typing import Array, Floats, Table
from ...term_counts import ROUNDING, TermPrior, TermTable, log_ratios, split_log_odds, used_columns
from ..part import Part, Rows
from ..training_rows import TrainingRows

TERM_PRIOR = TermPrior(split=0.3, strength=1.0)
# A column is no term if more than this share of the first batch has it.
_MAX_SHARE = 0.5
# The stacking was fitted to the first batch. Later rows get at most the first of these weights.
# Where they show that a term matters, they get all of it if the first batch had the term fewer
# times than this count, and else at least the second.
_LATER_WEIGHT = 0.35
_TURNED_WEIGHT = 0.1
_RARE_COUNT = 3


@stored
@dataclass(frozen=True)
class PresenceModel(Part):
    """Each term's count by class. `first` holds its count and posterior in the first batch."""

    excluded: Array
    counts: TermTable
    first: TermTable
    input_name: ClassVar[str] = "sparse columns"

    @classmethod
    def fit(
        cls, training: TrainingRows, random: np.random.Generator, jobs: Jobs
    ) -> tuple["PresenceModel | None", Inputs]:
        """Count the terms. The out-of-bag inputs are exact leave-one-out predictions."""
        shares = np.exp(training.log_prior[:, 0])
        part = cls.of(training.batch, training.categories, shares)
        if part is None or not training.calibrates:
            return part, {}
        oob = training.out_of_bag
        rows = replace(training.batch.take(training.picks[oob.rows]), weights=oob.removed)
        return part, {cls.input_name: part.left_out(rows, training.categories, shares)}

    @classmethod
    def of(
        cls, batch: Batch, categories: CategoryEncoder, shares: Floats
    ) -> "PresenceModel | None":
        """Count the terms of a first batch, unless its table can have none."""
        X = numbers_of(batch.X)
        has_value = sparse.csr_matrix(X != 0) if sparse.issparse(X) else X != 0
        is_excluded = batch.counts @ has_value > _MAX_SHARE * batch.counts.sum()
        is_excluded[[order.column for order in categories.firsts]] = True
        if is_excluded.all() and not categories.firsts:
            return None
        nothing = TermTable.empty(batch.n_classes)
        blank = cls(np.flatnonzero(is_excluded), nothing, nothing)
        counts = blank.counted(batch.X, batch, categories)
        totals = counts.values @ np.ones(batch.n_classes)
        first = sparse.csr_matrix(
            np.c_[totals, expit(split_log_odds(counts.values, shares, TERM_PRIOR))]
        )
        return replace(blank, counts=counts, first=TermTable(counts.names, first))

    @property
    def weight_priors(self) -> Mapping[str, WeightPrior]:
        return {self.input_name: WeightPrior(0)}

    def _terms_in(self, X: Table, categories: CategoryEncoder) -> tuple[Array, Table]:
        """Name the terms that occur, and mark them in a table with a column for each."""
        X = numbers_of(X)
        if sparse.issparse(X):
            return self._sparse_terms(X)
        names = np.delete(np.arange(X.shape[1], dtype=np.int64), self.excluded)
        values = X[:, names] if len(self.excluded) else X
        marks = (values != 0) & (values == values)
        starts = np.concatenate([[0], np.cumsum(np.count_nonzero(marks, axis=1))])
        columns = np.flatnonzero(marks) % max(len(names), 1)
        table = sparse.csr_matrix((np.ones(len(columns)), columns, starts), marks.shape)
        rows, new = categories.new_categories(X)
        if len(rows):
            new, columns = np.unique(new, return_inverse=True)
            marks = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (len(X), len(new)))
            names = np.concatenate([new, names])
            table = sparse.hstack([marks, table], "csr")
        return names, table

    def _sparse_terms(self, X: Table) -> tuple[Array, Table]:
        names, columns = used_columns(X)
        marks = ((X.data != 0) & (X.data == X.data)).astype(float)
        table = sparse.csr_matrix((marks, columns, X.indptr), (X.shape[0], len(names)))
        kept = np.flatnonzero(~np.isin(names, self.excluded))
        return names[kept], table[:, kept] if len(kept) < len(names) else table

    def counted(self, X: Table, labels: WeightedLabels, categories: CategoryEncoder) -> TermTable:
        """Count the terms of some rows by class."""
        names, table = self._terms_in(X, categories)
        return TermTable(names, table.T @ labels.by_class()).without_empty_rows()

    def count(self, rows: Rows, labels: WeightedLabels, jobs: Jobs) -> TermTable:
        return self.counted(rows.X, labels, rows.categories)

    def held_rows(self) -> TermTable:
        return self.counts

    def plus(self, terms: TermTable, sign: int) -> "PresenceModel":
        """Add or remove counts. Raises KeyError if they are not held."""
        counts = self.counts.plus(terms) if sign > 0 else self.counts.minus(terms)
        return replace(self, counts=counts)

    def inputs(self, rows: Rows, names: Collection[str], jobs: Jobs) -> Inputs:
        shares = np.exp(rows.log_prior[:, 0])
        terms, table = self._terms_in(rows.X, rows.categories)
        ratios = log_ratios(self.counts.at(terms), shares, TERM_PRIOR)[0]
        return {self.input_name: (table @ ((terms >= 0)[:, None] * ratios)).T}

    def scores(self, rows: Rows, stacking: Stacking, jobs: Jobs) -> Floats | float:
        shares = np.exp(rows.log_prior[:, 0])
        names, table = self._terms_in(rows.X, rows.categories)
        counts = self.counts.at(names)
        ratios, split = log_ratios(counts, shares, TERM_PRIOR)
        weights: Floats | float = stacking.weights.get(self.input_name, 0)
        if not stacking.follows_stream:
            weights = self._weights_since_first_batch(names, counts, split, float(weights))
        # The members know nothing of a new category, so its evidence is not counted twice.
        return (table @ (np.where(names < 0, 1, weights)[:, None] * ratios)).T

    def _weights_since_first_batch(
        self, names: Array, counts: Table, split: Floats, weight: float
    ) -> Floats:
        """Weigh each term under a stacking that has seen only the first batch."""
        first_count, first_split = self.first.at(names).toarray().T
        least = np.where(first_count < _RARE_COUNT, _LATER_WEIGHT, _TURNED_WEIGHT)
        new_evidence = np.maximum(split - np.maximum(first_split, TERM_PRIOR.split), 0) / (
            1 - TERM_PRIOR.split
        )
        later = np.clip(weight, least * new_evidence, _LATER_WEIGHT)
        first_share = np.minimum(
            first_count / np.maximum(counts @ np.ones(counts.shape[1]), ROUNDING), 1
        )
        return later + (weight - later) * first_share

    def left_out(self, oob_rows: Batch, categories: CategoryEncoder, shares: Floats) -> Floats:
        """Compute the stacking input on held rows, each without its weight."""
        names, table = self._terms_in(oob_rows.X, categories)
        held = self.counts.at(names)
        entries = table.tocoo()
        rows = entries.row[entries.data > 0]
        terms = entries.col[entries.data > 0]
        # Rows of one class and weight leave the same counts behind.
        weights, kinds = np.unique(oob_rows.counts, return_inverse=True)
        cases, which = np.unique(
            (kinds * oob_rows.n_classes + oob_rows.labels)[rows] * len(names) + terms,
            return_inverse=True,
        )
        kind_and_label, term = np.divmod(cases, max(len(names), 1))
        kind, label = np.divmod(kind_and_label, oob_rows.n_classes)
        counts = held[term].toarray()
        counts[np.arange(len(cases)), label] -= weights[kind]
        marks = sparse.csr_matrix((np.ones(len(rows)), (rows, which)), (table.shape[0], len(cases)))
        others = sparse.csr_matrix(np.maximum(counts, 0))
        return (marks @ log_ratios(others, shares, TERM_PRIOR)[0]).T

    def emptied(self) -> "PresenceModel":
        """Copy everything but the rows."""
        return replace(self, counts=TermTable(self.counts.names[:0], self.counts.values[:0]))
