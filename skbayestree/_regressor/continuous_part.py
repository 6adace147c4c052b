"""The part of a conditional distribution that has no atoms.

Three forests give the mixture of `mixture_fitting.py`. Two things are added at prediction.

Beyond the range of the data, `trends.py` gives a shift t with a standard error e. With the row's
scale s and d^2 = t^2 + e^2, a share d^2 / (d^2 + (0.3 s)^2) of all weights then moves to the
heavy-tailed component. Its centre moves by t, and its squared scale grows by e^2.

The components are truncated at the target's caps or limits. A last one with a weight of 1e-12 is
not, so that every value has a finite log density.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._estimator.jobs import Jobs
from .._typing import Array, Floats, Plain
from .feature_encoder import FeatureEncoder
from .forests import (
    EnsemblePrediction,
    LinearForest,
    TreeParameters,
    predict_histograms,
    predict_like_out_of_bag,
)
from .global_slopes import GlobalSlopes
from .histogram_window import tilted, windowed
from .mixture import Mixture
from .mixture_fitting import (
    BOTH_SCALES,
    HEAVY_DOF,
    HEAVY_TAILED,
    HEAVY_WIDTH,
    HISTOGRAM,
    RAW,
    SCORE,
    MixtureCoefficients,
    ScalePredictions,
)
from .residual_boosting import BoostedTrees
from .target import UNWARPED, TargetScales, warp
from .trees.fitted_trees import HistogramTree, LinearTree
from .trends import trend_shifts

# The weight of the component that is not truncated.
UNBOUNDED_WEIGHT = 1e-12
# A shift of so many scales takes half of the weight.
_HALF_WEIGHT_SHIFT = 0.3
# In format 2, a shift is uncertain by this share of itself.
_SHIFT_UNCERTAINTY = 0.1
# The component on normal scores ends so many of its forest's standard deviations from its centre.
# Its tails would else reach the largest targets, and decide the variance of a small row.
# The first row holds its weights, and the second the numbers of deviations.
_SCORE_RANGES = ((0.0, 0.3), (3.5, 8.0))
# The parameters of a component.
WEIGHT, CENTRE, SCALE = range(3)
_EVERYWHERE = np.array([-np.inf, np.inf])


@dataclass
class MixtureParameters:
    """For each row: the weight, centre and scale of four Student t's, and a histogram's masses."""

    components: Floats
    masses: Floats
    mean_score: Floats  # the mean normal score
    score_range: Floats  # how many of its scales the component on normal scores extends


@dataclass
class ContinuousPart:
    """A linear forest with its second stage on each of the two scales, and a histogram forest."""

    target: TargetScales
    features: FeatureEncoder
    raw_trees: list[LinearTree]
    score_trees: list[LinearTree]
    histograms: list[HistogramTree]
    raw_boost: BoostedTrees
    score_boost: BoostedTrees
    window_width: float
    coefficients: MixtureCoefficients
    follows_trends: bool
    global_slopes: GlobalSlopes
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
            weights = components[..., WEIGHT]
            # Format 2 has the same weights for nearly all rows, and takes plain means.
            shares = weights + 1e-300 if self.coefficients.has_gates else np.ones_like(weights)
            centres = np.average(components[..., CENTRE], axis=0, weights=shares)
            squares = components[..., SCALE] ** 2 + (components[..., CENTRE] - centres) ** 2
            scales = np.sqrt(np.average(squares, axis=0, weights=shares))
            result.components[rows] = np.stack([weights.mean(axis=0), centres, scales], axis=-1)
            result.masses[rows] = np.mean([one.masses for one in imputed], axis=0)
            result.mean_score[rows] = np.mean([one.mean_score for one in imputed], axis=0)
        return result

    def _linear(self, X: Floats, jobs: Jobs) -> tuple[ScalePredictions, EnsemblePrediction, Array]:
        """Predict on both scales. Also give the score forest's own prediction, and its table."""
        raw_table, score_table = self.features.encode(X)
        raw = self._raw_forest.predict(raw_table, jobs)
        scored = self._score_forest.predict(score_table, jobs)
        raw_table[:, -1] = raw.mean
        score_table[:, -1] = scored.mean
        predictions = ScalePredictions.of(
            raw._replace(mean=raw.mean + self.raw_boost.predict(raw_table)),
            scored._replace(mean=scored.mean + self.score_boost.predict(score_table)),
            self.target.score_knots,
        )
        return predictions, scored, score_table

    @cached_property
    def _raw_forest(self) -> LinearForest:
        return LinearForest(self.raw_trees)

    @cached_property
    def _score_forest(self) -> LinearForest:
        return LinearForest(self.score_trees)

    def _location(self, predictions: ScalePredictions) -> tuple[Floats, Floats]:
        """Average the centres and the scales of both linear components, in standard values."""
        coefficients = self.coefficients
        centres = coefficients.centres(predictions)
        centres[SCORE] = warp(self.target.score_knots[::-1], centres[SCORE])[0]
        squares = coefficients.squared_scales(predictions)
        squares[SCORE] *= predictions.squared_slopes
        precisions = coefficients.weights[BOTH_SCALES, None] / squares
        shares = precisions / precisions.sum(axis=0)
        return (shares * centres).sum(axis=0), np.sqrt((shares * squares).sum(axis=0))

    def _parameters(self, X: Floats, jobs: Jobs) -> MixtureParameters:
        target = self.target
        predictions, scored, score_table = self._linear(X, jobs)
        centres = self.coefficients.centres(predictions)
        scales = np.sqrt(self.coefficients.squared_scales(predictions))
        masses = np.zeros((len(X), 1))
        variances = np.ones(len(X))
        if self.histograms:
            masses = predict_histograms(self.histograms, score_table, jobs)
        if self.histograms and self.coefficients.has_gates:
            masses = windowed(masses, scored, target, self.window_width)
            masses, variances = tilted(masses, predictions.joint_mean(), target)
        weights = self.coefficients.row_weights(predictions.gates(variances))

        if self.follows_trends:
            centre, scale = self._location(predictions)
            shift, error = trend_shifts(
                X,
                self.features,
                centre,
                scale,
                lambda rows: self._location(self._linear(rows, jobs)[0])[0],
            )
            distance = np.hypot(shift, error)
        else:
            centre = centres[RAW]
            scale = scales[RAW]
            shift = distance = self.global_slopes.shifts(X, self.features)
            error = _SHIFT_UNCERTAINTY * np.abs(shift)
        extrapolated = distance**2 / (distance**2 + (_HALF_WEIGHT_SHIFT * scale) ** 2)
        weights *= 1 - extrapolated
        heavy_weight = weights[HEAVY_TAILED] + extrapolated
        # The share of the heavy-tailed component that is there for the trend.
        of_trend = extrapolated / (heavy_weight + 1e-300)
        heavy_centre = np.clip(
            centres[RAW] + of_trend * (centre - centres[RAW]) + shift, *target.limits
        )
        heavy_scale = (1 - of_trend) * HEAVY_WIDTH * scales[RAW] + of_trend * scale
        unbounded_weight = np.full(len(X), UNBOUNDED_WEIGHT / (1 - UNBOUNDED_WEIGHT))
        score_caps = warp(target.score_knots, target.caps)[0]
        components = np.array(
            [
                [weights[RAW], np.clip(centres[RAW], *target.caps), scales[RAW]],
                [weights[SCORE], np.clip(centres[SCORE], *score_caps), scales[SCORE]],
                [heavy_weight, heavy_centre, np.hypot(heavy_scale, error)],
                [unbounded_weight, heavy_centre, HEAVY_WIDTH * scales[RAW] + error],
            ]
        ).transpose(2, 0, 1)
        components[:, :, WEIGHT] *= 1 - UNBOUNDED_WEIGHT
        masses *= (weights[HISTOGRAM] * (1 - UNBOUNDED_WEIGHT))[:, None]
        score_range = np.full(len(X), np.inf)
        if self.coefficients.has_gates:
            n_deviations = np.interp(weights[SCORE], *_SCORE_RANGES)
            score_range = (
                n_deviations * np.sqrt(scored.variance + scored.disagreement) / scales[SCORE]
            )
        return MixtureParameters(components, masses, scored.mean, np.maximum(score_range, 1))

    def mean_score(self, X: Floats, jobs: Jobs) -> Floats:
        """Give the mean normal score of each row."""
        return self._score_forest.predict(self.features.encode(X)[1], jobs).mean

    def noisy_mean_score(
        self, X: Floats, parameters: TreeParameters, random: np.random.Generator, jobs: Jobs
    ) -> Floats:
        """Give new rows mean scores that are as noisy as out-of-bag ones."""
        table = self.features.encode(X)[1]
        prediction = predict_like_out_of_bag(self.score_trees, table, parameters.n_folds, random)
        return completed_means(prediction, self.score_trees, table, jobs)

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
        ranges = np.full((len(parameters.masses), len(parts)), np.inf)
        ranges[:, SCORE] = parameters.score_range
        below = np.zeros((len(parameters.masses), parameters.masses.shape[1] + 1))
        np.cumsum(parameters.masses, axis=1, out=below[:, 1:])
        return Mixture(parts, parameters.components, target.bin_knots, below, ranges)

    def to_plain(self) -> Plain:
        """Describe the model for a pickle."""
        return {
            "target": self.target.to_plain(),
            "features": self.features.to_plain(),
            "raw_lines": [tree.to_plain() for tree in self.raw_trees],
            "scored_lines": [tree.to_plain() for tree in self.score_trees],
            "histograms": [tree.to_plain() for tree in self.histograms],
            "blend": self.coefficients.to_plain(),
            "raw_boost": self.raw_boost.to_plain(),
            "score_boost": self.score_boost.to_plain(),
            "window_width": self.window_width,
            "follows_trends": self.follows_trends,
            "trends": self.global_slopes.to_plain(),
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
            raw_boost=BoostedTrees.from_plain(plain["raw_boost"]),
            score_boost=BoostedTrees.from_plain(plain["score_boost"]),
            window_width=plain["window_width"],
            follows_trends=plain["follows_trends"],
            global_slopes=GlobalSlopes.from_plain(plain["trends"]),
            gains=plain["gains"],
        )


def completed_means(
    prediction: EnsemblePrediction, trees: list[LinearTree], table: Array, jobs: Jobs
) -> Floats:
    """Give the out-of-bag means, and the whole forest's for rows that no member left out."""
    in_every_bag = np.flatnonzero(prediction.n_members == 0)
    means = prediction.mean.copy()
    means[in_every_bag] = LinearForest(trees).predict(table[in_every_bag], jobs).mean
    return means
