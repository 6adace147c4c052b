"""Weighing the parts of a density forest on held-out rows.

A size of mixture that gets a weight keeps the mixtures of all folds, which share that weight.
"""

from dataclasses import replace

import numpy as np

from ..._domain.slots.lattice import Lattice
from ..._ensemble.copies import merge_equal
from ..._estimator.jobs import Jobs
from ..._estimator.lattice_forest import LatticeForest
from ..._input.batch import Batch
from ..._input.messages import warn
from ..._tree.hashing import hash_values
from ..._typing import Array, Floats
from .coordinates import Coordinates
from .gaussian_fitting import LEAST_GAIN, Sample, fit_candidates
from .gaussians import GaussianMixtures
from .stack import BASE, TREES, Stack

_N_FOLDS = 4
# The folds are parts of a sample of so many rows. Two folds at least hold out up to so many.
_MAX_SAMPLE = 2400
_ENOUGH_HELD_OUT = 1200
# A covariance matrix takes memory as the square of the columns, and time as their cube.
_MAX_COLUMNS = 1024
# On a grid with this dispersion, values repeat because they were rounded or copied.
_HEAPED = 1.5
# The trees are judged by as many of them as give this many answers.
_TREE_ANSWERS = 30_000
# A size of mixture must have this weight.
_LEAST_WEIGHT = 0.03
_N_STACKING_STEPS = 200


def n_pilots_for(n_rows: int) -> int:
    """Choose how many trees speak for all when they are weighed."""
    return _TREE_ANSWERS // min(n_rows, _ENOUGH_HELD_OUT)


def fit_stack(
    batch: Batch,
    lattice: Lattice,
    forest: LatticeForest,
    dispersions: Floats,
    random: np.random.Generator,
    jobs: Jobs,
) -> Stack:
    """Weigh the trees against the base and, if several columns have shapes, against mixtures."""
    picks, counts = merge_equal(hash_values(batch.X), batch.counts)
    # Equal rows of plain grids are separate observations. Other equal rows are held out together.
    are_grids = (
        all(marginal.is_grid for marginal in lattice.distributions) and dispersions.min() < _HEAPED
    )
    worth = counts.sum() / np.average(counts, weights=counts)
    size = int(np.clip(max(worth, counts.sum() * are_grids), 1, _MAX_SAMPLE) + 1e-6)
    cumulative = np.cumsum(counts)
    rows = np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])
    folds = (np.arange(size) if are_grids else np.unique(rows, return_inverse=True)[1]) % _N_FOLDS
    n_folds = int(np.clip(np.ceil(_N_FOLDS * _ENOUGH_HELD_OUT / size), 2, _N_FOLDS))
    is_held_out = folds < n_folds
    slots = lattice.locate(batch.X[picks[rows]])[0]

    removed = np.minimum(counts[rows], 1 if are_grids else np.inf)[is_held_out]
    few = forest.first(_TREE_ANSWERS // len(removed))
    of_trees = few.log_mean_ratios(slots.compress(is_held_out, axis=1), jobs, removed=removed)
    candidates = []
    n_varied = sum(len(marginal.masses) > 1 for marginal in lattice.distributions)
    if n_varied > 1 and len(slots) > _MAX_COLUMNS:
        warn(
            f"With more than {_MAX_COLUMNS:,} columns, the density forest fits no Gaussians, and "
            "misses most of the dependence between columns. Select fewer, or reduce them with PCA."
        )
    elif n_varied > 1:
        sample = Sample(slots, folds, n_folds, row_count=1 if are_grids else counts.sum() / worth)
        for on_scores in False, True:
            coordinates = Coordinates(lattice, on_scores=on_scores)
            candidates += fit_candidates(coordinates, sample, random, on_scores=on_scores)
    logs = np.array(
        [of_trees, np.zeros(len(of_trees)), *(fitted.log_ratios for fitted in candidates)]
    )
    weights = _stacking_weights(logs)

    mixtures = []
    of_mixtures = []
    for on_scores in False, True:
        kept = [
            (mixture, weight / len(candidate.fits))
            for candidate, weight in zip(candidates, weights[BASE + 1 :], strict=True)
            for mixture in candidate.fits
            if weight and mixture.on_scores == on_scores
        ]
        mixtures += [_joined([mixture for mixture, _ in kept])] if kept else []
        of_mixtures += [weight for _, weight in kept]
    return Stack(np.append(weights[: BASE + 1], of_mixtures), mixtures)


def _joined(mixtures: list[GaussianMixtures]) -> GaussianMixtures:
    return replace(
        mixtures[0],
        owners=np.concatenate([mixture.owners + place for place, mixture in enumerate(mixtures)]),
        shares=np.concatenate([mixture.shares for mixture in mixtures]),
        means=np.concatenate([mixture.means for mixture in mixtures]),
        covariances=np.concatenate([mixture.covariances for mixture in mixtures]),
        shrinkages=np.hstack([mixture.shrinkages for mixture in mixtures]),
    )


def _stacking_weights(log_ratios: Floats) -> Floats:
    """Maximise the likelihood of the rows. Trees and mixtures must each earn their place."""
    peaks = log_ratios.max(axis=0)
    ratios = np.exp(log_ratios - peaks) + 1e-300
    is_base = np.arange(len(ratios)) == BASE

    def fitted(is_used: Array) -> tuple[Floats, float]:
        weights = is_used / is_used.sum()
        for _ in range(_N_STACKING_STEPS):
            # The base keeps the weight of one row, which guards against the mixtures' thin tails.
            weights = weights * (ratios @ (1 / (weights @ ratios))) + is_base
            weights /= weights.sum()
        return weights, float(np.log(weights @ ratios).sum())

    is_used = np.ones(len(ratios), bool)
    weights, score = fitted(is_used)
    for dropped in np.arange(len(ratios)) == TREES, np.arange(len(ratios)) > BASE:
        simpler, lower = fitted(is_used & ~dropped)
        if lower > score - LEAST_GAIN:
            is_used &= ~dropped
            weights, score = simpler, lower
    return fitted(is_base | (weights > _LEAST_WEIGHT))[0]
