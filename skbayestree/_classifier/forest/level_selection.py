"""How each member of a classifier forest chooses its levels.

There are three families. Sharp members choose each level among many candidates, and find the few
columns that matter. Broad members choose among few, and so differ more from one another. Shallow
members cut four columns each, dealt out evenly, so that many weak signals can add up.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._features.leave_one_out import CodedColumn
from ..._input.batch import Counted
from ..._tree.hashing import hash_rows
from ..._typing import Array, Floats
from ..level_scoring import LabelCells
from .bins import Bins, Cuts
from .random_cuts import grow_levels
from .ranks import survey_ranks

N_FAMILIES = 3
SHARP, BROAD, SHALLOW = range(N_FAMILIES)
DEFAULT_LEVELS = 36
# Candidates for a level, as multiples of the square root of the number of columns.
_CANDIDATES = {SHARP: 3.0, BROAD: 0.3}
_SHALLOW_LEVELS = 4
# For drawing a deep member's cuts, a bin has at least this share of its column's mean mass.
_LEAST_BIN_SHARE = 0.5
_NO_COLUMNS = np.empty(0, np.int32)


def _families(n_deep: int, n_members: int) -> Array:
    """Name the family of each member. They come in runs."""
    n_sharp = 2 * (n_deep // 8)
    return np.repeat([SHARP, BROAD, SHALLOW], [n_sharp, n_deep - n_sharp, n_members - n_deep])


@dataclass
class Grower:
    """Chooses any member's cuts from its number, in whichever process.

    A member chooses on half of the distinct rows, so that the other half can judge it. Rows are
    told apart by content, so neither their order nor repeats in place of weights change a draw.
    """

    ranks: Array
    batch: Counted
    bin_counts: Floats
    deep_masses: Floats
    shallow_masses: Floats
    starts: Array
    patterns: Array  # hashes of the rows
    hashes: Array  # of the rows with their labels
    pool: Array
    hands: list[Array]
    families: Array
    seeds: Array
    n_levels: int

    @classmethod
    def plan(
        cls,
        ranks: Array,
        bins: Bins,
        batch: Counted,
        pool: Array,
        n_deep: int,
        n_levels: int,
        later_gaps: Array | None,
        random: np.random.Generator,
    ) -> "Grower":
        """Draw what the members need. `later_gaps` is None unless more batches are expected."""
        starts = bins.starts + 2 * np.arange(len(bins.starts))
        bin_counts, patterns = survey_ranks(ranks, batch.counts, starts)
        # Cuts are drawn by mass. Deep members must also reach the small bins in tails and behind
        # gaps, where the few levels of a shallow one would be wasted.
        n_bins = np.diff(starts)
        least = np.repeat(_LEAST_BIN_SHARE * batch.counts.sum() / n_bins, n_bins)
        empty_masses = np.zeros(len(bin_counts))
        n_shallow = min(3 * n_deep // 2, 12 * len(pool))
        hands = _deal(pool, n_shallow, min(_SHALLOW_LEVELS, n_levels), random)
        required = [_NO_COLUMNS] * n_deep
        if later_gaps is not None:
            # Bins that are still empty must be cut too, and every column must be in some member.
            unseen = bin_counts == 0
            unseen[starts[1:] - 1] &= later_gaps
            empty_masses[unseen] = 0.04 * batch.counts.sum()
            required = _deal(np.arange(len(ranks)), n_deep, -(-len(ranks) // n_deep), random)
        n_members = n_deep + n_shallow
        return cls(
            ranks,
            batch,
            bin_counts,
            np.where(bin_counts > 0, np.maximum(bin_counts, least), empty_masses),
            bin_counts + empty_masses,
            starts,
            patterns,
            hash_rows(np.array([patterns.view(np.int64), batch.labels, batch.labels])),
            pool,
            required + hands,
            _families(n_deep, n_members),
            random.integers(2**64, size=n_members, dtype=np.uint64) | np.uint64(1),
            n_levels,
        )

    def coded_columns(self) -> Iterator[CodedColumn]:
        """Give each column's ranks, and the counts of its bins."""
        for column, ranks in enumerate(self.ranks):
            yield ranks, self.bin_counts[self.starts[column] : self.starts[column + 1]]

    def say(self, team: range) -> Array:
        """Mark, for each of some members, the rows that have a say in its cuts."""
        # Two neighbours take opposite halves, so every row judges half of a family.
        indices = np.array(team)[:, None]
        return (self.hashes * self.seeds[indices & ~1] >= 2**63) == (indices % 2 == 1)

    def grow(self, index: int, chosen: Array) -> Cuts:
        """Choose a member's cuts on the marked rows."""
        batch, seed, family = self.batch, int(self.seeds[index]), self.families[index]
        cells = LabelCells(batch.labels, batch.weights, batch.n_classes, chosen.view(np.uint8))
        masses = self.shallow_masses if family == SHALLOW else self.deep_masses
        shared = self.ranks, masses, self.starts, cells
        if family == SHALLOW:
            levels = grow_levels(*shared, _NO_COLUMNS, self.hands[index], 0, 4, 0.5, seed)
        else:
            n_candidates = max(2, round(_CANDIDATES[family] * len(self.pool) ** 0.5))
            levels = grow_levels(
                *shared, self.pool, self.hands[index], self.n_levels, n_candidates, 0.2, seed
            )
        return Cuts(*levels, len(self.ranks))


def _deal(columns: Array, n_hands: int, size: int, random: np.random.Generator) -> list[Array]:
    """Deal from shuffled decks, so that all columns are used about equally often."""
    size = min(size, len(columns))
    decks = np.tile(columns.astype(np.int32), (n_hands * size // len(columns) + 1, 1))
    return list(random.permuted(decks, axis=1).ravel()[: n_hands * size].reshape(n_hands, size))
