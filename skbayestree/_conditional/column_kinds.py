"""What a column is. Every order of the chain uses this, so that all have one measure."""

from dataclasses import dataclass

import numpy as np

from .._domain.axes import grid_of
from .._domain.empirical import Marginal
from .._domain.grids import Grid, find_rounding
from .._domain.marginal_distribution import Law
from .._domain.marginal_fitting import Sample, binary_law, fit_law
from .._input.batch import Batch
from .._regressor.model import find_atoms
from .._typing import Floats

# Up to so many values, with so many rows for each on average, are chosen like categories.
_FEW_VALUES, _ROWS_PER_VALUE = 20, 10


@dataclass
class Names:
    """A column of categories, of which so many are known by name."""

    n_levels: int


@dataclass
class FewNumbers:
    """A column of few values. The law gives all others their mass."""

    values: Floats
    law: Law


@dataclass
class ManyNumbers:
    """A column that is continuous or on a grid, apart from its atoms."""

    grid: Grid | None
    atoms: Floats


Kind = Names | FewNumbers | ManyNumbers


def describe_numbers(
    column: int, values: Floats, counts: Floats, step: float
) -> tuple[FewNumbers | ManyNumbers, Floats]:
    """Describe a column of distinct rows, and round it to a step that the user has given."""
    is_present = ~np.isnan(values)
    weights = Batch.unlabelled(values, counts).trusted_weights
    marginal = Marginal(values, weights)
    grid = grid_of(marginal, step, column)
    if grid is None and np.isnan(step):  # Draws must be rounded even where no value repeats.
        grid = find_rounding(marginal.values)
    if grid and step > 0:
        values = grid.origin + grid.step * np.rint((values - grid.origin) / grid.step)
        marginal = Marginal(values, weights)
    if np.array_equal(marginal.values, [0, 1]) and grid == (0, 1):
        return FewNumbers(marginal.values, binary_law(*marginal.counts)), values
    n_values, sample = len(marginal.values), Sample.of(marginal, grid)
    is_few = n_values <= min(_FEW_VALUES, max(marginal.total / _ROWS_PER_VALUE, 2))
    if not is_present.any() or (is_few and (grid or sample.atoms().all())):
        law = fit_law(sample)
        return FewNumbers(law.values(sample.positions) if grid else marginal.values, law), values
    return ManyNumbers(grid, find_atoms(values[is_present], marginal, grid)), values


def resolution_of(kind: Kind) -> float:
    """Give the step of a column's grid, 0 if it has none, and NaN for categories."""
    if isinstance(kind, Names):
        return np.nan
    if isinstance(kind, FewNumbers):
        return kind.law.unit * kind.law.is_grid
    return kind.grid.step if kind.grid else 0.0
