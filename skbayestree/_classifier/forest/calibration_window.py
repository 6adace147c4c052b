"""The last predictions of a stream, to which a forest's stacking is fitted anew.

A row is predicted before it is learned, so its inputs know nothing of its label.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._codec import stored
from ..._ensemble.stacking import HeldOutRows, Stacking, WeightPrior, fit_stacking
from ..._typing import Floats

# The stacking is fitted anew once this share of the window's rows is new.
_NEW_SHARE = 0.05
# It is not fitted to fewer rows.
MIN_WINDOW = 50


@stored
@dataclass(frozen=True)
class CalibrationWindow:
    """Predicted rows, the oldest first, and how many of them the stacking has not seen."""

    rows: HeldOutRows
    n_new: int = 0

    @classmethod
    def of_first_batch(
        cls, held_out: HeldOutRows, size: int, mean_count: float
    ) -> "CalibrationWindow":
        """Start with held-out rows of a fit, which may stand for more rows than later ones do."""
        # They come sorted by class.
        rows = held_out.take(np.random.default_rng(0).permutation(len(held_out.labels))[:size])
        return cls(replace(rows, counts=rows.counts * min(mean_count / rows.counts.mean(), 1)))

    def followed_by(self, later: HeldOutRows, size: int) -> "CalibrationWindow":
        """Add rows, and drop the oldest beyond `size`."""
        rows = HeldOutRows.joined([self.rows, later]).take(slice(-size, None))
        return CalibrationWindow(rows, self.n_new + len(later.labels))

    @property
    def is_due(self) -> bool:
        """Whether the stacking is to be fitted anew."""
        n_rows = len(self.rows.labels)
        return n_rows >= MIN_WINDOW and self.n_new >= _NEW_SHARE * n_rows

    def stacking(self, priors: Mapping[str, WeightPrior], log_prior: Floats) -> Stacking:
        """Fit the stacking. No column was chosen on these rows, so their number is no matter."""
        stacking = fit_stacking(self.rows, priors, log_prior, n_columns=1, streaming=False)
        return replace(stacking, follows_stream=True)
