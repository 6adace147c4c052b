"""How a prediction goes on beyond the range of a column.

Let b be the mean slope of the trees' roots, and c the slope of their residuals in the outer quarter
of the column. A value at a distance d beyond the range shifts the prediction by

    d b clip((1 + c / b) / 0.6, 0, 1).
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Floats, Plain
from .feature_encoder import FeatureEncoder, NumberEncoder
from .trees.fitted_trees import LinearTree

_MAX_ROWS = 8192
_END_SHARE = 0.25
# A line is followed in full if the slope near the end of the data is this share of it.
_ENOUGH_SLOPE = 0.6
# A trend stops this many ranges of its column beyond the data.
_MAX_RANGES = 10


@dataclass
class Extrapolation:
    """Encoders of numbers, with the slope below and above each one's range."""

    encoders: Array
    slopes: Floats

    @classmethod
    def none(cls) -> "Extrapolation":
        """Stay level beyond the data."""
        return cls(np.empty(0, np.intp), np.empty((0, 2)))

    @classmethod
    def fit(
        cls,
        trees: list[LinearTree],
        features: FeatureEncoder,
        table: Array,
        y: Floats,
        weights: Floats,
    ) -> "Extrapolation":
        """Hold the roots' mean slopes against those near the ends of each column."""
        line = np.zeros(table.shape[1])
        for tree in trees:
            line[tree.root_columns] += tree.root_slopes / len(trees)
        table = table[:_MAX_ROWS]
        weights = weights[:_MAX_ROWS]
        residuals = y[:_MAX_ROWS] - np.einsum("nd,d->n", table, line)
        starts = np.cumsum([0] + [encoder.width for encoder in features.encoders])
        encoders = [
            index
            for index, encoder in enumerate(features.encoders)
            if isinstance(encoder, NumberEncoder) and line[starts[index]]
        ]
        slopes = np.empty((len(encoders), 2))
        for own, feature in zip(slopes, starts[encoders], strict=True):
            values = table[:, feature].astype(float)
            low, high = np.quantile(values, [_END_SHARE, 1 - _END_SHARE])
            for side, near in enumerate((values <= low, values >= high)):
                offsets = values[near] - np.average(values[near], weights=weights[near])
                weighted = offsets * weights[near]
                bend = (weighted * residuals[near]).sum() / ((weighted * offsets).sum() + 1e-9)
                own[side] = line[feature] * np.clip(
                    (1 + bend / line[feature]) / _ENOUGH_SLOPE, 0, 1
                )
        return cls(np.array(encoders, np.intp), slopes)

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
    def from_plain(cls, plain: Plain) -> "Extrapolation":
        """Undo `to_plain`."""
        return cls(encoders=plain["encoders"], slopes=plain["slopes"])
