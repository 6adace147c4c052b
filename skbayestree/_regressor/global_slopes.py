"""How a model of format 2 goes on beyond the range of a column: by one slope for all rows.

New models follow each row's own trend, as `trends.py` describes.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Floats, Plain
from .column_encoders import NumberEncoder
from .feature_encoder import FeatureEncoder

# A trend stops this many ranges of its column beyond the data.
_MAX_RANGES = 10


@dataclass
class GlobalSlopes:
    """Encoders of numbers, with the slope below and above each one's range."""

    encoders: Array
    slopes: Floats

    @classmethod
    def none(cls) -> "GlobalSlopes":
        """Give no slopes."""
        return cls(np.empty(0, np.intp), np.empty((0, 2)))

    def shifts(self, X: Floats, features: FeatureEncoder) -> Floats:
        """Compute what the values beyond the data add to each row's standard value."""
        shifts = np.zeros(len(X))
        for index, (below, above) in zip(self.encoders, self.slopes, strict=True):
            encoder = features.encoders[index]
            if isinstance(encoder, NumberEncoder):
                scaler = encoder.scaler
                offsets = np.nan_to_num(scaler.offsets(X[:, encoder.column]))
                farthest = _MAX_RANGES * (scaler.ends[1] - scaler.ends[0])
                excess = np.clip(offsets - np.clip(offsets, *scaler.ends), -farthest, farthest)
                shifts += np.where(excess < 0, below, above) * excess / scaler.deviation
        return shifts

    def to_plain(self) -> Plain:
        """Describe the slopes for a pickle."""
        return {"encoders": self.encoders, "slopes": self.slopes}

    @classmethod
    def from_plain(cls, plain: Plain) -> "GlobalSlopes":
        """Undo `to_plain`."""
        return cls(encoders=plain["encoders"], slopes=plain["slopes"])
