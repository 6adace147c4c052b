"""The plot of Shapley values."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from .._input.parameters import check_integer
from .._inspection.mixing import final_estimator
from .._inspection.shapley import shapley_values
from .._typing import Array, Floats
from .drawing import axes_or_new, cell_text

_RAISES = "tab:red"
_LOWERS = "tab:blue"


class ShapleyDisplay:
    """The reasons for one row's prediction, or each column's spread over many rows.

    Use `from_estimator` to make one.

    Parameters
    ----------
    values, data : ndarray of shape (n_samples, n_features)
        The Shapley values of one output, and the cells that they belong to.
    base_value : float
        The mean output of the background.
    feature_names : list of str
        The labels of the columns.
    output_name : str
        What is explained.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    bars_, points_ : matplotlib artists or None
        The bars of one row, or a list with each column's points for many.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skbayestree import BayesTreeClassifier, ShapleyDisplay
    >>> X, y = load_iris(return_X_y=True)
    >>> ShapleyDisplay.from_estimator(BayesTreeClassifier().fit(X, y), X[:1], X).output_name
    'the centred log probability of 0'
    """

    def __init__(
        self,
        *,
        values: Floats,
        data: Array,
        base_value: float,
        feature_names: list[str],
        output_name: str,
    ) -> None:
        self.values = values
        self.data = data
        self.base_value = base_value
        self.feature_names = feature_names
        self.output_name = output_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        background: ArrayLike,
        *,
        target: Any = None,
        max_features: int = 12,
        n_permutations: int = 64,
        random_state: Any = None,
        ax: Any = None,
    ) -> "ShapleyDisplay":
        """Compute and plot the Shapley values of some rows.

        Parameters
        ----------
        estimator, X, background, n_permutations, random_state
            As in `shapley_values`.
        target : label, default=None
            The class to explain. By default it is the second of two, or else the one that the rows
            favour most.
        max_features : int, default=12
            The most lines. The columns that matter least share the last one.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        display : ShapleyDisplay
            The values and the artists.
        """
        classes = np.asarray(getattr(final_estimator(estimator)[0], "classes_", [])).tolist()
        if target is not None and target not in classes:
            raise ValueError(f"target must be one of the classes {classes}; got {target!r}.")
        result = shapley_values(
            estimator, X, background, n_permutations=n_permutations, random_state=random_state
        )
        values = result["values"]
        base = result["base_values"][0]
        name = "the prediction"
        if len(classes) > 2:
            favoured = (values.sum(axis=1) + base).mean(axis=0).argmax()
            index = favoured if target is None else classes.index(target)
            values = values[..., index]
            base = base[index]
            name = f"the centred log probability of {classes[index]}"
        elif classes:
            target = classes[-1] if target is None else target
            sign = 1 if target == classes[-1] else -1
            values = sign * values
            base = sign * base
            name = f"the log odds of {target}"
        display = cls(
            values=values,
            data=result["data"],
            base_value=float(base),
            feature_names=result["feature_names"],
            output_name=name,
        )
        return display.plot(ax, max_features=max_features)

    def plot(self, ax: Any = None, *, max_features: int = 12) -> "ShapleyDisplay":
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.
        max_features : int, default=12
            The most lines. The columns that matter least share the last one.

        Returns
        -------
        display : ShapleyDisplay
            This object.
        """
        n_lines = check_integer(max_features, "max_features", 2)
        order = np.argsort(-np.abs(self.values).mean(axis=0), kind="stable")
        shown, rest = np.split(order, [n_lines - 1 if len(order) > n_lines else n_lines])
        lines = list(self.values[:, shown].T)
        labels = [self.feature_names[column] for column in shown]
        if len(self.values) == 1:
            labels = [
                f"{name} = {cell_text(cell)}"
                for name, cell in zip(labels, self.data[0, shown], strict=True)
            ]
        if len(rest):
            lines.append(self.values[:, rest].sum(axis=1))
            labels.append(f"{len(rest)} other columns")
        self.ax_ = ax = axes_or_new(ax, layout="constrained")
        self.figure_ = ax.figure
        self.bars_: Any = None
        self.points_: Any = None
        if len(self.values) == 1:
            self._draw_bars(np.concatenate(lines))
        else:
            self._draw_points(lines, shown)
        ax.axvline(0, color="0.4", linewidth=0.8)
        ax.set_yticks(range(len(lines)), labels, parse_math=False)
        ax.set_ylim(len(lines) - 0.4, -0.6)
        ax.set_xlabel(f"effect on {self.output_name}", parse_math=False)
        return self

    def _draw_bars(self, effects: Floats) -> None:
        ax = self.ax_
        self.bars_ = ax.barh(
            range(len(effects)), effects, color=np.where(effects > 0, _RAISES, _LOWERS)
        )
        ax.bar_label(
            self.bars_, [f"{effect:+.3g}" for effect in effects], padding=2, fontsize="small"
        )
        ax.use_sticky_edges = False
        ax.margins(x=0.2)
        total = self.base_value + effects.sum()
        ax.set_title(f"{total:.4g} for this row, {self.base_value:.4g} on average")

    def _draw_points(self, lines: list[Floats], shown: Array) -> None:
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(self.values))
        self.points_ = []
        coloured = None
        for line, effects in enumerate(lines):
            ranks = _ranks(self.data[:, shown[line]]) if line < len(shown) else None
            style: dict[str, Any] = {"color": "0.5"}
            if ranks is not None:
                style = {
                    "c": ranks,
                    "cmap": "coolwarm",
                    "vmin": 0,
                    "vmax": 1,
                    "plotnonfinite": True,
                }
            self.points_.append(
                self.ax_.scatter(effects, line + jitter, s=12, linewidths=0, **style)
            )
            if ranks is not None:
                coloured = self.points_[-1]
                coloured.set_cmap(coloured.get_cmap().with_extremes(bad="0.5"))
        if coloured is not None:
            bar = self.figure_.colorbar(
                coloured, ax=self.ax_, label="the cell, if it is a number", aspect=40
            )
            bar.set_ticks([0, 1], labels=["low", "high"])


def _ranks(cells: Array) -> Floats | None:
    """Place numbers between 0 and 1, with NaN if they are missing. Other cells give None."""
    if not all(cell is None or isinstance(cell, Real) for cell in cells):
        return None
    numbers = np.array(cells, float)
    is_present = ~np.isnan(numbers)
    numbers[is_present] = (rankdata(numbers[is_present]) - 0.5) / max(is_present.sum(), 1)
    return numbers
