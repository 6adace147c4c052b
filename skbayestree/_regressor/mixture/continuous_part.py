"""The part of a conditional distribution that has no atoms.

Three forests give the mixture of `fitting.py`. Two things are added at prediction.

`calibration.py` moves mass between the slices of the mixture.

Beyond the range of the data, `trends.py` gives a shift t with a standard error e. Beyond the
training times, e also holds what `drift.py` adds. With the row's scale s and d^2 = t^2 + e^2, a
share d^2 / (d^2 + (0.3 s)^2) of all weights then moves to the component of `widening.py`. Its mean
is the mixture's plus t, and its squared scale is s^2 + e^2. The calibration fades as much.

Models up to format 5 have neither. They move every component by `offset` of its own scales.

The components are truncated at the target's caps or limits. A last one with a weight of 1e-12 is
not, so that every value has a finite log density.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._codec import stored
from ..._estimator.jobs import Jobs
from ..._typing import Array, Floats
from ..extrapolation.drift import Drift
from ..extrapolation.trends import trend_shifts
from ..extrapolation.widening import Widening
from ..features.feature_encoder import FeatureEncoder
from ..target import UNWARPED, TargetScales, warp
from ..trees.forests import EnsemblePrediction, TreeParameters
from .fitting import (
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
from .histogram_part import HistogramPart, tilted
from .linear_part import LinearPart, LinearPrediction
from .row_mixtures import CENTRE, SCALE, WEIGHT, WIDENED, MixtureParameters, RowMixtures

# The weight of the component that is not truncated.
UNBOUNDED_WEIGHT = 1e-12
# A shift of so many scales takes half of the weight.
_HALF_WEIGHT_SHIFT = 0.3
# The component on normal scores ends so many of its forest's standard deviations from its centre.
# Its tails would else reach the largest targets, and decide the variance of a small row.
# The first row holds its weights, and the second the numbers of deviations.
_SCORE_RANGES = ((0.0, 0.3), (3.5, 8.0))
_IMPUTED_ROWS_AT_ONCE = 1024
_EVERYWHERE = np.array([-np.inf, np.inf])


class Trend(NamedTuple):
    """Each row's centre and scale, and beyond the data its shift t, that one's error e, and d."""

    centre: Floats
    scale: Floats
    shift: Floats
    error: Floats
    distance: Floats

    @property
    def extrapolated_share(self) -> Floats:
        """The share of the weights that leaves the mixture."""
        return self.distance**2 / (self.distance**2 + (_HALF_WEIGHT_SHIFT * self.scale) ** 2)

    def averaged(self, n_variants: int) -> "Trend":
        """Match the moments of each row's imputed variants, which are all but the last."""
        centres, scales, shifts, errors, _ = np.reshape(self, (len(self), n_variants, -1))[:, :-1]
        scale = np.sqrt((scales**2).mean(axis=0) + centres.var(axis=0))
        shift = shifts.mean(axis=0)
        error = np.sqrt((errors**2).mean(axis=0) + shifts.var(axis=0))
        return Trend(centres.mean(axis=0), scale, shift, error, np.hypot(shift, error))


@stored
@dataclass
class ContinuousPart:
    """A linear forest with its second stage on each of the two scales, and a histogram forest."""

    target: TargetScales
    features: FeatureEncoder
    raw: LinearPart
    scored: LinearPart
    histogram: HistogramPart
    coefficients: MixtureCoefficients
    follows_trends: bool
    gains: Floats
    drift: Drift | None = None
    without_trend: Array = field(default_factory=lambda: np.empty(0, np.intp))  # columns
    offset: float = 0.0
    calibration: Floats | None = None  # the factor of each slice
    widening: Widening | None = None

    def parameters(self, X: Floats, jobs: Jobs) -> MixtureParameters:
        """Predict. Values that training never saw are imputed, and the results moment-matched."""
        unknown = self.features.unknown(X)
        has_unknown = np.count_nonzero(unknown, axis=1) > 0
        if not has_unknown.any():
            return self._widened(*self._parameters(X, jobs))
        rows = np.flatnonzero(has_unknown)
        blocks = np.array_split(rows, -(-len(rows) // _IMPUTED_ROWS_AT_ONCE))
        parts = [self._averaged(X[block], unknown[block], jobs) for block in blocks]
        if len(known := np.flatnonzero(~has_unknown)):
            blocks.append(known)
            parts.append(self._widened(*self._parameters(X[known], jobs)))
        return MixtureParameters.interleaved(parts, blocks)

    def _averaged(self, X: Floats, unknown: Array, jobs: Jobs) -> MixtureParameters:
        # As a row's last variant, it stands as it is. That gives the range of its normal scores.
        imputed = np.where(unknown, self.features.imputation_values[:, None], X)
        variants = np.concatenate([imputed, X[None]])
        found, trend = self._parameters(variants.reshape(-1, X.shape[1]), jobs)
        components, masses, ranges, factors, mean_score = (
            array.reshape(len(variants), len(X), *array.shape[1:]) for array in found
        )
        weights, centres, scales = np.moveaxis(components[:-1], -1, 0)
        shares = self._imputation_shares(weights)
        centre = np.average(centres, axis=0, weights=shares)
        scale = np.sqrt(np.average(scales**2 + (centres - centre) ** 2, axis=0, weights=shares))
        components = np.stack([weights.mean(axis=0), centre, scale], axis=-1)
        averaged = MixtureParameters(
            components,
            masses[:-1].mean(axis=0),
            ranges[-1],
            factors[:-1].mean(axis=0),
            mean_score[:-1].mean(axis=0),
        )
        return self._widened(averaged, trend.averaged(len(variants)))

    def _imputation_shares(self, weights: Floats) -> Floats:
        return weights + 1e-300

    def _linear(self, X: Floats, jobs: Jobs) -> tuple[ScalePredictions, LinearPrediction]:
        """Predict on both scales. Also give the prediction on normal scores by itself."""
        raw_table, score_table = self.features.encode(X)
        raw = self.raw.predict(raw_table, jobs)
        scored = self.scored.predict(score_table, jobs)
        return ScalePredictions.of(raw.boosted, scored.boosted, self.target.score_knots), scored

    def _masses_and_weights(
        self, predictions: ScalePredictions, scored: EnsemblePrediction, masses: Floats
    ) -> tuple[Floats, Floats]:
        """Give each row's final histogram, and the weights of its components."""
        variances = np.ones(len(masses))
        if self.histogram.trees:
            masses = self.histogram.windowed(masses, scored, self.target)
            masses, variances = tilted(masses, predictions.joint_mean(), self.target, self.offset)
        return masses, self.coefficients.row_weights(predictions.gates(variances))

    def _score_range(self, weights: Floats, scored: EnsemblePrediction, scales: Floats) -> Floats:
        """Find how many of its scales the component on normal scores extends."""
        n_deviations = np.interp(weights, *_SCORE_RANGES)
        return np.maximum(n_deviations * np.sqrt(scored.variance + scored.disagreement) / scales, 1)

    def _trend(self, X: Floats, predictions: ScalePredictions, jobs: Jobs) -> Trend:
        def centres_of(rows: Floats) -> Floats:
            return self._location(self._linear(rows, jobs)[0])[0]

        centre, scale = self._location(predictions)
        shift = error = np.zeros(len(X))
        if self.follows_trends:
            shift, error = trend_shifts(
                X, self.features, self.without_trend, centre, scale, centres_of
            )
        if self.drift is not None:
            error = np.hypot(error, self.drift.scales(X))
        return Trend(centre, scale, shift, error, np.hypot(shift, error))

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

    def _parameters(self, X: Floats, jobs: Jobs) -> tuple[MixtureParameters, Trend]:
        predictions, (scored, _, score_table, _) = self._linear(X, jobs)
        masses = self.histogram.masses(score_table, jobs)
        trend = self._trend(X, predictions, jobs)
        return self.parameters_within_data(predictions, scored, masses), trend

    def _widened(self, parameters: MixtureParameters, trend: Trend) -> MixtureParameters:
        """Add the widened component, if any row gives it a share."""
        shares = trend.extrapolated_share
        rows = np.flatnonzero(shares)
        if self.widening is None or not len(rows):
            return parameters
        means = self.widening.means(self.mixtures(parameters.take(rows)), trend.shift[rows])
        centres, scales, extents = self.widening.placed(
            means, np.hypot(trend.scale, trend.error)[rows]
        )
        components, masses, ranges, factors, mean_score = parameters.with_widened_component()
        components[:, :-1, WEIGHT] *= 1 - shares[:, None]
        components[rows, WIDENED] = np.c_[shares[rows] * (1 - UNBOUNDED_WEIGHT), centres, scales]
        components[rows, -1, CENTRE] = means
        components[rows, -1, SCALE] += trend.error[rows]
        ranges[rows, WIDENED] = extents
        masses = masses * (1 - shares[:, None])
        factors = factors + shares[:, None] * (1 - factors)
        return MixtureParameters(components, masses, ranges, factors, mean_score)

    def parameters_within_data(
        self, predictions: ScalePredictions, scored: EnsemblePrediction, masses: Floats
    ) -> MixtureParameters:
        """Make the mixtures of rows from what the forests say about them, without any trend."""
        target = self.target
        scales = np.sqrt(self.coefficients.squared_scales(predictions))
        centres = self.coefficients.centres(predictions) + self.offset * scales
        masses = masses if self.histogram.trees else np.zeros((len(masses), 1))
        masses, weights = self._masses_and_weights(predictions, scored, masses)
        heavy_centre = centres[RAW].clip(*target.limits)
        heavy_scale = HEAVY_WIDTH * scales[RAW]
        unbounded_weight = np.full(len(masses), UNBOUNDED_WEIGHT / (1 - UNBOUNDED_WEIGHT))
        score_caps = warp(target.score_knots, target.caps)[0]
        components = np.array(
            [
                [weights[RAW], np.clip(centres[RAW], *target.caps), scales[RAW]],
                [weights[SCORE], np.clip(centres[SCORE], *score_caps), scales[SCORE]],
                [weights[HEAVY_TAILED], heavy_centre, heavy_scale],
                [unbounded_weight, heavy_centre, heavy_scale],
            ]
        ).transpose(2, 0, 1)
        components[:, :, WEIGHT] *= 1 - UNBOUNDED_WEIGHT
        masses = masses * (weights[HISTOGRAM] * (1 - UNBOUNDED_WEIGHT))[:, None]
        ranges = np.full(components.shape[:2], np.inf)
        ranges[:, SCORE] = self._score_range(weights[SCORE], scored, scales[SCORE])
        factors = np.ones((len(masses), 1))
        if self.calibration is not None:
            factors = factors * self.calibration
        return MixtureParameters(components, masses, ranges, factors, scored.mean)

    def mean_score(self, X: Floats, jobs: Jobs) -> Floats:
        """Give the mean normal score of each row."""
        return self.scored.forest_prediction(self.features.encode(X)[1], jobs).mean

    def noisy_mean_score(
        self, X: Floats, parameters: TreeParameters, random: np.random.Generator, jobs: Jobs
    ) -> Floats:
        """Give new rows mean scores that are as noisy as out-of-bag ones."""
        return self.scored.noisy_means(self.features.encode(X)[1], parameters.n_folds, random, jobs)

    def mixtures(self, parameters: MixtureParameters) -> RowMixtures:
        """Make the object that computes the rows' densities and quantiles."""
        target = self.target
        raw_dof, scored_dof = self.coefficients.dofs
        parts = [
            (raw_dof, UNWARPED, target.caps),
            (scored_dof, target.score_knots, target.caps),
            (HEAVY_DOF, UNWARPED, target.limits),
            (HEAVY_DOF, UNWARPED, _EVERYWHERE),
        ]
        if self.widening is not None and parameters.is_widened:
            parts.insert(WIDENED, self.widening.part)
        return RowMixtures(target, parts, parameters)
