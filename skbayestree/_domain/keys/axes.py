"""Choosing an axis for each column, and moving axes at random."""

import math

import numpy as np

from ..._typing import Array, Floats
from ..columns import missing_columns
from ..empirical import EmpiricalDistribution, EmpiricalDistributions
from ..grids import Grid, find_grid, find_reprinted_grid, grid_with_step
from ..options import ColumnOptions

# As in axis.pxd. ABOVE and BELOW are the half-lines above and below a bound.
BIT, GRID, BOX, ABOVE, BELOW, REAL = range(6)
AXIS = np.dtype(
    [
        ("centre", "f8"),  # BIT: threshold. GRID: origin. BOX: odds of the first cut. Else z = 0.
        ("scale", "f8"),  # BIT, GRID: the step. BOX: half the width. Else the unit of z.
        ("low", "f8"),  # The support.
        ("high", "f8"),
        ("first", "i8"),  # GRID: steps from the origin to the first step of the upper side.
        ("n_below", "i8"),  # GRID: the steps on each side, or -1 for no end.
        ("n_above", "i8"),
        ("kind", "i4"),
        ("block_bits", "i4"),  # GRID: log2 of the size of the first block on a side with no end.
        ("has_missing", "i4"),  # Whether the code starts with a flag for NaN.
        ("column", "i4"),
    ]
)
# The key under which a pickle stores each field of an axis.
SUPPORT_FIELDS = ("kind", "centre", "scale", "low", "high")
AXIS_FIELDS = (
    *SUPPORT_FIELDS,
    *("first", "n_below", "n_above", "block_bits", "has_missing", "column"),
)

# Puts the quartiles near t = 1/4 and 3/4, but not on these edges, where rounding would decide.
_REAL_SCALE = 0.4
_MAX_BLOCK_BITS = 44
_MAX_STEPS = 2**60


def fit_axes(
    marginals: EmpiricalDistributions, columns: Array, options: ColumnOptions, for_classes: bool
) -> Array:
    """Choose axes for these columns of the user's table."""
    axes = np.zeros(len(columns), AXIS)
    axes["column"] = columns
    axes["scale"] = 1
    axes["low"] = options.low[columns]
    axes["high"] = options.high[columns]
    if for_classes:
        axes["has_missing"] = missing_columns(marginals.X)
    steps = options.steps[columns]
    binary = marginals.binary & np.isnan(steps) & (axes["low"] <= 0) & (axes["high"] >= 1)
    # A classifier reads such a column as absent or present, so it can hold any later value.
    if not for_classes:
        axes["centre"][binary] = np.nextafter(0.5, 0)
        axes["low"][binary] = np.maximum(axes["low"][binary], -0.5)
        axes["high"][binary] = np.minimum(axes["high"][binary], 1.5)

    in_cube = options.may_guess_cube
    cube_axes = axes.copy()
    for index, marginal in marginals.of(~binary):
        step = float(steps[index])
        if len(marginal.values) == 1 and marginal.largest_count >= 3 and math.isnan(step):
            _set_constant(axes[index], float(marginal.values[0]), for_classes)
            cube_axes[index] = axes[index]
            continue
        grid = grid_of(marginal, step, int(columns[index]))
        in_cube = in_cube and _suits_unit_cube(marginal.values)
        if in_cube:
            cube_axes[index]["low"] = 0
            cube_axes[index]["high"] = 1
            _set_axis(cube_axes[index], marginal, grid, holds_high=False)
        _set_axis(axes[index], marginal, grid)
    return cube_axes if in_cube else axes


def resolutions(axes: Array) -> Floats:
    """Give the step of each axis, or 0 if it is continuous."""
    return np.where(axes["kind"] <= GRID, axes["scale"], 0.0)


def grid_of(marginal: EmpiricalDistribution, step: float, column: int | str) -> Grid | None:
    """Find the grid that a step, or NaN for "auto", gives a column."""
    if math.isnan(step):
        has_ties = marginal.largest_count >= 3 and len(marginal.values) > 1
        grid = find_grid(marginal.values) if has_ties else None
        return grid and (find_reprinted_grid(marginal.values, grid) or grid)
    if step == 0:
        return None
    median = float(marginal.quantiles(np.array([0.5]))[0])
    if abs(median) / 2.0**53 > step:
        name = column if isinstance(column, str) else f"column {column}"
        raise ValueError(
            f"resolution={step:g} is finer than floats can tell apart near {median:g}, the median "
            f"of {name}. Use a larger step, or 0 for continuous values."
        )
    return grid_with_step(marginal.values, step)


def _suits_unit_cube(values: Floats) -> bool:
    low = float(values[0])
    high = float(values[-1])
    min_max_scaled = low < 1e-12 and high > 1 - 1e-4
    # The cube would spend its bits, and the rows' mass, on finding so small a speck.
    speck = 0 < high - low < (2.0**-20 if len(values) > 8 else 2.0**-60)
    return 0 <= low <= high < 1 and not min_max_scaled and not speck


def _set_constant(axis: np.void, value: float, keep_open: bool) -> None:
    """Give a constant column no bits or, if later rows may need them, a grid around it."""
    step = max(1.0, abs(value) * 2.0**-40)
    if keep_open and value != round(value):
        step = 10.0 ** max(math.floor(math.log10(abs(value))) - 2, -307)
    if not keep_open:
        axis["low"] = max(axis["low"], value - step / 2)
        axis["high"] = min(axis["high"], value + step / 2)
    axis["kind"] = GRID
    axis["centre"] = value
    axis["scale"] = step
    _set_sides(axis, 0, *_end_steps(axis, holds_high=True))


def _set_axis(
    axis: np.void, marginal: EmpiricalDistribution, grid: Grid | None, holds_high: bool = True
) -> None:
    low = float(axis["low"])
    high = float(axis["high"])
    if grid is not None:
        _set_grid(axis, marginal, grid, holds_high)
    elif math.isfinite(low) and math.isfinite(high):
        axis["kind"] = BOX
        axis["centre"] = 1
        axis["scale"] = high / 2 - low / 2
    elif math.isfinite(low) or math.isfinite(high):
        axis["kind"], axis["centre"] = (ABOVE, low) if math.isfinite(low) else (BELOW, high)
        axis["scale"] = marginal.spread(float(axis["centre"]))
    else:
        axis["kind"] = REAL
        axis["centre"] = marginal.middle()
        axis["scale"] = max(_REAL_SCALE * marginal.spread(), 5e-324)


def _end_steps(axis: np.void, holds_high: bool) -> tuple[int | None, int | None]:
    """Count from the origin to the first step within the bounds, and to the one past the last."""
    low, high = (
        (float(axis[end]) - float(axis["centre"])) / float(axis["scale"]) for end in ("low", "high")
    )
    start = math.ceil(low - 1e-3) if abs(low) < _MAX_STEPS // 4 else None
    stop = (
        math.ceil(high + (1e-3 if holds_high else -1e-3)) if abs(high) < _MAX_STEPS // 4 else None
    )
    if start is not None and stop is not None:
        stop = max(stop, start + 1)
    return start, stop


def _set_sides(axis: np.void, first: int, start: int | None, stop: int | None) -> None:
    first = first if start is None else max(first, start)
    first = first if stop is None else min(first, stop)
    axis["first"] = first
    axis["n_below"] = -1 if start is None else first - start
    axis["n_above"] = -1 if stop is None else stop - first


def _set_grid(axis: np.void, marginal: EmpiricalDistribution, grid: Grid, holds_high: bool) -> None:
    axis["kind"] = GRID
    axis["centre"] = grid.origin
    axis["scale"] = grid.step
    start, stop = _end_steps(axis, holds_high)
    first = start if start is not None else stop
    if first is None:
        middle = (marginal.middle() - grid.origin) / grid.step
        # The offset keeps rounding from deciding when the middle is itself a grid value.
        first = math.ceil(min(max(middle, -(2.0**58)), 2.0**58) - 0.25)
        spread = marginal.spread()
    else:
        spread = marginal.spread(grid.origin + first * grid.step)
    # Likewise, no ratio of whole numbers lies at the point where this rounds up.
    axis["block_bits"] = round(math.log2(min(max(spread / grid.step, 1), 2**_MAX_BLOCK_BITS)))
    _set_sides(axis, first, start, stop)


def n_movable_axes(axes: Array) -> int:
    """Count, from 1 to 4, the axes with movable cuts. The more, the fewer levels each gets."""
    is_constant = (axes["kind"] == GRID) & (axes["n_below"] == 0) & (axes["n_above"] == 1)
    return int(np.clip(((axes["kind"] != BIT) & ~is_constant).sum(), 1, 4))


def move_axes(axes: Array, shifts: Floats, stretches: Floats) -> Array:
    """Move the cuts of each axis, given two numbers in [-1, 1] for each.

    With few levels, cuts that huddle at the centre would leave half the rows to the heavy tails
    of the base density. So crowded axes without bounds are also widened.
    """
    is_open = np.isinf(axes["low"]) & np.isinf(axes["high"])
    stretches = stretches + is_open * math.log2(n_movable_axes(axes))
    moved = axes.copy()
    kind = axes["kind"]
    with np.errstate(over="ignore"):
        centres = axes["centre"] + shifts * axes["scale"] * (2 / _REAL_SCALE)
    real = (kind == REAL) & np.isfinite(centres)
    moved["centre"][real] = centres[real]
    moved["scale"][kind > BOX] *= 2 ** stretches[kind > BOX]
    moved["scale"] = np.maximum(moved["scale"], 5e-324)
    moved["centre"][kind == BOX] = 2 ** shifts[kind == BOX]
    for index in np.flatnonzero(kind == GRID):
        _move_grid(moved[index], float(shifts[index]), float(stretches[index]))
    return moved


def _move_grid(axis: np.void, shift: float, stretch: float) -> None:
    first, below, above = (int(axis[field]) for field in ("first", "n_below", "n_above"))
    start = None if below < 0 else first - below
    stop = None if above < 0 else first + above
    block = 2 ** int(axis["block_bits"])
    if start is not None and stop is not None:
        first = start + round((stop - start) * (0.5 + shift / 4))
    elif start is None and stop is None:
        first += round(2 * shift * block)
    else:
        first += round((1 + shift / 2) * block) * (1 if stop is None else -1)
    axis["block_bits"] = min(max(axis["block_bits"] + round(stretch), 0), _MAX_BLOCK_BITS)
    _set_sides(axis, first, start, stop)
