"""Drawing that several displays share."""

from typing import Any

import numpy as np

from .._input.series import is_missing
from .._typing import Floats

_MAX_CELL_LENGTH = 28


def axes_or_new(ax: Any, layout: str | None = None) -> Any:
    """Return the user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run `pip install matplotlib`, or install skbayestree with "
            "the extra `plot`."
        ) from error
    return pyplot.subplots(layout=layout)[1]


def cell_text(cell: Any) -> str:
    """Write a cell briefly."""
    if is_missing(cell):
        return "missing"
    if isinstance(cell, float | np.floating):
        return f"{cell:.0f}" if 1e4 <= abs(float(cell)) < 1e15 else f"{cell:.4g}"
    text = " ".join(str(cell).split()).removesuffix(" 00:00:00")
    return text if len(text) <= _MAX_CELL_LENGTH else text[: _MAX_CELL_LENGTH - 1] + "…"


def label_axes(ax: Any, xlabel: str, ylabel: str) -> None:
    """Label the axes with names, in which a "$" starts no formula."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)


def draw_curve(
    ax: Any,
    x: Floats,
    mean: Floats,
    std: Floats | None,
    name: str | None,
    style: dict[str, Any],
    interval: Floats | None = None,
) -> tuple[Any, Any]:
    """Draw a line and a band: the interval, or else one standard deviation on each side."""
    (line,) = ax.plot(x, mean, **({"label": name} | style))
    band = None
    if interval is None and std is not None:
        interval = np.c_[mean - std, mean + std]
    if interval is not None:
        # The band may be huge or infinite, and must not flatten the line.
        lower, upper = np.clip(interval.T, 0, 2 * mean.max())
        band = ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    if name is not None:
        ax.legend()
    return line, band
