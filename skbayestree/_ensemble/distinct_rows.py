"""The training rows of one fit, and the one decision on which of them are held out together.

They have one form, whatever the order of the given rows and whether those are repeated or weighted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._input.batch import Batch
from .._tree.hashing import hash_values
from .._typing import Array, Floats, Table
from .copies import copies_under_keys, count_observations
from .resampling import Resampling

N_FOLDS = 4
# Folds are held out until they have about so many units outside the largest class.
_ENOUGH_UNITS = 600
_TARGET_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_MAX_OBSERVATIONS = 200_000
_LEAST_WEIGHT = 1e-9


class Observations(NamedTuple):
    """Rows in random order, with weights that add up to their effective number."""

    X: Floats
    y: Floats
    weights: Floats
    sources: Array  # the distinct row behind each
    plan: Resampling


@dataclass(kw_only=True)
class DistinctRows(Batch):
    """Rows that differ in their cells, target or group, in a random order that those decide.

    `groups` are the user's or, without those, the sets of rows that differ only in a key.
    """

    y: Floats
    n_observations: Floats  # into which each row's count falls
    has_given_groups: bool = False

    @classmethod
    def of(
        cls, batch: Batch, cells: Table, is_category: Array, y: Floats | None = None
    ) -> tuple["DistinctRows", Array]:
        """Merge equal rows, and also give the place of each given row among the distinct ones.

        `cells` are the rows as numbers, with a hash for their texts. Classes need no `y`.
        """
        targets = batch.labels if y is None else y
        groups = None if batch.groups is None else np.unique(batch.groups, return_inverse=True)[1]
        others = np.c_[targets, np.ones(len(targets)) if groups is None else groups]
        hashes = hash_values(others) * _TARGET_MULTIPLIER + hash_values(cells)
        _, picks, places = np.unique(hashes, return_index=True, return_inverse=True)
        counts = np.bincount(places, batch.counts).astype(float)
        weights = None if (counts == 1).all() else counts
        X = batch.X[picks]
        merged = Batch(
            weights, batch.labels[picks], batch.n_classes, X if cells is batch.X else cells[picks]
        )
        y = None if y is None else y[picks]
        n_observations = count_observations(merged, y, is_category)
        if (batch.counts % 1).any():
            # Under fractional weights, a row that is heavier than the others is not more rows.
            most = np.bincount(places) * max(np.rint(batch.counts.mean()), 1)
            n_observations = np.minimum(n_observations, most)
        rows = cls(
            weights,
            merged.labels,
            batch.n_classes,
            X,
            groups=copies_under_keys(merged, y) if groups is None else groups[picks],
            y=targets[picks],
            n_observations=n_observations,
            has_given_groups=groups is not None,
        )
        return rows, places

    def take(self, rows: Array) -> "DistinctRows":
        """Keep some rows."""
        kept = super().take(rows)
        return replace(kept, y=self.y[rows], n_observations=self.n_observations[rows])

    @property
    def removed(self) -> Floats:
        """The count of one observation of each row, which is what leave-one-out removes."""
        return self.counts / self.n_observations

    @cached_property
    def plan(self) -> Resampling:
        """Which of the rows are held out together."""
        return Resampling.of_rows(len(self.y), self.groups)

    @property
    def design_effect(self) -> float:
        """How many times less the labels say than as many independent ones would.

        It is the variance of the class counts if units are drawn, over that if single rows are.
        """
        shares = self.class_counts / self.counts.sum()
        squares = self.counts * (1 - 2 * shares[self.labels] + shares @ shares)
        if self.groups is None:
            of_units = squares @ self.removed
        else:
            sizes = np.bincount(self.plan.units, self.counts)
            by_class = sparse.csr_matrix((self.counts, (self.plan.units, self.labels)))
            crossed = sizes[self.plan.units] @ (self.counts * shares[self.labels])
            of_units = by_class.power(2).sum() - 2 * crossed + (sizes @ sizes) * (shares @ shares)
        return max(float(of_units / (squares.sum() + 1e-300)), 1)

    def independent_counts(self, places: Array) -> Floats:
        """Take the rows of one unit, or the copies of one observation, for a single label."""
        if self.groups is None:
            squares = np.bincount(places, self.counts * self.removed)
        else:
            by_unit = sparse.csr_matrix((self.counts, (places, self.plan.units)))
            squares = np.ravel(by_unit.power(2).sum(axis=1))
        return np.bincount(places, self.counts) ** 2 / squares

    def observations(self, random: np.random.Generator) -> Observations:
        """Give each observation a row, for models that leave whole rows out of their bags."""
        thinning = max(self.n_observations.sum() / _MAX_OBSERVATIONS, 1)
        sizes = np.maximum(np.rint(self.n_observations / thinning), 1).astype(np.intp)
        rows = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
        weights = (self.counts / sizes)[rows]
        weights /= weights.max()
        weights *= weights.sum() / (weights**2).sum()
        weights = np.maximum(weights, _LEAST_WEIGHT)
        plan = Resampling.of_rows(len(rows), None if self.groups is None else self.groups[rows])
        return Observations(self.X[rows], self.y[rows], weights, rows, plan)

    def folds(
        self, n_folds: int = N_FOLDS
    ) -> Iterator[tuple["DistinctRows", "DistinctRows", Array]]:
        """Yield each fold's training rows, its held-out rows, and the places of the latter."""
        for held_out in self.plan.cross_fitting(self, self.n_observations, n_folds):
            if held_out.any() and (held_out < 1).any():
                yield self._share(1 - held_out), self._share(held_out), np.flatnonzero(held_out)

    def needed_folds(
        self, *, is_wide: bool = False
    ) -> Iterator[tuple["DistinctRows", "DistinctRows", Array]]:
        """Yield as many folds as are enough to calibrate on, or half for a costly wide table."""
        wanted = _ENOUGH_UNITS / (2 if is_wide else 1)
        sizes = np.bincount(self.labels)
        n_units = min(sizes.sum() - sizes.max(), self.plan.n_units)
        return islice(self.folds(), max(round(N_FOLDS * wanted / max(n_units, 1)), 1))

    def _share(self, shares: Floats) -> "DistinctRows":
        """Keep a share of each row's observations."""
        n_observations = np.rint(shares * self.n_observations)
        rows = replace(self, weights=n_observations * self.removed, n_observations=n_observations)
        return rows.take(np.flatnonzero(shares))
