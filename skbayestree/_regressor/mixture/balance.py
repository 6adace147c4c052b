"""The offset that makes the means of the training rows add up to their targets.

The likelihood fits the bulk of a distribution, but the mean of a skewed one lies in its tail. So
all components move by d of their own scales. Let e be the excess of the means over the targets,
and g its growth with d, both as shares of the total above the least target. Then d minimises
((e + g d) / 0.01)^2 + (d / 0.1)^2, which leaves a narrow distribution where it is.
"""

from dataclasses import replace

import numpy as np

from ..._ensemble.distinct_rows import Observations
from ..._estimator.jobs import Jobs
from ..._typing import Floats
from ..distribution import PredictiveDistribution
from .continuous_part import ContinuousPart

_TOLERANCE = 0.01
_USUAL_OFFSET = 0.1
_N_ROWS = 512
_MAX_STEPS = 3


def balancing_offset(
    part: ContinuousPart, rows: Observations, y: Floats, means: Floats, jobs: Jobs
) -> float:
    """Find d from standard values y, on rows that are spread over their out-of-bag `means`."""
    total = rows.weights @ (y - y.min())
    if not total > 0:
        return 0.0
    sizes = rows.weights * (np.maximum(means - y.min(), 0) / total + 1 / rows.weights.sum())
    chances = np.minimum(_N_ROWS * sizes / sizes.sum(), 1)
    order = np.argsort(means, kind="stable")
    picks = order[np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0) > 0]

    def excess_at(offset: float) -> float:
        parameters = replace(part, offset=offset).parameters(rows.X[picks], jobs)
        continuous = part.target, parameters, part.mixture(parameters)
        distribution = PredictiveDistribution(y[:0], np.zeros((len(picks), 1)), *continuous)
        found = part.target.standard(distribution.mean(), on_grid=False)
        # The out-of-bag means of all rows take the luck out of the sample.
        differences = (rows.weights / chances)[picks] @ (found - means[picks])
        return float(differences + rows.weights @ (means - y)) / total

    # The mean of a skewed target is convex in d, so each step takes g from the last two offsets.
    last = 0.0
    last_excess = excess_at(last)
    offset = -np.copysign(_USUAL_OFFSET, last_excess)
    for _ in range(_MAX_STEPS):
        excess = excess_at(offset)
        growth = (excess - last_excess) / (offset - last)
        last = offset
        last_excess = excess
        offset = (growth * last - excess) * growth / (growth**2 + (_TOLERANCE / _USUAL_OFFSET) ** 2)
        if abs(offset) <= abs(last) or abs(growth * (offset - last)) < _TOLERANCE:
            break
    return float(offset)
