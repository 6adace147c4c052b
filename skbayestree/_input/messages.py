"""Warnings about users' data."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_N_EXAMPLES = 3
_EXAMPLE_LENGTH = 40
KEEP_FRAMES = (
    "If a step of a pipeline has turned a frame into an array, call "
    "set_output(transform='pandas') on the pipeline."
)


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


def examples(cells: Sequence[Any]) -> str:
    """Quote the first few cells."""
    shown = [
        cell[:_EXAMPLE_LENGTH] if isinstance(cell, str) else cell for cell in cells[:_N_EXAMPLES]
    ]
    return ", ".join(map(repr, shown))


@contextmanager
def refusing_huge_integers(name: str) -> Iterator[None]:
    """Name the cause when an integer such as 10**400 cannot be converted."""
    try:
        yield
    except OverflowError as error:
        raise ValueError(
            f"{name} has a whole number that is too large to be converted ({error}). Replace it by "
            "a plausible number or, if it is an identifier, by text."
        ) from None
