"""The plot of a density in one or two columns."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._density.tree import BayesTreeDensity
from .._input.parameters import check_integer, check_share
from .._typing import Floats
from .drawing import axes_or_new, draw_curve, label_axes
from .view import View, check_density


class DensityDisplay:
    """The predictive density: a curve with its posterior band, or a map with the MAP cells.

    Use `from_estimator` to make one.

    Parameters
    ----------
    edges : list of one or two ndarrays
        The edges of the bins along each column.
    density : ndarray
        The density in each bin, with one dimension for each column.
    feature_names : list of str
        The labels of the columns.
    std : ndarray, default=None
        The posterior standard deviation, for one column. It gives the band if `interval` is None.
    interval : ndarray of shape (n_bins, 2), default=None
        The ends of the credible band, for one column.
    draws : ndarray of shape (n_bins, n_draws), default=None
        Densities drawn from the posterior, for one column.
    cells : Bunch, default=None
        The corners `lower` and `upper` of cells to outline, for two columns.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    line_, band_ : matplotlib artists or None
        The curve and its band, for one column.
    draws_ : list of matplotlib artists
        The curves of the draws.
    surface_, cells_ : matplotlib artists or None
        The map and the outlines, for two columns.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesTreeDensity, DensityDisplay
    >>> model = BayesTreeDensity().fit(np.random.default_rng(0).normal(size=(500, 1)))
    >>> DensityDisplay.from_estimator(model).ax_.get_xlabel()
    'x0'
    """

    def __init__(
        self,
        *,
        edges: list[Floats],
        density: Floats,
        feature_names: list[str],
        std: Floats | None = None,
        interval: Floats | None = None,
        draws: Floats | None = None,
        cells: Bunch | None = None,
    ) -> None:
        self.edges = edges
        self.density = density
        self.feature_names = feature_names
        self.std = std
        self.interval = interval
        self.draws = draws
        self.cells = cells

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        *,
        features: Any = None,
        grid_resolution: int | None = None,
        band: bool = True,
        level: float = 0.95,
        n_draws: int = 0,
        random_state: Any = None,
        cells: bool = True,
        ax: Any = None,
        name: str | None = None,
        **kwargs: Any,
    ) -> "DensityDisplay":
        """Plot the density of a fitted estimator.

        Parameters
        ----------
        estimator : BayesTreeDensity or BayesForestDensity
            The fitted model.
        X : array-like of shape (n_samples, n_features), default=None
            Rows whose range to cover. By default, the bulk of the distribution.
        features : int, str, or a list of one or two, default=None
            The columns to show; by default, all. If the model has others, they are integrated
            out, and there is no band and no cells.
        grid_resolution : int, default=None
            The most points along a column: by default 512 for one, 160 for two, and 48 for two
            out of more.
        band : bool, default=True
            Shade the pointwise `credible_interval` around a curve, up to twice the peak.
        level : float, default=0.95
            The posterior probability within that band.
        n_draws : int, default=0
            The number of densities from `sample_density` to draw beside a curve.
        random_state : int, RandomState instance or None, default=None
            Seeds those densities.
        cells : bool, default=True
            Outline a single tree's `map_cells` on a map.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The curve's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot` or `pcolormesh`.

        Returns
        -------
        display : DensityDisplay
            The values and the artists.
        """
        check_density(estimator)
        n_shown = estimator.n_features_in_ if features is None else np.size(features)
        is_marginal = n_shown < estimator.n_features_in_
        if grid_resolution is None:
            grid_resolution = 512 if n_shown == 1 else 48 if is_marginal else 160
        view = View.of(estimator, X, features, 2, grid_resolution)
        std = interval = draws = outlines = None
        if is_marginal:
            density = _marginal_density(estimator, view)
        else:
            points = view.mesh(view.centres, 0.0)
            density = np.exp(estimator._log_moment(points, 1)).reshape(list(map(len, view.centres)))
            if n_shown == 1 and band:
                std = estimator._std(points)
                interval = estimator._interval(points, check_share(level, "level"))
            if n_shown == 1 and check_integer(n_draws, "n_draws", 0):
                draws = estimator._sample_density(points, n_draws, random_state)
            if n_shown == 2 and cells and isinstance(estimator, BayesTreeDensity):
                boxes = estimator.map_cells()
                outlines = Bunch(**{end: boxes[end][:, view.columns] for end in ("lower", "upper")})
        display = cls(
            edges=view.edges,
            density=density,
            feature_names=view.labels,
            std=std,
            interval=interval,
            draws=draws,
            cells=outlines,
        )
        return display.plot(ax, name=name, **kwargs)

    def plot(self, ax: Any = None, *, name: str | None = None, **kwargs: Any) -> "DensityDisplay":
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The curve's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot` or `pcolormesh`.

        Returns
        -------
        display : DensityDisplay
            This object.
        """
        ax = axes_or_new(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        self.line_ = self.band_ = self.surface_ = self.cells_ = None
        self.draws_ = []
        if len(self.edges) == 1:
            x = self.edges[0][:-1] / 2 + self.edges[0][1:] / 2
            self.line_, self.band_ = draw_curve(
                ax, x, self.density, self.std, name, kwargs, self.interval
            )
            if self.draws is not None:
                capped = np.minimum(self.draws, 2 * self.density.max())
                style: dict[str, Any] = {
                    "color": self.line_.get_color(),
                    "linewidth": 0.5,
                    "alpha": 0.6,
                }
                self.draws_ = ax.plot(x, capped, **style)
            label_axes(ax, self.feature_names[0], "density")
            return self
        style = {"cmap": "Blues"}
        if "norm" not in kwargs:  # A few spikes must not wash out the rest.
            style["vmax"] = np.quantile(self.density, 0.998, method="higher") or None
        self.surface_ = ax.pcolormesh(*self.edges, self.density.T, **(style | kwargs))
        if self.cells is not None:
            self.cells_ = self._outline(self.cells)
        label_axes(ax, self.feature_names[0], self.feature_names[1])
        return self

    def _outline(self, cells: Bunch) -> Any:
        from matplotlib.collections import PolyCollection

        window = np.transpose([edges[[0, -1]] for edges in self.edges])
        (x0, y0), (x1, y1) = (np.clip(cells[end], *window).T for end in ("lower", "upper"))
        corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
        outlines = PolyCollection(list(corners), facecolor="none", edgecolor="0.3", linewidth=0.5)
        return self.ax_.add_collection(outlines, autolim=False)


def _marginal_density(estimator: Any, view: View) -> Floats:
    """Take differences of the distribution function, with the other columns free."""
    corners = view.mesh(view.edges, np.inf)
    density = estimator._cdf(corners).reshape(list(map(len, view.edges)))
    for edges in view.edges:
        density = np.diff(density, axis=0).T / np.diff(edges)  # Two turns restore the axes.
    return np.maximum(density, 0)
