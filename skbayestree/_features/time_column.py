"""A column that is the time, and validation forward along it.

A tree sends every later row to the leaf of the last dates, and so takes their luck for the future.
A later date is like a new group, and a second model that does not see the time may serve it better.
To find out, small models are fitted to the rows before each of a few origins. They predict the rows
after that origin, with the time and without it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._ensemble.distinct_rows import N_FOLDS, DistinctRows
from .._input.column_types import DATE, NUMBER, ORDERED, TEMPORAL_KINDS, ColumnType
from .._input.parameters import column_indices
from .._typing import Array, Floats, Table
from .scaling import EXTREME_SHARE, far_limits, winsorised_range
from .target_screening import dense_part
from .text import numbers_of, with_numbers

# The origins, as shares of the rows.
_ORIGINS = (0.4, 0.55, 0.7, 0.85)
_MIN_EARLIER_ROWS = 10
_MAX_EARLIER_ROWS = 2**14
# Each small model predicts about so many of the later rows.
N_LATER_ROWS = 1000
# A date is validated forward if it has this share of the evidence about the target.
_LEAST_TIME_SHARE = 0.02
# No row is taken to lie more spans of time away, which keeps all scales finite.
_MAX_DISTANCE = 1e3
# Smaller losses, in nats or in standard deviations, are all equally good.
_LEAST_LOSS = 1e-4


class TimeCandidates(NamedTuple):
    """The columns that may be the time, and whether the user has named one."""

    columns: tuple[int, ...] = ()
    is_named: bool = False

    @classmethod
    def of(cls, setting: Any, types: list[ColumnType], names: Array | None) -> "TimeCandidates":
        """Check the parameter `time_feature`."""
        if setting is None:
            return cls()
        if isinstance(setting, str) and setting == "auto":
            return cls(tuple(i for i, column_type in enumerate(types) if column_type.kind == DATE))
        column = int(column_indices([setting], len(types), names, "time_feature")[0])
        if (kind := types[column].kind) not in (NUMBER, ORDERED, *TEMPORAL_KINDS):
            raise ValueError(
                f"time_feature={setting!r} names a column that is read as '{kind}'. "
                "Convert it to numbers or dates."
            )
        return cls((column,), is_named=True)

    def likely(self, X: Table, gains: Array) -> list["TimeColumn"]:
        """Take the column that was named, or else the dates that say enough about the target."""
        found = [
            TimeColumn.of(X, column)
            for column in self.columns
            if self.is_named or gains[column] > _LEAST_TIME_SHARE * gains.sum()
        ]
        return [time for time in found if time is not None]


class ForwardSplit(NamedTuple):
    """The rows up to an origin, those after it, and how many spans of time after it each lies."""

    earlier: DistinctRows
    later: DistinctRows
    distances: Floats


@stored
@dataclass(frozen=True)
class TimeColumn:
    """A column, its first and last value in training, and where fillers such as 9999 begin."""

    column: int
    ends: Floats
    far_limits: Floats

    @classmethod
    def of(cls, X: Table, column: int) -> "TimeColumn | None":
        """Describe a column of the training rows, unless it has a single value."""
        observed = EmpiricalDistribution(_values(X, column), None)
        if len(observed.values) < 2:
            return None
        ends = np.array(
            winsorised_range(observed.values, observed.counts, EXTREME_SHARE * X.shape[0])
        )
        return cls(column, ends, far_limits(observed.values, ends))

    def values(self, X: Table) -> Floats:
        """Take the time of each row."""
        return _values(X, self.column)

    def distances(self, X: Table) -> Floats:
        """Tell by how many of their spans each row lies beyond the training times, or give 0."""
        times = self.values(X)
        with np.errstate(over="ignore"):
            distances = np.fmax(self.ends[0] - times, times - self.ends[1]) / np.ptp(self.ends)
        distances = np.clip(np.nan_to_num(distances), 0, _MAX_DISTANCE)
        return distances * ((self.far_limits[0] < times) & (times < self.far_limits[1]))

    def is_new(self, X: Table) -> Array:
        """Mark the rows that lie beyond the training times."""
        return self.distances(X) > 0

    def hidden(self, X: Table, times: Floats | None = None) -> Table:
        """Copy a table, with other times or one for all rows. Its calendar stays."""
        values = np.full(X.shape[0], self.ends[1]) if times is None else times
        if sparse.issparse(X):
            blocks = X[:, : self.column], sparse.csr_matrix(values).T, X[:, self.column + 1 :]
            return sparse.hstack(blocks, "csr")
        numbers = numbers_of(X).astype(float)
        numbers[:, self.column] = values
        return with_numbers(X, numbers)

    def training_rows(self, rows: DistinctRows) -> DistinctRows:
        """Give the rows of a classifier for later dates, with each date held out as a whole."""
        dates, groups = np.unique(self.values(rows.X), return_inverse=True)
        is_grouped = rows.groups is None and len(dates) >= N_FOLDS
        return replace(rows, X=self.hidden(rows.X), groups=groups if is_grouped else rows.groups)

    def splits(self, rows: DistinctRows) -> Iterator[ForwardSplit]:
        """Part the rows at each origin that has enough before it. They keep their random order."""
        times = self.values(rows.X)
        is_ordinary = (self.ends[0] <= times) & (times <= self.ends[1])
        for origin in np.unique(np.quantile(times[is_ordinary], _ORIGINS, method="lower")):
            earlier = np.flatnonzero(times <= origin)[:_MAX_EARLIER_ROWS]
            later = np.flatnonzero(is_ordinary & (times > origin))
            if len(earlier) >= _MIN_EARLIER_ROWS and len(later):
                distances = (times[later] - origin) / np.ptp(self.ends)
                yield ForwardSplit(rows.take(earlier), rows.take(later), distances)


def forward_gains(losses: Floats, other_losses: Floats) -> Floats:
    """Give the log of the factor by which another model lowers the loss after each origin."""
    return np.log((losses + _LEAST_LOSS) / (other_losses + _LEAST_LOSS))


def is_better_undated(dated: Floats, undated: Floats) -> bool:
    """Tell whether the losses are less without the time, by more than one standard error."""
    gains = forward_gains(dated, undated)
    return bool(gains.mean() > gains.std() / np.sqrt(len(gains)))


def _values(X: Table, column: int) -> Floats:
    return dense_part(numbers_of(X), np.array([column]))[:, 0]
