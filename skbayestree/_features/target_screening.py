"""Choosing the columns of a wide table by what each alone says about a number."""

import numpy as np
from scipy import sparse

from .._input.batch import Batch
from .._typing import Array, Floats, Table
from .quantiles import quantile_bins
from .screening import rank_by_relevance

_N_BINS = 8


def best_columns(batch: Batch, y: Floats, n_kept: int) -> Array:
    """List, ascending, the columns that say most about the target's quantiles."""
    if batch.X.shape[1] <= n_kept:
        return np.arange(batch.X.shape[1])
    places = np.unique(y, return_inverse=True)[1]
    labels = quantile_bins(np.bincount(places, batch.counts), _N_BINS)[places].astype(np.int32)
    binned = Batch(batch.weights, labels, int(labels.max()) + 1, batch.X)
    return np.sort(rank_by_relevance(binned)[:n_kept])


def dense_part(X: Table, columns: Array) -> Floats:
    """Take ascending columns as a dense array of floats."""
    X = X[:, columns] if len(columns) < X.shape[1] else X
    return np.asarray(X.toarray() if sparse.issparse(X) else X, float)
