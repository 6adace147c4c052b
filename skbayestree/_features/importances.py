"""How much a whole model uses each column: how far its predictions move when that is shuffled.

A forest keeps a small sample of its first batch for this, in which each column is shuffled on its
own. So the sample holds no training row, costs a fit nothing, and serves after updates too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._ensemble.copies import merge_equal
from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Floats, Table
from .text import TextTable, hashed_cells, mixed_rows

_MIN_ROWS = 64
_MAX_ROWS = 2048
_MAX_ENTRIES = 2**13
_MAX_TEXTS = 256
_MAX_COLUMNS = 512
# A narrow table is shuffled several times, as far as so many predictions allow.
_PREDICTED_ROWS = 2**13
_MAX_SHUFFLES = 8


def shuffled_sample(batch: Batch) -> Table | None:
    """Draw the sample by the rows' content and weights. A sparse or very wide table has none."""
    n_columns = batch.X.shape[1]
    if sparse.issparse(batch.X) or n_columns > _MAX_COLUMNS:
        return None
    size = int(np.clip(_MAX_ENTRIES // n_columns, _MIN_ROWS, _MAX_ROWS))
    if isinstance(batch.X, TextTable):
        size = min(size, _MAX_TEXTS)
    size = min(size, max(round(batch.counts.sum()), _MIN_ROWS))
    picks, counts = merge_equal(hash_values(hashed_cells(batch.X)), batch.counts)
    cumulative = np.cumsum(counts)
    rows = picks[np.searchsorted(cumulative, (np.arange(size) + 0.4321) / size * cumulative[-1])]
    sample = mixed_rows(
        batch.X, np.random.default_rng(0).permuted(np.tile(rows[:, None], n_columns), axis=0)
    )
    if isinstance(sample, TextTable):
        return replace(sample, texts=np.full(sample.texts.shape, "", object))
    return sample


def permutation_effects(
    sample: Table,
    predict: Callable[[Table], Floats],
    divergence: Callable[[Floats, Floats], Floats],
) -> Floats:
    """Give each column the mean divergence of the predictions that shuffling it causes."""
    n_rows, n_columns = sample.shape
    n_shuffles = int(np.clip(_PREDICTED_ROWS // (n_rows * n_columns), 1, _MAX_SHUFFLES))
    own = np.tile(predict(sample), (n_shuffles, 1))
    rows = np.tile(np.arange(n_rows), n_shuffles)
    others = (rows + np.repeat(1 + np.arange(n_shuffles), n_rows)) % n_rows
    effects = np.zeros(n_columns)
    for column in range(n_columns):
        sources = np.tile(rows[:, None], n_columns)
        sources[:, column] = others
        effects[column] = divergence(own, predict(mixed_rows(sample, sources))).mean()
    return np.maximum(effects, 0).round(12)
