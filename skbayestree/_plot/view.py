"""Which columns of a model a plot shows, and at which points."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._density.base import BaseDensity
from .._domain.axes import BIT, GRID
from .._domain.columns import dense_columns, select_columns
from .._input.parameters import check_integer, column_indices
from .._input.tables import feature_labels
from .._typing import Array, Floats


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

    @classmethod
    def of(cls, estimator: Any, X: Any, features: Any, most: int, n_bins: int) -> "View":
        """Choose up to `most` columns. Without `X`, draws from the model set the range."""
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
            # The predictive tails are heavy, so extreme draws would squeeze the picture.
            rows = estimator.sample(4000, random_state=0)
            tails = [0.05, 0.95]
            margin = 0.35
        else:
            table = select_columns(estimator._read_table(X), np.arange(n_features))
            rows = np.column_stack(list(dense_columns(table)))
            tails = [0.0, 1.0]
            margin = 0.08
        axes = estimator._model.axes
        edges = [_edges(axes[c], np.quantile(rows[:, c], tails), margin, n_bins) for c in columns]
        labels = feature_labels(n_features, names)
        return cls(columns, [labels[column] for column in columns], edges, rows)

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


def _edges(axis: np.void, ends: Floats, margin: float, n_bins: int) -> Floats:
    """Cover a range and a share of it on each side. On a grid, a bin is a whole number of steps."""
    if axis["kind"] == BIT:
        return np.array([-0.5, 0.5, 1.5])
    low, high = np.clip(ends, axis["low"], axis["high"])
    margin = margin * (high - low) or float(axis["scale"])
    low = max(low - margin, axis["low"])
    high = min(high + margin, axis["high"])
    if axis["kind"] != GRID:
        return np.linspace(low, high, n_bins + 1)
    origin = axis["centre"]
    step = axis["scale"]
    first = np.ceil((low - origin) / step - 1e-3)
    last = np.floor((high - origin) / step + 1e-3)
    n_steps = max(last - first + 1, 1)
    stride = np.ceil(n_steps / n_bins)
    return origin + step * (first - 0.5 + stride * np.arange(max(n_steps // stride, 1) + 1))
