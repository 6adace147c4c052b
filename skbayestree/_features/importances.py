"""How much a whole model uses each column: how far its predictions move when that is shuffled.

A forest keeps a few values of each column for this, each column in an order of its own. Half are at
even quantiles, and half at even normal scores, so that rare values are among them. Weights restore
the column's distribution. A column's effect is the weighted mean divergence between the prediction
for a typical row and that with another value in the column.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from .._codec import stored
from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Plain, Table
from .text import TextTable, hashed_cells, mixed_rows, numbers_of, text_codes

_MIN_ROWS = 32
_MAX_ROWS = 2048
_MAX_ENTRIES = 6000
_MAX_TEXTS = 256
_MAX_COLUMNS = 512
# A long table gives its values from about so many rows.
_MAX_SOURCE_ROWS = 2**14
# A table is shuffled several times, as far as so many predictions allow.
_PREDICTED_ROWS = 2**15
_MAX_SHUFFLES = 8
_BLOCK_ENTRIES = 2**20

Predict = Callable[[Table], Floats]
Divergence = Callable[[Floats, Floats], Floats]


@stored
@dataclass(frozen=True)
class ColumnSample:
    """Cells, their weights in their columns, and whether their values are in other rows too."""

    cells: Table
    weights: Array
    is_shared: Array

    @classmethod
    def of(cls, batch: Batch, is_category: Array) -> "ColumnSample | None":
        """Draw the sample by the rows' content and weights. A sparse or wide table has none."""
        n_columns = batch.X.shape[1]
        if sparse.issparse(batch.X) or n_columns > _MAX_COLUMNS:
            return None
        X = batch.X
        most = min(_MAX_TEXTS if isinstance(X, TextTable) else _MAX_ROWS, batch.counts.sum())
        size = int(max(min(_MAX_ENTRIES // n_columns, most), _MIN_ROWS))
        _, picks, places = np.unique(
            hash_values(hashed_cells(X)), return_index=True, return_inverse=True
        )
        picks = picks[:_MAX_SOURCE_ROWS]
        counts = np.bincount(places, batch.counts)[:_MAX_SOURCE_ROWS].astype(float)
        X = X[picks]
        table = np.array(numbers_of(X), float)
        for column in X.columns.tolist() if isinstance(X, TextTable) else ():
            table[:, column] = text_codes(X, column)
        levels, weights = _levels(size, len(picks))
        orders = np.random.default_rng(0).permuted(np.tile(np.arange(size), (n_columns, 1)), axis=1)
        found = [
            _rows_at(values, counts, levels[order], by_frequency=bool(holds_codes))
            for values, order, holds_codes in zip(table.T, orders, is_category, strict=True)
        ]
        sources, is_shared = np.array(found).transpose(1, 2, 0)
        cells = mixed_rows(X, sources)
        if isinstance(cells, TextTable):
            cells = replace(cells, texts=np.full(cells.texts.shape, "", object))
            is_shared[:, cells.columns] = False
        return cls(cells, (size * weights[orders.T]).astype(np.float16), is_shared > 0)

    def pack(self) -> Plain:
        """Describe the sample for a pickle."""
        return {
            "cells": self.cells,
            "weights": self.weights,
            "is_shared": np.packbits(self.is_shared),
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "ColumnSample":
        """Undo `pack`."""
        weights = plain["weights"]
        is_shared = np.unpackbits(plain["is_shared"])[: weights.size].reshape(weights.shape) > 0
        return cls(plain["cells"], weights, is_shared)

    def without(self, X: Table) -> "ColumnSample | None":
        """Replace the texts of these rows, and the values that only they had, by other cells."""
        X = X.toarray() if sparse.issparse(X) else X
        held, gone = _comparable(self.cells), _comparable(X)
        is_gone = np.transpose(list(map(np.isin, held.T, gone.T))) & ~self.is_shared
        if is_gone.all(axis=0).any():
            return None
        # A cell that is gone becomes a copy of one that stays, and has no weight.
        sources = np.where(is_gone, is_gone.argmin(axis=0), np.arange(len(held))[:, None])
        weights = self.weights * ~is_gone
        if not weights.any(axis=0).all():
            return None
        is_shared = np.take_along_axis(self.is_shared, sources, axis=0)
        return ColumnSample(mixed_rows(self.cells, sources), weights, is_shared)

    def effects(self, predict: Predict, divergence: Divergence) -> Floats:
        """Give each column the mean divergence of the predictions that shuffling it causes."""
        n_rows, n_columns = self.cells.shape
        n_shuffles = int(np.clip(_PREDICTED_ROWS // (n_rows * n_columns), 1, _MAX_SHUFFLES))
        typical = np.roll(self._typical_rows(n_rows * n_shuffles), n_rows // 2, axis=0)
        others = np.tile(np.arange(n_rows), n_shuffles)
        # Each pair of values counts twice with the rarer one as the other, and else not at all.
        of_others = self.weights[others].astype(float)
        is_rarer = np.sign(np.take_along_axis(self.weights, typical, axis=0) - of_others)
        weights = of_others * (1 + is_rarer)
        values = _comparable(self.cells)
        differs = np.take_along_axis(values, typical, axis=0) != values[others]
        columns, rows = np.nonzero((differs & (weights > 0)).T)
        of_typical = predict(mixed_rows(self.cells, typical))
        effects = np.zeros(n_columns)
        size = max(_BLOCK_ENTRIES // n_columns, 1)
        for start in range(0, len(rows), size):
            row, column = rows[start : start + size], columns[start : start + size]
            sources = typical[row]
            sources[np.arange(len(row)), column] = others[row]
            changes = divergence(of_typical[row], predict(mixed_rows(self.cells, sources)))
            effects += np.bincount(column, weights[row, column] * changes, n_columns)
        return np.maximum(effects / of_others.sum(axis=0), 0).round(12)

    def _typical_rows(self, n_rows: int) -> Array:
        """Draw the places of cells by their weights, evenly within each column."""
        below = np.cumsum(self.weights, axis=0, dtype=float)
        levels = (np.arange(n_rows) + 0.5) / n_rows
        return np.transpose(
            [np.searchsorted(cumulative, levels * cumulative[-1]) for cumulative in below.T]
        )


def _levels(size: int, n_rows: int) -> tuple[Floats, Floats]:
    """Cut the ranks from 0 to 1 into strata, and give their middles and widths."""
    scores = np.linspace(1, -1, 4 * size) * ndtri(1 / (n_rows + 2))
    ranks = np.r_[0, ndtr(scores), 1]
    of_scores = np.linspace(0, 1, len(ranks))
    edges = np.interp(np.linspace(0, 1, size + 1), (ranks + of_scores) / 2, ranks)
    # The levels are off the middles, where rounding would decide between two rows.
    return edges[:-1] + 0.4321 * np.diff(edges), np.diff(edges)


def _rows_at(
    values: Floats, counts: Floats, levels: Floats, *, by_frequency: bool
) -> tuple[Array, Array]:
    """Find a row at each quantile, and tell whether another row has its value."""
    _, rows, places = np.unique(values, return_index=True, return_inverse=True)
    totals = np.bincount(places, counts)
    order = np.argsort(-totals.round(6), kind="stable") if by_frequency else np.arange(len(rows))
    below = np.cumsum(totals[order])
    found = order[np.searchsorted(below[:-1], levels * below[-1])]
    return rows[found], np.bincount(places)[found] > 1


def _comparable(X: Table) -> Floats:
    """Give a table of numbers in which equal cells, texts and missing values too, are equal."""
    numbers = np.nan_to_num(np.array(numbers_of(X), float), nan=np.inf)
    if isinstance(X, TextTable):
        for column, block in zip(X.columns, X.blocks, strict=True):
            numbers[:, column] = hash_values(block) >> np.uint64(12)
    return numbers
