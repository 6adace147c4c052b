"""How far a row lies from its nearest reference rows, in their own terms.

Let d(x) be the median distance of x from its five nearest reference rows. The ratio q of d(x) to
the median of d over those neighbours is about 1 in any cluster, however tight, and large beside
one. This is a simplified local outlier factor. The surprise is ln(1 + ((q - 1) / 4)^2) / 2.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Floats
from .selection import k_smallest

N_NEIGHBOURS = 5
_BLOCK_ROWS = 1024
_RATIO_SCALE = 4.0
# Distances count from this share of the usual one, so that copies give no infinite ratio.
_FLOOR_SHARE = 0.01
# Features in coarser steps, in deviations, are left out: each step would part two tight clusters.
_MAX_STEP = 0.1


@dataclass(frozen=True)
class Neighbours:
    """Reference rows in some of the features, with their own distances d."""

    used: Array
    references: Floats
    distances: Floats
    floor: float

    @classmethod
    def fit(cls, features: Floats) -> "Neighbours | None":
        """Take the rows of a table of shape (features, rows), if it has two fine features."""
        features = np.nan_to_num(features)
        spacings = [np.diff(np.unique(values)) for values in features]
        steps = np.array([np.median(gaps) if len(gaps) else np.inf for gaps in spacings])
        used = np.flatnonzero(steps < _MAX_STEP)
        if len(used) < 2:
            return None
        references = np.unique(features[used].T, axis=0)
        blank = cls(used, references, np.empty(0), 0.0)
        distances = blank._nearest(references, np.ones(len(references), bool))[0]
        floor = _FLOOR_SHARE * np.quantile(distances, 0.75) + 1e-9
        return cls(used, references, distances, float(floor))

    def _nearest(self, rows: Floats, is_held: Array) -> tuple[Floats, Array]:
        """Give the median distance of each row's neighbours, and those. A held row skips itself."""
        k = min(N_NEIGHBOURS + 1, len(self.references))
        norms = (self.references**2).sum(axis=1)
        nearest = np.empty((len(rows), k), np.intp)
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            nearest[block] = k_smallest(rows[block] @ (-2 * self.references.T), norms, k)
        distances = np.array(
            [np.linalg.norm(rows - self.references[neighbours], axis=1) for neighbours in nearest.T]
        ).T
        skipped = is_held & (distances[:, 0] < 1e-9) & (k > 1)
        places = np.arange(max(k - 1, 1)) + skipped[:, None]
        distances = np.take_along_axis(distances, places, axis=1)
        return np.median(distances, axis=1), np.take_along_axis(nearest, places, axis=1)

    def surprises(self, features: Floats, removed: Floats) -> tuple[Floats, Floats]:
        """Give each row's surprise, and how far off it is in each feature that is used."""
        rows = np.nan_to_num(features[self.used].T)
        distances, nearest = self._nearest(rows, removed > 0)
        usual = np.median(self.distances[nearest], axis=1)
        excesses = np.maximum((distances + self.floor) / (usual + self.floor) - 1, 0)
        offsets = np.zeros(rows.shape)
        for neighbours in nearest.T:
            offsets += np.abs(rows - self.references[neighbours])
        return np.log(np.hypot(1, excesses / _RATIO_SCALE)), offsets.T
