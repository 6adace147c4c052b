"""Scores of rows, which depend on nothing but the seeds and the rows that are held."""

from dataclasses import dataclass

import numpy as np

from .._estimator.jobs import Jobs
from .._estimator.lattice_forest import Grove, groups_of
from .._features.leave_one_out import coded_columns, removable_counts
from .._input.batch import Counted
from .._tree.lattice.nodes import LatticeTree, Scales
from .._tree.lattice.ratios import log_pooled_ratios
from .._tree.lattice.row_counts import Ledger
from .._typing import Array, Floats
from .binners import Box, Shelf
from .column_counts import Tally
from .members import blueprints_for
from .rarity import CategoryRarity, NumberRarity, Rarity

# Up to so many copies of a row may be one observation. More are a heap, which is no outlier.
_MAX_COPIES = 8


@dataclass(frozen=True)
class Survey:
    """The held rows, as the bits of their floats, and what each column makes of them."""

    rows: Ledger
    own_counts: Floats  # what is left out of each row to score it
    places: list[Box | Shelf]
    rarities: list[Rarity]

    @classmethod
    def of(cls, rows: Ledger, is_category: Array) -> "Survey":
        """Look at the rows of a compact ledger."""
        columns, counts, n_rows = rows.slots.view(float), rows.counts, len(rows.counts)
        is_plain = bool((counts == 1).all())
        own_counts, unit = counts, 1.0
        if not is_plain:
            counted = Counted(counts, np.zeros(n_rows, np.intp), 1)
            coded = coded_columns(rows.slots, counts)
            own_counts = removable_counts(np.arange(n_rows), counted, coded)
            unit = float(np.median(own_counts))
            own_counts = np.minimum(own_counts, _MAX_COPIES * unit)
        places: list[Box | Shelf] = []
        rarities: list[Rarity] = []
        for column, is_names in zip(columns, is_category, strict=True):
            tally = Tally.of(column, None if is_plain else counts, unit)
            places.append(Shelf.of(tally) if is_names else Box.around(tally))
            rarities.append(CategoryRarity(tally) if is_names else NumberRarity(tally))
        return cls(rows, own_counts, places, rarities)

    def slots(self, bits: Array) -> Array:
        """Place a table of shape (columns, rows)."""
        pairs = zip(self.places, bits.view(float), strict=True)
        return np.array([place.slots(column) for place, column in pairs])

    def placed(self, rows: Ledger) -> Ledger:
        """Count rows by their slots."""
        return Ledger.of(self.slots(rows.slots), rows.counts)

    def grove(self, seeds: Array, jobs: Jobs) -> Grove:
        """Build the trees of all rows."""
        belows = [np.append(0, np.cumsum(place.masses)) for place in self.places]
        scales = Scales(belows, np.zeros((len(belows), 2)), np.ones((len(belows), 2)))
        blueprints = blueprints_for(seeds, np.array([len(below) > 2 for below in belows]))
        return Grove.build(scales, blueprints, self.placed(self.rows), jobs)


@dataclass(frozen=True)
class Scorer:
    """A survey and its trees. Tables are bits of floats, of shape (columns, rows)."""

    survey: Survey
    grove: Grove

    def scores(self, bits: Array, removed: Floats, jobs: Jobs) -> Floats:
        """Score rows, each without the count that is `removed` of it."""
        slots = self.survey.slots(bits)
        result = self.grove.log_mean_ratios(slots, jobs, removed=removed, geometric=True)
        for rarity, column in zip(self.survey.rarities, bits.view(float), strict=True):
            result -= rarity.surprise(column, removed)
        return result

    def terms(self, bits: Array, removed: Floats, jobs: Jobs) -> Floats:
        """Split `scores` among the columns. A cut's effect goes to the column that it cuts."""
        slots, result = self.survey.slots(bits), np.empty(bits.shape[::-1])
        for count, rows in groups_of(removed):
            result[rows] = self._credits(slots.take(rows, axis=1), count, jobs)
        for index, column in enumerate(bits.view(float)):
            result[:, index] -= self.survey.rarities[index].surprise(column, removed)
        return result

    def _credits(self, slots: Array, removed: float, jobs: Jobs) -> Floats:
        def of_team(team: list[LatticeTree]) -> Floats:
            held, credits = self.grove.ledger.slots, np.zeros(slots.shape[::-1])
            log_pooled_ratios(team, held, slots, removed=removed, multiply=True, by_column=credits)
            return credits

        return self.grove.over_teams(of_team, np.add, slots.shape[1], jobs) / len(self.grove.trees)
