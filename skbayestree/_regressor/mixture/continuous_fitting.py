"""Fitting the continuous part: three forests, a boosted second stage, and their mixture.

The second stage and the mixture see only out-of-bag predictions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._ensemble.distinct_rows import Observations
from ..._estimator.jobs import Jobs
from ..._input.column_types import ColumnType
from ..._typing import Floats
from ..extrapolation.trends import columns_without_trend
from ..extrapolation.widening import N_RATIO_ROWS, Widening
from ..features.feature_encoder import FeatureEncoder
from ..target import TargetScales
from ..trees.forest_size import group_discount, sized_for_table
from ..trees.forests import MAX_OOB_ROWS, TreeBuilder, TreeParameters
from .calibration import fit_calibration, total_excesses
from .continuous_part import ContinuousPart
from .fitting import (
    HEAVY_TAILED,
    HISTOGRAM,
    RAW,
    SCORE,
    OutOfBagPredictions,
    fit_mixture,
    for_new_rows,
)
from .histogram_part import HistogramPart
from .linear_part import LinearPart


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
    scores = target.scores(standard)
    features = FeatureEncoder.fit(rows, types, np.array([standard, scores]))
    raw_table, score_table = features.encode(rows.X, rows.plan)
    fold_seed, raw_seed, score_seed, histogram_seed = random.integers(2**63, size=4).tolist()
    raw_targets = _Targets(target, standard, np.asarray)
    on_raw = TreeBuilder(
        raw_table, rows.weights, raw_targets, parameters, rows.plan, fold_seed, seed=raw_seed
    )
    score_targets = _Targets(target, standard, target.scores)
    on_scores = replace(on_raw, table=score_table, targets=score_targets, seed=score_seed)

    # Pilot trees choose how much a row of a group counts, and how large the forests are.
    if rows.plan.has_groups:
        on_raw.weights = on_scores.weights = rows.weights * group_discount(on_scores, scores)
    parameters = sized_for_table((on_raw, standard), (on_scores, scores))
    on_raw.parameters = on_scores.parameters = parameters

    for_raw, for_scores, for_bins = jobs.stages(2, 2, 1)
    raw, raw_oob, raw_gains = LinearPart.fit(
        on_raw, standard, for_raw, "linear trees on raw values"
    )
    scored, scored_oob, score_gains = LinearPart.fit(
        on_scores, target.scores(jittered), for_scores, "linear trees on normal scores"
    )
    is_left_out = raw_oob.forest.n_members[:MAX_OOB_ROWS] > 0
    oob = np.flatnonzero(is_left_out) if rows.plan.n_units > 1 else np.arange(1)
    bin_targets = _Targets(target, standard, target.bins)
    on_bins = replace(on_scores, table=scored_oob.table, targets=bin_targets, seed=histogram_seed)
    scored_forest = scored_oob.forest.take(oob)
    histogram, masses, histogram_gains = HistogramPart.fit(
        on_bins, target, oob, jittered[oob], scored_forest, for_bins
    )

    held_out = OutOfBagPredictions.of(
        raw_oob.boosted.take(oob),
        scored_oob.boosted.take(oob),
        histogram.windowed(masses, scored_forest, target),
        target,
        y=jittered[oob],
        weights=rows.weights[oob],
        n_members=parameters.n_members,
    )
    coefficients = fit_mixture(held_out, dofs)
    weights = coefficients.row_weights(held_out.gates).mean(axis=1)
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
        coefficients=for_new_rows(held_out, coefficients),
        follows_trends=extrapolates,
        gains=np.bincount(features.origins, gains[:-1], rows.X.shape[1]) / parameters.n_members,
    )
    if extrapolates:  # The links of a chain stay within their data, and have no totals.
        part.without_trend = columns_without_trend(
            features, raw_table[oob], standard[oob], rows.weights[oob]
        )
        of_oob = replace(part, coefficients=coefficients)
        mixtures = part.mixtures(
            of_oob.parameters_within_data(held_out.predictions, scored_forest, masses)
        )
        ranks = mixtures.mass(np.arange(len(oob)), jittered[oob])
        # The rows of one group say little more than one of them does.
        rank_weights = rows.weights[oob] * rows.plan.n_units / len(rows.y)
        part.widening = Widening.fit(mixtures.take(np.arange(min(len(oob), N_RATIO_ROWS))))
        excesses = total_excesses(part, rows, standard, raw_oob.means, jobs)
        part.calibration = fit_calibration(ranks, rank_weights, excesses)
    return part, scored_oob.means
