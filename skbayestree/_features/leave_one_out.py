"""How much of a row's count leave-one-out must remove.

A weight, or a row that was copied, is one observation, and what stays of it would betray its
label. Rows that are equal by chance are separate observations, and the others should stay.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .._input.batch import WeightedLabels
from .._typing import Array, Floats

# Equal rows are put down to chance if independent columns would give this many.
_CHANCE_DUPLICATES = 0.05
# A class's smallest count is its weight if this many of its rows, and this share, have it.
_UNIT_ROWS = 3
_UNIT_SHARE = 0.05

# A code for each row's value, and the total count of each code.
CodedColumn = tuple[Array, Floats]


def coded_columns(columns: Iterable[Array], counts: Floats) -> Iterator[CodedColumn]:
    """Give the distinct values of each column a code, only when that column is asked for."""
    for values in columns:
        codes = np.unique(values, return_inverse=True)[1]
        yield codes, np.bincount(codes, counts).astype(float)


def removable_counts(
    hashes: Array, batch: WeightedLabels, columns: Iterable[CodedColumn]
) -> Floats:
    """Give the count to remove with each row, whose values have these hashes and columns."""
    _, patterns = np.unique(hashes, return_inverse=True)
    _, examples, duplicate_of = np.unique(
        patterns * batch.n_classes + batch.labels, return_index=True, return_inverse=True
    )
    counts = np.bincount(duplicate_of, batch.counts).astype(float)
    labels = batch.labels[examples]
    if counts.max() <= 1:
        return counts[duplicate_of]
    units = np.ones(batch.n_classes)
    for label in np.unique(labels):
        own = counts[labels == label]
        if np.isclose(own, own.min()).sum() >= max(_UNIT_ROWS, _UNIT_SHARE * len(own)):
            units[label] = max(own.min(), 1)
    is_mixed = (np.bincount(patterns[examples]) > 1)[patterns[examples]]
    is_common = _expected_duplicates(examples, counts > 1, batch, columns) > _CHANCE_DUPLICATES
    removed = np.where(is_common, np.maximum(np.minimum(units[labels], counts / 2), 1), counts)
    return np.minimum(np.where(is_mixed, units[labels], removed), counts)[duplicate_of]


def _expected_duplicates(
    rows: Array, matters: Array, batch: WeightedLabels, columns: Iterable[CodedColumn]
) -> Floats:
    total = batch.counts.sum()
    expected = np.where(matters, total, 0.0)
    alive = np.flatnonzero(expected > _CHANCE_DUPLICATES)
    for codes, sharing in columns:
        expected[alive] *= sharing[codes[rows[alive]]] / total
        if (alive := alive[expected[alive] > _CHANCE_DUPLICATES]).size == 0:
            break
    return expected
