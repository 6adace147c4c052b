"""The link of a column of categories."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import Choice
from .._features.category_statistics import places_of
from .._typing import Floats, Plain
from .column_kinds import Names
from .rare_categories import RareLevels
from .training_data import UNSEEN_COUNT, Context, draw_outcomes, log_chances

# So many categories, each in at least so many distinct rows, have an outcome of their own.
MAX_COMMON, _COMMON_COUNT = 32, 4
# A forest follows a table such as town to county only roughly, so where one column explains
# such a share of the entropy, all categories are looked up by it.
_FEW_LEVELS, _NEARLY_DECIDED, _MOSTLY_DECIDED = 8, 0.85, 0.5
# The count of a new category, where some category occurred only once.
_NEW_COUNT = 0.5


@dataclass
class Levels:
    """The forest chooses a common code or, as its last outcome, that the code is a rare one.

    All new names together are one more outcome, and so is each known one that no row had.
    """

    common: Floats
    rare: Floats
    choice: Choice
    among_rare: RareLevels | None
    unseen_mass: float
    n_unseen: int

    @classmethod
    def fit(cls, kind: Names, y: Floats, context: Context) -> "Levels":
        """Learn which category a row has."""
        codes, levels = np.unique(y, return_inverse=True)
        counts = np.bincount(levels, context.counts)
        is_common = np.zeros(len(codes), bool)
        is_common[np.argsort(-counts.round(6), kind="stable")[:MAX_COMMON]] = True
        is_common &= counts >= _COMMON_COUNT
        if len(codes) > _FEW_LEVELS and is_common.any():
            enough = _NEARLY_DECIDED if len(codes) <= MAX_COMMON else _MOSTLY_DECIDED
            is_common &= RareLevels.fit(levels, context).explained < enough
        common, rare, is_rare = codes[is_common], codes[~is_common], ~is_common[levels]
        choice = context.choice(np.where(is_rare, len(common), places_of(common, y)))
        among_rare = None
        if len(rare):
            among_rare = RareLevels.fit(places_of(rare, y[is_rare]), context.take(is_rare))
        unseen = _NEW_COUNT * counts.min() if counts.min() <= 1 else UNSEEN_COUNT
        n_unseen = kind.n_levels - len(codes) + 1
        return cls(common, rare, choice, among_rare, unseen / (counts.sum() + unseen), n_unseen)

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score codes."""
        common, rare = places_of(self.common, y), places_of(self.rare, y)
        result = log_chances(self.choice, X, common) + np.log1p(-self.unseen_mass)
        if self.among_rare is not None:
            result += np.where(rare >= 0, self.among_rare.log_chances(X, np.maximum(rare, 0)), 0)
        return np.where((common < 0) & (rare < 0), np.log(self.unseen_mass / self.n_unseen), result)

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw codes that some training row had."""
        codes = np.append(self.common, np.nan)[draw_outcomes(self.choice, X, random)]
        if self.among_rare is not None:
            is_rare = np.isnan(codes)
            codes[is_rare] = self.rare[self.among_rare.draw(X[is_rare], random)]
        return codes

    def to_plain(self) -> Plain:
        """Describe the link for a pickle."""
        return {
            "common": self.common,
            "rare": self.rare,
            "choice": self.choice.to_plain(),
            "among_rare": self.among_rare and self.among_rare.to_plain(),
            "unseen_mass": self.unseen_mass,
            "n_unseen": self.n_unseen,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Levels":
        """Undo `to_plain`."""
        return cls(
            common=plain["common"],
            rare=plain["rare"],
            choice=Choice.from_plain(plain["choice"]),
            among_rare=plain["among_rare"] and RareLevels.from_plain(plain["among_rare"]),
            unseen_mass=plain["unseen_mass"],
            n_unseen=plain["n_unseen"],
        )
