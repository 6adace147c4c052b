"""Fitting the continuous part: three forests, a boosted second stage, and their mixture.

The second stage and the mixture see only out-of-bag predictions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._estimator.jobs import Jobs
from .._features.duplicates import Observations
from .._input.column_types import ColumnType
from .._typing import Array, Floats
from .continuous_part import ContinuousPart, completed_means
from .feature_encoder import FeatureEncoder
from .forest_size import sized_for_table
from .forests import (
    MAX_OOB_ROWS,
    EnsemblePrediction,
    TreeBuilder,
    TreeParameters,
    grow_histogram_forest,
    grow_linear_forest,
)
from .global_slopes import GlobalSlopes
from .histogram_window import choose_width, tilted, windowed
from .mixture_fitting import (
    HEAVY_TAILED,
    HISTOGRAM,
    RAW,
    SCORE,
    OutOfBagRows,
    ScalePredictions,
    fit_mixture,
)
from .residual_boosting import BoostedTrees, boost_residuals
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
) -> tuple[ContinuousPart, Floats]:
    """Grow the three forests and fit their mixture. Also give the out-of-bag mean scores."""
    standard = target.standard(np.clip(rows.y, *target.winsor_limits))
    jittered = target.jittered(standard, random)
    features = FeatureEncoder.fit(
        rows.X, rows.weights, types, np.array([standard, target.scores(standard)])
    )
    raw_table, score_table = features.encode(rows.X, for_training=True)
    fold_seed, raw_seed, score_seed, histogram_seed = random.integers(2**63, size=4).tolist()

    def builder(table: Array, to_scale: Callable[[Floats], Floats], seed: int) -> TreeBuilder:
        targets = _Targets(target, standard, to_scale)
        return TreeBuilder(table, rows.weights, targets, parameters, fold_seed=fold_seed, seed=seed)

    parameters = sized_for_table(
        (builder(raw_table, np.asarray, raw_seed), standard),
        (builder(score_table, target.scores, score_seed), target.scores(standard)),
    )
    raw_trees, raw, raw_gains = grow_linear_forest(
        builder(raw_table, np.asarray, raw_seed), standard, jobs, "linear trees on raw values"
    )
    score_trees, scored, score_gains = grow_linear_forest(
        builder(score_table, target.scores, score_seed),
        target.scores(jittered),
        jobs,
        "linear trees on normal scores",
    )
    mean_scores = completed_means(scored, score_trees, score_table, jobs)
    raw_table[:, -1] = completed_means(raw, raw_trees, raw_table, jobs)
    score_table[:, -1] = mean_scores
    histograms, masses, histogram_gains = grow_histogram_forest(
        builder(score_table, target.bins, histogram_seed), target.n_levels, jobs
    )

    oob = np.flatnonzero(raw.n_members[:MAX_OOB_ROWS] > 0) if len(standard) > 1 else np.arange(1)
    y = jittered[oob]
    scores, score_slopes = warp(target.score_knots, y)
    bin_slopes = warp(target.bin_knots, y)[1]
    bins = target.bins(y).astype(np.intp)
    window_width = choose_width(masses[oob], scored.take(oob), target, bins, rows.weights[oob])
    masses = windowed(masses[oob], scored.take(oob), target, window_width)

    def second_stage(
        table: Array, prediction: EnsemblePrediction, truth: Floats, seed: int
    ) -> tuple[BoostedTrees, EnsemblePrediction]:
        if not parameters.boosts:
            return BoostedTrees.none(), prediction.take(oob)
        trees, corrections = boost_residuals(table, truth - table[:, -1], rows.weights, seed, jobs)
        return trees, prediction._replace(mean=prediction.mean + corrections).take(oob)

    raw_boost, raw_oob = second_stage(raw_table, raw, standard, raw_seed)
    score_boost, scored_oob = second_stage(score_table, scored, target.scores(jittered), score_seed)
    predictions = ScalePredictions.of(raw_oob, scored_oob, target.score_knots)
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
            excess_noise=1 / np.maximum(raw.n_members[oob], 1) - 1 / parameters.n_members,
        )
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
        raw_trees=raw_trees,
        score_trees=score_trees,
        histograms=histograms if weights[HISTOGRAM] else [],
        coefficients=coefficients,
        raw_boost=raw_boost,
        score_boost=score_boost,
        window_width=window_width,
        follows_trends=extrapolates,
        global_slopes=GlobalSlopes.none(),
        gains=np.bincount(features.origins, gains[:-1], rows.X.shape[1]) / parameters.n_members,
    )
    return part, mean_scores
