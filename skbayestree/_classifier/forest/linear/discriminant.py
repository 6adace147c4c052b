"""The forest's linear model: discriminant analysis with a ridge penalty.

Class k has the count n_k and the sum of features s_k, and G is the sum of x x' over all N rows.
The classes are normal, with the means m_k and one covariance S / (N + penalty):

    m_k = s_k / (n_k + e),    S = G - sum_k s_k s_k' / (n_k + e) + penalty I.

A row's score for class k is -(N + penalty) (x - m_k)' S^-1 (x - m_k) / 2, times a temperature.
The sums add up, so updates are exact. Removing a count w of a row of class c, with t = n_c + e,
takes w t / (t - w) (x - m_c)(x - m_c)' from S. So the Sherman-Morrison formula gives exact
leave-one-out scores, and these choose the penalty and the temperature.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.special import log_softmax

from ...._codec import stored
from ...._input.batch import WeightedLabels
from ...._typing import Array, Floats, Plain
from .design import Design

# The penalties that are tried, as multiples of the square root of rows times features.
_PENALTIES = (0.003, 0.03, 0.2, 1.0, 6.0)
# The e that gives an empty class the mean zero. It must be small: centred features add up to zero,
# so in a wide table a prior at zero would let the other rows betray one that is left out.
_EMPTY_COUNT = 1e-3
_TUNING_ENTRIES = 8000
_MIN_TUNING_ROWS = 400
# Keeps S positive definite where rounding in very heavy rows exceeds the penalty.
_JITTER = 1e-11


@stored
@dataclass(frozen=True)
class Moments:
    """The counts n_k, the sums s_k and the products G."""

    counts: Floats
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, design: Design, encoded: Array, rows: WeightedLabels) -> "Moments":
        """Sum over rows whose features are `encoded` as bytes."""
        n_features = len(design.columns)
        sums = np.zeros((rows.n_classes, n_features))
        products = np.zeros((n_features, n_features))
        for block, features in design.blocks(encoded):
            weights = rows.counts[block]
            starts = np.arange(len(weights) + 1)
            shape = (rows.n_classes, len(weights))
            sums += sparse.csc_matrix((weights, rows.labels[block], starts), shape) @ features
            products += (
                features if rows.weights is None else features * weights[:, None]
            ).T @ features
        return cls(rows.class_counts, sums, products)

    def plus(self, other: "Moments", sign: int) -> "Moments":
        """Add or remove rows."""
        counts = self.counts + sign * other.counts
        if counts.sum() <= 1e-12 * self.counts.sum():
            return self.emptied()
        sums = self.sums + sign * other.sums
        return Moments(np.maximum(counts, 0), sums, self.products + sign * other.products)

    def emptied(self) -> "Moments":
        """Give the moments of no rows."""
        return Moments(*map(np.zeros_like, (self.counts, self.sums, self.products)))

    @cached_property
    def means(self) -> Floats:
        """The means m_k."""
        return self.sums / (self.counts[:, None] + _EMPTY_COUNT)

    @cached_property
    def scatter(self) -> Floats:
        """S without the penalty."""
        jitter = _JITTER * self.products.trace() * np.eye(len(self.products))
        return self.products - self.sums.T @ self.means + jitter

    def pack(self) -> Plain:
        """Describe the moments for a pickle. The products are symmetric."""
        upper = self.products[np.triu_indices(len(self.products))]
        return {"counts": self.counts, "sums": self.sums, "products": upper}

    @classmethod
    def unpack(cls, plain: Plain) -> "Moments":
        """Undo `pack`."""
        products = np.empty(2 * plain["sums"].shape[1:])
        upper = np.triu_indices(len(products))
        products[upper] = plain["products"]
        products.T[upper] = plain["products"]
        return cls(np.array(plain["counts"]), np.array(plain["sums"]), products)


@stored
@dataclass(frozen=True)
class Discriminant:
    """The moments of the held rows, and the two constants that the first batch fixed."""

    moments: Moments
    penalty: float
    temperature: float

    @classmethod
    def fit(
        cls, moments: Moments, features: Floats, rows: WeightedLabels, removed: Floats
    ) -> tuple["Discriminant", Floats]:
        """Tune on some held rows, and give their leave-one-out scores."""
        log_prior = np.log((moments.counts + 0.5) / (moments.counts + 0.5).sum())
        eigenvalues, axes = np.linalg.eigh(moments.scatter)
        eigenvalues = np.maximum(eigenvalues, 0)
        features = features @ axes
        squares = features**2
        means = moments.means @ axes

        def left_out(penalty: float, part: slice) -> Floats:
            precisions = 1 / (eigenvalues + penalty)
            distances = _left_out_distances(
                _squared_distances(features[part], squares[part], means, precisions),
                _squared_distances(means, means**2, means, precisions),
                moments.counts,
                rows.labels[part],
                removed[part],
            )
            return -distances * (moments.counts.sum() - removed[part, None] + penalty) / 2

        part = tuning_rows(len(removed), rows.n_classes)
        trials = []
        for factor in _PENALTIES:
            penalty = factor * float(np.sqrt((moments.counts.sum() + 1) * len(eigenvalues)))
            loss, temperature = _fit_temperature(
                left_out(penalty, part), log_prior, rows.labels[part], rows.counts[part]
            )
            trials.append((round(loss, 9), -penalty, temperature))
        _, penalty, temperature = min(trials)
        return cls(moments, -penalty, temperature), temperature * left_out(-penalty, slice(None))

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        moments = self.moments
        means = moments.means
        matrix = moments.scatter + self.penalty * np.eye(len(moments.scatter))
        try:
            solution = linalg.cho_solve(linalg.cho_factor(matrix), means.T)
        except linalg.LinAlgError:  # Forgetting far heavier rows has left only their rounding.
            solution = np.zeros_like(means.T)
        slopes = self.temperature * (moments.counts.sum() + self.penalty) * solution
        return slopes, -(means * slopes.T).sum(axis=1) / 2

    def scores(self, features: Floats) -> Floats:
        """Compute the score of each row and class, up to a constant for each row."""
        slopes, intercepts = self._coefficients
        return features @ slopes + intercepts

    def plus(self, moments: Moments, sign: int) -> "Discriminant":
        """Add or remove rows."""
        return replace(self, moments=self.moments.plus(moments, sign))


def tuning_rows(n_rows: int, n_classes: int) -> slice:
    """Pick the rows that choose the penalty and the temperature."""
    return slice(None, None, n_rows // max(_TUNING_ENTRIES // n_classes, _MIN_TUNING_ROWS) + 1)


def _squared_distances(
    points: Floats, squares: Floats, means: Floats, precisions: Floats
) -> Floats:
    """Compute (x - m_k)' S^-1 (x - m_k) in coordinates in which S is diagonal."""
    scaled = means * precisions
    distances = (
        (squares @ precisions)[:, None] - 2 * points @ scaled.T + (means * scaled).sum(axis=1)
    )
    return np.maximum(distances, 0)


def _left_out_distances(
    distances: Floats, between_means: Floats, counts: Floats, labels: Array, removed: Floats
) -> Floats:
    """Turn the rows' squared distances from the means into those without each row."""
    rows = np.arange(len(labels))
    leverages = distances[rows, labels]
    # These are (x - m_c)' S^-1 (x - m_k), by the law of cosines.
    overlaps = (leverages[:, None] + distances - between_means[labels]) / 2
    # Without the row, its own class's mean moves away from it by this factor.
    growth = (counts[labels] + _EMPTY_COUNT) / (
        np.maximum(counts[labels] - removed, 0) + _EMPTY_COUNT
    )
    distances[rows, labels] = growth**2 * leverages
    overlaps[rows, labels] = growth * leverages
    downdate = removed * growth
    distances += (downdate / np.maximum(1 - downdate * leverages, 1e-9))[:, None] * overlaps**2
    return distances - distances.min(axis=1, keepdims=True)


def _fit_temperature(
    scores: Floats, log_prior: Floats, labels: Array, counts: Floats
) -> tuple[float, float]:
    """Minimise the mean log loss over a factor of the scores, by Newton's method in a bracket."""
    scores = np.ascontiguousarray(scores.T)
    shares = counts / counts.sum()
    mean_true_score = scores[labels, np.arange(len(labels))] @ shares
    # Rows that a plane separates would drive the factor to infinity.
    ridge = 1 / (counts.sum() + 1)
    low = 0.0
    high = np.inf
    factor = 0.5
    for _ in range(8):
        log_proba = log_softmax(factor * scores + log_prior[:, None], axis=0)
        best = -log_proba[labels, np.arange(len(labels))] @ shares + ridge * factor**2 / 2, factor
        proba = np.exp(log_proba)
        mean = (proba * scores).sum(axis=0)
        slope = mean @ shares - mean_true_score + ridge * factor
        step = slope / ((proba * (scores - mean) ** 2).sum(axis=0) @ shares + ridge)
        if abs(step) < 0.02 * factor:
            break
        if slope > 0:
            high = factor
        else:
            low = factor
        factor = (
            factor - step if low < factor - step < high else (3 * low + min(high, 8 * factor)) / 4
        )
    return float(best[0]), float(best[1])
