"""Users' weights, turned into counts."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.utils import check_array
from sklearn.utils.class_weight import compute_class_weight

from .._typing import Array, Floats
from .messages import refusing_huge_integers, warn
from .parameters import check_flag

_MAX_WEIGHT = 1e100
# Fractional weights pass for counts if their sum is within this factor of what they are worth.
_COUNT_LEEWAY = 3


@refusing_huge_integers("sample_weight")
def check_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return one finite, non-negative count for each row, or None for all ones."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    if np.ma.is_masked(sample_weight):
        sample_weight = np.ma.filled(sample_weight.astype(float), np.nan)
    with config_context(assume_finite=False):
        weights = check_array(
            sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight"
        )
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Pass one for each of the {n_rows} rows."
        )
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight holds the negative value {weights.min():g}. Weights are counts; "
            "use forget to take rows away."
        )
    if weights.max() > _MAX_WEIGHT:
        raise ValueError("sample_weight holds a value above 1e100. Weights are counts; scale them.")
    return weights


def _effective_size(weights: Floats) -> float:
    relative = weights / weights.max()
    return relative.sum() ** 2 / (relative**2).sum()


def are_counts(weights: Floats) -> bool:
    """Tell whether weights are whole numbers, or else sum to about what they are worth."""
    if len(weights) == 1 or (weights == np.rint(weights)).all():
        return True
    return bool(1 / _COUNT_LEEWAY <= _effective_size(weights) / weights.sum() <= _COUNT_LEEWAY)


def weight_factor(weights: Floats | None, normalize: Any) -> float:
    """Find what scales a first batch's weights to their effective sample size, if so asked."""
    check_flag(normalize, "normalize_weights")
    if weights is None or not weights.any():
        return 1.0
    effective = _effective_size(weights)
    if normalize:
        return float(effective / weights.sum())
    if not are_counts(weights):
        warn(
            f"sample_weight is read as counts of rows, here {weights.sum():.3g} in all, although "
            f"these weights are worth {effective:.3g} rows. If they only say how much rows matter "
            "beside one another, pass normalize_weights=True."
        )
    return 1.0


def class_factors(class_weight: Any, classes: Array, totals: Floats) -> Floats | None:
    """Turn `class_weight` into a factor for each class, given the classes' total weights."""
    if class_weight is None:
        return None
    if isinstance(class_weight, str) and class_weight == "balanced":
        even = totals.sum() / max(np.count_nonzero(totals), 1)
        return np.divide(even, totals, np.ones(len(totals)), where=totals > 0)
    if isinstance(class_weight, dict):
        factors = compute_class_weight(class_weight, classes=classes, y=classes)
        if ((factors >= 0) & (factors <= _MAX_WEIGHT)).all():
            return factors
    raise ValueError(
        "class_weight must be None, 'balanced', or a dict from labels to finite weights that are "
        f"not negative; got {class_weight!r}."
    )
