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

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._codec import stored
from ..._domain.empirical import EmpiricalDistribution
from ..._features.time_column import TimeColumn
from ..._typing import Floats
from ..mixture.fitting import HEAVY_DOF

_N_ITERATIONS = 60
COVERAGE = 0.9


class Forecast(NamedTuple):
    """A small model's errors after an origin, and the widths of its prediction intervals."""

    errors: Floats
    widths: Floats
    distances: Floats  # h
    weights: Floats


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
    def fit(cls, time: TimeColumn, forecasts: list[Forecast]) -> "Drift":
        """Fit the errors after each origin."""
        errors, widths, distances, weights = np.hstack(forecasts)
        n_scales = stdtrit(HEAVY_DOF, (1 + COVERAGE) / 2)
        variances = (widths / 2 / n_scales) ** 2
        terms = _terms(distances)
        factors = _fit_factors(errors**2, variances, terms, weights)
        needed = ((errors / n_scales) ** 2 - variances) / (factors @ terms + 1e-300)
        ends_of_origins = np.cumsum([len(forecast.errors) for forecast in forecasts])
        common = max(
            EmpiricalDistribution(needed[rows], weights[rows]).quantiles(np.array([COVERAGE]))[0]
            for rows in np.split(np.arange(len(needed)), ends_of_origins[:-1])
        )
        return cls(time.column, time.ends, factors * max(common, 0), time.far_limits)

    def scales(self, X: Floats) -> Floats:
        """Compute the root of a + b h + c h^2, which is 0 within the training times."""
        distances = TimeColumn(self.column, self.ends, self.far_limits).distances(X)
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
