"""How much wider a prediction must be at a time that lies beyond the training rows.

Small models are fitted to the rows before each of a few origins, and predict the rows after it.
With such a model's own scale s, and a row's distance h from the origin as a share of the whole span
of time, the error is taken for a Student t with four degrees of freedom and the squared scale

    s^2 + a + b h + c h^2.

The terms stand for errors that persist for a while, for a random walk and for a trend that was
missed. Their factors maximise the likelihood, by the multiplicative steps of `mixture/fitting.py`.
They are then scaled together, so that the 90% intervals hold 90% of the rows after every origin.
Errors that persist make the rows after one origin little more than one observation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from ..._codec import stored
from ..._domain.empirical import EmpiricalDistribution
from ..._features.scaling import EXTREME_SHARE, far_limits, winsorised_range
from ..._typing import Array, Floats
from ..mixture.fitting import HEAVY_DOF

# The origins, as shares of the rows. Each model predicts at most so many of the later rows.
_ORIGINS = (0.4, 0.55, 0.7, 0.85)
_MAX_LATER_ROWS = 1000
_MIN_EARLIER_ROWS = 10
_N_ITERATIONS = 60
_COVERAGE = 0.9
# No row is taken to lie more spans of time away, which keeps the scale finite.
_MAX_DISTANCE = 1e3

# Given the numbers of some earlier and later rows: the later ones' errors and interval widths.
Forecast = Callable[[Array, Array, float], tuple[Floats, Floats]]


@stored
@dataclass(frozen=True)
class Drift:
    """The column of time, its first and last value in training, and a, b and c."""

    column: int
    ends: Floats
    factors: Floats
    # From here on, values are fillers that training saw, such as the year 9999.
    far_limits: Floats = field(default_factory=lambda: np.array([-np.inf, np.inf]))

    @classmethod
    def fit(cls, column: int, times: Floats, weights: Floats, forecast: Forecast) -> "Drift | None":
        """Validate forward, on rows in random order. Too few rows or times give None."""
        observed = EmpiricalDistribution(times, None)
        if len(observed.values) < 2:
            return None
        ends = np.array(
            winsorised_range(observed.values, observed.counts, EXTREME_SHARE * len(times))
        )
        is_ordinary = (ends[0] <= times) & (times <= ends[1])
        known = times[is_ordinary]
        found = []
        for origin in np.unique(np.quantile(known, _ORIGINS, method="lower")):
            earlier = np.flatnonzero(times <= origin)
            later = np.flatnonzero(is_ordinary & (times > origin))[:_MAX_LATER_ROWS]
            if len(earlier) >= _MIN_EARLIER_ROWS and len(later):
                errors, widths = forecast(earlier, later, _COVERAGE)
                found.append(
                    [errors, widths, (times[later] - origin) / np.ptp(ends), weights[later]]
                )
        if not found:
            return None
        errors, widths, distances, weights = np.hstack(found)
        n_scales = stdtrit(HEAVY_DOF, (1 + _COVERAGE) / 2)
        variances = (widths / 2 / n_scales) ** 2
        terms = _terms(distances)
        factors = _fit_factors(errors**2, variances, terms, weights)
        needed = ((errors / n_scales) ** 2 - variances) / (factors @ terms + 1e-300)
        ends_of_origins = np.cumsum([len(of_origin[0]) for of_origin in found])
        common = max(
            EmpiricalDistribution(needed[rows], weights[rows]).quantiles(np.array([_COVERAGE]))[0]
            for rows in np.split(np.arange(len(needed)), ends_of_origins[:-1])
        )
        return cls(column, ends, factors * max(common, 0), far_limits(observed.values, ends))

    def scales(self, X: Floats) -> Floats:
        """Compute the root of a + b h + c h^2, which is 0 within the training times."""
        times = X[:, self.column]
        with np.errstate(over="ignore"):
            distances = np.fmax(self.ends[0] - times, times - self.ends[1]) / np.ptp(self.ends)
        distances = np.clip(np.nan_to_num(distances), 0, _MAX_DISTANCE)
        distances *= (self.far_limits[0] < times) & (times < self.far_limits[1])
        return np.sqrt((self.factors[:, None] * _terms(distances)).sum(axis=0)) * (distances > 0)


def _terms(distances: Floats) -> Floats:
    return distances ** np.arange(3)[:, None]


def _fit_factors(squares: Floats, variances: Floats, terms: Floats, weights: Floats) -> Floats:
    factors = np.median(squares) / terms.mean(axis=1) / len(terms)
    for _ in range(_N_ITERATIONS):
        totals = variances + factors @ terms + 1e-300
        precisions = (HEAVY_DOF + 1) / (HEAVY_DOF * totals + squares)
        shares = terms * weights / totals
        factors = factors * (shares @ (precisions * squares)) / shares.sum(axis=1)
    return factors
