"""Bringing states of format 5 up to format 6. All fields that they lack have defaults."""

from dataclasses import dataclass, replace

import numpy as np

from .._codec import TAG, stored
from .._estimator.jobs import Jobs
from .._regressor.mixture.continuous_part import UNBOUNDED_WEIGHT, ContinuousPart, Trend
from .._regressor.mixture.fitting import HEAVY_TAILED, RAW, SCORE
from .._regressor.mixture.row_mixtures import CENTRE, SCALE, WEIGHT, MixtureParameters, RowMixtures
from .._typing import Floats, Plain
from .format_4 import converted

# On a grid, the moments of a narrow distribution count so many steps on each side.
_SUMMED_STEPS = 24


@stored
@dataclass
class HeavyTailedContinuousPart(ContinuousPart):
    """Beyond the data, the weight moves to the heavy-tailed component, which follows the trend."""

    def _parameters(self, X: Floats, jobs: Jobs) -> tuple[MixtureParameters, Trend]:
        predictions, (scored, _, score_table, _) = self._linear(X, jobs)
        masses = self.histogram.masses(score_table, jobs)
        trend = self._trend(X, predictions, jobs)
        parameters = self.parameters_within_data(predictions, scored, masses)
        weights, centres, scales = (
            parameters.components[:, :, k].T for k in (WEIGHT, CENTRE, SCALE)
        )
        raw_centre = self.coefficients.centres(predictions)[RAW] + self.offset * scales[RAW]
        share = trend.extrapolated_share
        weights[:-1] *= 1 - share
        weights[HEAVY_TAILED] += share * (1 - UNBOUNDED_WEIGHT)
        # The share of the heavy-tailed component that is there for the trend.
        of_trend = share * (1 - UNBOUNDED_WEIGHT) / (weights[HEAVY_TAILED] + 1e-300)
        centre = raw_centre + of_trend * (trend.centre - raw_centre) + trend.shift
        centres[HEAVY_TAILED:] = np.clip(centre, *self.target.limits)
        scale = (1 - of_trend) * scales[HEAVY_TAILED] + of_trend * trend.scale
        scales[HEAVY_TAILED] = np.hypot(scale, trend.error)
        scales[-1] += trend.error
        parameters.ranges[:, SCORE] = self._score_range(
            weights[SCORE] / (1 - UNBOUNDED_WEIGHT), scored, scales[SCORE]
        )
        return parameters._replace(masses=parameters.masses * (1 - share[:, None])), trend

    def mixtures(self, parameters: MixtureParameters) -> RowMixtures:
        return replace(
            super().mixtures(parameters),
            summed_edges=np.arange(0.5, _SUMMED_STEPS + 1, dtype=float),
        )


def from_5(state: Plain) -> Plain:
    """Keep the way in which regressors went beyond their data."""
    renamed = {TAG: HeavyTailedContinuousPart.__name__}
    return converted(state, {ContinuousPart.__name__: lambda part: part | renamed})
