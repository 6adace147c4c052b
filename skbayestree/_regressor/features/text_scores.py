"""What a table's text says about the target, as one more column: a ridge regression on TF-IDF.

A term that d of n texts have gets the weight 1 + ln((1 + n) / (1 + d)), and each text is scaled to
the length 1. A training row gets the prediction of the other folds, and a query their mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr
from sklearn.preprocessing import normalize

from ..._codec import stored
from ..._ensemble.distinct_rows import Observations
from ..._features.codes import find_codes
from ..._features.text import TextTable
from ..._typing import Array, Floats, Table

_N_FOLDS = 5
# The penalties among which the first fold chooses.
_PENALTIES = (0.5, 2.0, 8.0)
_TOLERANCE = 1e-3


@stored
@dataclass(frozen=True)
class TextScores:
    """The ascending terms that several texts have, in one column, with their weights and slopes."""

    place: int  # among the columns of text
    terms: Array
    term_weights: Array
    slopes: Array

    @classmethod
    def fit(
        cls, place: int, table: TextTable, rows: Observations, y: Floats
    ) -> tuple["TextScores", Floats]:
        """Learn centred targets of the table's observations. Also give their held-out scores."""
        block = table.blocks[place][rows.sources]
        n_texts = np.bincount(block.indices, minlength=block.shape[1])
        n_texts[0] += 2  # One term is always kept, so that no table is without columns.
        terms = np.flatnonzero(n_texts > 1).astype(np.int32)
        term_weights = (1 + np.log((1 + len(y)) / (1 + n_texts[terms]))).astype(np.float32)
        features = cls(place, terms, term_weights, term_weights)._features(block)
        folds = rows.plan.folds(_N_FOLDS)

        def fitted(fold: int, penalty: float) -> Floats:
            roots = np.sqrt(rows.weights * (folds != fold))
            weighted = sparse.diags(roots) @ features
            return lsmr(weighted, roots * y, penalty**0.5, _TOLERANCE, _TOLERANCE)[0]

        trials = [fitted(0, penalty) for penalty in _PENALTIES]
        errors = [(rows.weights * (folds == 0)) @ (features @ trial - y) ** 2 for trial in trials]
        best = int(np.argmin(errors))
        slopes = [trials[best], *(fitted(fold, _PENALTIES[best]) for fold in np.unique(folds)[1:])]
        held_out = (features @ np.transpose(slopes))[np.arange(len(y)), folds]
        return cls(place, terms, term_weights, np.mean(slopes, axis=0).astype(np.float32)), held_out

    def _features(self, block: Table) -> Table:
        places = find_codes(self.terms, block.indices)
        is_known = places >= 0
        starts = np.append(0, np.cumsum(is_known))[block.indptr]
        places = places[is_known]
        shape = (block.shape[0], len(self.terms))
        weighted = sparse.csr_matrix(
            (self.term_weights[places], places, starts), shape, dtype=float
        )
        return normalize(weighted, copy=False)

    def scores(self, table: TextTable) -> Floats:
        """Predict new rows."""
        return self._features(table.blocks[self.place]) @ self.slopes.astype(float)
