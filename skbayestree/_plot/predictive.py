"""The plot of a regressor's predictive distribution along one column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._input.column_types import (
    CATEGORY,
    DATE,
    ORDERED,
)
from .._input.labels import check_numbers
from .._input.parameters import check_integer, column_indices
from .._input.schema import Schema, as_frame
from .._input.tables import feature_labels
from .._regressor.scoring import final_step
from .._typing import Array, Floats
from .drawing import axes_or_new, label_axes

_HEAT_ROWS = 200
_HEAT_MASS = 0.99


class PredictiveDisplay:
    """The distribution of the target along one column, as bands or a heat map, with the data.

    Use `from_estimator` to make one.

    Parameters
    ----------
    x, median : ndarray of shape (n_points,)
        The values of the column, and the median of the target at each.
    bands : dict of float to (ndarray, ndarray)
        For each probability, the ends of the central intervals.
    edges : ndarray of shape (n_cells + 1,)
        Values of the target that bound the heat map's cells.
    density : ndarray of shape (n_cells, n_points)
        The mean density in each of those cells.
    feature_name, target_name : str
        The labels of the axes.
    data : (ndarray, ndarray), default=None
        The points to draw.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    line_, bands_, mesh_, points_ : matplotlib artists
        The median, a list of bands, the heat map or None, and the data or None.
    """

    def __init__(
        self,
        *,
        x: Array,
        median: Floats,
        bands: dict[float, tuple[Floats, Floats]],
        edges: Floats,
        density: Floats,
        feature_name: str,
        target_name: str,
        data: tuple[Array, Floats] | None = None,
    ) -> None:
        self.x = x
        self.median = median
        self.bands = bands
        self.edges = edges
        self.density = density
        self.feature_name = feature_name
        self.target_name = target_name
        self.data = data

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        feature: int | str = 0,
        kind: str = "bands",
        levels: Sequence[float] = (0.5, 0.9),
        grid_resolution: int = 200,
        ax: Any = None,
        name: str | None = None,
        **kwargs: Any,
    ) -> "PredictiveDisplay":
        """Plot what a fitted regressor predicts along a column.

        Parameters
        ----------
        estimator : estimator
            A fitted `BayesForestRegressor`, or a pipeline or search that ends in one.
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Rows whose range to cover. The other columns stay at their medians, or at their most
            frequent categories, so the data may spread wider than the bands.
        y : array-like of shape (n_samples,), default=None
            The targets of those rows, to be drawn as points.
        feature : int or str, default=0
            The column of numbers or dates to move along.
        kind : {"bands", "heatmap"}, default="bands"
            Central intervals, or the density, which also shows several modes.
        levels : sequence of float, default=(0.5, 0.9)
            The probability within each band.
        grid_resolution : int, default=200
            The most points along the column.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The median's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        display : PredictiveDisplay
            The values and the artists.
        """
        _check_kind(kind)
        size = check_integer(grid_resolution, "grid_resolution", 2)
        rows, x, observed, label = _sweep(X, _own_schema(estimator, X), feature, size)
        regressor, rows = final_step(estimator, rows)
        distribution = regressor.predict_distribution(rows)
        lows, highs = distribution.interval(_HEAT_MASS)
        edges = _heat_edges(lows, highs, getattr(regressor, "resolution_", 0))
        truth = None if y is None else check_numbers(y, len(observed), cls.__name__)
        display = cls(
            x=x,
            median=distribution.median(),
            bands={float(level): distribution.interval(level) for level in levels},
            edges=edges,
            density=np.diff(distribution.cdf(edges[:, None]), axis=0) / np.diff(edges)[:, None],
            feature_name=label,
            target_name=str(getattr(y, "name", None) or "y"),
            data=None if truth is None else (observed, truth),
        )
        return display.plot(ax, kind=kind, name=name, **kwargs)

    def plot(
        self, ax: Any = None, *, kind: str = "bands", name: str | None = None, **kwargs: Any
    ) -> "PredictiveDisplay":
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        kind : {"bands", "heatmap"}, default="bands"
            What to draw around the median.
        name : str, default=None
            The median's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        display : PredictiveDisplay
            This object.
        """
        _check_kind(kind)
        ax = axes_or_new(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        self.mesh_ = None
        self.points_ = None
        (self.line_,) = ax.plot(self.x, self.median, **({"label": name, "zorder": 3} | kwargs))
        self.bands_ = [
            ax.fill_between(self.x, *ends, color=self.line_.get_color(), alpha=0.25, linewidth=0)
            for ends in (self.bands.values() if kind == "bands" else ())
        ]
        if kind == "heatmap":
            # An atom, or one very sure point, must not make all the rest pale.
            darkest = np.median(np.quantile(self.density, 0.99, axis=0)) * 1.5
            middles = self.edges[1:] / 2 + self.edges[:-1] / 2
            self.mesh_ = ax.pcolormesh(
                self.x, middles, self.density, cmap="Blues", vmin=0, vmax=darkest or None
            )
        if self.data is not None:
            self.points_ = ax.scatter(*self.data, s=5, color="0.25", alpha=0.35, linewidths=0)
        if name is not None:
            ax.legend()
        label_axes(ax, self.feature_name, self.target_name)
        return self


def _check_kind(kind: Any) -> None:
    if kind not in ("bands", "heatmap"):
        raise ValueError(f"kind must be 'bands' or 'heatmap'; got {kind!r}.")


def _own_schema(estimator: Any, X: Any) -> Schema | None:
    """Give the schema by which a bare regressor reads X, so that both read it alike."""
    schema = getattr(getattr(estimator, "_input_format", None), "schema", None)
    if schema is not None:
        estimator._read_table(X)  # This checks the names and the width.
    return schema


def _sweep(
    X: Any, schema: Schema | None, feature: int | str, size: int
) -> tuple[Any, Array, Array, str]:
    """Make typical rows that move along a column. Also give its values there and in X, and name."""
    if schema is None and as_frame(X) is not None:
        schema = Schema.fit(X)[0]
    table = (
        schema.encode(X) if schema else np.asarray(X.toarray() if sparse.issparse(X) else X, float)
    )
    if table.ndim != 2:
        raise ValueError("X must be a table with rows and columns.")
    names = np.array([column.name for column in schema.columns], object) if schema else None
    kinds = schema.kinds if schema else np.full(table.shape[1], "")
    (column,) = column_indices([feature], table.shape[1], names, "feature")
    observed = table[:, column]
    is_category = np.isin(kinds, [CATEGORY, ORDERED])
    label = feature_labels(table.shape[1], names)[column]
    if is_category[column] or len(np.unique(observed[~np.isnan(observed)])) < 2:
        raise ValueError(
            f"{label!r} has no range to move along. Choose numbers or dates that vary."
        )
    known = np.where(is_category & (table < 0), np.nan, table)  # New categories have no name.
    rows = np.tile(list(map(_typical, known.T, is_category)), (size, 1))
    rows[:, column] = np.linspace(np.nanmin(observed), np.nanmax(observed), size)
    if schema:  # Whole numbers and days stay so.
        rounded = schema.encode(schema.decode(rows))
        rows = rounded[np.unique(rounded[:, column], return_index=True)[1]]
    x = rows[:, column]
    if kinds[column] == DATE:
        x, observed = ((1000 * seconds).astype("M8[ms]") for seconds in (x, observed))
    return schema.decode(rows) if schema else rows, x, observed, label


def _typical(values: Floats, is_category: bool) -> float:
    known, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(known) == 0:
        return np.nan
    median = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
    return float(known[counts.argmax() if is_category else median])


def _heat_edges(lows: Floats, highs: Floats, step: float) -> Floats:
    """Cover the intervals by cells, each of which holds as many values of a grid as the others."""
    low = lows.min()
    high = highs.max()
    width = (high - low) / _HEAT_ROWS or max(abs(low), 1) / _HEAT_ROWS
    width = step * np.ceil(width / step) if step and high > low else step or width
    return low - (step or width) / 2 + width * np.arange(-1, np.ceil((high - low) / width) + 3)
