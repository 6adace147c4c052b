"""The one target encoder: what each category adds to a list of targets, out of fold.

Within category c, a centred target is a_c + b_c . x plus noise, for a few features x or none. Ridge
regression estimates a_c and b_c. The penalty of a_c is the variance within categories over that
between them, as in a random-effects model. A training row gets the estimate of the other folds, and
a query that of all rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._codec import stored
from .._typing import Array, Floats
from .codes import distinct_codes, find_codes

N_FOLDS = 10
_SLOPE_PENALTY = 2.0
_PENALTY_RANGE = (0.5, 50)
# Where this share of the rows were new to their folds, the trees know what to do with a new one.
_OFTEN_NEW = 0.02


@stored
@dataclass(frozen=True)
class CategoryEffects:
    """`coefficients` are indexed by target, fold, category and term.

    The last fold is that of queries, and the last category is any new one.
    """

    column: int
    known: Floats
    features: Array
    coefficients: Floats

    def encode(self, codes: Floats, folds: Array | None, tables: Array | None = None) -> Floats:
        """Give each target's effects. Training rows come with folds, and slopes need `tables`."""
        coefficients = self.coefficients[
            :, -1 if folds is None else folds, find_codes(self.known, codes)
        ]
        if tables is None:
            return coefficients[:, :, 0]
        return coefficients[:, :, 0] + (coefficients[:, :, 1:] * tables[:, :, self.features]).sum(
            axis=2
        )

    def for_queries(self) -> "CategoryEffects":
        """Drop what only training rows need."""
        return replace(self, coefficients=self.coefficients[:, -1:].copy())


class CategoryRows:
    """The training rows of one column of categories, with their folds and weights."""

    def __init__(self, X: Floats, column: int, folds: Array, weights: Floats) -> None:
        self.column = column
        self.known, self.places = distinct_codes(X[:, column])
        self.folds = folds
        self.weights = weights
        self._sizes = self._sums(np.ones(len(weights)))
        self.sizes = self._sizes[-1, :-1]

    def _sums(self, values: Floats) -> Floats:
        """Add up weighted values by category, without each fold in turn and then with all."""
        shape = (N_FOLDS + 1, len(self.known) + 1)
        slots = self.folds * shape[1] + self.places
        sums = np.bincount(slots, self.weights * values, shape[0] * shape[1]).reshape(shape)
        return sums.sum(axis=0) - sums

    def expects_new(self, is_common: Array) -> bool:
        """Tell whether many rows have a rare category that the other folds lack."""
        is_new = (self._sizes[self.folds, self.places] <= 1e-9) & ~is_common[self.places]
        return bool(np.average(is_new, weights=self.weights) >= _OFTEN_NEW)

    def means(self, targets: Floats, is_common: Array) -> CategoryEffects:
        """Fit no slopes. One row hardly moves a common category, so all folds share its mean."""
        means = np.array([self._ridge(target, []) for target in targets])
        common = np.flatnonzero(is_common)
        means[:, :, common] = means[:, -1:, common]
        return CategoryEffects(self.column, self.known, np.empty(0, np.intp), means)

    def lines(self, targets: Floats, tables: Array, features: list[int]) -> CategoryEffects:
        """Fit slopes too, on some features of each target's own table."""
        pairs = zip(targets, tables, strict=True)
        lines = [self._ridge(target, table[:, features].T) for target, table in pairs]
        return CategoryEffects(
            self.column, self.known, np.array(features, np.intp), np.array(lines)
        )

    def _ridge(self, target: Floats, features: Sequence[Array]) -> Floats:
        residuals = target - np.average(target, weights=self.weights)
        terms = [np.ones(len(target)), *features]
        products = np.stack([self._sums(term * residuals) for term in terms], axis=-1)
        noise = np.average(residuals**2, weights=self.weights)
        explained = (products[-1, :-1, 0] ** 2 / self.sizes).sum()
        between = (explained - noise * len(self.known)) / self.weights.sum()
        penalty = np.clip((noise - between) / max(between, 1e-300), *_PENALTY_RANGE)
        if len(terms) == 1:
            return products / (self._sizes + penalty)[..., None]
        by_terms = np.array([[self._sums(a * b) for a in terms] for b in terms])
        squares = by_terms.transpose(2, 3, 0, 1) + np.diag(
            [penalty] + [_SLOPE_PENALTY] * len(features)
        )
        return np.linalg.solve(squares, products[..., None])[..., 0].astype(float)
