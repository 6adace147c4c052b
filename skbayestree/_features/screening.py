"""Ranking the columns of a wide table by what each alone says about the labels.

Under a symmetric Dirichlet(a) prior, labels with the counts n_1, ..., n_K have the evidence

    Gamma(K a) / Gamma(n + K a) * prod_k Gamma(n_k + a) / Gamma(a).

A column's score is the product of that evidence over the two sides of its best binary question.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from .._input.batch import Batch
from .._typing import Array, Floats, Table

# The Dirichlet prior on a cell's labels.
LABEL_PRIOR = 0.5
_BLOCK_ENTRIES = 2**21


def label_evidence(counts: Array) -> Floats:
    """Compute the log-evidence of labels from their counts, which run along the last axis."""
    total_prior = LABEL_PRIOR * counts.shape[-1]
    of_classes = (gammaln(counts + LABEL_PRIOR) - gammaln(LABEL_PRIOR)).sum(axis=-1)
    return of_classes - gammaln(counts.sum(axis=-1) + total_prior) + gammaln(total_prior)


def rank_by_relevance(batch: Batch) -> Array:
    """Order all columns from the most relevant to the least. Constant ones come last."""
    return np.argsort(-_log_bayes_factors(batch), kind="stable")


def _log_bayes_factors(batch: Batch) -> Floats:
    """Compare each column's best question with asking none."""
    X = batch.X
    scores = np.full(X.shape[1], -np.inf)
    if sparse.issparse(X):
        X = X.tocsc()
        candidates = np.flatnonzero(np.diff(X.indptr))
        size = _BLOCK_ENTRIES // batch.n_classes + 1
    else:
        candidates = np.arange(X.shape[1])
        size = _BLOCK_ENTRIES // X.shape[0] + 1
    for start in range(0, len(candidates), size):
        block = candidates[start : start + size]
        scores[block] = _scores(sparse.csc_matrix(X[:, block], dtype=float), batch)
    scores -= label_evidence(batch.class_counts)
    # Rounding makes equal columns tie, whatever the order in which their rows were summed.
    return scores.round(6)


def _scores(X: Table, batch: Batch) -> Floats:
    """Score the best of three questions: above the mean, far from it, and missing."""
    X.eliminate_zeros()
    n_columns = X.shape[1]
    n_classes = batch.n_classes
    columns = np.repeat(np.arange(n_columns), np.diff(X.indptr))
    weights = batch.counts[X.indices]
    slots = columns * n_classes + batch.labels[X.indices]
    class_totals = batch.class_counts

    missing = np.isnan(X.data)
    values = np.where(missing, 0, X.data)
    sizes = np.ones(n_columns)
    filled = np.flatnonzero(np.diff(X.indptr))
    sizes[filled] = np.maximum.reduceat(np.abs(values), X.indptr[filled])
    values /= np.where(sizes > 0, sizes, 1)[columns]
    known = np.maximum(
        class_totals.sum() - np.bincount(columns, weights * missing, n_columns), 1e-300
    )
    mean = np.bincount(columns, weights * values, n_columns) / known
    square = np.bincount(columns, weights * values**2, n_columns) / known
    # Neither factor is round, so that grid values do not land on a threshold.
    spread = 0.987654 * np.sqrt(np.maximum(square - mean**2, 0))
    mean += 1.23e-4 * spread

    best = np.full(n_columns, -np.inf)
    for unlike_zero in (
        (values > mean[columns]) != (mean < 0)[columns],
        (np.abs(values - mean[columns]) > spread[columns]) != (np.abs(mean) > spread)[columns],
        missing,
    ):
        if not unlike_zero.any():
            continue
        yes = np.bincount(slots, weights * unlike_zero, n_columns * n_classes).reshape(
            -1, n_classes
        )
        no = np.maximum(class_totals - yes, 0)
        parts = (yes.sum(axis=1) > 0) & (no.sum(axis=1) > 1e-12 * class_totals.sum())
        best[parts] = np.maximum(best, label_evidence(yes) + label_evidence(no))[parts]
    return best
