"""The part of a conditional distribution that has no atoms.

Three forests give the mixture of `mixture_fitting.py`. Two things are added at prediction.

Beyond the range of the data, `Extrapolation` gives a shift t. A share t^2 / (t^2 + (0.3 s)^2) of
all weights then moves to the heavy-tailed component, whose centre moves by t and whose squared
scale grows by (0.1 t)^2. Here s is the raw component's scale.

The components are truncated at the target's caps or limits. A last one with a weight of 1e-12 is
not, so that every value has a finite log density.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._estimator.jobs import Jobs
from .._features.duplicates import Observations
from .._input.column_types import ColumnType
from .._typing import Array, Floats, Plain
from .extrapolation import Extrapolation
from .feature_encoder import FeatureEncoder
from .forests import (
    MAX_OOB_ROWS,
    EnsemblePrediction,
    TreeBuilder,
    TreeParameters,
    grow_histogram_forest,
    grow_linear_forest,
    predict_histograms,
    predict_like_out_of_bag,
    predict_linear,
)
from .mixture import Mixture
from .mixture_fitting import (
    HEAVY_DOF,
    HEAVY_TAILED,
    HEAVY_WIDTH,
    HISTOGRAM,
    RAW,
    SCORE,
    MixtureCoefficients,
    OutOfBagRows,
    ScalePredictions,
    fit_mixture,
)
from .target import UNWARPED, TargetScales, warp
from .trees.fitted_trees import HistogramTree, LinearTree

# The weight of the component that is not truncated.
UNBOUNDED_WEIGHT = 1e-12
# A shift of so many scales takes half of the weight.
_HALF_WEIGHT_SHIFT = 0.3
# A shift is uncertain by this share of itself.
_SHIFT_UNCERTAINTY = 0.1
# The parameters of a component.
WEIGHT, CENTRE, SCALE = range(3)
_EVERYWHERE = np.array([-np.inf, np.inf])


@dataclass
class MixtureParameters:
    """For each row: the weight, centre and scale of four Student t's, and a histogram's masses."""

    components: Floats
    masses: Floats
    mean_score: Floats  # the mean normal score


@dataclass
class ContinuousPart:
    """A linear forest on each of the two scales, and a histogram forest."""

    target: TargetScales
    features: FeatureEncoder
    raw_trees: list[LinearTree]
    score_trees: list[LinearTree]
    histograms: list[HistogramTree]
    coefficients: MixtureCoefficients
    extrapolation: Extrapolation
    gains: Floats

    def parameters(self, X: Floats, jobs: Jobs) -> MixtureParameters:
        """Predict. Values that training never saw are imputed, and the results moment-matched."""
        unknown = self.features.unknown(X)
        rows = np.flatnonzero(unknown.any(axis=1))
        result = self._parameters(X, jobs)
        if len(rows):
            imputed = [
                self._parameters(np.where(unknown[rows], values, X[rows]), jobs)
                for values in self.features.imputation_values
            ]
            components = np.array([one.components for one in imputed])
            result.components[rows] = components.mean(axis=0)
            squares = (components[..., SCALE] ** 2).mean(axis=0) + components[..., CENTRE].var(
                axis=0
            )
            result.components[rows, :, SCALE] = np.sqrt(squares)
            result.masses[rows] = np.mean([one.masses for one in imputed], axis=0)
            result.mean_score[rows] = np.mean([one.mean_score for one in imputed], axis=0)
        return result

    def _parameters(self, X: Floats, jobs: Jobs) -> MixtureParameters:
        target = self.target
        raw_table, score_table = self.features.encode(X)
        raw = predict_linear(self.raw_trees, raw_table, jobs)
        scored = predict_linear(self.score_trees, score_table, jobs)
        predictions = ScalePredictions.of(raw, scored, target.score_knots)
        centres = self.coefficients.centres(predictions)
        scales = np.sqrt(self.coefficients.squared_scales(predictions))

        shift = self.extrapolation.shifts(X, self.features)
        shift_error = _SHIFT_UNCERTAINTY * np.abs(shift)
        extrapolated = shift**2 / (shift**2 + (_HALF_WEIGHT_SHIFT * scales[RAW]) ** 2)
        weights = self.coefficients.weights[:, None] * (1 - extrapolated)
        heavy_weight = weights[HEAVY_TAILED] + extrapolated
        heavy_width = 1 + (HEAVY_WIDTH - 1) * weights[HEAVY_TAILED] / heavy_weight
        heavy_centre = np.clip(centres[RAW] + shift, *target.limits)
        unbounded_weight = np.full(len(X), UNBOUNDED_WEIGHT / (1 - UNBOUNDED_WEIGHT))
        score_caps = warp(target.score_knots, target.caps)[0]
        components = np.array(
            [
                [weights[RAW], np.clip(centres[RAW], *target.caps), scales[RAW]],
                [weights[SCORE], np.clip(centres[SCORE], *score_caps), scales[SCORE]],
                [heavy_weight, heavy_centre, np.hypot(scales[RAW] * heavy_width, shift_error)],
                [unbounded_weight, heavy_centre, HEAVY_WIDTH * scales[RAW] + shift_error],
            ]
        ).transpose(2, 0, 1)
        components[:, :, WEIGHT] *= 1 - UNBOUNDED_WEIGHT
        masses = np.zeros((len(X), 1))
        if self.histograms:
            score_table[:, -1] = scored.mean
            masses = predict_histograms(self.histograms, score_table, jobs)
            masses *= (weights[HISTOGRAM] * (1 - UNBOUNDED_WEIGHT))[:, None]
        return MixtureParameters(components, masses, scored.mean)

    def mean_score(self, X: Floats, jobs: Jobs) -> Floats:
        """Give the mean normal score of each row."""
        return predict_linear(self.score_trees, self.features.encode(X)[1], jobs).mean

    def noisy_mean_score(
        self, X: Floats, parameters: TreeParameters, random: np.random.Generator, jobs: Jobs
    ) -> Floats:
        """Give new rows mean scores that are as noisy as out-of-bag ones."""
        table = self.features.encode(X)[1]
        prediction = predict_like_out_of_bag(self.score_trees, table, parameters.n_folds, random)
        return _completed(prediction, self.score_trees, table, jobs)

    def mixture(self, parameters: MixtureParameters) -> Mixture:
        """Make the object that computes the rows' densities and quantiles."""
        target = self.target
        raw_dof, scored_dof = self.coefficients.dofs
        parts = [
            (raw_dof, UNWARPED, target.caps),
            (scored_dof, target.score_knots, target.caps),
            (HEAVY_DOF, UNWARPED, target.limits),
            (HEAVY_DOF, UNWARPED, _EVERYWHERE),
        ]
        below = np.zeros((len(parameters.masses), parameters.masses.shape[1] + 1))
        np.cumsum(parameters.masses, axis=1, out=below[:, 1:])
        return Mixture(parts, parameters.components, target.bin_knots, below)

    def to_plain(self) -> Plain:
        """Describe the model for a pickle."""
        return {
            "target": self.target.to_plain(),
            "features": self.features.to_plain(),
            "raw_lines": [tree.to_plain() for tree in self.raw_trees],
            "scored_lines": [tree.to_plain() for tree in self.score_trees],
            "histograms": [tree.to_plain() for tree in self.histograms],
            "blend": self.coefficients.to_plain(),
            "trends": self.extrapolation.to_plain(),
            "gains": self.gains,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "ContinuousPart":
        """Undo `to_plain`."""
        return cls(
            target=TargetScales.from_plain(plain["target"]),
            features=FeatureEncoder.from_plain(plain["features"]),
            raw_trees=[LinearTree.from_plain(tree) for tree in plain["raw_lines"]],
            score_trees=[LinearTree.from_plain(tree) for tree in plain["scored_lines"]],
            histograms=[HistogramTree.from_plain(tree) for tree in plain["histograms"]],
            coefficients=MixtureCoefficients.from_plain(plain["blend"]),
            extrapolation=Extrapolation.from_plain(plain["trends"]),
            gains=plain["gains"],
        )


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


def _completed(
    prediction: EnsemblePrediction, trees: list[LinearTree], table: Array, jobs: Jobs
) -> Floats:
    """Give the out-of-bag means, and the whole forest's for rows that no member left out."""
    in_every_bag = np.flatnonzero(prediction.n_members == 0)
    means = prediction.mean.copy()
    means[in_every_bag] = predict_linear(trees, table[in_every_bag], jobs).mean
    return means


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

    raw_trees, raw, raw_gains = grow_linear_forest(
        builder(raw_table, np.asarray, raw_seed), standard, jobs, "linear trees on raw values"
    )
    score_trees, scored, score_gains = grow_linear_forest(
        builder(score_table, target.scores, score_seed),
        target.scores(jittered),
        jobs,
        "linear trees on normal scores",
    )
    mean_scores = _completed(scored, score_trees, score_table, jobs)
    histogram_table = score_table.copy()
    histogram_table[:, -1] = mean_scores
    histograms, masses, histogram_gains = grow_histogram_forest(
        builder(histogram_table, target.bins, histogram_seed), target.n_levels, jobs
    )

    oob = np.flatnonzero(raw.n_members[:MAX_OOB_ROWS] > 0) if len(standard) > 1 else np.arange(1)
    y = jittered[oob]
    scores, score_slopes = warp(target.score_knots, y)
    bin_slopes = warp(target.bin_knots, y)[1]
    coefficients = fit_mixture(
        OutOfBagRows(
            predictions=ScalePredictions.of(raw.take(oob), scored.take(oob), target.score_knots),
            targets=np.array([y, scores]),
            score_slopes=score_slopes,
            histogram_densities=masses[oob, target.bins(y).astype(np.intp)] * bin_slopes,
            weights=rows.weights[oob],
            excess_noise=1 / np.maximum(raw.n_members[oob], 1) - 1 / parameters.n_members,
        )
    )
    weights = coefficients.weights
    gains = (
        (weights[RAW] + weights[HEAVY_TAILED]) * raw_gains
        + weights[SCORE] * score_gains
        + weights[HISTOGRAM] * histogram_gains
    )
    extrapolation = Extrapolation.none()
    if extrapolates:
        extrapolation = Extrapolation.fit(raw_trees, features, raw_table, standard, rows.weights)
    part = ContinuousPart(
        target=target,
        features=features.for_queries(),
        raw_trees=raw_trees,
        score_trees=score_trees,
        histograms=histograms if weights[HISTOGRAM] else [],
        coefficients=coefficients,
        extrapolation=extrapolation,
        gains=np.bincount(features.origins, gains[:-1], rows.X.shape[1]) / parameters.n_members,
    )
    return part, mean_scores
