"""The offset that makes the means of out-of-bag rows add up to their targets.

The likelihood fits the bulk of a distribution, but the mean of a skewed one lies in its tail. So
all components move by d of their own scales. Let e be the excess of the means over the targets,
and g its growth with d, both as shares of the total above the least target. Then d minimises

    ((e + g d) / 0.01)^2 + (d / 0.1)^2,

which leaves a narrow distribution where it is, since moving that could not mend a total.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array, Floats
from .continuous_part import ContinuousPart, Trend
from .distribution import PredictiveDistribution
from .linear_part import LinearPrediction
from .mixture_fitting import ScalePredictions

_TOLERANCE = 0.01
_USUAL_OFFSET = 0.1
_MAX_ROWS = 1024


def balancing_offset(
    part: ContinuousPart,
    raw: LinearPrediction,
    scored: LinearPrediction,
    masses: Floats,
    *,
    rows: Array,
    y: Floats,
    weights: Floats,
) -> float:
    """Find d from out-of-bag predictions. `masses` are the histograms of the `rows`."""
    target = part.target
    total = np.average(y - y.min(), weights=weights)
    if not total > 0:
        return 0.0
    rows = rows[:_MAX_ROWS]
    masses = masses[:_MAX_ROWS] if part.histogram.trees else np.zeros((len(rows), 1))
    predictions = ScalePredictions.of(
        raw.boosted.take(rows), scored.boosted.take(rows), target.score_knots
    )
    zeros = np.zeros(len(rows))
    no_trend = Trend(centre=zeros, scale=zeros + 1, shift=zeros, error=zeros, distance=zeros)
    # The raw forest has predicted all rows, which takes the luck out of a sample of them.
    raw_excess = np.average(raw.means - y, weights=weights)

    def excess_at(offset: float) -> float:
        moved = replace(part, offset=offset)
        parameters = moved.combined(predictions, scored.forest.take(rows), masses, no_trend)
        distribution = PredictiveDistribution(
            np.empty(0), zeros[:, None], target, parameters, moved.mixture(parameters)
        )
        means = target.standard(distribution.mean(), on_grid=False)
        return (np.average(means - raw.means[rows], weights=weights[rows]) + raw_excess) / total

    excess = excess_at(0)
    step = -np.copysign(_USUAL_OFFSET, excess)
    growth = (excess_at(step) - excess) / step
    return float(-excess * growth / (growth**2 + (_TOLERANCE / _USUAL_OFFSET) ** 2))
