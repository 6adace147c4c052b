"""Each column's residual, given all others by ridge regression.

With the weighted products Z'WZ of the features plus a ridge, and their inverse P, the residual of
feature j in the row z is r = (P z)_j / P_jj. Without a count w of that row it is r / (1 - w h), and
for a new row it is r. Here h = z'P z - (P z)_j^2 / P_jj is the row's leverage without feature j.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats

_RIDGE = 1e-5
_RIDGE_ROWS = 0.1


@dataclass(frozen=True)
class LinearResiduals:
    """Features are tables of shape (features, rows), in which NaN stands for the mean."""

    precision: Floats

    @classmethod
    def fit(cls, features: Floats, weights: Floats) -> "LinearResiduals":
        """Invert the products of the features and a constant."""
        design = _design(features)
        products = (design * weights) @ design.T
        ridge = _RIDGE * weights.sum() + _RIDGE_ROWS
        return cls(np.linalg.inv(products + ridge * np.eye(len(design))))

    def residuals(self, features: Floats, removed: Floats) -> Floats:
        """Compute the residuals, each over the root of its variance relative to the noise."""
        design = _design(features)
        products = self.precision @ design
        residuals = products / self.precision.diagonal()[:, None]
        leverages = np.maximum((design * products).sum(axis=0) - products * residuals, 0)
        kept = np.maximum(1 - removed * leverages, 1e-6)
        residuals /= np.sqrt(kept * (kept + leverages))
        return np.where(np.isnan(features), np.nan, residuals[:-1])


def _design(features: Floats) -> Floats:
    return np.vstack([np.where(np.isnan(features), 0, features), np.ones(features.shape[1])])
