"""Users' labels of groups, checked and numbered."""

from typing import Any

import numpy as np

from .._typing import Array, Floats
from .series import read_objects


def check_groups(groups: Any, n_rows: int, weights: Floats | None) -> Array | None:
    """Give each row the number of its group, in an order that the labels alone decide."""
    if groups is None:
        return None
    labels = np.asarray(groups.to_pylist() if hasattr(groups, "to_pylist") else groups, object)
    if labels.ndim == 2 and len(labels) == n_rows:  # Several keys name a group together.
        labels = np.fromiter(map(tuple, labels), object)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {labels.shape}. Pass one label for each of the {n_rows} rows."
        )
    cells = np.fromiter((repr(c) if isinstance(c, tuple) else c for c in labels), object)
    values = read_objects(cells, "groups", as_category=True)
    if (is_missing := np.isnan(values.numbers)).any():
        raise ValueError(
            f"groups has a missing label in row {is_missing.argmax()}. Give such a row a group of "
            "its own, or drop it."
        )
    codes = values.with_sorted_levels().numbers.astype(np.int64)
    if len(np.unique(codes if weights is None else codes[weights > 0])) < 2:
        raise ValueError(
            "All rows are in one group, so no group can be held out. Pass rows of at least two "
            "groups, or leave groups out."
        )
    return codes
