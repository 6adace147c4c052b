"""The held rows' numbers on two scales, and how a residual becomes a surprise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._features.quantiles import score_knots
from ..._typing import Floats
from ..column_counts import ColumnCounts

_N_KNOTS = 128
# Standard values stop so many widths beyond the bulk, so that a far value tilts no regression.
_REACH = 1.0
# A value beyond that reach which so many rows share is a code, and is taken for a missing value.
_LEAST_CODE_ROWS = 8
# Residuals are scaled so that these quantiles of their sizes are at most those of a normal.
_SCALE_LEVELS = np.array([0.9, 0.98])
_DEGREES_OF_FREEDOM = 8


@dataclass(frozen=True)
class ColumnScales:
    """Maps one column to standard values and to normal scores. A missing value stays so."""

    low: float
    high: float
    centre: float
    deviation: float
    knots: Floats
    scores: Floats
    codes: Floats

    @classmethod
    def of(cls, column: ColumnCounts) -> "ColumnScales":
        """Measure a column that varies."""
        low = column.bulk[0] - _REACH * column.width
        high = column.bulk[1] + _REACH * column.width
        is_far = (column.values < low) | (column.values > high)
        is_code = is_far & (column.counts >= (_LEAST_CODE_ROWS - 1e-6) * column.unit)
        values = column.values[~is_code]
        shares = column.counts[~is_code] / column.counts[~is_code].sum()
        offsets = (np.clip(values, low, high) - low) / column.width
        mean = shares @ offsets
        deviation = np.sqrt(shares @ (offsets - mean) ** 2) or 1
        knots, scores = score_knots(values, column.counts[~is_code], _N_KNOTS)
        return cls(
            low=low,
            high=high,
            centre=low + mean * column.width,
            deviation=deviation * column.width,
            knots=knots,
            scores=scores,
            codes=column.values[is_code],
        )

    def _without_codes(self, values: Floats) -> Floats:
        return np.where(np.isin(values, self.codes), np.nan, values) if len(self.codes) else values

    def standard(self, values: Floats) -> Floats:
        """Standardise values."""
        clipped = np.clip(self._without_codes(values), self.low, self.high)
        return (clipped - self.centre) / self.deviation

    def normal_scores(self, values: Floats) -> Floats:
        """Give values their normal scores."""
        return np.interp(self._without_codes(values), self.knots, self.scores)


def residual_scales(residuals: Floats, weights: Floats) -> Floats:
    """Give each row of residuals a scale for each of two quantiles. NaN is left out.

    The first is the scale of the bulk, and the second is larger where the tails are heavy.
    """
    sizes = np.abs(residuals)
    order = np.argsort(sizes, axis=1, kind="stable")
    sizes = np.take_along_axis(sizes, order, axis=1)
    cumulative = np.cumsum(weights[order] * ~np.isnan(sizes), axis=1)
    levels = _SCALE_LEVELS[:, None]
    places = (cumulative < (levels[..., None] - 1e-9) * cumulative[:, -1:]).sum(axis=2)
    quantiles = np.nan_to_num(sizes[np.arange(len(sizes)), places], nan=np.inf)
    return quantiles / ndtri((1 + levels) / 2)


def residual_surprises(ratios: Floats) -> Floats:
    """Compare residuals, in units of their scales, with one of 0 under a Student t."""
    return (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(ratios**2 / _DEGREES_OF_FREEDOM)
