"""A Bayes tree of one level for every column, whose evidence adds up as in naive Bayes.

Each column is cut once. A column that is mostly zero is cut into zero and all else, any other
column of numbers at its median, and a column of categories into those. Missing values have a cell
of their own. Each cell is a term in the sense of `term_counts.py`, so a row has one term in each
column. Zero, or the lower half, is a column's *default cell*. Its counts follow from those of the
others, so sparse rows stay sparse.

A text has its words, their pairs and its runs of characters as terms. A class with longer texts has
more of every term, so they are compared with the class shares of all terms. They also repeat one
another, so their sum is divided by the root of their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._codec import stored
from ..._domain.empirical import EmpiricalDistribution
from ..._features.target_screening import dense_part
from ..._features.text import N_TERMS, TextTable, numbers_of
from ..._input.batch import Batch
from ..._tree.hashing import hash_values
from ..._typing import Array, Floats, Table
from ..term_counts import TermPrior, TermTable, log_ratios, used_columns

# The name of a cell has its column in the upper bits. The lower ones tell its cells apart.
_CELL_BITS = 32
_UPPER, _MISSING = 0, 1


@stored
@dataclass(frozen=True)
class NaiveBayes:
    """The class counts of all rows, of the cells that are no default, and of the terms of text."""

    split_prior: float
    category_columns: Array
    text_columns: Array
    cut_columns: Array
    cuts: Floats
    class_counts: Floats
    cells: TermTable
    terms: TermTable

    @classmethod
    def fit(cls, batch: Batch, is_category: Array, split_prior: float) -> "NaiveBayes":
        """Choose the cuts, and count the rows."""
        X = numbers_of(batch.X)
        is_mostly_zero = batch.counts @ (X != 0) <= batch.counts.sum() / 2
        cut_columns = np.flatnonzero(~is_mostly_zero & ~is_category)
        cuts = [
            EmpiricalDistribution(values, batch.weights).middle()
            for values in dense_part(X, cut_columns).T
        ]
        empty = cls(
            split_prior,
            category_columns=np.flatnonzero(is_category),
            text_columns=batch.X.columns if isinstance(batch.X, TextTable) else cut_columns[:0],
            cut_columns=cut_columns,
            cuts=np.array(cuts, float),
            class_counts=np.zeros(batch.n_classes),
            cells=TermTable.empty(batch.n_classes),
            terms=TermTable.empty(batch.n_classes),
        )
        return empty.counted(batch)

    def counted(self, batch: Batch) -> "NaiveBayes":
        """Give the model that has these cuts and only these rows."""
        by_class = batch.by_class()
        cells, terms = (
            TermTable(names, marks.T @ by_class).without_empty_rows()
            for names, marks in (self._cells_in(batch.X), _terms_in(batch.X))
        )
        return replace(self, class_counts=batch.class_counts, cells=cells, terms=terms)

    def plus(self, other: "NaiveBayes", sign: int) -> "NaiveBayes":
        """Add or remove the rows of another model. Raises KeyError if they are not held."""
        combined = TermTable.plus if sign > 0 else TermTable.minus
        return replace(
            self,
            class_counts=np.maximum(self.class_counts + sign * other.class_counts, 0),
            cells=combined(self.cells, other.cells),
            terms=combined(self.terms, other.terms),
        )

    def emptied(self) -> "NaiveBayes":
        """Copy everything but the rows."""
        nothing = TermTable.empty(len(self.class_counts))
        return replace(self, class_counts=0 * self.class_counts, cells=nothing, terms=nothing)

    def log_ratios(self, X: Table) -> Floats:
        """Sum ln P(class | term) / P(class) over each row's terms, for each class and row."""
        names, marks = self._cells_in(X)
        columns, of_defaults = self._default_ratios
        changes = _rows_at(self.cells.names, self._cell_ratios, names)
        changes -= _rows_at(columns, of_defaults, names >> _CELL_BITS)
        sums = marks @ changes + self._sum_of_defaults
        if len(self.text_columns):
            names, marks = _terms_in(X)
            ratios = log_ratios(self.terms.at(names), self._term_shares, self._prior)[0]
            sums += marks @ ratios / np.sqrt(np.maximum(np.diff(marks.indptr), 1))[:, None]
        return sums.T

    def gains(self, n_columns: int) -> Floats:
        """Give the log likelihood that each column adds to the labels of the rows that are held."""
        columns, counts = self._default_counts
        gains = np.zeros(n_columns)
        gains[columns] = (counts * self._default_ratios[1]).sum(axis=1)
        of_cells = (self.cells.values.toarray() * self._cell_ratios).sum(axis=1)
        np.add.at(gains, self.cells.names >> _CELL_BITS, of_cells)
        if len(self.terms.names):
            counts = self.terms.values
            ratios = log_ratios(counts, self._term_shares, self._prior)[0]
            of_terms = (counts.toarray() * ratios).sum(axis=1)
            of_terms /= np.sqrt(counts.sum() / self.class_counts.sum())
            np.add.at(gains, self.text_columns[self.terms.names // N_TERMS], of_terms)
        return np.maximum(gains, 0)

    def _cells_in(self, X: Table) -> tuple[Array, Table]:
        """Name the cells that the rows have instead of defaults, and mark them in a table."""
        table = self._cell_numbers(numbers_of(X))
        columns, places = used_columns(table)
        names = columns << _CELL_BITS
        if table.data.max(initial=_UPPER) > _UPPER:
            cells = (table.indices.astype(np.int64) << _CELL_BITS) + table.data
            names, places = np.unique(cells, return_inverse=True)
        shape = table.shape[0], len(names)
        return names, sparse.csr_matrix((np.ones(len(places)), places, table.indptr), shape)

    def _cell_numbers(self, X: Table) -> Table:
        """Give a sparse table with an entry for each cell that is no default: its number."""
        special = np.union1d(self.cut_columns, self.category_columns)
        table = sparse.csr_matrix(X)
        is_kept = table.data != 0
        if len(special):
            is_kept &= ~np.isin(table.indices, special)
        numbers = np.where(np.isnan(table.data), _MISSING, _UPPER).astype(np.int64)
        if is_kept.all() and not len(special):
            return sparse.csr_matrix((numbers, table.indices, table.indptr), table.shape)

        rows = np.repeat(np.arange(X.shape[0]), np.diff(table.indptr))
        entries = [(numbers[is_kept], rows[is_kept], table.indices[is_kept])]
        values = dense_part(X, self.cut_columns)
        rows, places = np.nonzero(~(values <= self.cuts))
        numbers = np.where(np.isnan(values[rows, places]), _MISSING, _UPPER)
        entries.append((numbers, rows, self.cut_columns[places]))
        codes = dense_part(X, self.category_columns)
        rows, places = np.indices(codes.shape).reshape(2, -1)
        hashes = hash_values(codes.reshape(-1, 1)) >> np.uint64(64 - _CELL_BITS)
        entries.append((hashes.astype(np.int64), rows, self.category_columns[places]))
        numbers, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_matrix((numbers, (rows, columns)), X.shape)

    @property
    def _prior(self) -> TermPrior:
        """The prior is worth one row for each class."""
        return TermPrior(self.split_prior, strength=len(self.class_counts))

    @cached_property
    def _shares(self) -> Floats:
        return _shares_of(self.class_counts)

    @cached_property
    def _term_shares(self) -> Floats:
        values = self.terms.values
        return _shares_of(np.bincount(values.indices, values.data, values.shape[1]))

    @cached_property
    def _cell_ratios(self) -> Floats:
        return log_ratios(self.cells.values, self._shares, self._prior)[0]

    @property
    def _default_counts(self) -> tuple[Array, Floats]:
        """The columns in which some row has left the default cell, and the counts that remain."""
        columns, places = np.unique(self.cells.names >> _CELL_BITS, return_inverse=True)
        others = np.zeros((len(columns), len(self.class_counts)))
        np.add.at(others, places, self.cells.values.toarray())
        return columns, np.maximum(self.class_counts - others, 0)

    @cached_property
    def _default_ratios(self) -> tuple[Array, Floats]:
        columns, counts = self._default_counts
        return columns, log_ratios(sparse.csr_matrix(counts), self._shares, self._prior)[0]

    @cached_property
    def _sum_of_defaults(self) -> Floats:
        return self._default_ratios[1].sum(axis=0)


def _shares_of(counts: Array) -> Floats:
    return (counts + 1) / (counts + 1).sum()


def _terms_in(X: Table) -> tuple[Array, Table]:
    """Name the terms of the rows' texts, and mark them in a table."""
    if not isinstance(X, TextTable):
        return np.empty(0, np.int64), sparse.csr_matrix((X.shape[0], 0))
    names, places = used_columns(X.terms)
    shape = X.shape[0], len(names)
    return names, sparse.csr_matrix((np.ones(len(places)), places, X.terms.indptr), shape)


def _rows_at(names: Array, values: Floats, wanted: Array) -> Floats:
    """Look up rows by their ascending names, with zeros for unknown ones."""
    if len(names) == 0:
        return np.zeros((len(wanted), values.shape[1]))
    places = np.minimum(np.searchsorted(names, wanted), len(names) - 1)
    return values.take(places, axis=0) * (names[places] == wanted)[:, None]
