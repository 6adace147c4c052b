"""The plot of a regressor's predictive distribution along one column."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.labels import check_numbers
from .._input.parameters import check_integer
from .._inspection.mixing import as_table_for
from .._inspection.scoring import final_step
from .._typing import Array, Floats
from .drawing import axes_or_new, label_axes
from .sweep import Sweep

_HEAT_ROWS = 200
_HEAT_MASS = 0.99
_N_QUANTILES = 199
_CATEGORY_WIDTH = 0.7
_MAX_HELD_NAMED = 6
_CAPTION_WIDTH = 70
# Points may stretch the axis by this share of what the bands need.
_POINT_MARGIN = 0.3
# More points than this are drawn paler.
_FEW_POINTS = 300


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
    adjusted : ndarray, default=None
        Their targets, each moved to the same quantile of the distribution that is shown.
    categories : list of str, default=None
        The names of the places in `x`, for a column of categories.
    held : dict of str to str, default=None
        The values at which the other columns are held.
    mean : ndarray of shape (n_points,), default=None
        The mean of the target at each value of the column.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    line_, bands_, mesh_, points_ : matplotlib artists
        The median, a list of bands, the heat map or None, and the data or None.
    adjusted_points_ : matplotlib artist or None
        The data as they would be at the held values. `points_` are then hidden.
    mean_line_ : matplotlib artist or None
        The mean.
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
        adjusted: Floats | None = None,
        categories: list[str] | None = None,
        held: dict[str, str] | None = None,
        mean: Floats | None = None,
    ) -> None:
        self.x = x
        self.median = median
        self.bands = bands
        self.edges = edges
        self.density = density
        self.feature_name = feature_name
        self.target_name = target_name
        self.data = data
        self.adjusted = adjusted
        self.categories = categories
        self.held = held
        self.mean = mean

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
            frequent values, which the plot names.
        y : array-like of shape (n_samples,), default=None
            The targets of those rows, to be drawn as points. If there are other columns, each is
            drawn at the same quantile of the distribution shown, to compare with the bands.
        feature : int or str, default=0
            The column to move along. Of categories, the 20 most frequent are shown.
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
        X = as_table_for(estimator, X)
        sweep = Sweep.of(estimator, X, feature, size)
        regressor, rows = final_step(estimator, sweep.rows)
        distribution = regressor.predict_distribution(rows)
        lows, highs = distribution.interval(_HEAT_MASS)
        step = getattr(regressor, "resolution_", 0)
        edges = _heat_edges(lows, highs, step)
        truth = None if y is None else check_numbers(y, len(sweep.observed), cls.__name__)
        adjusted = None
        if truth is not None and sweep.held:
            at_rows = regressor.predict_distribution(final_step(estimator, X)[1])
            adjusted = _at_same_quantiles(truth, at_rows, distribution, sweep.places, step)
        display = cls(
            x=sweep.x,
            median=distribution.median(),
            bands={float(level): distribution.interval(level) for level in levels},
            edges=edges,
            density=np.diff(distribution.cdf(edges[:, None]), axis=0) / np.diff(edges)[:, None],
            feature_name=sweep.label,
            target_name=str(getattr(y, "name", None) or "y"),
            data=None if truth is None else (sweep.observed, truth),
            adjusted=adjusted,
            categories=sweep.categories,
            held=sweep.held,
            mean=distribution.mean(),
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
        ax = axes_or_new(ax, layout="constrained")
        self.ax_ = ax
        self.figure_ = ax.figure
        self.mean_line_ = self.mesh_ = self.points_ = self.adjusted_points_ = None
        style = {"label": name or "median", "zorder": 3} | kwargs
        (self.line_,) = ax.plot(*self._along_x(self.median), **style)
        if self.mean is not None:
            style = {"label": "mean", "color": "tab:red", "linestyle": "--", "zorder": 3}
            (self.mean_line_,) = ax.plot(*self._along_x(self.mean), **style)
        self.bands_ = []
        for level in sorted(self.bands, reverse=True) if kind == "bands" else ():
            x, low, high = self._along_x(*self.bands[level])
            # Narrower bands are darker, so that the legend tells them apart.
            style = {"color": self.line_.get_color(), "alpha": 0.55 - 0.4 * level, "linewidth": 0}
            self.bands_.append(
                ax.fill_between(x, low, high, label=f"{100 * level:.4g}% interval", **style)
            )
        if kind == "heatmap":
            # An atom, or one very sure point, must not make all the rest pale.
            darkest = np.median(np.quantile(self.density, 0.99, axis=0)) * 1.5
            middles = self.edges[1:] / 2 + self.edges[:-1] / 2
            self.mesh_ = ax.pcolormesh(
                self.x, middles, self.density, cmap="Blues", vmin=0, vmax=darkest or None
            )
        if self.data is not None:
            self._draw_points(*self.data, is_under_bands=kind == "bands")
        if self.categories is not None:
            rotation = 30 * (len(self.categories) > 5)
            ax.set_xticks(
                self.x,
                self.categories,
                parse_math=False,
                rotation=rotation,
                ha="right" if rotation else "center",
            )
        ax.legend(fontsize="small", markerscale=2, framealpha=0.6)
        label_axes(ax, self.feature_name, self.target_name)
        if self.held:
            named = [f"{column}\u00a0=\u00a0{cell}" for column, cell in self.held.items()]
            if len(named) > _MAX_HELD_NAMED:
                named[_MAX_HELD_NAMED:] = [f"and {len(named) - _MAX_HELD_NAMED} more"]
            caption = textwrap.fill("Other columns held at " + ", ".join(named), _CAPTION_WIDTH)
            ax.set_title(caption, loc="left", fontsize="small", parse_math=False)
        return self

    def _along_x(self, *curves: Floats) -> list[Array]:
        """Give x and the curves. A category is a short level line, with a gap after it."""
        if self.categories is None:
            return [self.x, *curves]
        offsets = np.array([-_CATEGORY_WIDTH / 2, _CATEGORY_WIDTH / 2, np.nan])
        return [(self.x[:, None] + offsets).ravel(), *(np.repeat(curve, 3) for curve in curves)]

    def _draw_points(self, x: Array, y: Floats, *, is_under_bands: bool) -> None:
        ax = self.ax_
        if self.categories is not None:
            x = x + _CATEGORY_WIDTH * np.random.default_rng(0).uniform(-0.45, 0.45, len(x))
        shown = y if self.adjusted is None else self.adjusted
        bottom, top = ax.get_ylim()
        margin = _POINT_MARGIN * (top - bottom)
        n_beyond = np.count_nonzero((shown < bottom - margin) | (shown > top + margin))
        label = "observed" if self.adjusted is None else "observed, other columns adjusted"
        if n_beyond:
            label += f" ({n_beyond:,} off the axis)"
        alpha = 0.5 * min(np.sqrt(_FEW_POINTS / max(len(y), 1)), 1)
        style = {"s": 6, "color": "0.15", "alpha": max(alpha, 0.05), "linewidths": 0}
        style["zorder"] = 0.5 if is_under_bands else 2
        if self.adjusted is None:
            self.points_ = ax.scatter(x, y, label=label, **style)
        else:
            self.points_ = ax.scatter(x, y, visible=False, **style)
            self.adjusted_points_ = ax.scatter(x, self.adjusted, label=label, **style)
        lowest = max(np.nanmin(shown, initial=bottom), bottom - margin)
        ax.set_ylim(lowest, min(np.nanmax(shown, initial=top), top + margin))


def _at_same_quantiles(y: Floats, at_rows: Any, shown: Any, places: Array, step: float) -> Floats:
    """Move each target from its own distribution to the one that is shown at its place."""
    levels = (at_rows.cdf(y) + at_rows.cdf(np.nextafter(y - step / 2, -np.inf))) / 2
    quantiles = shown.ppf((np.arange(_N_QUANTILES)[:, None] + 0.5) / _N_QUANTILES)
    ranks = np.minimum((levels * _N_QUANTILES).astype(np.intp), _N_QUANTILES - 1)
    return np.where(places < 0, np.nan, quantiles[ranks, places])


def _check_kind(kind: Any) -> None:
    if kind not in ("bands", "heatmap"):
        raise ValueError(f"kind must be 'bands' or 'heatmap'; got {kind!r}.")


def _heat_edges(lows: Floats, highs: Floats, step: float) -> Floats:
    """Cover the intervals by cells, each of which holds as many values of a grid as the others."""
    low = lows.min()
    high = highs.max()
    width = (high - low) / _HEAT_ROWS or max(abs(low), 1) / _HEAT_ROWS
    width = step * np.ceil(width / step) if step and high > low else step or width
    return low - (step or width) / 2 + width * np.arange(-1, np.ceil((high - low) / width) + 3)
