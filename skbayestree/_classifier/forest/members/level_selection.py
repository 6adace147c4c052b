"""How each member of a classifier forest chooses its levels.

There are three families. Sharp members choose each level among many candidates, and find the few
columns that matter. Broad members choose among few, and so differ more from one another. Shallow
members cut four columns each, spread evenly, so that many weak signals can add up.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...._input.batch import WeightedLabels
from ...._typing import Array, Floats
from ...level_scoring import LevelScorer
from ..bins import Cuts
from ..training_rows import TrainingRows
from .random_cuts import grow_levels

N_FAMILIES = 3
SHARP, BROAD, SHALLOW = range(N_FAMILIES)
DEFAULT_LEVELS = 36
# Candidates for a level, as multiples of the square root of the number of columns.
_CANDIDATES = {SHARP: 3.0, BROAD: 0.3}
_SHALLOW_LEVELS = 4
_SHALLOW_CANDIDATES = 4
# The probability that a cut parts a central band from both tails.
_DEEP_BAND_SHARE = 0.2
_SHALLOW_BAND_SHARE = 0.5
# In a stream, an empty bin is cut as if it had this share of the rows.
_EMPTY_BIN_SHARE = 0.04
_MAX_SHALLOW_PER_COLUMN = 12
# The deep members, as a multiple of n_estimators.
_DEEP_SHARE = 0.5
_NO_COLUMNS = np.empty(0, np.int32)


def _families(n_deep: int, n_members: int) -> Array:
    """Name the family of each member. They come in runs."""
    n_sharp = n_deep // 2
    return np.repeat([SHARP, BROAD, SHALLOW], [n_sharp, n_deep - n_sharp, n_members - n_deep])


@dataclass
class LevelSelector:
    """Chooses any member's cuts from its number, in whichever process.

    A member chooses on half of the distinct rows, so the other half is out of bag.
    """

    ranks: Array
    batch: WeightedLabels
    masses: Floats  # by which cuts are drawn
    starts: Array
    candidates: Array
    feature_subsets: list[Array]
    families: Array
    seeds: Array
    n_levels: int

    @classmethod
    def of(cls, training: TrainingRows, random: np.random.Generator) -> "LevelSelector":
        """Draw what the members need."""
        settings = training.settings
        ranks = training.ranks
        batch = training.labels
        starts = training.bin_starts
        candidates = training.candidates[~training.is_category[training.candidates]]
        n_levels = DEFAULT_LEVELS if settings.max_depth is None else settings.max_depth
        # Half of a family leaves out a row, so a forest that only predicts a fold is half as large.
        size = settings.n_estimators / (2 if settings.is_cross_fitted else 1)
        # A stream has more deep members, since only they keep growing with it.
        n_deep = max(round(size if settings.streaming else _DEEP_SHARE * size), 1)
        masses = training.bin_counts.copy()
        n_shallow = min(int(size), _MAX_SHALLOW_PER_COLUMN * len(candidates))
        feature_subsets = _draw_subsets(
            candidates, n_shallow, min(_SHALLOW_LEVELS, n_levels), random
        )
        required = [_NO_COLUMNS] * n_deep
        if settings.streaming:
            # Bins that are still empty must be cut too, and every column must be in some member.
            unseen = masses == 0
            unseen[starts[1:] - 1] &= training.has_missing
            masses[unseen] = _EMPTY_BIN_SHARE * batch.counts.sum()
            required = _draw_subsets(
                np.arange(len(ranks)), n_deep, -(-len(ranks) // n_deep), random
            )
        n_members = n_deep + n_shallow
        return cls(
            ranks=ranks,
            batch=batch,
            masses=masses,
            starts=starts,
            candidates=candidates,
            feature_subsets=required + feature_subsets,
            families=_families(n_deep, n_members),
            seeds=random.integers(2**64, size=n_members, dtype=np.uint64) | np.uint64(1),
            n_levels=n_levels,
        )

    def grow(self, index: int, chosen: Array) -> Cuts:
        """Choose a member's cuts on the marked rows."""
        batch = self.batch
        family = self.families[index]
        grow = partial(
            grow_levels,
            ranks=self.ranks,
            masses=self.masses,
            starts=self.starts,
            cells=LevelScorer(batch.labels, batch.weights, batch.n_classes, chosen.view(np.uint8)),
            required=self.feature_subsets[index],
            seed=int(self.seeds[index]),
        )
        if family == SHALLOW:
            columns, tables = grow(
                candidates=_NO_COLUMNS,
                n_levels=0,
                n_candidates=_SHALLOW_CANDIDATES,
                band_share=_SHALLOW_BAND_SHARE,
            )
        else:
            columns, tables = grow(
                candidates=self.candidates,
                n_levels=self.n_levels,
                n_candidates=max(2, round(_CANDIDATES[family] * len(self.candidates) ** 0.5)),
                band_share=_DEEP_BAND_SHARE,
            )
        return Cuts(columns, tables, n_columns=len(self.ranks))


def _draw_subsets(
    columns: Array, n_subsets: int, size: int, random: np.random.Generator
) -> list[Array]:
    """Cut up permutations, so that all columns are used about equally often."""
    size = min(size, len(columns))
    permutations = np.tile(columns.astype(np.int32), (n_subsets * size // len(columns) + 1, 1))
    return list(
        random.permuted(permutations, axis=1).ravel()[: n_subsets * size].reshape(n_subsets, size)
    )
