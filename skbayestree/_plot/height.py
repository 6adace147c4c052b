"""The plot of the tree's height along a column."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from .drawing import axes_or_new, draw_curve, label_axes
from .view import View


class HeightDisplay:
    """The expected height of the tree along one column, with one standard deviation around it.

    Use `from_estimator` to make one.

    Parameters
    ----------
    x, height : ndarray of shape (n_points,)
        The values of the column, and the expected height at each.
    feature_name : str
        The label of the column.
    std : ndarray of shape (n_points,), default=None
        The posterior standard deviation of the height.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    line_, band_ : matplotlib artists
        The curve, and its band or None.
    """

    def __init__(
        self, *, x: Floats, height: Floats, feature_name: str, std: Floats | None = None
    ) -> None:
        self.x = x
        self.height = height
        self.feature_name = feature_name
        self.std = std

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        *,
        feature: int | str = 0,
        grid_resolution: int = 512,
        band: bool = True,
        ax: Any = None,
        name: str | None = None,
        **kwargs: Any,
    ) -> "HeightDisplay":
        """Plot the height of a fitted estimator.

        Parameters
        ----------
        estimator : BayesTreeDensity or BayesForestDensity
            The fitted model.
        X : array-like of shape (n_samples, n_features), default=None
            Rows whose range to cover. By default, the bulk of the distribution.
        feature : int or str, default=0
            The column to move along. The others stay at their medians.
        grid_resolution : int, default=512
            The most points.
        band : bool, default=True
            Shade one posterior standard deviation on each side.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The curve's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        display : HeightDisplay
            The values and the artists.
        """
        view = View.of(estimator, X, feature, 1, grid_resolution)
        medians = np.quantile(view.rows, 0.5, axis=0, method="lower")
        height, variance = estimator._heights(view.mesh(view.centres, medians))
        std = np.sqrt(variance) if band else None
        display = cls(x=view.centres[0], height=height, feature_name=view.labels[0], std=std)
        return display.plot(ax, name=name, **kwargs)

    def plot(self, ax: Any = None, *, name: str | None = None, **kwargs: Any) -> "HeightDisplay":
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The curve's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        display : HeightDisplay
            This object.
        """
        ax = axes_or_new(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        self.line_, self.band_ = draw_curve(ax, self.x, self.height, self.std, name, kwargs)
        label_axes(ax, self.feature_name, "expected height")
        return self
