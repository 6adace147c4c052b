"""Fitting a density forest on each column's own distribution."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..._domain.columns import select_columns
from ..._domain.empirical import EmpiricalDistributions
from ..._domain.keys.axes import AXIS, BIT, GRID, REAL, grid_of
from ..._domain.marginals.fitting import SortedSample, binary_distribution
from ..._domain.marginals.peaks import Peaks
from ..._domain.marginals.smooth_fitting import fit_smooth_distribution, n_cuts_for
from ..._domain.marginals.ties import dispersion
from ..._domain.options import ColumnOptions
from ..._domain.slots.constants import Constants
from ..._domain.slots.lattice import Lattice, parts_for
from ..._estimator.jobs import Jobs
from ..._estimator.lattice_forest import LatticeForest, TreeSpecifications
from ..._input.batch import Batch
from ..._tree.lattice.nodes import MAX_SPLITS, Scales
from ..._tree.lattice.row_counts import RowCounts
from ..._typing import Array, Floats, Table
from .model import LatticeDensityModel
from .stack import StackState
from .stack_fitting import fit_stack, n_pilots_for

# Below the levels that the first batch can fill, these serve a stream that grows a thousandfold.
# Their prior is so even that a few rows make no spike there.
_RESERVE_LEVELS = 10
_RESERVE_ALPHA = 32.0
_SPLIT_PRIORS = (0.5, 0.8, 0.95)
_ALPHAS = (0.5, 1.0, 2.0, 4.0, 12.0, 40.0)
_PILOT_ROWS = 4000
_MAX_PILOTS = 4
_MIN_SLOTS = 256
_MAX_SLOTS = 2**16
# A column that the others nearly decide has so many slots for each residual in its spread.
_SLOTS_PER_RESIDUAL = 16
_MAX_TABLE_SLOTS = 2**20


def fit_lattice_density(
    batch: Batch,
    options: ColumnOptions,
    n_members: int,
    priors: tuple[Any, Any],
    max_depth: int | None,
    random: np.random.Generator,
    jobs: Jobs,
) -> tuple[LatticeDensityModel, float]:
    """Fit the model and report its alpha. Without `max_depth`, the rows decide the depth."""
    n_columns = batch.X.shape[1]
    total = float(batch.counts.sum())
    # The base and the priors must not take a heavy row for a cluster.
    effective = batch.effective_weights
    weight_factor = 1.0 if effective is None else float(effective.sum()) / total
    X = select_columns(batch.X, np.arange(n_columns))
    lattice, axes, dispersions, peaks = _fit_lattice(X, effective, options, total)
    row_counts = RowCounts.of(lattice.locate(X)[0], batch.weights)
    n_varied = sum(
        distribution.edges[0] < distribution.edges[-1] for distribution in lattice.distributions
    )
    filled_levels = float(np.round(np.log2(total + 1)))
    max_level = filled_levels + 2 * min(n_varied, 6) + _RESERVE_LEVELS
    # Heavy weights on few rows must not count as so many rows.
    sharp_levels = min(filled_levels, float(np.round(np.log2(len(row_counts.counts)))) + 2)
    specifications = TreeSpecifications(
        orders=[random.permutation(n_columns).astype(np.int32) for _ in range(n_members)],
        seeds=random.integers(2**64, size=n_members, dtype=np.uint64),
        max_levels=np.full(n_members, np.inf if max_depth else max_level),
        max_splits=MAX_SPLITS if max_depth is None else min(max_depth, MAX_SPLITS),
        split_prior=0.5,
        alphas=np.ones(1),
    )
    split_prior, alpha = _choose_priors(
        lattice.scales,
        specifications,
        replace(row_counts, counts=weight_factor * row_counts.counts),
        sharp_levels,
        *priors,
    )
    if priors[1] == "auto":
        # The mean over random cuts cancels noise, so members can be bolder than a lone tree.
        alpha /= min(max(n_varied, 1), 4) ** 0.5
    specifications = replace(
        specifications, split_prior=split_prior, alphas=_alphas(alpha, sharp_levels)
    )
    constants = Constants.among(X, (axes["kind"] == BIT) & (total >= 3))
    n_pilots = min(n_pilots_for(len(row_counts.counts)), n_members)
    forest = LatticeForest.build(lattice.scales, specifications, row_counts, jobs, n_pilots)
    stack = fit_stack(replace(batch, X=X), lattice, forest, dispersions, random, jobs)
    state = StackState.of(stack, lattice, row_counts)
    lead = forest.mean_log_evidence - state.log_likelihood
    first_count = float(row_counts.counts.sum())
    stack = replace(stack, first_count=first_count, first_lead=lead, n_pilots=n_pilots)
    model = LatticeDensityModel(
        axes=axes,
        bounds=options.finite_bounds,
        constants=constants,
        lattice=lattice,
        forest=forest,
        state=replace(state, stack=stack),
        worths=weight_factor / dispersions,
        peaks=peaks,
        tempers_draws=n_varied > 1,
    )
    model.build_trees_in_use(jobs)
    return model, alpha


def _fit_lattice(
    X: Table, weights: Floats | None, options: ColumnOptions, total: float
) -> tuple[Lattice, Array, Floats, list[Peaks | None]]:
    marginals = EmpiricalDistributions(X, weights)
    axes = np.zeros(len(options.steps), AXIS)
    axes["low"] = options.low
    axes["high"] = options.high
    is_bit = marginals.binary & np.isnan(options.steps) & (options.low <= 0) & (options.high >= 1)
    # A larger batch places its edges better, and more columns share the levels.
    n_slots = int(
        np.clip(min(2**29 / total, _MAX_SLOTS / len(axes) ** 1.5), _MIN_SLOTS, _MAX_SLOTS)
    )
    n_slots = max(n_slots, 4096 // len(axes))
    least_slots = _slots_for_residuals(X)
    n_cuts = n_cuts_for(len(axes))
    dispersions = np.ones(len(axes))
    peaks: list[Peaks | None] = [None] * len(axes)
    distributions = []
    parts = []
    for column, marginal in marginals.of(np.ones(len(axes), bool)):
        axis = axes[column]
        step = float(options.steps[column])
        if is_bit[column]:
            ones = float(marginal.counts[marginal.values == 1].sum())
            distributions.append(binary_distribution(max(marginal.total - ones, 0), ones))
            parts.append(np.ones(2, np.int32))
            axis["kind"] = BIT
            axis["scale"] = 1
            axis["low"] = max(axis["low"], -0.5)
            axis["high"] = min(axis["high"], 1.5)
            continue
        sample = SortedSample.of(marginal, grid_of(marginal, step, column))
        distribution, peaks[column] = fit_smooth_distribution(
            sample, axis["low"], axis["high"], n_cuts
        )
        distributions.append(distribution)
        dispersions[column] = dispersion(sample)
        parts.append(parts_for(distributions[-1], sample, max(n_slots, least_slots[column])))
        axis["kind"] = GRID if sample.is_grid else REAL
        axis["centre"] = sample.origin
        axis["scale"] = sample.unit
    return Lattice(distributions, parts, n_slots, has_slopes=True), axes, dispersions, peaks


def _slots_for_residuals(X: Table) -> Array:
    """Find how many slots keep each column's residuals, in a regression on the others, apart."""
    n_rows, n_columns = X.shape
    if sparse.issparse(X) or not 1 < n_columns < min(n_rows, _PILOT_ROWS) / 4:
        return np.zeros(n_columns, int)
    rows = X[:: n_rows // _PILOT_ROWS + 1] / 4
    rows = rows - np.median(rows, axis=0)
    rows /= np.abs(rows).max(axis=0) + 1e-300
    spreads = np.median(np.abs(rows), axis=0)
    rows -= rows.mean(axis=0)
    precision = np.linalg.inv(rows.T @ rows + np.eye(n_columns) / _MAX_SLOTS**2)
    residuals = np.median(np.abs(rows @ precision), axis=0) / np.diag(precision)
    wanted = _SLOTS_PER_RESIDUAL * spreads / (residuals + 1e-100)
    return np.minimum(wanted, min(_MAX_SLOTS, _MAX_TABLE_SLOTS // n_columns)).astype(int)


def _alphas(alpha: float, sharp_levels: float) -> Floats:
    """Let alpha double at every other level below the sharp ones."""
    doublings = np.clip(np.arange(64) - sharp_levels + 1, 0, None) / 2
    return np.minimum(alpha * 2**doublings, max(alpha, _RESERVE_ALPHA))


def _choose_priors(
    scales: Scales,
    specifications: TreeSpecifications,
    row_counts: RowCounts,
    sharp_levels: float,
    split_prior: Any,
    alpha: Any,
) -> tuple[float, float]:
    """Maximise the evidence of the first members, on a sample of the rows, one prior at a time."""
    slots = row_counts.slots
    counts = row_counts.counts
    if len(counts) > 2 * _PILOT_ROWS:
        rows = np.random.default_rng(0).choice(len(counts), 2 * _PILOT_ROWS, replace=False)
        slots = slots.take(rows, axis=1)
        counts = counts[rows]
    n_pilots = min(max(2 * _PILOT_ROWS // len(counts), 1), _MAX_PILOTS, len(specifications.seeds))

    def log_evidence(priors: tuple[float, float]) -> float:
        trial = replace(
            specifications, split_prior=priors[0], alphas=_alphas(priors[1], sharp_levels)
        )
        trees = (trial.empty_tree(scales, index) for index in range(n_pilots))
        return round(sum(tree.built(slots, counts).log_evidence for tree in trees), 6)

    split_priors = _SPLIT_PRIORS if split_prior == "auto" else [float(split_prior)]
    alphas = _ALPHAS if alpha == "auto" else [float(alpha)]
    if len(alphas) > 1:
        alphas = [max(product([split_priors[len(split_priors) // 2]], alphas), key=log_evidence)[1]]
    candidates = list(product(split_priors, alphas))
    return max(candidates, key=log_evidence) if len(candidates) > 1 else candidates[0]
