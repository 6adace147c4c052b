"""Fitting the continuous part: three forests, a boosted second stage, and their mixture.

The second stage and the mixture see only out-of-bag predictions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._ensemble.observations import Observations
from .._ensemble.resampling import Resampling
from .._estimator.jobs import Jobs
from .._features.group_columns import GroupColumn
from .._input.column_types import ColumnType
from .._typing import Array, Floats
from .continuous_part import ContinuousPart
from .feature_encoder import FeatureEncoder
from .forest_size import group_discount, sized_for_table
from .forests import (
    MAX_OOB_ROWS,
    TreeBuilder,
    TreeParameters,
)
from .histogram_part import HistogramPart, tilted
from .linear_part import LinearPart
from .mixture_fitting import (
    HEAVY_TAILED,
    HISTOGRAM,
    RAW,
    SCORE,
    OutOfBagRows,
    ScalePredictions,
    fit_mixture,
)
from .target import TargetScales, warp


@dataclass(eq=False)
class _Targets:
    """Gives each member its targets on one scale. Only those on a grid differ, by their jitter."""

    target: TargetScales
    standard: Floats
    to_scale: Callable[[Floats], Floats]

    def __post_init__(self) -> None:
        self.fixed = None if self.target.step else self.to_scale(self.standard)

    def __call__(self, random: np.random.Generator) -> Floats:
        if self.fixed is not None:
            return self.fixed
        return self.to_scale(self.target.jittered(self.standard, random))


def fit_continuous_part(
    rows: Observations,
    target: TargetScales,
    types: list[ColumnType],
    parameters: TreeParameters,
    random: np.random.Generator,
    jobs: Jobs,
    *,
    extrapolates: bool,
    dofs: Floats | None = None,
) -> tuple[ContinuousPart, Floats]:
    """Grow the three forests and fit their mixture. Also give the out-of-bag mean scores."""
    standard = target.standard(np.clip(rows.y, *target.winsor_limits))
    jittered = target.jittered(standard, random)
    features = FeatureEncoder.fit(rows, types, np.array([standard, target.scores(standard)]))
    raw_table, score_table = features.encode(rows.X, rows.plan)
    fold_seed, raw_seed, score_seed, histogram_seed = random.integers(2**63, size=4).tolist()

    evidence_weights = rows.weights

    def builder(table: Array, to_scale: Callable[[Floats], Floats], seed: int) -> TreeBuilder:
        targets = _Targets(target, standard, to_scale)
        return TreeBuilder(
            table, evidence_weights, targets, parameters, rows.plan, fold_seed=fold_seed, seed=seed
        )

    if rows.plan.has_groups:
        evidence_weights = rows.weights * group_discount(
            builder(score_table, target.scores, score_seed), target.scores(standard)
        )
    parameters = sized_for_table(
        (builder(raw_table, np.asarray, raw_seed), standard),
        (builder(score_table, target.scores, score_seed), target.scores(standard)),
    )
    raw, raw_oob, raw_gains = LinearPart.fit(
        builder(raw_table, np.asarray, raw_seed), standard, jobs, "linear trees on raw values"
    )
    scored, scored_oob, score_gains = LinearPart.fit(
        builder(score_table, target.scores, score_seed),
        target.scores(jittered),
        jobs,
        "linear trees on normal scores",
    )
    n_members = raw_oob.forest.n_members
    oob = np.flatnonzero(n_members[:MAX_OOB_ROWS] > 0) if rows.plan.n_units > 1 else np.arange(1)
    y = jittered[oob]
    bins = target.bins(y).astype(np.intp)
    histogram, masses, histogram_gains = HistogramPart.fit(
        builder(scored_oob.table, target.bins, histogram_seed),
        target,
        rows=oob,
        bins=bins,
        scored=scored_oob.forest.take(oob),
        jobs=jobs,
    )

    scores, score_slopes = warp(target.score_knots, y)
    bin_slopes = warp(target.bin_knots, y)[1]
    predictions = ScalePredictions.of(
        raw_oob.boosted.take(oob), scored_oob.boosted.take(oob), target.score_knots
    )
    masses, variances = tilted(masses, predictions.joint_mean(), target)
    gates = predictions.gates(variances)
    coefficients = fit_mixture(
        OutOfBagRows(
            predictions=predictions,
            targets=np.array([y, scores]),
            score_slopes=score_slopes,
            histogram_densities=masses[np.arange(len(oob)), bins] * bin_slopes,
            gates=gates,
            weights=rows.weights[oob],
            excess_noise=1 / np.maximum(n_members[oob], 1) - 1 / parameters.n_members,
        ),
        dofs,
    )
    weights = coefficients.row_weights(gates).mean(axis=1)
    gains = (
        (weights[RAW] + weights[HEAVY_TAILED]) * raw_gains
        + weights[SCORE] * score_gains
        + weights[HISTOGRAM] * histogram_gains
    )
    part = ContinuousPart(
        target=target,
        features=features.for_queries(),
        raw=raw,
        scored=scored,
        histogram=histogram if weights[HISTOGRAM] else replace(histogram, trees=[]),
        coefficients=coefficients,
        follows_trends=extrapolates,
        gains=np.bincount(features.origins, gains[:-1], rows.X.shape[1]) / parameters.n_members,
    )
    return part, scored_oob.means


def with_new_groups(
    part: ContinuousPart,
    rows: Observations,
    types: list[ColumnType],
    parameters: TreeParameters,
    random: np.random.Generator,
    jobs: Jobs,
) -> ContinuousPart:
    """If a column names groups, add a second part for the rows of groups that are not known."""
    if (group_column := GroupColumn.find(rows.X, types)) is None:
        return part
    X = group_column.hidden(rows.X)
    plan = Resampling.of_rows(len(X), group_column.groups(rows.X))
    for_new_groups, _ = fit_continuous_part(
        replace(rows, X=X, plan=plan),
        part.target,
        types,
        replace(parameters, n_members=min(parameters.n_members, parameters.n_folds), boosts=False),
        random,
        jobs,
        extrapolates=part.follows_trends,
        dofs=part.coefficients.dofs,  # One distribution holds the rows of both parts.
    )
    return replace(part, group_column=group_column, for_new_groups=for_new_groups)
