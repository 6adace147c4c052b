"""A classifier's view of categories: whole numbers, in orders that the labels give them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._codec import stored
from .._domain.columns import dense_columns, select_columns
from .._domain.options import ColumnOptions
from .._ensemble.resampling import content_folds
from .._input.batch import Batch
from .._input.column_types import ColumnType, category_mask
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table
from .category_effects import N_FOLDS
from .category_ordering import CategoryOrder, OrderFitter, acts_as_codes
from .codes import distinct_codes, find_codes
from .target_screening import dense_part
from .text import TextTable, numbers_of
from .words import Words

# Numbers are searched for codes in tables with this many rows, and up to this many columns.
_MIN_CODE_SEARCH_ROWS = 300
_MAX_CODE_SEARCH_COLUMNS = 128
_PROBED_ROWS = 2048
# The nats a row by which orders may flatter leave-one-out predictions.
_MAX_OPTIMISM = 0.02


@stored
@dataclass
class CategoryEncoder:
    """A column's first order takes its place in the table. Further ones are appended.

    After those come the indicators of words, if the table has text.
    """

    orders: list[CategoryOrder]
    targets: Array  # the column that each order fills
    n_columns: int  # of the user's table
    words: Words | None = None

    @classmethod
    def none(cls) -> "CategoryEncoder":
        """Give the encoder of a table without categories."""
        return cls([], np.empty(0, np.intp), 0)

    @classmethod
    def fit(cls, batch: Batch, types: list[ColumnType], *, for_forest: bool) -> "CategoryEncoder":
        """Order the categories. A forest also gets their identities, and numbers that act alike."""
        words = None
        if isinstance(batch.X, TextTable):
            words = Words.fit(batch, keeps_spellings=not for_forest)
            batch = replace(batch, X=batch.X.numbers)
        columns = np.flatnonzero(category_mask(types))
        n_columns = batch.X.shape[1]
        firsts = []
        others = []
        is_searched = for_forest and n_columns <= _MAX_CODE_SEARCH_COLUMNS
        code_columns = _code_columns(batch, columns) if is_searched else []
        rows = OrderFitter(
            replace(batch, X=batch.X.toarray())
            if code_columns and sparse.issparse(batch.X)
            else batch
        )
        for column in columns.tolist():
            first, *rest = rows.orders(
                column, types[column].n_ordered_levels, with_identity=for_forest
            )
            firsts.append(first)
            others += rest
        for column in code_columns:
            others += rows.orders(column, is_number=True)
        targets = np.concatenate([columns, n_columns + np.arange(len(others))])
        return cls(firsts + others, targets, n_columns, words)

    @property
    def _n_appended(self) -> int:
        return int((self.targets >= self.n_columns).sum())

    @property
    def first_word(self) -> int:
        """The column of the encoded table at which the words start."""
        return self.n_columns + self._n_appended

    @property
    def firsts(self) -> list[CategoryOrder]:
        """The first order of each column of categories."""
        return self.orders[: len(self.orders) - self._n_appended]

    @property
    def identity_columns(self) -> Array:
        """The columns of the encoded table whose values have no order."""
        return self.targets[np.array([order.is_identity for order in self.orders], bool)]

    def may_leak(self, batch: Batch) -> bool:
        """Tell whether orders and words, chosen by these labels, could flatter their prediction.

        Each category that repeats is one fitted number, and is worth about one nat in all.
        """
        if self.words is not None:
            return True
        n_fitted = 0
        for column in {order.column for order in self.orders if order.follows_labels}:
            places = distinct_codes(dense_part(batch.X, np.array([column]))[:, 0])[1]
            sizes = np.bincount(places, batch.counts)
            n_fitted += max(int(np.count_nonzero(sizes > 1)) - 2, 0)
        return bool(n_fitted > _MAX_OPTIMISM * batch.counts.sum())

    def origins(self, columns: Array) -> Array:
        """Find the user's columns behind those of the encoded table."""
        if not self.orders and self.words is None:
            return columns
        origins = np.arange(self.n_columns + self._n_appended)
        origins[self.targets] = [order.column for order in self.orders]
        return np.append(origins, self.words.columns if self.words else origins[:0])[columns]

    def with_imputed_categories(self, imputation_values: Floats, columns: Array) -> Floats:
        """Make the imputation values of these encoded columns whole categories."""
        for order, target in zip(self.orders, self.targets, strict=True):
            imputation_values[:, columns == target] = order.imputation_values[:, None]
        return imputation_values

    def log_lifts(self, encoded: Table) -> Floats | None:
        """Sum the log lifts of unknown categories, by imputation value, row and class."""
        terms = [
            np.log(order.lifts)[:, None] * is_unknown[:, None]
            for order in self.firsts
            if (is_unknown := np.isnan(encoded[:, order.column])).any()
        ]
        return np.sum(terms, axis=0) if terms else None

    def encode(self, X: Table, *, for_training: bool = False) -> Table:
        """Replace codes by levels. A category that says nothing becomes NaN in a query."""
        if not self.orders and self.words is None:
            return X
        indicators = self.words.indicators(X) if self.words else None
        X = X.toarray() if sparse.issparse(X) else numbers_of(X)
        folds = content_folds(hash_values(X), N_FOLDS) if for_training else None
        table = np.empty((len(X), self.n_columns + self._n_appended), order="F")
        table[:, : self.n_columns] = X
        for order, target in zip(self.orders, self.targets, strict=True):
            table[:, target] = order.encode(X[:, order.column], folds)
        return table if indicators is None else np.hstack([table, indicators])

    def training_batch(self, batch: Batch) -> Batch:
        """Encode the rows of a batch."""
        return replace(batch, X=self.encode(batch.X, for_training=True))

    def options(self, options: ColumnOptions) -> ColumnOptions:
        """Extend the user's options to the encoded table, in which levels are a grid."""
        n_words = len(self.words.terms) if self.words else 0
        if not self.orders:
            return options.extended(n_words) if n_words else options
        parts = options.low, options.high, options.steps
        low, high, steps = (np.append(part, np.zeros(self._n_appended)) for part in parts)
        low[self.targets] = 0
        steps[self.targets] = 1
        high[self.targets] = [max(np.nanmax(order.levels), 1) for order in self.orders]
        return replace(options, low=low, high=high, steps=steps).extended(n_words)

    def new_categories(self, X: Table) -> tuple[Array, Array]:
        """List the rows with a category that has no level, and a negative name for each."""
        rows = [np.empty(0, np.intp)]
        names = [np.empty(0, np.int64)]
        for order in self.firsts:
            codes = X[:, order.column]
            rows.append(np.flatnonzero(find_codes(order.known, codes) < 0))
            hashes = hash_values(np.c_[codes[rows[-1]], np.full(len(rows[-1]), order.column)])
            names.append(~(hashes >> np.uint64(1)).astype(np.int64))
        return np.concatenate(rows), np.concatenate(names)


def _code_columns(batch: Batch, skipped: Array) -> list[int]:
    n_rows, n_columns = batch.X.shape
    if batch.counts.sum() < _MIN_CODE_SEARCH_ROWS:
        return []
    probe = batch.X[:: n_rows // _PROBED_ROWS + 1]
    probe = np.sort(probe.toarray() if sparse.issparse(probe) else probe, axis=0)
    is_new = probe[1:] > probe[:-1]
    n_repeated = (is_new[:-1] & (probe[2:] == probe[1:-1])).sum(axis=0)
    candidates = np.setdiff1d(np.arange(n_columns)[n_repeated >= 10], skipped)
    columns = dense_columns(select_columns(batch.X, candidates))
    return [
        int(c)
        for c, values in zip(candidates, columns, strict=True)
        if acts_as_codes(values, batch)
    ]
