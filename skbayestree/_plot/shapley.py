"""The plot of Shapley values."""

from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, softmax
from scipy.stats import rankdata
from sklearn.utils import Bunch

from .._input.parameters import check_integer
from .._inspection.mixing import final_estimator
from .._inspection.shapley import shapley_values
from .._typing import Array, Floats
from .drawing import axes_or_new, cell_text

_RAISES = "tab:red"
_LOWERS = "tab:blue"


class ShapleyDisplay:
    """The reasons for one row's prediction, or each column's spread over many rows.

    Use `from_estimator` or `from_words` to make one.

    Parameters
    ----------
    values, data : ndarray of shape (n_samples, n_features)
        The Shapley values of one output, and the cells that they belong to. Words have no cells.
    base_value : float
        The mean output of the background.
    feature_names : list of str
        The labels of the columns.
    output_name : str
        What is explained.
    probability_name : str, default=None
        The class whose probability the title of one row gives.
    probabilities : (float, float), default=None
        That probability at the base value, and for the first row.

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
    'the centred log probability of class 0'
    """

    def __init__(
        self,
        *,
        values: Floats,
        data: Array | None,
        base_value: float,
        feature_names: list[str],
        output_name: str,
        probability_name: str | None = None,
        probabilities: tuple[float, float] | None = None,
    ) -> None:
        self.values = values
        self.data = data
        self.base_value = base_value
        self.feature_names = feature_names
        self.output_name = output_name
        self.probability_name = probability_name
        self.probabilities = probabilities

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
        classes = _checked_classes(estimator, target)
        result = shapley_values(
            estimator, X, background, n_permutations=n_permutations, random_state=random_state
        )
        output = _one_output(result["values"], result["base_values"][0], classes, target)
        display = cls(data=result["data"], feature_names=result["feature_names"], **output)
        return display.plot(ax, max_features=max_features)

    @classmethod
    def from_words(
        cls,
        estimator: Any,
        result: Bunch,
        *,
        target: Any = None,
        max_features: int = 12,
        ax: Any = None,
    ) -> "ShapleyDisplay":
        """Plot the words of one text.

        Parameters
        ----------
        estimator : estimator
            The model that was explained, which names the classes.
        result : Bunch
            One row's entry in the result of `word_shapley_values`.
        target, max_features, ax
            As in `from_estimator`.

        Returns
        -------
        display : ShapleyDisplay
            The values and the artists.
        """
        if len(result["data"]) == 0:
            raise ValueError("This text has no words to draw. Choose another row.")
        classes = _checked_classes(estimator, target)
        output = _one_output(result["values"][None], result["base_values"], classes, target)
        words = list(map(cell_text, result["data"]))
        display = cls(data=None, feature_names=words, **output)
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
        if len(self.values) == 1 and self.data is not None:
            labels = [
                f"{name} = {cell_text(cell)}"
                for name, cell in zip(labels, self.data[0, shown], strict=True)
            ]
        if len(rest):
            lines.append(self.values[:, rest].sum(axis=1))
            labels.append(f"{len(rest)} other {'words' if self.data is None else 'columns'}")
        self.ax_ = ax = axes_or_new(ax, layout="constrained")
        self.figure_ = ax.figure
        self.bars_: Any = None
        self.points_: Any = None
        if len(self.values) == 1:
            self._draw_bars(np.concatenate(lines))
        else:
            self._draw_points(lines, np.asarray(self.data)[:, shown])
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
            self.bars_,
            [f"{effect:+,.0f}" if abs(effect) >= 1000 else f"{effect:+.3g}" for effect in effects],
            padding=2,
            fontsize="small",
        )
        ax.use_sticky_edges = False
        ax.margins(x=0.2)
        total = self.base_value + effects.sum()
        baseline = "an empty text" if self.data is None else "the background"
        if self.probabilities is None:
            at_base, at_row = cell_text(self.base_value), cell_text(total)
            title = f"Predicted {at_row}, against {at_base} for {baseline}"
        else:
            at_base, at_row = map(_percentage, self.probabilities)
            name = self.probability_name
            title = f"Probability of {name}: {at_row}, against {at_base} for {baseline}"
        ax.set_title(title, fontsize="medium", parse_math=False)

    def _draw_points(self, lines: list[Floats], cells: Array) -> None:
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(self.values))
        self.points_ = []
        coloured = None
        for line, effects in enumerate(lines):
            ranks = _ranks(cells[:, line]) if line < cells.shape[1] else None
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
                coloured, ax=self.ax_, label="value of the column", aspect=40
            )
            bar.set_ticks([0, 1], labels=["low", "high"])


def _checked_classes(estimator: Any, target: Any) -> list[Any]:
    classes = np.asarray(getattr(final_estimator(estimator)[0], "classes_", [])).tolist()
    if target is not None and target not in classes:
        raise ValueError(f"target must be one of the classes {classes}; got {target!r}.")
    return list(classes)


def _one_output(values: Floats, base: Any, classes: list[Any], target: Any) -> dict[str, Any]:
    """Choose the output to draw, and describe it in the arguments of the display."""
    if not classes:
        return {"values": values, "base_value": float(base), "output_name": "the prediction"}
    outputs = values.sum(axis=1) + base
    if len(classes) > 2:
        index = outputs.mean(axis=0).argmax() if target is None else classes.index(target)
        target = classes[index]
        probabilities = softmax([base, outputs[0]], axis=1)[:, index]
        values, base, scale = values[..., index], base[index], "centred log probability"
    else:
        target = classes[-1] if target is None else target
        sign = 1 if target == classes[-1] else -1
        probabilities = expit(sign * np.array([base, outputs[0]]))
        values, base, scale = sign * values, sign * base, "log odds"
    name = target if isinstance(target, str) else f"class {target}"
    return {
        "values": values,
        "base_value": float(base),
        "output_name": f"the {scale} of {name}",
        "probability_name": name,
        "probabilities": tuple(probabilities.tolist()),
    }


def _percentage(probability: float) -> str:
    if 0.001 <= probability <= 0.999:
        return f"{probability:.1%}"
    return "under 0.1%" if probability < 0.5 else "over 99.9%"


def _ranks(cells: Array) -> Floats | None:
    """Place numbers and dates between 0 and 1, or at NaN if missing. Other cells give None."""
    if not all(cell is None or isinstance(cell, SupportsFloat) for cell in cells):
        return None
    numbers = np.array(cells, float)
    is_present = ~np.isnan(numbers)
    numbers[is_present] = (rankdata(numbers[is_present]) - 0.5) / max(is_present.sum(), 1)
    return numbers
