"""The link of a column of categories."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._codec import stored
from .._features.codes import find_codes, most_frequent
from .._typing import Floats
from .column_kinds import CategoricalColumn
from .key_counts import KeyCounts
from .training_data import SERIAL, UNSEEN_COUNT, TrainingData, draw_outcomes, log_probabilities

# So many categories, each in at least so many distinct rows, have an outcome of their own.
MAX_COMMON = 32
_COMMON_COUNT = 4
# A forest follows a table such as town to county only roughly, so where one column explains
# such a share of the entropy, all categories are looked up by it.
_FEW_LEVELS = 8
_NEARLY_DECIDED = 0.85
_MOSTLY_DECIDED = 0.5
# The count of a new category, where some category occurred only once.
_NEW_COUNT = 0.5


@stored
@dataclass
class CategoricalLink:
    """The forest chooses a common code or, as its last outcome, that the code is a rare one.

    All new names together are one more outcome, and so is each known one that no row had.
    """

    common: Floats
    rare: Floats
    classifier: CategoricalModel
    among_rare: KeyCounts | None
    unseen_mass: float
    n_unseen: int

    @classmethod
    def fit(cls, kind: CategoricalColumn, y: Floats, data: TrainingData) -> "CategoricalLink":
        """Learn which category a row has."""
        codes, levels = np.unique(y, return_inverse=True)
        counts = np.bincount(levels, data.counts)
        is_common = np.zeros(len(codes), bool)
        is_common[most_frequent(counts, MAX_COMMON, least=_COMMON_COUNT)] = True
        if len(codes) > _FEW_LEVELS and is_common.any():
            enough = _NEARLY_DECIDED if len(codes) <= MAX_COMMON else _MOSTLY_DECIDED
            is_common &= KeyCounts.of_categories(levels, data).explained < enough
        common = codes[is_common]
        rare = codes[~is_common]
        is_rare = ~is_common[levels]
        classifier = data.classifier(np.where(is_rare, len(common), find_codes(common, y)))
        among_rare = None
        if len(rare):
            among_rare = KeyCounts.of_categories(find_codes(rare, y[is_rare]), data.take(is_rare))
        unseen = _NEW_COUNT * counts.min() if counts.min() <= 1 else UNSEEN_COUNT
        n_unseen = kind.n_levels - len(codes) + 1
        return cls(common, rare, classifier, among_rare, unseen / (counts.sum() + unseen), n_unseen)

    def log_density(self, X: Floats, y: Floats) -> Floats:
        """Score codes."""
        common = find_codes(self.common, y)
        rare = find_codes(self.rare, y)
        result = log_probabilities(self.classifier, X, common) + np.log1p(-self.unseen_mass)
        if self.among_rare is not None:
            result += np.where(
                rare >= 0, self.among_rare.log_probabilities(X, np.maximum(rare, 0)), 0
            )
        return np.where((common < 0) & (rare < 0), np.log(self.unseen_mass / self.n_unseen), result)

    def draw(self, X: Floats, random: np.random.Generator) -> Floats:
        """Draw codes that some training row had."""
        codes = np.append(self.common, np.nan)[draw_outcomes(self.classifier, X, random)]
        if self.among_rare is not None:
            is_rare = np.isnan(codes)
            codes[is_rare] = self.rare[self.among_rare.draw(X[is_rare], random)]
        return codes

    def best_guess(self, X: Floats) -> Floats:
        """Give the most probable codes."""
        log_proba = self.classifier.log_proba(X, SERIAL)
        codes = np.tile(self.common, (len(X), 1))
        if self.among_rare is not None:
            modes = self.among_rare.modes(X)
            log_proba[:, -1] += self.among_rare.log_probabilities(X, modes)
            codes = np.c_[codes, self.rare[modes]]
        return codes[np.arange(len(X)), log_proba.argmax(axis=1)]
