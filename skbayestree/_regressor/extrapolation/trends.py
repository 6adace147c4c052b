"""How a prediction goes on beyond the range of a column: along the row's own trend.

Let f be the prediction for the row as that column varies, e the end of its range, and h half the
way from its median to e. The last two steps of f are

    outer = f(e) - f(e - h),    inner = f(e - h) - f(e - 2 h).

As far as they differ by more than noise, their ratio r, at most 1, says how quickly the trend
fades. At t such steps beyond the end, the shift is outer (r + r^2 + ... + r^t). So a straight line
goes on, a concave curve levels off, and a row that is flat stays so. The shift is uncertain by a
share of itself, by what the fading and the bend may hide, and by the noise of the steps.

Only trends that the training rows bear out are followed. A line through the inner 70% of a column
must predict its tails better than if it stopped there, and neither tail worse. Along any other
column the prediction stays as it is, and is uncertain by the bend and by the shift that it forgoes.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Array, Floats
from ..features.feature_encoder import FeatureEncoder, ridge_slopes

# A trend stops so many steps beyond the data.
_MAX_STEPS = 40
# The noise of a step, as a share of the scale of the row's distribution.
_STEP_NOISE = 0.3
# Trees bend a straight line by up to this share of its step, where the data thin out.
_BEND_NOISE = 0.3
_SHIFT_ERROR = 0.1
_BEND_ERROR = 0.4
# The share of the rows in each tail, and of their squared error that a trend must remove.
_TAIL_SHARE = 0.15
_LEAST_GAIN = 0.05


def columns_without_trend(
    features: FeatureEncoder, table: Array, y: Floats, weights: Floats
) -> Array:
    """List the columns of numbers whose trends are not to be followed.

    A ridge regression on the standardised `table` takes off what the other columns explain.
    """
    slopes = ridge_slopes(table, y, weights)
    residuals = y - table @ slopes
    columns = []
    for place in features.number_places:
        x = table[:, place].astype(float)
        if not _is_borne_out(x, residuals + slopes[place] * x, weights):
            columns.append(features.origins[place])
    return np.array(columns, np.intp)


def _is_borne_out(x: Floats, y: Floats, weights: Floats) -> bool:
    low, high = np.quantile(x, [_TAIL_SHARE, 1 - _TAIL_SHARE], method="nearest")
    inner = np.clip(x, low, high)
    tails = [tail for tail in (x < low, x > high) if tail.any()]
    if low == high or not tails:
        return False
    inner_weights = weights * (x == inner)
    centred = inner - np.average(inner, weights=inner_weights)
    slope = (inner_weights * centred) @ y / (inner_weights @ centred**2)
    stopped = y - np.average(y, weights=inner_weights) - slope * centred
    followed = stopped - slope * (x - inner)
    errors = np.array(
        [
            [weights[tail] @ residuals[tail] ** 2 for tail in tails]
            for residuals in (followed, stopped)
        ]
    )
    helps = errors[0].sum() < (1 - _LEAST_GAIN) * errors[1].sum()
    return bool(helps and (errors[0] < (1 + _LEAST_GAIN) * errors[1]).all())


def trend_shifts(
    X: Floats,
    features: FeatureEncoder,
    without_trend: Array,
    centres: Floats,
    scales: Floats,
    predict: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """Compute each row's shift and its standard error. `predict` has given X its `centres`."""
    rows, columns, ends, steps, distances = features.values_beyond(X)
    if len(rows) == 0:
        return np.zeros(len(X)), np.zeros(len(X))
    probes = np.tile(X[rows], (2, 1, 1))
    probes[0, np.arange(len(rows)), columns] = ends - steps
    probes[1, np.arange(len(rows)), columns] = ends - steps - steps
    near, far = predict(probes.reshape(-1, X.shape[1])).reshape(2, -1)
    is_followed = ~np.isin(columns, without_trend)
    n_steps = np.minimum(distances, _MAX_STEPS)
    noise = _STEP_NOISE * scales[rows]
    shifts, errors = continued(
        outer=centres[rows] - near,
        inner=near - far,
        noise=noise,
        n_steps=np.where(is_followed, n_steps, np.minimum(n_steps, np.sqrt(n_steps))),
    )
    variances = errors**2 + np.where(is_followed, noise * n_steps, shifts) ** 2
    row_shifts = np.bincount(rows, shifts * is_followed, len(X)).astype(float)
    return row_shifts, np.sqrt(np.bincount(rows, variances, len(X)))


def continued(
    outer: Floats, inner: Floats, noise: Floats, n_steps: Floats
) -> tuple[Floats, Floats]:
    """Continue two steps by so many more. Give their sum, and its error apart from noise."""
    mean = (outer + inner) / 2
    bend = _denoised(outer - inner, np.hypot(2 * noise, _BEND_NOISE * mean))
    outer = mean + bend / 2
    inner = mean - bend / 2
    fades = np.abs(outer) < np.abs(inner)
    ratios = np.clip(np.divide(outer, inner, np.ones(len(outer)), where=fades), 0, 1 - 1e-9)
    shifts = _denoised(outer, noise) * ratios * (1 - ratios**n_steps) / (1 - ratios)
    of_bend = _BEND_ERROR * bend * np.minimum(n_steps, np.sqrt(n_steps))
    return shifts, np.hypot(_SHIFT_ERROR * shifts, of_bend)


def _denoised(values: Floats, noise: Floats) -> Floats:
    """Keep values far above their noise, and take those below it nearly to zero."""
    powers = np.minimum(np.abs(values) / (noise + 1e-300), 1e3) ** 4
    return values * powers / (1 + powers)
