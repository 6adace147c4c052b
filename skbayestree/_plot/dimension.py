"""The plot of the posterior of the effective dimension."""

from typing import Any

import numpy as np

from .._typing import Floats
from .drawing import axes_or_new, draw_curve
from .view import check_density

_FIRST_TRY = 16
_LAST_TRY = 1024


class DimensionDisplay:
    """The posterior distribution of the effective dimension, the number of splits.

    Use `from_estimator` to make one.

    Parameters
    ----------
    probabilities : ndarray of shape (n,)
        P[dimension = k] for k < n.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    line_ : matplotlib Line2D
        The curve.
    """

    def __init__(self, *, probabilities: Floats) -> None:
        self.probabilities = probabilities

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        n: int | None = None,
        *,
        ax: Any = None,
        name: str | None = None,
        **kwargs: Any,
    ) -> "DimensionDisplay":
        """Plot the dimension of a fitted estimator.

        Parameters
        ----------
        estimator : BayesTreeDensity or BayesForestDensity
            The fitted model.
        n : int, default=None
            The number of dimensions to show. By default it grows, up to 1,024, until the
            curve has fallen well below its peak.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The curve's entry in the legend.
        **kwargs : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        display : DimensionDisplay
            The values and the artists.
        """
        check_density(estimator)
        distribution = estimator.dimension_distribution(_FIRST_TRY if n is None else n)
        while (
            n is None
            and len(distribution) < _LAST_TRY
            and distribution[-1] >= 0.2 * distribution.max() - 1e-12
        ):
            distribution = estimator.dimension_distribution(4 * len(distribution))
        if (
            n is None
            and (visible := np.flatnonzero(distribution > 0.05 * distribution.max() + 1e-12)).size
        ):
            distribution = distribution[: max(visible[-1] + 1, _FIRST_TRY)]
        return cls(probabilities=distribution.round(14)).plot(ax, name=name, **kwargs)

    def plot(self, ax: Any = None, *, name: str | None = None, **kwargs: Any) -> "DimensionDisplay":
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
        display : DimensionDisplay
            This object.
        """
        ax = axes_or_new(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        dimensions = np.arange(float(len(self.probabilities)))
        self.line_, _ = draw_curve(ax, dimensions, self.probabilities, None, name, kwargs)
        if self.probabilities.sum() < 0.01:
            note = f"the dimension is\nalmost surely {len(dimensions):,} or more"
            ax.text(0.5, 0.6, note, ha="center", transform=ax.transAxes)
        ax.set(xlabel="effective dimension", ylabel="probability")
        return self
