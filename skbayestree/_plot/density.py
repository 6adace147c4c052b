"""The plot of a density in one or two columns."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._density.tree import BayesTreeDensity
from .._input.parameters import check_integer, check_share
from .._typing import Floats
from .drawing import axes_or_new, cell_text, draw_curve, label_axes
from .view import View, check_density

_CONTOUR_SHARES = np.array([0.5, 0.8, 0.95])
_CONTOUR_STYLES = ("solid", "dashed", "dotted")
_DARKEST_SHADE = 0.4
_MAX_LABELLED_ATOMS = 4
# A value is shown as an atom if the model gives it this probability.
_LEAST_PROBABILITY = 0.002


class DensityDisplay:
    """The predictive density: a curve with its posterior band and atoms, or a map with contours.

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
    atoms : ndarray of shape (n_atoms, 2), default=None
        Values with a probability of their own, and those probabilities, for one column.
    regions : ndarray of shape (n_regions, 2), default=None
        The probability of each region of highest density, and the least density within it.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    line_, band_ : matplotlib artists or None
        The curve and its band, for one column.
    draws_ : list of matplotlib artists
        The curves of the draws.
    atoms_ : matplotlib artist or None
        The stems of the atoms. A stem's share of the axes' height is its probability.
    surface_, colorbar_, cells_ : matplotlib artists or None
        The map, its colour bar and the outlines, for two columns.
    contours_ : matplotlib artist or None
        The borders of the `regions`. Without those, and where no cells are outlined, the contours
        that hold 50, 80 and 95% of the mass shown.
    regions_ : list of matplotlib artists
        The shaded regions under a curve.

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
        atoms: Floats | None = None,
        regions: Floats | None = None,
    ) -> None:
        self.edges = edges
        self.density = density
        self.feature_names = feature_names
        self.std = std
        self.interval = interval
        self.draws = draws
        self.cells = cells
        self.atoms = atoms
        self.regions = regions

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
        regions: ArrayLike | None = None,
        n_draws: int = 0,
        random_state: Any = None,
        cells: bool = True,
        colorbar: bool = True,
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
            The most points along a column: by default 512 for one, 160 for two, and 64 for two
            out of more.
        band : bool, default=True
            Shade the pointwise `credible_interval` around a curve, up to twice the peak.
        level : float, default=0.95
            The posterior probability within that band.
        regions : float or array-like of float, default=None
            The probabilities of regions of highest density, as in `highest_density_region`. They
            are shaded under a curve, and are the contours of a map.
        n_draws : int, default=0
            The number of densities from `sample_density` to draw beside a curve.
        random_state : int, RandomState instance or None, default=None
            Seeds those densities.
        cells : bool, default=True
            Outline a single tree's `map_cells` on a map.
        colorbar : bool, default=True
            Give a map a colour bar.
        ax : matplotlib Axes, default=None
            Where to draw, by default in a new figure. The grid follows a logarithmic axis.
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
            grid_resolution = 512 if n_shown == 1 else 64 if is_marginal else 160
        view = View.of(estimator, X, features, 2, grid_resolution, ax)
        atoms = _atom_probabilities(estimator, view)
        std = interval = draws = outlines = None
        if is_marginal:
            density = _marginal_density(estimator, view, atoms)
        else:
            points = _beside_atoms(view.mesh(view.centres, 0.0), atoms, estimator.resolution_[0])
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
            atoms=atoms,
            regions=None if regions is None else _regions(estimator, view, density, atoms, regions),
        )
        return display.plot(ax, name=name, colorbar=colorbar, **kwargs)

    def plot(
        self, ax: Any = None, *, name: str | None = None, colorbar: bool = True, **kwargs: Any
    ) -> "DensityDisplay":
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            The curve's entry in the legend.
        colorbar : bool, default=True
            Give a map a colour bar.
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
        self.atoms_ = self.contours_ = self.colorbar_ = None
        self.draws_ = []
        self.regions_ = []
        if len(self.edges) == 1:
            x = self.edges[0][:-1] / 2 + self.edges[0][1:] / 2
            self.line_, self.band_ = draw_curve(
                ax, x, self.density, self.std, name, kwargs, self.interval
            )
            if self.regions is not None:
                self.regions_ = self._shade(x, self.regions, self.line_.get_color())
            if self.draws is not None:
                capped = np.minimum(self.draws, 2 * self.density.max())
                style: dict[str, Any] = {
                    "color": self.line_.get_color(),
                    "linewidth": 0.5,
                    "alpha": 0.6,
                }
                self.draws_ = ax.plot(x, capped, **style)
            if self.atoms is not None and len(self.atoms):
                self.atoms_ = self._mark_atoms(self.atoms, self.line_.get_color())
            if ax.get_yscale() == "linear":
                ax.update_datalim([(x[0], 0)])
                self.line_.sticky_edges.y.append(0)
            label_axes(ax, self.feature_names[0], "density")
            return self
        style = {"cmap": "Blues", "rasterized": True}
        if "norm" not in kwargs:  # A few spikes must not wash out the rest.
            style["vmax"] = np.quantile(self.density, 0.998, method="higher") or None
        self.surface_ = ax.pcolormesh(*self.edges, self.density.T, **(style | kwargs))
        if self.cells is not None:
            self.cells_ = self._outline(self.cells)
        if min(self.density.shape) > 2 and (self.cells is None or self.regions is not None):
            self.contours_ = self._contours()
        if colorbar:
            self.colorbar_ = self.figure_.colorbar(self.surface_, ax=ax, label="density")
        label_axes(ax, self.feature_names[0], self.feature_names[1])
        return self

    def _shade(self, x: Floats, regions: Floats, color: Any) -> list[Any]:
        """Fill the area under the curve in each region. The smaller ones come out darker."""
        from matplotlib.colors import to_rgb

        shades = []
        for rank, (probability, least) in enumerate(
            regions[np.argsort(-regions[:, 0], kind="stable")]
        ):
            whiteness = 1 - _DARKEST_SHADE * (rank + 1) / len(regions)
            shade = self.ax_.fill_between(
                x,
                self.density,
                where=self.density >= least,
                color=whiteness + (1 - whiteness) * np.array(to_rgb(color)),
                linewidth=0,
                zorder=0.9,
                label=f"{100 * probability:g}% region",
            )
            shades.append(shade)
        self.ax_.legend()
        return shades

    def _mark_atoms(self, atoms: Floats, color: Any) -> Any:
        """Draw a stem for each atom, whose probability is its share of the axes' height."""
        values, probabilities = atoms.T
        on_axes = self.ax_.get_xaxis_transform()
        stems = self.ax_.vlines(values, 0, probabilities, color, transform=on_axes, linewidth=2)
        self.ax_.plot(values, probabilities, "o", color=color, transform=on_axes, markersize=4)
        for value, probability in atoms[
            np.argsort(-probabilities, kind="stable")[:_MAX_LABELLED_ATOMS]
        ]:
            self.ax_.annotate(
                f"P({cell_text(value)}) = {probability:.2g}",
                (value, probability),
                xycoords=on_axes,
                xytext=(5, 3),
                textcoords="offset points",
            )
        return stems

    def _contours(self) -> Any:
        """Outline the densest regions that hold certain shares of the mass."""
        masses = self.density * np.outer(*map(np.diff, self.edges))
        shares = _CONTOUR_SHARES
        levels = _least_densities(self.density, masses, shares * masses.sum())
        if self.regions is not None:
            shares, levels = self.regions.T
        levels, firsts = np.unique(levels, return_index=True)
        centres = [edges[:-1] / 2 + edges[1:] / 2 for edges in self.edges]
        styles = [_CONTOUR_STYLES[first % len(_CONTOUR_STYLES)] for first in firsts]
        contours = self.ax_.contour(
            *centres, self.density.T, levels, colors="0.2", linewidths=0.7, linestyles=styles
        )
        labels = [f"{100 * share:g}%" for share in shares[firsts]]
        lines = contours.legend_elements()[0]
        self.ax_.legend(
            lines[::-1],
            labels[::-1],
            title="mass within",
            loc=_emptiest_corner(masses),
            fontsize="x-small",
            title_fontsize="x-small",
        )
        return contours

    def _outline(self, cells: Bunch) -> Any:
        from matplotlib.collections import PolyCollection

        window = np.transpose([edges[[0, -1]] for edges in self.edges])
        (x0, y0), (x1, y1) = (np.clip(cells[end], *window).T for end in ("lower", "upper"))
        corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
        outlines = PolyCollection(list(corners), facecolor="none", edgecolor="0.3", linewidth=0.5)
        return self.ax_.add_collection(outlines, autolim=False)


def _regions(estimator: Any, view: View, density: Floats, atoms: Floats, levels: Any) -> Floats:
    """Pair each probability with the least density of its region."""
    levels = np.sort([check_share(level, "regions") for level in np.atleast_1d(levels).tolist()])
    if len(view.columns) == estimator.n_features_in_:
        return np.c_[levels, np.exp([estimator._region(level)[0] for level in levels])]
    masses = density * reduce(np.multiply.outer, map(np.diff, view.edges))
    return np.c_[levels, _least_densities(density, masses, levels - atoms[:, 1].sum())]


def _least_densities(density: Floats, masses: Floats, wanted: Floats) -> Floats:
    """Find the densities down to which the densest bins hold the wanted masses."""
    order = np.argsort(-density, axis=None, kind="stable")
    within = np.cumsum(masses.ravel()[order])
    return density.ravel()[order[np.searchsorted(within[:-1], wanted)]]


def _emptiest_corner(masses: Floats) -> str:
    across, up = (size // 3 for size in masses.shape)
    corners = {
        "upper left": masses[:across, -up:],
        "upper right": masses[-across:, -up:],
        "lower left": masses[:across, :up],
        "lower right": masses[-across:, :up],
    }
    return min(corners, key=lambda name: corners[name].sum())


def _atom_probabilities(estimator: Any, view: View) -> Floats:
    """List the atoms within the plot, each with its probability."""
    edges = view.edges[0]
    values = view.atoms[(edges[0] <= view.atoms) & (view.atoms <= edges[-1])]
    if len(values) == 0:
        return np.empty((0, 2))
    below = np.nextafter(values - estimator.resolution_[view.columns[0]] / 2, -np.inf)
    below -= 1e-12 * (edges[-1] - edges[0])
    upper, lower = (
        estimator._cdf(view.mesh([places], np.inf), view.columns) for places in (values, below)
    )
    return np.c_[values, upper - lower][upper - lower > _LEAST_PROBABILITY]


def _beside_atoms(points: Floats, atoms: Floats, step: float) -> Floats:
    """Move points off the atoms, to the next step or a little further."""
    step = step or 1e-5 * np.ptp(points)
    for value in atoms[:, 0]:
        inwards = 1 if value < points.mean() else -1
        points[np.abs(points - value) <= 0.51 * step] = value + inwards * step
    return points


def _marginal_density(estimator: Any, view: View, atoms: Floats) -> Floats:
    """Take differences of the distribution function, with the other columns free."""
    corners = view.mesh(view.edges, np.inf)
    density = estimator._cdf(corners, view.columns).reshape(list(map(len, view.edges)))
    for value, probability in atoms:
        density -= probability * (value <= view.edges[0])
    for edges in view.edges:
        density = np.diff(density, axis=0).T / np.diff(edges)  # Two turns restore the axes.
    return np.maximum(density, 0)
