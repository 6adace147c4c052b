"""A scale of time on which a column's dates are spread evenly through days, weeks and months.

A local day has a weight: the product of factors for its day of the month, its month and its
weekday. A time of day has a share of its day. A moment's position is the sum of all weight before
it. So a weekend or a night without rows takes almost no room, and a smooth distribution of
positions keeps office hours, working days and the first days of months.

Each set of factors is the posterior mean under a Dirichlet prior around an even spread, whose
concentration maximises the evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .._codec import stored
from .._features.calendar import DAY, DAY_OF_MONTH, WEEKDAY, part_of
from .._typing import Array, Floats

_CONCENTRATIONS = 4.0 ** np.arange(-1, 7)
# The nats by which factors must beat an even spread.
_LEAST_EVIDENCE = 8
_SLOT_SECONDS = 900.0
# Weights are tabulated for the days of the data, and so many more, within so many of the median.
_MARGIN_DAYS = 3660
_MAX_DAYS = 60_000
# The cycles of days, their numbers of classes, and the days that the data must span.
_N_CLASSES = (32, 12, 7)
_LEAST_SPANS = (90, 730, 21)


@stored
@dataclass
class CalendarScale:
    """`factors` has those of all cycles in turn, and `slot_shares` divides a day evenly."""

    first_day: int
    n_days: int
    factors: Floats
    slot_shares: Floats

    @classmethod
    def fit(cls, local: Floats, step: float, *, is_needed: bool) -> "CalendarScale | None":
        """Learn from local seconds on a grid. Without a calendar, give None unless `is_needed`."""
        middle = int(np.clip(np.median(local) // DAY, -600_000, 2_800_000))
        local = local[np.abs(local / DAY - middle) < _MAX_DAYS]
        if len(local) < 2 or step > DAY or (step > 1 and DAY % step):
            return None
        # One busy day says little about its weekday.
        days, n_rows = np.unique(local // DAY, return_counts=True)
        spanned = np.arange(days[0], days[-1] + 1)
        counts = np.minimum(n_rows, np.quantile(n_rows, 0.9))
        exposure = np.ones(len(spanned))
        factors = []
        for seen, offered, size, span in zip(
            _classes(days), _classes(spanned), _N_CLASSES, _LEAST_SPANS, strict=True
        ):
            part_factors = _factors(
                np.bincount(seen, counts, size), np.bincount(offered, exposure, size)
            )
            factors.append(part_factors if len(spanned) >= span else np.ones(size))
            exposure = exposure * factors[-1][offered]
        n_slots = int(DAY // (step * np.ceil(_SLOT_SECONDS / step)))
        slots = np.minimum((local % DAY * n_slots / DAY).astype(np.intp), n_slots - 1)
        of_slots = _factors(np.bincount(slots, minlength=n_slots), np.ones(n_slots))
        if len(spanned) < 3:
            of_slots = np.ones(n_slots)
        if (np.concatenate([*factors, of_slots]) == 1).all() and not is_needed:
            return None
        n_days = len(spanned) + 2 * _MARGIN_DAYS
        return cls(
            int(days[0]) - _MARGIN_DAYS, n_days, np.concatenate(factors), of_slots / of_slots.sum()
        )

    @cached_property
    def _day_knots(self) -> tuple[Floats, Floats]:
        """Days since 1970, and their positions. Beyond the table, all days weigh 1."""
        days = self.first_day + np.arange(self.n_days + 1.0)
        cycles = np.split(self.factors, np.cumsum(_N_CLASSES)[:-1])
        weights = np.prod([f[c] for f, c in zip(cycles, _classes(days[:-1]), strict=True)], axis=0)
        positions = days[0] + np.append(0, np.cumsum(np.maximum(weights / weights.mean(), 1e-7)))
        return np.r_[days[0] - 1e7, days, days[-1] + 1e7], np.r_[
            days[0] - 1e7, positions, positions[-1] + 1e7
        ]

    @cached_property
    def _slot_knots(self) -> tuple[Floats, Floats]:
        return np.linspace(0, 1, len(self.slot_shares) + 1), np.append(
            0, np.cumsum(self.slot_shares)
        )

    def positions(self, local: Floats) -> Floats:
        """Place local seconds. A position is in days."""
        days, fractions = np.divmod(np.clip(local, -1e13, 1e13) / DAY, 1)
        return np.interp(days + np.interp(fractions, *self._slot_knots), *self._day_knots)

    def seconds(self, positions: Floats) -> Floats:
        """Undo `positions`."""
        days, shares = np.divmod(np.interp(positions, *self._day_knots[::-1]), 1)
        return DAY * (days + np.interp(shares, *self._slot_knots[::-1]))


def _classes(days: Floats) -> list[Array]:
    """Give the day of the month, with 0 for the last one, the month and the weekday."""
    of_month = part_of(days * DAY, DAY_OF_MONTH) * (part_of((days + 1) * DAY, DAY_OF_MONTH) > 1)
    months = days.astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64) % 12
    return [of_month.astype(np.intp), months, part_of(days * DAY, WEEKDAY).astype(np.intp)]


def _factors(counts: Array, exposure: Array) -> Floats:
    """Compare the classes' counts with what their exposure alone would give them."""
    shares = np.maximum(exposure / exposure.sum(), 1e-12)
    priors = _CONCENTRATIONS[:, None] * shares
    evidences = (gammaln(counts + priors) - gammaln(priors)).sum(axis=1)
    evidences += gammaln(_CONCENTRATIONS) - gammaln(_CONCENTRATIONS + counts.sum())
    if evidences.max() - counts @ np.log(shares) < _LEAST_EVIDENCE:
        return np.ones(len(counts))
    posterior = counts + priors[evidences.argmax()]
    return np.where(exposure > 0, posterior / posterior.sum() / shares, 1)
