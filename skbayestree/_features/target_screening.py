"""Choosing the columns of a wide table by what each alone says about a number."""

import numpy as np
from scipy import sparse

from .._domain.empirical import EmpiricalDistribution
from .._input.batch import Batch
from .._typing import Array, Floats, Table
from .screening import rank_by_relevance

_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def best_columns(batch: Batch, y: Floats, n_kept: int) -> Array:
    """List, ascending, the columns that say most about the target's quantiles."""
    if batch.X.shape[1] <= n_kept:
        return np.arange(batch.X.shape[1])
    edges = np.unique(EmpiricalDistribution(y, batch.weights).quantiles(_LEVELS))
    labels = np.searchsorted(edges, y).astype(np.int32)
    return np.sort(
        rank_by_relevance(Batch(batch.weights, labels, len(edges) + 1, batch.X))[:n_kept]
    )


def dense_part(X: Table, columns: Array) -> Floats:
    """Take ascending columns as a dense array of floats."""
    X = X[:, columns] if len(columns) < X.shape[1] else X
    return np.asarray(X.toarray() if sparse.issparse(X) else X, float)
