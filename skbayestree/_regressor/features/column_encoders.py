"""The features that one column of numbers, or of categories, gives the trees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._codec import stored
from ..._domain.empirical import EmpiricalDistribution
from ..._ensemble.distinct_rows import Observations
from ..._features.category_effects import N_FOLDS, CategoryEffects, CategoryRows
from ..._features.codes import find_codes, most_frequent
from ..._features.scaling import Scaler, far_limits
from ..._typing import Array, Floats

# A category in so many units has one mean for all folds. The heaviest few have a flag.
_COMMON_UNITS = 30
_FLAG_WEIGHT = 4
MAX_FLAGS = 12


@stored
@dataclass
class NumberEncoder:
    """A column of numbers. A missing value becomes the median, with an indicator feature.

    Values that lie far from all others, as a filler such as 999 does, stop at the end of the others
    and get an indicator too. `far_offsets` say where they start on each side, or are infinite.
    """

    column: int
    scaler: Scaler
    has_missing: bool
    far_offsets: Floats

    @classmethod
    def fit(
        cls, column: int, marginal: EmpiricalDistribution, *, has_missing: bool
    ) -> "NumberEncoder":
        """Measure a column."""
        scaler = Scaler.fit(marginal)
        offsets = scaler.offsets(marginal.values)
        return cls(column, scaler, has_missing, far_limits(offsets, scaler.ends))

    @cached_property
    def _far_sides(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.far_offsets)).tolist()

    @property
    def width(self) -> int:
        """The number of features."""
        return 1 + self.has_missing + len(self._far_sides)

    def encode(self, values: Floats, folds: Array | None) -> tuple[list[Any], list[Any]]:
        """Give the standardised and the scored features."""
        is_missing = np.isnan(values)
        offsets = np.where(is_missing, 0, self.scaler.offsets(values))
        flags = [is_missing] * self.has_missing
        for side in self._far_sides:
            flags.append(offsets > self.far_offsets[1] if side else offsets < self.far_offsets[0])
        return [self.scaler.standardised(offsets), *flags], [self.scaler.scored(offsets), *flags]


@stored
@dataclass
class TargetEncoder:
    """A column of codes: the means of both targets, and indicators of the `flagged` categories."""

    means: CategoryEffects
    flagged: Array
    expects_new: bool

    @classmethod
    def fit(cls, column: int, rows: Observations, targets: Floats) -> "TargetEncoder":
        """Average the two targets by category, out of fold where it is rare."""
        categories = CategoryRows(rows.X, column, rows.plan.folds(N_FOLDS), rows.weights)
        sizes = categories.sizes
        # Few groups may give all of a category's rows, however many those are.
        of_units, _ = rows.plan.merge_equal(categories.places, rows.weights)
        is_common = np.bincount(categories.places[of_units]) >= _COMMON_UNITS
        flagged = most_frequent(sizes, 1 if len(sizes) == 2 else MAX_FLAGS, least=_FLAG_WEIGHT)
        means = categories.means(targets, is_common)
        # Within a flagged category, an out-of-fold mean would reveal the sum of the row's own fold.
        means.coefficients[:, :, flagged[~is_common[flagged]]] = 0
        return cls(means, flagged, categories.expects_new(is_common))

    @property
    def column(self) -> int:
        """The column of the table."""
        return self.means.column

    @property
    def _has_means(self) -> bool:
        return len(self.means.known) > 2 or len(self.flagged) == 0

    @property
    def width(self) -> int:
        """The number of features."""
        return self._has_means + len(self.flagged)

    def unknown(self, codes: Floats) -> Array:
        """Mark the values about which training says nothing."""
        return (find_codes(self.means.known, codes) < 0) & (not self.expects_new)

    def encode(self, codes: Floats, folds: Array | None) -> tuple[list[Any], list[Any]]:
        """Give the features for each target. Training rows come with their folds."""
        flags = list(find_codes(self.means.known, codes) == self.flagged[:, None])
        raw, scored = self.means.encode(codes, folds)
        return ([raw, *flags], [scored, *flags]) if self._has_means else (flags, flags)
