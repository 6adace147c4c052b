"""Scores of rows, which depend on nothing but the seeds and the rows that are held.

    score(x) = mean over members of ln(p(x | D) / base(x)) - sum_j surprise_j(x_j) - relations(x).

Here p is a member's exact predictive density, D are the held rows without x, `rarity.py` gives the
surprise of each value on its own, and `relations/` that of values given the rest of their row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._domain.matching import KnownValues
from .._ensemble.copies import CHANCE_COUNT, expected_counts, unit_count
from .._estimator.jobs import Jobs
from .._estimator.lattice_forest import LatticeForest, groups_of
from .._features.calendar import Calendar
from .._input.column_types import ColumnType, category_mask
from .._tree.lattice.nodes import LatticeTree, Scales
from .._tree.lattice.ratios import log_pooled_ratios
from .._tree.lattice.row_counts import RowCounts
from .._typing import Array, Floats
from .binners import CYCLE_BINNERS, CategoryBinner, NumberBinner
from .column_counts import ColumnCounts
from .members import specifications_for
from .rarity import CategoryRarity, NumberRarity, Rarity
from .relations.fitting import HeldRows, fit_relations
from .relations.model import Relations

# Up to so many copies of a row may be one observation. More are a frequent row.
_MAX_COPIES = 8


@dataclass(frozen=True)
class TableSummary:
    """The held rows, as the bits of their floats, and what each column makes of them."""

    rows: RowCounts
    left_out_counts: Floats  # what is left out of each row to score it
    unit: float  # the count of one observation
    calendar: Calendar
    binners: list[NumberBinner | CategoryBinner]
    rarities: list[Rarity]
    relations: Relations | None

    @classmethod
    def of(cls, rows: RowCounts, types: list[ColumnType]) -> "TableSummary":
        """Look at the rows of compact row counts."""
        calendar = Calendar.fit(rows.slots.view(float).T, types)
        columns = calendar.expand(rows.slots.view(float).T).T
        is_category = category_mask(calendar.expand_types(types))
        counts = rows.counts
        is_plain = bool((counts == 1).all())
        left_out_counts = counts
        unit = 1.0
        if not is_plain:
            by_chance = expected_counts(rows.slots.T, counts, CHANCE_COUNT) > CHANCE_COUNT
            of_one = np.maximum(np.minimum(unit_count(counts), counts / 2), 1)
            left_out_counts = np.where(by_chance, np.minimum(of_one, counts), counts)
            unit = float(np.median(left_out_counts))
            left_out_counts = np.minimum(left_out_counts, _MAX_COPIES * unit)
        binners: list[NumberBinner | CategoryBinner] = []
        rarities: list[Rarity] = []
        all_counts = []
        parts = [""] * len(types) + [part.name for part in calendar.parts]
        for column, is_categorical, part in zip(columns, is_category, parts, strict=True):
            column_counts = ColumnCounts.of(column, None if is_plain else counts, unit)
            all_counts.append(column_counts)
            if is_categorical:
                binners.append(CategoryBinner.of(column_counts))
                rarities.append(CategoryRarity(column_counts))
            else:
                binners.append(CYCLE_BINNERS[part] if part else NumberBinner.around(column_counts))
                rarities.append(NumberRarity(column_counts))
        # The parts of a date follow from one another, which is no relation to learn.
        order = rows.numbers
        held = HeldRows(
            columns[: len(types), order],
            all_counts[: len(types)],
            is_category[: len(types)],
            weights=counts[order] / unit,
            removed=left_out_counts[order] / unit,
        )
        return cls(rows, left_out_counts, unit, calendar, binners, rarities, fit_relations(held))

    @cached_property
    def known_values(self) -> list[KnownValues]:
        """The values that the held rows have in each column."""
        return list(map(KnownValues.of, self.rows.slots.view(float)))

    def columns(self, bits: Array) -> Floats:
        """Give the values of a table of shape (columns, rows), and then those of its calendar."""
        return self.calendar.expand(bits.view(float).T).T

    def related_surprises(self, bits: Array, removed: Floats) -> Floats:
        """Give the terms of the relations, in a table of the shape of `bits`."""
        if self.relations is None:
            return np.zeros(bits.shape)
        return self.relations.surprises(bits.view(float), removed / self.unit)

    def slots(self, columns: Floats) -> Array:
        """Place the result of `columns`."""
        pairs = zip(self.binners, columns, strict=True)
        return np.array([binner.slots(column) for binner, column in pairs])

    def binned(self, rows: RowCounts) -> RowCounts:
        """Count rows by their slots."""
        return RowCounts.of(self.slots(self.columns(rows.slots)), rows.counts)

    def forest(self, seeds: Array, jobs: Jobs) -> LatticeForest:
        """Build the trees of all rows."""
        belows = [np.append(0, np.cumsum(binner.masses)) for binner in self.binners]
        scales = Scales(belows, np.zeros((len(belows), 2)), np.ones((len(belows), 2)))
        specifications = specifications_for(seeds, np.array([len(below) > 2 for below in belows]))
        return LatticeForest.build(scales, specifications, self.binned(self.rows), jobs)


@dataclass(frozen=True)
class Scorer:
    """A table's summary and its trees. Tables are bits of floats, of shape (columns, rows)."""

    summary: TableSummary
    forest: LatticeForest

    def scores(self, bits: Array, removed: Floats, jobs: Jobs) -> Floats:
        """Score rows, each without the count that is `removed` of it."""
        columns = self.summary.columns(bits)
        slots = self.summary.slots(columns)
        result = self.forest.log_mean_ratios(slots, jobs, removed=removed, geometric=True)
        for rarity, column in zip(self.summary.rarities, columns, strict=True):
            result -= rarity.surprise(column, removed)
        return result - self.summary.related_surprises(bits, removed).sum(axis=0)

    def terms(self, bits: Array, removed: Floats, jobs: Jobs) -> Floats:
        """Split `scores` among the columns. A cut's effect goes to the column that it cuts."""
        columns = self.summary.columns(bits)
        slots = self.summary.slots(columns)
        result = np.empty(columns.shape[::-1])
        for count, rows in groups_of(removed):
            result[rows] = self._credits(slots.take(rows, axis=1), count, jobs)
        for index, column in enumerate(columns):
            result[:, index] -= self.summary.rarities[index].surprise(column, removed)
        return (
            self.summary.calendar.add_up(result) - self.summary.related_surprises(bits, removed).T
        )

    def _credits(self, slots: Array, removed: float, jobs: Jobs) -> Floats:
        def of_chunk(chunk: list[LatticeTree]) -> Floats:
            held = self.forest.row_counts.slots
            credits = np.zeros(slots.shape[::-1])
            log_pooled_ratios(chunk, held, slots, removed=removed, multiply=True, by_column=credits)
            return credits

        return self.forest.over_chunks(of_chunk, np.add, slots.shape[1], jobs) / len(
            self.forest.trees
        )
