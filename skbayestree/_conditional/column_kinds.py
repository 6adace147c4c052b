"""What a column is. Every order of the chain uses this, so that all have one measure."""

from dataclasses import dataclass

import numpy as np

from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid, find_rounding
from .._domain.keys.axes import grid_of
from .._domain.marginals.distribution import MarginalDistribution
from .._domain.marginals.fitting import SortedSample, binary_distribution, fit_distribution
from .._input.batch import Batch
from .._input.column_types import DATE, ColumnType
from .._input.time_zones import local_seconds
from .._regressor.conditional_model import find_atoms
from .._typing import Floats
from .calendar_scale import CalendarScale

# Up to so many values, with so many rows for each on average, are chosen like categories.
_FEW_VALUES = 20
_ROWS_PER_VALUE = 10
# In seconds, for dates that keep a calendar.
_FINEST_STEP = 1e-3


@dataclass
class CategoricalColumn:
    """A column of categories, of which so many are known by name."""

    n_levels: int


@dataclass
class DiscreteColumn:
    """A column of few values. The distribution gives all others their mass."""

    values: Floats
    distribution: MarginalDistribution


@dataclass
class NumericColumn:
    """A column that is continuous or on a grid, apart from its atoms."""

    grid: Grid | None
    atoms: Floats


@stored
@dataclass
class DateColumn:
    """Dates that keep a calendar. In local time they are `phase` plus multiples of `step`."""

    scale: CalendarScale
    zone: str | None
    step: float
    phase: float
    atoms: Floats


Kind = CategoricalColumn | DiscreteColumn | NumericColumn | DateColumn


def describe_columns(
    table: Floats, counts: Floats, types: list[ColumnType], steps: Floats
) -> list[Kind]:
    """Describe the columns of distinct rows, and round the table to their grids in place."""
    kinds: list[Kind] = []
    for column, (values, column_type) in enumerate(zip(table.T, types, strict=True)):
        if column_type.is_category and not np.isnan(values).all():
            kinds.append(CategoricalColumn(column_type.n_levels))
            continue
        kind, rounded = describe_numbers(column, values, counts, float(steps[column]))
        dates = None
        if column_type.kind == DATE and isinstance(kind, NumericColumn) and np.isnan(steps[column]):
            dates = _describe_dates(values[~np.isnan(values)], column_type.zone, kind.atoms)
        if dates is None:
            values[:] = rounded
        kinds.append(dates or kind)
    return kinds


def _describe_dates(values: Floats, zone: str | None, atoms: Floats) -> DateColumn | None:
    local = local_seconds(values, zone)
    distinct = np.unique(local)
    grid = (find_rounding(distinct) if len(distinct) > 1 else None) or Grid(0.0, _FINEST_STEP)
    step = max(grid.step, _FINEST_STEP)
    phase = grid.origin % step
    # Summer time takes local midnights off any grid in UTC.
    has_summer_time = np.ptp(local - values) > 1
    scale = CalendarScale.fit(local - phase, step, is_needed=bool(has_summer_time and step > 3600))
    return None if scale is None else DateColumn(scale, zone, step, phase, atoms)


def describe_numbers(
    column: int, values: Floats, counts: Floats, step: float
) -> tuple[DiscreteColumn | NumericColumn, Floats]:
    """Describe a column of distinct rows, and round it to a step that the user has given."""
    is_present = ~np.isnan(values)
    weights = Batch.unlabelled(values, counts).effective_weights
    marginal = EmpiricalDistribution(values, weights)
    grid = grid_of(marginal, step, column)
    if grid is None and np.isnan(step):  # Draws must be rounded even where no value repeats.
        grid = find_rounding(marginal.values)
    if grid and step > 0:
        values = grid.rounded(values)
        marginal = EmpiricalDistribution(values, weights)
    if np.array_equal(marginal.values, [0, 1]) and grid == (0, 1):
        return DiscreteColumn(marginal.values, binary_distribution(*marginal.counts)), values
    n_values = len(marginal.values)
    sample = SortedSample.of(marginal, grid)
    is_few = n_values <= min(_FEW_VALUES, max(marginal.total / _ROWS_PER_VALUE, 2))
    if not is_present.any() or (is_few and (grid or sample.atoms().all())):
        distribution = fit_distribution(sample)
        # Values that share a step of the grid are one.
        firsts = np.unique(distribution.positions(marginal.values), return_index=True)[1]
        return DiscreteColumn(marginal.values[firsts], distribution), values
    return NumericColumn(grid, find_atoms(values[is_present], marginal, grid)), values


def resolution_of(kind: Kind) -> float:
    """Give the step of a column's grid, 0 if it has none, and NaN for categories."""
    if isinstance(kind, CategoricalColumn):
        return np.nan
    if isinstance(kind, DateColumn):
        return kind.step
    if isinstance(kind, DiscreteColumn):
        return kind.distribution.unit * kind.distribution.is_grid
    return kind.grid.step if kind.grid else 0.0
