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
