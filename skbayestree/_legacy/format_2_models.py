"""The arithmetic of models that were fitted in format 2, so that they answer as they did."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._codec import stored
from .._conditional.heaping import Heaping
from .._conditional.limits import Limits
from .._conditional.training_data import SERIAL
from .._estimator.jobs import Jobs
from .._input.column_types import ColumnType
from .._outliers.model import DetectorModel
from .._outliers.rarity import NumberRarity
from .._outliers.scorer import TableSummary
from .._regressor.conditional_model import ConditionalModel
from .._regressor.features.column_encoders import NumberEncoder
from .._regressor.mixture.continuous_part import Trend
from .._regressor.mixture.fitting import RAW, ScalePredictions
from .._regressor.trees.forests import EnsemblePrediction
from .._tree.lattice.row_counts import RowCounts
from .._typing import Array, Floats
from .format_5 import HeavyTailedContinuousPart

# A trend stops this many ranges of its column beyond the data.
_MAX_RANGES = 10
# A shift is uncertain by this share of itself.
_SHIFT_UNCERTAINTY = 0.1
_EVERYWHERE = np.array([-np.inf, np.inf])
NO_LIMITS = Limits(_EVERYWHERE, _EVERYWHERE, np.empty(0, np.intp), np.empty(0, np.intp))


@stored
@dataclass(kw_only=True)
class UngatedContinuousPart(HeavyTailedContinuousPart):
    """All rows have the same weights, and the same `slopes` below and above a column's range."""

    sloped_encoders: Array
    slopes: Floats

    def _imputation_shares(self, weights: Floats) -> Floats:
        return np.ones_like(weights)

    def _masses_and_weights(
        self, predictions: ScalePredictions, scored: EnsemblePrediction, masses: Floats
    ) -> tuple[Floats, Floats]:
        return masses, self.coefficients.row_weights(np.ones((1, len(masses))))

    def _score_range(self, weights: Floats, scored: EnsemblePrediction, scales: Floats) -> Floats:
        return np.full(len(weights), np.inf)

    def _trend(self, X: Floats, predictions: ScalePredictions, jobs: Jobs) -> Trend:
        shifts = np.zeros(len(X))
        for index, (below, above) in zip(self.sloped_encoders, self.slopes, strict=True):
            encoder = self.features.encoders[index]
            if isinstance(encoder, NumberEncoder):
                scaler = encoder.scaler
                offsets = np.nan_to_num(scaler.offsets(X[:, encoder.column]))
                farthest = _MAX_RANGES * (scaler.ends[1] - scaler.ends[0])
                excess = np.clip(offsets - np.clip(offsets, *scaler.ends), -farthest, farthest)
                shifts += np.where(excess < 0, below, above) * excess / scaler.deviation
        centre = self.coefficients.centres(predictions)[RAW]
        scale = np.sqrt(self.coefficients.squared_scales(predictions)[RAW])
        return Trend(centre, scale, shifts, _SHIFT_UNCERTAINTY * np.abs(shifts), distance=shifts)


@stored
@dataclass
class UnlimitedNumericLink:
    """The link of a column with many values, without limits and without repeats."""

    conditional: ConditionalModel
    heaping: Heaping | None
    limits: ClassVar[Limits] = NO_LIMITS

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score values."""
        whole, continuous, log_probabilities = self.conditional.parts(X, SERIAL)
        result = whole.logpdf(y)
        if self.heaping is None:
            return result
        share = np.exp(log_probabilities[:, -1] + continuous.logpdf(y) - result)
        return result + np.log1p(share * (self.heaping.factor(continuous, y) - 1))

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw values."""
        whole, continuous, log_probabilities = self.conditional.parts(X, SERIAL)
        y = whole.rvs(random_state=random)
        if self.heaping is None:
            return y
        share = np.exp(log_probabilities[:, -1] + continuous.logpdf(y) - whole.logpdf(y))
        is_continuous = random.random(len(y)) < share
        strides = self.heaping.strides_for(len(y), random)
        return self.heaping.rounded(y, np.where(is_continuous, strides, 1))


@stored
class UnrelatedDetectorModel(DetectorModel):
    """A detector that knows neither relations among columns nor filler values."""

    @staticmethod
    def _summary(rows: RowCounts, types: list[ColumnType]) -> TableSummary:
        summary = TableSummary.of(rows, types)
        for rarity in summary.rarities:
            if isinstance(rarity, NumberRarity):
                rarity.fillers = np.empty(0)
        return replace(summary, relations=None)
