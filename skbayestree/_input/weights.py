"""Users' weights, turned into counts."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._typing import Floats


def check_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return one finite, non-negative count for each row, or None for all ones."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Pass one for each of the {n_rows} rows."
        )
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight holds the negative value {weights.min():g}. Weights are counts; "
            "use forget to take rows away."
        )
    if weights.max() > 1e100:
        raise ValueError("sample_weight holds a value above 1e100. Weights are counts; scale them.")
    return weights
