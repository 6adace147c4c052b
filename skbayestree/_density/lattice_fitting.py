"""Fitting a density forest on each column's own distribution."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._domain.axes import AXIS, BIT, GRID, REAL, grid_of
from .._domain.columns import select_columns
from .._domain.constants import Constants
from .._domain.empirical import Marginals
from .._domain.lattice import Lattice, parts_for
from .._domain.marginal_fitting import Sample, binary_law, fit_law
from .._domain.options import ColumnOptions
from .._estimator.jobs import Jobs
from .._estimator.lattice_forest import Blueprints, Grove
from .._input.batch import Batch
from .._tree.lattice.nodes import MAX_SPLITS, Scales
from .._tree.lattice.row_counts import Ledger
from .._typing import Array, Floats
from .lattice_model import OwnBaseDensity

# Below the levels that the first batch can fill, these serve a stream that grows a thousandfold.
# Their prior is so even that a few rows make no spike there.
_RESERVE_LEVELS, _RESERVE_ALPHA = 10, 32.0
_SPLIT_PRIORS, _ALPHAS = (0.5, 0.8, 0.95), (0.5, 1.0, 2.0, 4.0, 12.0, 40.0)
_PILOT_ROWS, _MAX_PILOTS = 4000, 4
_MIN_SLOTS, _MAX_SLOTS = 256, 2**16


def fit_own_base(
    batch: Batch,
    options: ColumnOptions,
    n_members: int,
    priors: tuple[Any, Any],
    max_depth: int | None,
    random: np.random.Generator,
    jobs: Jobs,
) -> tuple[OwnBaseDensity, float]:
    """Fit the model and report its alpha. Without `max_depth`, the rows decide the depth."""
    n_columns, total = batch.X.shape[1], float(batch.counts.sum())
    # The base and the priors must not take a heavy row for a cluster.
    trusted = batch.trusted_weights
    doubt = 1.0 if trusted is None else float(trusted.sum()) / total
    X = select_columns(batch.X, np.arange(n_columns))
    lattice, axes = _fit_lattice(Marginals(X, trusted), options, total)
    ledger = Ledger.of(lattice.locate(X)[0], batch.weights)
    n_varied = sum(law.edges[0] < law.edges[-1] for law in lattice.laws)
    filled_levels = float(np.round(np.log2(total + 1)))
    max_level = filled_levels + 2 * min(n_varied, 6) + _RESERVE_LEVELS
    # Heavy weights on few rows must not count as so many rows.
    sharp_levels = min(filled_levels, float(np.round(np.log2(len(ledger.counts)))) + 2)
    blueprints = Blueprints(
        orders=[random.permutation(n_columns).astype(np.int32) for _ in range(n_members)],
        seeds=random.integers(2**64, size=n_members, dtype=np.uint64),
        max_levels=np.full(n_members, np.inf if max_depth else max_level),
        max_splits=MAX_SPLITS if max_depth is None else min(max_depth, MAX_SPLITS),
        split_prior=0.5,
        alphas=np.ones(1),
    )
    split_prior, alpha = _choose_priors(
        lattice.scales,
        blueprints,
        replace(ledger, counts=doubt * ledger.counts),
        sharp_levels,
        *priors,
    )
    if priors[1] == "auto":
        # The mean over random cuts cancels noise, so members can be bolder than a lone tree.
        alpha /= min(max(n_varied, 1), 4) ** 0.5
    blueprints = replace(blueprints, split_prior=split_prior, alphas=_alphas(alpha, sharp_levels))
    constants = Constants.among(X, (axes["kind"] == BIT) & (total >= 3))
    grove = Grove.build(lattice.scales, blueprints, ledger, jobs)
    return OwnBaseDensity(axes, options.finite_bounds, constants, lattice, grove), alpha


def _fit_lattice(
    marginals: Marginals, options: ColumnOptions, total: float
) -> tuple[Lattice, Array]:
    axes = np.zeros(len(options.steps), AXIS)
    axes["low"], axes["high"] = options.low, options.high
    is_bit = marginals.binary & np.isnan(options.steps) & (options.low <= 0) & (options.high >= 1)
    # A larger batch places its edges better, and more columns share the levels.
    n_slots = int(
        np.clip(min(2**29 / total, _MAX_SLOTS / len(axes) ** 1.5), _MIN_SLOTS, _MAX_SLOTS)
    )
    n_slots = max(n_slots, 4096 // len(axes))
    laws, parts = [], []
    for column, marginal in marginals.of(np.ones(len(axes), bool)):
        axis, step = axes[column], float(options.steps[column])
        if is_bit[column]:
            ones = float(marginal.counts[marginal.values == 1].sum())
            laws.append(binary_law(max(marginal.total - ones, 0), ones))
            parts.append(np.ones(2, np.int32))
            axis["kind"], axis["scale"] = BIT, 1
            axis["low"], axis["high"] = max(axis["low"], -0.5), min(axis["high"], 1.5)
            continue
        sample = Sample.of(marginal, grid_of(marginal, step, column))
        laws.append(fit_law(sample, axis["low"], axis["high"]))
        parts.append(parts_for(laws[-1], sample, n_slots))
        axis["kind"] = GRID if sample.is_grid else REAL
        axis["centre"], axis["scale"] = sample.origin, sample.unit
    return Lattice(laws, parts, n_slots), axes


def _alphas(alpha: float, sharp_levels: float) -> Floats:
    """Let alpha double at every other level below the sharp ones."""
    doublings = np.clip(np.arange(64) - sharp_levels + 1, 0, None) / 2
    return np.minimum(alpha * 2**doublings, max(alpha, _RESERVE_ALPHA))


def _choose_priors(
    scales: Scales,
    blueprints: Blueprints,
    ledger: Ledger,
    sharp_levels: float,
    split_prior: Any,
    alpha: Any,
) -> tuple[float, float]:
    """Maximise the evidence of the first members, on a sample of the rows, one prior at a time."""
    slots, counts = ledger.slots, ledger.counts
    if len(counts) > 2 * _PILOT_ROWS:
        rows = np.random.default_rng(0).choice(len(counts), 2 * _PILOT_ROWS, replace=False)
        slots, counts = slots.take(rows, axis=1), counts[rows]
    n_pilots = min(max(2 * _PILOT_ROWS // len(counts), 1), _MAX_PILOTS, len(blueprints.seeds))

    def log_evidence(priors: tuple[float, float]) -> float:
        trial = replace(blueprints, split_prior=priors[0], alphas=_alphas(priors[1], sharp_levels))
        trees = (trial.empty_tree(scales, index) for index in range(n_pilots))
        return round(sum(tree.built(slots, counts).log_evidence for tree in trees), 6)

    split_priors = _SPLIT_PRIORS if split_prior == "auto" else [float(split_prior)]
    alphas = _ALPHAS if alpha == "auto" else [float(alpha)]
    if len(alphas) > 1:
        alphas = [max(product([split_priors[len(split_priors) // 2]], alphas), key=log_evidence)[1]]
    candidates = list(product(split_priors, alphas))
    return max(candidates, key=log_evidence) if len(candidates) > 1 else candidates[0]
