"""Finding the even grid on which a column's values lie."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats

# How far from a grid value, in steps, rounding may have moved a value.
_SLACK = 0.05
_MANY_VALUES = 16
_MAX_REPRINTED_VALUES = 4000
_LEAST_REPRINTED_STEPS = 6
_MAX_PARTS = 360
_OFF_GRID_SHARE = 0.03
_DIVISORS = np.arange(1, 513)[:, None]


class Grid(NamedTuple):
    """The values origin + k * step."""

    origin: float
    step: float

    def rounded(self, values: Floats) -> Floats:
        """Move values to the nearest ones of the grid."""
        return self.origin + self.step * np.rint((values - self.origin) / self.step)


def find_grid(values: Floats) -> Grid | None:
    """Find the coarsest grid that holds two or more distinct, ascending values."""
    with np.errstate(all="ignore"):
        decimal = _decimal_grid(values)
        if decimal is not None and np.diff(values).min() < 1.5 * decimal.step:
            return decimal
        scaled = _scaled_grid(values)
    # Sixtieths printed with four decimals lie on both kinds of grid.
    if decimal is None or (scaled and len(values) > 8 and scaled.step > 1.5 * decimal.step):
        return scaled
    return decimal


def find_reprinted_grid(values: Floats, printed: Grid) -> Grid | None:
    """Find a coarser grid of fractions, such as sixtieths, that was rounded to a decimal one.

    Distinct, ascending values must lie within one printed step of it, all but a few.
    """
    if not (printed.step < 1 and _MANY_VALUES <= len(values) <= _MAX_REPRINTED_VALUES):
        return None
    parts = np.arange(2, min(int(1 / (_LEAST_REPRINTED_STEPS * printed.step)), _MAX_PARTS) + 1)
    # A fraction that the decimals spell exactly was not rounded again.
    parts = parts[_misfit(1 / (parts * printed.step)) > 1e-6]
    is_near = _misfit(values * parts[:, None]) < 0.75 * printed.step * parts[:, None]
    fits = (~is_near).sum(axis=1) <= 1 + _OFF_GRID_SHARE * len(values)
    # Values on a coarser decimal grid, such as halves, lie on many grids of fractions.
    is_rounded = (_misfit(values * parts[:, None]) > 1e-6).mean(axis=1) > 0.25
    found = parts[fits & is_rounded]
    return Grid(0.0, float(1 / found[0])) if len(found) else None


def find_rounding(values: Floats) -> Grid | None:
    """Find the last decimal place of distinct, ascending values, however fine it is."""
    with np.errstate(all="ignore"):
        grid = _decimal_grid(values)
    if grid is None or len(values) >= _MANY_VALUES:
        return grid
    # A few values share a larger step by chance.
    for digits in range(16):
        if _misfit(np.array(grid) * 10.0**digits).max() < 1e-9:
            return Grid(0.0, 1 / 10.0**digits)
    return None


def grid_with_step(values: Floats, step: float) -> Grid:
    """Place a grid on the values if they all fit one, and else on the multiples of the step."""
    with np.errstate(all="ignore"):
        phase = float(values[0] / step % 1)
        fits = _misfit((values - values[0]) / step).max() < _SLACK
    if fits and _SLACK < phase < 1 - _SLACK:
        return Grid(round(phase, 6) * step, step)
    return Grid(0.0, step)


def _misfit(steps: Floats) -> Floats:
    return np.abs(steps - np.rint(steps))


def _decimal_grid(values: Floats) -> Grid | None:
    is_single = (values.astype(np.float32) == values).all()
    noise = np.abs(values[[0, -1]]).max() * (2.0**-23 if is_single else 2.0**-50)
    probe = values[:: 1 + len(values) // 32]
    for digits in range(16):
        per_unit = 10.0**digits
        tolerance = noise * per_unit if noise * per_unit < _SLACK else 0.0
        if digits and not tolerance:
            break
        if _misfit(probe * per_unit).max() > tolerance:
            continue
        units = values * per_unit
        if _misfit(units).max() <= tolerance and np.abs(units[[0, -1]]).max() < 2.0**53:
            whole = np.rint(units).astype(np.int64)
            step = int(np.gcd.reduce(np.diff(whole)))
            if step:
                return Grid(int(whole[0]) % step / per_unit, step / per_unit)
    return None


def _scaled_grid(values: Floats) -> Grid | None:
    noise = np.abs(values[[0, -1]]).max() * 2.0**-50
    values = values[np.diff(values, prepend=-np.inf) > 4 * noise]
    spacings = np.diff(values)
    if len(spacings) == 0 or not np.isfinite(values[-1] - values[0]):
        return None
    if len(spacings) == 1:
        return Grid(float(values[0]), float(spacings[0]))
    # The smallest spacing is a multiple of the step: try the divisors that suit the small spacings
    # best.
    ascending = np.sort(spacings)
    small = ascending[:24] / ascending[0]
    misfit = np.maximum(_misfit(small * _DIVISORS).max(axis=1), 1e-12 * _DIVISORS[:, 0])
    for best in np.argsort(
        np.log(_DIVISORS[:, 0]) + (len(small) - 1) * np.log(misfit), kind="stable"
    )[:4]:
        if not misfit[best] < 0.25:
            continue
        step = _refine_step(ascending, ascending[0] / _DIVISORS[best, 0])
        index = np.concatenate([[0], np.cumsum(np.rint(spacings / step))])
        step = (values[-1] - values[0]) / index[-1]
        residuals = (values - values[0]) / step - index
        worst = max(np.ptp(residuals) / 2, noise / step / 4)
        # Any few values lie near some fine grid, so ask for a fit that chance would not give.
        if worst < _SLACK and index[-1] * (2 * worst) ** (len(spacings) - 1) < 1e-4:
            parts = np.rint(1 / step)  # Twelfths, printed with two decimals, still make wholes.
            if (
                parts > 1
                and abs(parts * step - 1) < 0.01
                and _misfit(values * parts).max() < _SLACK
            ):
                return Grid(0.0, float(1 / parts))
            return Grid(float(values[0]), float(step))
    return None


def _refine_step(ascending_spacings: Floats, step: float) -> float:
    """Sharpen a step on ever larger spacings, so that each is counted with a step good enough."""
    taken = 0
    while taken < len(ascending_spacings):
        taken = int(
            np.searchsorted(ascending_spacings, 4 * ascending_spacings[taken], side="right")
        )
        step = ascending_spacings[:taken].sum() / np.rint(ascending_spacings[:taken] / step).sum()
    return step
