"""Which columns of a model a plot shows, and at which points."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._density.base import BaseDensity
from .._domain.columns import dense_columns, select_columns
from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._domain.keys.axes import BIT, GRID
from .._domain.marginals.fitting import SortedSample
from .._input.parameters import check_integer, column_indices
from .._input.tables import feature_labels
from .._typing import Array, Floats

# A plot covers the rows between these quantiles, and others within this share of that range.
_BULK = (0.01, 0.99)
_REACH = 0.5
_MARGIN = 0.1
_N_DRAWS = 4000
# On so many steps of a grid, a heavy one is an atom, and not the peak of the curve.
_MANY_STEPS = 100


def check_density(estimator: Any) -> None:
    """Accept a fitted density estimator."""
    if not isinstance(estimator, BaseDensity):
        raise TypeError(
            "This plot needs a fitted BayesTreeDensity or BayesForestDensity; got "
            f"{type(estimator).__name__}. Of a pipeline, pass the last step and transformed rows."
        )
    estimator._fitted_model()


@dataclass
class View:
    """Bins along some columns of a density estimator, over the range of typical rows."""

    columns: Array
    labels: list[str]
    edges: list[Floats]
    rows: Floats
    atoms: Floats  # of a single column: the values that hold far more than their neighbours

    @classmethod
    def of(
        cls, estimator: Any, X: Any, features: Any, most: int, n_bins: int, ax: Any = None
    ) -> "View":
        """Choose up to `most` columns. Without `X`, draws from the model set the range.

        The bins of a single column follow its mass. All suit the scales of the axes `ax`.
        """
        check_density(estimator)
        n_features = estimator.n_features_in_
        names = estimator._names
        if features is None:
            features = range(n_features)
        elif isinstance(features, str | Integral):
            features = [features]
        columns = column_indices(features, n_features, names, "features")
        if not 0 < len(set(columns)) == len(columns) <= most:
            raise ValueError(
                f"This plot shows {'one column' if most == 1 else 'one or two different columns'} "
                f"and got {len(columns)}. Name the columns to show in the argument that picks them."
            )
        check_integer(n_bins, "grid_resolution", 2)
        if X is None:
            rows = estimator.sample(_N_DRAWS, random_state=0)
        else:
            table = select_columns(estimator._read_table(X), np.arange(n_features))
            rows = np.column_stack(list(dense_columns(table)))
        scales = (ax.get_xscale(), ax.get_yscale()) if ax else ("linear", "linear")
        edges = []
        for column, scale in zip(columns, scales, strict=False):
            axis = estimator._model.axes[column]
            values = rows[:, column]
            atoms = _atoms(values, axis)
            is_log = scale == "log"
            levels = np.linspace(0, 1, n_bins // 2 if len(columns) == 1 else 0)[1:-1]
            edges.append(_edges(axis, values, atoms, n_bins, levels, is_log=is_log))
        labels = [feature_labels(n_features, names)[column] for column in columns]
        return cls(columns, labels, edges, rows, atoms if len(columns) == 1 else atoms[:0])

    @property
    def centres(self) -> list[Floats]:
        """The middles of the bins."""
        return [edges[:-1] / 2 + edges[1:] / 2 for edges in self.edges]

    def mesh(self, points: list[Floats], elsewhere: Floats | float) -> Floats:
        """Make a row for each combination of points, with fixed values in the other columns."""
        grids = np.meshgrid(*points, indexing="ij")
        rows = np.full((grids[0].size, self.rows.shape[1]), elsewhere)
        rows[:, self.columns] = np.column_stack([grid.ravel() for grid in grids])
        return rows


def _atoms(values: Floats, axis: np.void) -> Floats:
    marginal = EmpiricalDistribution(values, None)
    grid = Grid(axis["centre"], axis["scale"]) if axis["kind"] <= GRID else None
    sample = SortedSample.of(marginal, grid)
    if grid and np.ptp(sample.positions) < _MANY_STEPS:
        return np.empty(0)
    return sample.origin + sample.unit * sample.positions[sample.atoms()]


def _shown_range(values: Floats) -> tuple[float, float]:
    """Cover the rows with a margin, but for a few that would squeeze all others."""
    low, high = np.quantile(values, _BULK)
    reach = _REACH * (high - low) or np.inf
    near = values[(low - reach <= values) & (values <= high + reach)]
    margin = _MARGIN * np.ptp(near)
    return near.min() - margin, near.max() + margin


def _edges(
    axis: np.void, values: Floats, atoms: Floats, n_bins: int, levels: Floats, *, is_log: bool
) -> Floats:
    """Put edges at some quantiles, and the others evenly. On a grid they lie between the steps."""
    if axis["kind"] == BIT:
        return np.array([-0.5, 0.5, 1.5])
    if is_log and not (values > 0).any():
        raise ValueError("A logarithmic axis needs positive values. Use a linear axis.")
    values = values[values > 0] if is_log else values
    low, high = np.exp(_shown_range(np.log(values))) if is_log else _shown_range(values)
    if low == high:
        low, high = (low / 2, 2 * high) if is_log else (low - axis["scale"], high + axis["scale"])
    # Amounts start at zero.
    low, high = np.clip(
        [low, high], max(axis["low"], 0 if values.min() >= 0 else -np.inf), axis["high"]
    )
    others = values[~np.isin(values, atoms)]
    quantiles = np.clip(np.quantile(others, levels), low, high) if len(others) else levels[:0]
    even = (np.geomspace if is_log else np.linspace)(low, high, n_bins + 1 - len(quantiles))
    if axis["kind"] != GRID:
        return np.union1d(even, quantiles)
    origin = axis["centre"]
    step = axis["scale"]
    first = np.ceil((low - origin) / step - 1e-3)
    last = max(np.floor((high - origin) / step + 1e-3), first)
    if last - first < n_bins:
        return origin + step * np.arange(first - 0.5, last + 1)
    steps = np.clip(np.rint((np.append(even, quantiles) - origin) / step), first, last + 1)
    return origin + step * (np.unique(steps) - 0.5)
