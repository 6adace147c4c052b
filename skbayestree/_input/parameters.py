"""Checks of parameters. Those about columns are spelled out for each."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._domain.options import ColumnOptions
from .._typing import Array, Floats
from .messages import KEEP_FRAMES


def check_integer(value: Any, name: str, least: int, most: int = 2**30) -> int:
    """Return a whole number within limits."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ValueError(f"{name} must be an integer from {least} to {most:,}; got {value!r}.")
    return int(value)


def check_share(value: Any, name: str) -> float:
    """Return a number strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_flag(value: Any, name: str) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_priors(split_prior: Any, alpha: Any) -> None:
    """Accept numbers in range, or "auto"."""
    for name, value, low, high, text in (
        ("split_prior", split_prior, 0, 1, "strictly between 0 and 1"),
        ("alpha", alpha, 1e-100, 1e100, "above 0 (between 1e-100 and 1e100)"),
    ):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (
            low < float(value) < high if is_number else isinstance(value, str) and value == "auto"
        ):
            raise ValueError(f"{name} must be 'auto' or a number {text}; got {value!r}.")


def parse_options(bounds: Any, resolution: Any, n_columns: int) -> ColumnOptions:
    """Check `bounds` and `resolution` against the number of columns."""
    low, high = _parse_bounds(bounds, n_columns).T
    is_auto = isinstance(bounds, str) and bounds == "auto"
    return ColumnOptions(low, high, _parse_resolution(resolution, n_columns), is_auto)


def _parse_bounds(bounds: Any, n_columns: int) -> Floats:
    if isinstance(bounds, str) and bounds in ("auto", "real"):
        bounds = (-np.inf, np.inf)
    try:
        pairs = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.shape not in ((2,), (n_columns, 2)):
        raise ValueError(
            "bounds must be 'auto', 'real', a pair (low, high), or one pair for each of the "
            f"{n_columns} columns; got {bounds!r}."
        )
    if not (pairs[..., 0] < pairs[..., 1]).all():
        raise ValueError(f"bounds need low < high, with np.inf for an open end; got {bounds!r}.")
    return np.broadcast_to(pairs, (n_columns, 2))


def _parse_resolution(resolution: Any, n_columns: int) -> Floats:
    try:
        entries = np.array(resolution, dtype=object)
        is_auto = np.array([isinstance(e, str) and e == "auto" for e in entries.flat], dtype=bool)
        steps = np.where(is_auto, 0, entries.ravel()).astype(float)
        valid = entries.shape in ((), (n_columns,)) and (np.isfinite(steps) & (steps >= 0)).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            "resolution must be 'auto', 0 (continuous), a positive step, or one of these for each "
            f"of the {n_columns} columns; got {resolution!r}."
        )
    return np.broadcast_to(np.where(is_auto, np.nan, steps), n_columns)


def parse_order(order: Any, n_columns: int, names: Array | None) -> Array:
    """Turn None or a sequence of indices and names into indices."""
    if order is None:
        return np.arange(n_columns)
    entries = list(order) if np.iterable(order) and not isinstance(order, str | set | dict) else []
    if not entries:
        raise ValueError(
            "feature_order must be None, a non-empty sequence of column indices or names, or, "
            f"for a classifier, 'auto'; got {order!r}."
        )
    return column_indices(entries, n_columns, names, "feature_order")


def parse_column_mask(value: Any, n_columns: int, names: list[Any] | None, parameter: str) -> Array:
    """Turn names, indices or a mask into a mask. "auto" and None name no column."""
    if names_no_column(value):
        return np.zeros(n_columns, bool)
    if isinstance(value, str | dict) or not np.iterable(value):
        raise ValueError(
            f"{parameter} must be 'auto', or a list of column names or indices, or a mask; got "
            f"{value!r}."
        )
    entries = list(value)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != n_columns:
            raise ValueError(
                f"{parameter} is a mask of length {len(entries)}. Give it one entry for each of "
                f"the {n_columns} columns."
            )
        return np.array(entries)
    known = None if names is None else np.array(names, object)
    return np.isin(range(n_columns), column_indices(entries, n_columns, known, parameter))


def names_no_column(value: Any) -> bool:
    """Tell whether a parameter that names columns has its default."""
    return value is None or (isinstance(value, str) and value == "auto")


def column_indices(entries: Any, n_columns: int, names: Array | None, parameter: str) -> Array:
    """Turn the indices and names in a parameter into indices."""
    known = {} if names is None else {name: index for index, name in enumerate(names)}
    indices = []
    for entry in entries:
        if isinstance(entry, str):
            if entry not in known:
                raise ValueError(
                    f"{parameter} names {entry!r}, but X has no column of that name. "
                    "Fit on a data frame with that column, or use indices."
                    + (f" {KEEP_FRAMES}" if names is None else "")
                )
            entry = known[entry]
        if (
            isinstance(entry, bool)
            or not isinstance(entry, Integral)
            or not 0 <= int(entry) < n_columns
        ):
            raise ValueError(
                f"{parameter} holds {entry!r}. Use names or indices from 0 to {n_columns - 1}."
            )
        indices.append(int(entry))
    return np.array(indices)
