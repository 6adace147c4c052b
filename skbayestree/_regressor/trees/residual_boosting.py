"""A second stage: boosted trees on what a forest's out-of-bag prediction leaves over.

Four boosters each leave out a quarter of the rows, and stop when those improve no more. Their mean
is scaled by the factor, from 0 to 1, that best fits the rows that were left out.
"""

from dataclasses import dataclass

import numpy as np

from ..._codec import stored
from ..._ensemble.resampling import Resampling
from ..._estimator.jobs import Jobs
from ..._features.quantiles import quantile_bins
from ..._typing import Array, Floats
from .boosting import N_LEAVES, Booster, sum_trees

_N_FOLDS = 4
_MIN_ROWS = 200
_MAX_ROWS = 2**17
# The rate grows with the square root of the rows, from so many on, since leaves get less noisy.
_RATE = 0.1
_ROWS_OF_RATE = 2**14
_L2 = 5.0
_ROW_SHARE = 0.6
_COLUMN_SHARE = 0.4
_MAX_CANDIDATES = 32
# The error is checked after every few trees, and must fall by this share within two checks.
_TREES_PER_CHECK = 10
_MAX_CHECKS = 30
_PATIENCE = 2
_ROWS_WITHOUT_PATIENCE = 2**15  # These measure the error so well that one check is enough.
_LEAST_PROGRESS = 0.001
_N_CODES = 256


@stored
@dataclass
class BoostedTrees:
    """For each tree: the column and the threshold of each node of its heap, and its leaves."""

    columns: Array
    thresholds: Array
    values: Array

    def __post_init__(self) -> None:
        shape = (len(self.columns), N_LEAVES)
        self.columns = np.array(self.columns, np.int16).reshape(shape)
        self.thresholds = np.array(self.thresholds, np.float32).reshape(shape)
        self.values = np.array(self.values, np.float32).reshape(shape)

    @classmethod
    def none(cls) -> "BoostedTrees":
        """Give no trees."""
        return cls(*np.empty((3, 0, N_LEAVES)))

    def predict(self, table: Array) -> Floats:
        """Add up the trees for the rows of a float32 table."""
        if not 0 <= self.columns.min(initial=0) <= self.columns.max(initial=0) < table.shape[1]:
            raise ValueError("The rows do not match the trees.")
        return sum_trees(self.columns, self.thresholds, self.values, table)


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _FoldBooster:
    """Boosts without one fold. Gives the trees, and their predictions for that fold."""

    codes: Array
    residuals: Floats
    weights: Floats
    folds: Array
    max_depth: int
    seed: int

    def __call__(self, fold: int) -> tuple[list[tuple[Array, Array, Floats]], Floats]:
        held_out = np.flatnonzero(self.folds == fold)
        weights = self.weights.copy()
        weights[held_out] = 0
        predictions = np.zeros(len(weights))
        booster = Booster(self.codes, self.residuals, weights, predictions, _L2, self.seed + fold)
        n_candidates = int(np.clip(round(_COLUMN_SHARE * len(self.codes)), 2, _MAX_CANDIDATES))
        rate = _RATE * max(len(weights) / _ROWS_OF_RATE, 1) ** 0.5
        patience = _PATIENCE if len(weights) < _ROWS_WITHOUT_PATIENCE else 1
        trees: list[tuple[Array, Array, Floats]] = []
        least = np.inf
        for _ in range(_MAX_CHECKS):
            errors = self.residuals[held_out] - predictions[held_out]
            error = float(errors**2 @ self.weights[held_out])
            if error < (1 - _LEAST_PROGRESS) * least:
                least = error
                best = list(trees), predictions[held_out].copy()
            elif len(trees) - len(best[0]) >= patience * _TREES_PER_CHECK:
                break
            for _ in range(_TREES_PER_CHECK):
                trees.append(
                    booster.add_tree(
                        rate=rate,
                        row_share=_ROW_SHARE,
                        n_candidates=n_candidates,
                        max_depth=self.max_depth,
                    )
                )
        return best


def boost_residuals(
    table: Array,
    residuals: Floats,
    weights: Floats,
    plan: Resampling,
    *,
    max_depth: int,
    seed: int,
    jobs: Jobs,
) -> tuple[BoostedTrees, Floats]:
    """Fit rows that are in random order. Also give what each would get if it were new."""
    if len(table) < _MIN_ROWS or max_depth == 0:
        return BoostedTrees.none(), np.zeros(len(table))
    used = slice(_MAX_ROWS)
    thresholds = np.array([_thresholds(column) for column in table[used].T])
    codes = np.array(list(map(np.searchsorted, thresholds, table[used].T)), np.uint8)
    folds = plan.folds(_N_FOLDS)[used]
    boost = _FoldBooster(codes, residuals[used], weights[used], folds, max_depth, seed)
    trees = []
    left_out = np.zeros(codes.shape[1])
    for fold, (fold_trees, predictions) in enumerate(
        jobs.build_each(boost, _N_FOLDS, 1, "boosters")
    ):
        trees += fold_trees
        left_out[folds == fold] = predictions
    weighted = weights[used] * left_out
    factor = np.clip(weighted @ residuals[used] / (weighted @ left_out + 1e-300), 0, 1)
    if not (trees and factor):
        return BoostedTrees.none(), np.zeros(len(table))
    columns, limits, values = map(np.array, zip(*trees, strict=True))
    boosted = BoostedTrees(
        columns, thresholds[columns, limits], (factor / _N_FOLDS * values).astype(np.float32)
    )
    return boosted, np.append(factor * left_out, boosted.predict(table[_MAX_ROWS:]))


def _thresholds(values: Array) -> Array:
    """Give the upper end of each code. Few values are spread out over all codes."""
    distinct, counts = np.unique(values, return_counts=True)
    edges = distinct[:-1] / 2 + distinct[1:] / 2
    if len(edges) >= _N_CODES:
        edges = edges[np.diff(quantile_bins(counts, _N_CODES)) > 0]
    edges = np.append(edges, np.inf).astype(np.float32)
    return edges[np.arange(_N_CODES) * len(edges) // _N_CODES]
