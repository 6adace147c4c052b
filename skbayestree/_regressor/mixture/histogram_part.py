"""A forest of histogram trees, held to what the linear forests know about each row.

Every cell's prior leaves a little mass in all bins. Where the target spans decades, that would
decide the mean of a small row. So the masses are multiplied by a window, exp(-(t / width)^4). Here
t is the bin's distance from the mean of the forest on normal scores, in that forest's standard
deviations. Out-of-bag rows choose the width. The masses are also raised to the power 3 / 2,
since the mean over members and their priors blurs them.

A histogram is flat within a cell, so its mean m is rougher than the linear forests' mean c. With
its standard deviation s, the masses are also multiplied by exp((c - m) (y - m) / s^2). That would
move a normal distribution from m to c, and it leaves modes and edges where they are.
"""

from dataclasses import dataclass

import numpy as np

from ..._codec import stored
from ..._estimator.jobs import Jobs
from ..._typing import Array, Floats
from ..target import TargetScales
from ..trees.fitted_trees import HistogramTree
from ..trees.forests import (
    EnsemblePrediction,
    TreeBuilder,
    grow_histogram_forest,
    predict_histograms,
)

_LARGEST_EXPONENT = 256
_TRIAL_ROWS = 1024
_WIDTHS = (2.0, 3.0, 4.5, np.inf)
# A wider window must gain so many nats a row.
_LEAST_GAIN = 0.005
# In choosing, the histogram without a window stands in for the other components with this share.
_OTHER_SHARE = 0.05
# In standard deviations: how far a mean is moved at most, and where the factor stops growing.
_MAX_TILT = 1.0
_TILTED_RANGE = 2.5
# A mean that stays off its centre counts this many times over against the histogram.
_BIAS_FACTOR = 4.0


@stored
@dataclass
class HistogramPart:
    """The trees, of which there are none if the mixture has no use for them, and their window."""

    trees: list[HistogramTree]
    window_width: float

    @classmethod
    def fit(
        cls,
        builder: TreeBuilder,
        target: TargetScales,
        rows: Array,
        y: Floats,
        scored: EnsemblePrediction,
        jobs: Jobs,
    ) -> tuple["HistogramPart", Floats, Floats]:
        """Grow the trees. Also give the out-of-bag masses of some rows, and the features' gains."""
        trees, masses, gains = grow_histogram_forest(builder, target.n_levels, jobs)
        masses = masses[rows]
        bins = target.bins(y).astype(np.intp)
        part = cls(trees, _choose_width(masses, scored, target, bins, builder.weights[rows]))
        return part, masses, gains

    def masses(self, table: Array, jobs: Jobs) -> Floats:
        """Give the masses of each row's bins, before the window."""
        if not self.trees:
            return np.zeros((len(table), 1))
        return predict_histograms(self.trees, table, jobs)

    def windowed(self, masses: Floats, scored: EnsemblePrediction, target: TargetScales) -> Floats:
        """Sharpen each row's masses, and apply the window."""
        return _in_window(self.sharpened(masses), _fourth_powers(scored, target), self.window_width)

    @staticmethod
    def sharpened(masses: Floats) -> Floats:
        """Raise masses to their power, for which a root is far quicker."""
        masses = masses + 1e-30
        return masses * np.sqrt(masses)


def _fourth_powers(scored: EnsemblePrediction, target: TargetScales) -> Floats:
    """Compute t^4 for each row and bin."""
    edges = target.bin_scores
    means = np.clip(scored.mean, edges[0], edges[-1])[:, None]
    distances = np.maximum(np.maximum(edges[:-1] - means, means - edges[1:]), 0)
    squares = np.minimum(distances**2 / (scored.variance + scored.disagreement)[:, None], 1e100)
    return squares * squares


def _in_window(masses: Floats, fourth_powers: Floats, width: float) -> Floats:
    if np.isfinite(width):
        masses = masses * np.exp(np.maximum(fourth_powers * -(width**-4), -_LARGEST_EXPONENT))
    return masses / masses.sum(axis=1, keepdims=True)


def _choose_width(
    masses: Floats, scored: EnsemblePrediction, target: TargetScales, bins: Array, weights: Floats
) -> float:
    """Take the narrowest window that suits the bins of out-of-bag rows."""
    rows = np.arange(min(len(bins), _TRIAL_ROWS))
    observed = rows, bins[rows]
    sharpened = HistogramPart.sharpened(masses[rows])
    fourth_powers = _fourth_powers(scored.take(rows), target)
    scores = []
    for rank, width in enumerate(_WIDTHS):
        found = _in_window(sharpened, fourth_powers, width)[observed]
        log_masses = np.log((1 - _OTHER_SHARE) * found + _OTHER_SHARE * masses[observed])
        scores.append(np.average(log_masses, weights=weights[rows]) - rank * _LEAST_GAIN)
    return _WIDTHS[int(np.argmax(scores))]


def _moments(masses: Floats, target: TargetScales) -> tuple[Floats, Floats]:
    centres, variances = target.bin_moments
    means = np.einsum("nb,b->n", masses, centres)
    return means, np.einsum("nb,nb->n", masses, (centres - means[:, None]) ** 2 + variances)


def tilted(
    masses: Floats, centres: Floats, target: TargetScales, offset: float = 0
) -> tuple[Floats, Floats]:
    """Move each row's mean towards its centre, plus `offset` of its standard deviations.

    Also give the mean squared distance from there.
    """
    means, variances = _moments(masses, target)
    deviations = np.sqrt(variances) + 1e-300
    strengths = np.clip((centres - means) / deviations, -_MAX_TILT, _MAX_TILT) + offset
    centres = centres + offset * deviations
    offsets = (target.bin_moments[0] - means[:, None]) / deviations[:, None]
    masses = masses * np.exp(strengths[:, None] * np.clip(offsets, -_TILTED_RANGE, _TILTED_RANGE))
    masses /= masses.sum(axis=1, keepdims=True)
    means, variances = _moments(masses, target)
    return masses, variances + (_BIAS_FACTOR * (means - centres)) ** 2
