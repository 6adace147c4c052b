"""What the user said about the columns."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats


@dataclass(frozen=True)
class ColumnOptions:
    """What the user said about each column. A step is NaN where it is to be found."""

    low: Floats
    high: Floats
    steps: Floats
    may_guess_cube: bool

    @property
    def finite_bounds(self) -> Floats | None:
        """The lows and the highs, if any is finite."""
        bounds = np.array([self.low, self.high])
        return bounds if np.isfinite(bounds).any() else None

    def extended(self, n_columns: int) -> "ColumnOptions":
        """Append columns about which nothing was said."""
        return ColumnOptions(
            low=np.append(self.low, np.full(n_columns, -np.inf)),
            high=np.append(self.high, np.full(n_columns, np.inf)),
            steps=np.append(self.steps, np.full(n_columns, np.nan)),
            may_guess_cube=self.may_guess_cube,
        )
