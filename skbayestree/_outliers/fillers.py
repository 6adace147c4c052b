"""Finding values such as -999, which stand for something else and are too frequent to be far."""

import numpy as np

from .._typing import Floats
from .column_counts import LARGEST, ColumnCounts

# A filler lies so many widths beyond the bulk, and has less than this share of the rows.
_LEAST_DISTANCE = 2.0
_MAX_SHARE = 0.09
# The only negative value of a column is a filler too, if it lies so many spacings below the next.
_LEAST_SPACINGS = 3


def find_fillers(column: ColumnCounts) -> tuple[Floats, Floats]:
    """Give the fillers of a column that varies, and their distances in widths of the bulk."""
    values = column.values
    with np.errstate(over="ignore"):
        distances = np.maximum(column.bulk[0] - values, values - column.bulk[1]) / column.width
        if len(values) > 2:
            # The bulk of a few values includes its ends, so each end is measured without itself.
            distances[0] = max(distances[0], (values[1] - values[0]) / np.ptp(values[1:]))
            distances[-1] = max(distances[-1], (values[-1] - values[-2]) / np.ptp(values[:-1]))
            spacing = np.median(np.diff(values[1:]))
            if values[0] < 0 <= values[1] and values[1] - values[0] > _LEAST_SPACINGS * spacing:
                distances[0] = max(distances[0], _LEAST_DISTANCE)
    is_minor = column.counts < _MAX_SHARE * column.total
    is_filler = (distances >= _LEAST_DISTANCE) & is_minor & (values != 0)
    return values[is_filler], np.minimum(distances[is_filler], LARGEST)
