"""Users' labels and targets, checked."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.utils import check_array, column_or_1d

from .._typing import Array, Floats
from .column_types import CATEGORY, NUMBER
from .levels import caseless_key
from .messages import examples, refusing_huge_integers, warn
from .series import is_missing, read_objects
from .text.inference import infer_reading


def check_target(y: Any, n_rows: int, name: str, dtype: Any = None) -> Array:
    """Return one finite label or number for each row."""
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    if np.ma.is_masked(y):
        raise ValueError("y has masked entries. Drop those rows.")
    _check_present(y)
    with config_context(assume_finite=False):
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=dtype, input_name="y")
    if len(y) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)}. "
            "Give each row a y."
        )
    return y


def _check_present(y: Any) -> None:
    """Find missing labels among objects, before NumPy turns one into the text "nan"."""
    is_text = getattr(getattr(y, "dtype", None), "kind", "O") == "O"
    if not is_text or sparse.issparse(y):
        return
    cells = np.asarray(y, object).ravel().tolist()
    if any(map(is_missing, set(cells))):
        row = next(row for row, cell in enumerate(cells) if is_missing(cell))
        raise ValueError(
            f"y has a missing value (NaN or None) in row {row}. Drop the rows without one."
        )


@refusing_huge_integers("y")
def check_numbers(y: Any, n_rows: int, name: str) -> Floats:
    """Return one finite float for each row."""
    y = check_target(y, n_rows, name)
    cure = "Convert dates to numbers, and use BayesForestClassifier for labels."
    if y.dtype.kind in "mM":
        raise ValueError(f"{name} needs numbers as y, and got dates or durations. {cure}")
    try:
        y = _parsed(y) if y.dtype.kind in "OUT" else y.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} needs numbers as y ({error}). {cure}") from None
    return check_target(y, n_rows, name) + 0.0


def _parsed(y: Array) -> Floats:
    """Read objects as a column of numbers would be read, but let none become missing."""
    values = read_objects(y, "y")
    if values.kind != CATEGORY:
        return y.astype(float)
    reading = infer_reading(values.levels, values.counts, "y", may_be_codes=False)
    if reading is None or reading.spelling.kind != NUMBER:
        raise ValueError(f"it holds text such as {examples(values.levels)}")
    if np.isnan(numbers := values.looked_up(reading.numbers)).any():
        raise ValueError(f"it holds {examples(y[np.isnan(numbers)].tolist())}; drop those rows")
    return numbers


def warn_of_spellings(classes: Array) -> None:
    """Name the classes that differ only in case or in spaces."""
    spellings: dict[str, list[str]] = {}
    for label in classes.tolist():
        if isinstance(label, str):
            spellings.setdefault(caseless_key(label), []).append(label)
    if alike := [labels for labels in spellings.values() if len(labels) > 1]:
        warn(
            f"The labels {examples(alike[0])} differ only in case or spaces, and count as "
            "different classes. If they mean the same, spell them alike."
        )


def number_labels(y: Array, classes: Array) -> Array:
    """Give each label its place among the classes."""
    present, labels = np.unique(y, return_inverse=True)
    known = {label: index for index, label in enumerate(classes.tolist())}
    if unknown := [label for label in present.tolist() if label not in known]:
        raise ValueError(
            f"y holds the label {unknown[0]!r}, which is not among the classes "
            f"{list(known)}. Pass all classes in the first call to partial_fit."
        )
    return np.array([known[label] for label in present.tolist()], np.int32)[labels]
