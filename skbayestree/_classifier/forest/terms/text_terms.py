"""The part that counts every term of a table's text, as `presence.py` counts sparse columns.

A class with longer texts has more of every term. So a term is compared with the class shares of all
terms, and not with those of the rows. The terms of a text repeat one another, so their sum is
divided by the root of their number.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...._codec import stored
from ...._ensemble.stacking import Inputs, Stacking, WeightPrior
from ...._estimator.jobs import Jobs
from ...._features.category_encoder import CategoryEncoder
from ...._features.text import TextTable
from ...._typing import Array, Floats, Table
from ...term_counts import TermTable, log_ratios
from ..part import Part, Rows
from ..training_rows import TrainingRows
from .presence import TERM_PRIOR, PresenceModel

_WEIGHT_PRIOR = WeightPrior(0.4, in_stream=0.4)


@stored
@dataclass(frozen=True)
class TextTerms(PresenceModel):
    """The count of each term by class. A term weighs the same whenever it came."""

    input_name: ClassVar[str] = "terms of text"

    @classmethod
    def fit(
        cls, training: TrainingRows, random: np.random.Generator, jobs: Jobs
    ) -> tuple["TextTerms | None", Inputs]:
        """Count the terms. A table with text is always cross-fitted, so it needs no inputs."""
        batch = training.batch
        if not isinstance(batch.X, TextTable):
            return None, {}
        nothing = TermTable.empty(batch.n_classes)
        blank = cls(np.empty(0, np.intp), nothing, nothing)
        return replace(blank, counts=blank.counted(batch.X, batch, training.categories)), {}

    @property
    def weight_priors(self) -> Mapping[str, WeightPrior]:
        return {self.input_name: _WEIGHT_PRIOR}

    def _terms_in(self, X: Table, categories: CategoryEncoder) -> tuple[Array, Table]:
        return self._sparse_terms(X.terms)

    @cached_property
    def _shares(self) -> Floats:
        values = self.counts.values
        totals = np.bincount(values.indices, values.data, values.shape[1]) + 1.0
        return totals / totals.sum()

    def inputs(self, rows: Rows, names: Collection[str], jobs: Jobs) -> Inputs:
        terms, table = self._terms_in(rows.X, rows.categories)
        ratios = log_ratios(self.counts.at(terms), self._shares, TERM_PRIOR)[0]
        n_terms = np.maximum(np.diff(table.indptr), 1)
        return {self.input_name: (table @ ratios).T / np.sqrt(n_terms)}

    def scores(self, rows: Rows, stacking: Stacking, jobs: Jobs) -> Floats | float:
        return Part.scores(self, rows, stacking, jobs)
