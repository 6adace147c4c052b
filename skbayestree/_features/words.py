"""The words that a classifier's trees may ask for: those that alone say most about the labels."""

from dataclasses import dataclass, field

import numpy as np

from .._codec import stored
from .._input.batch import Batch
from .._typing import Array, Floats
from .screening import label_evidence
from .text import N_TERMS, N_WORDS, TextTable, word_in

# A table keeps so many words, and a long one as many as make so many entries.
_MAX_WORDS = 256
_MIN_WORDS = 32
_MAX_ENTRIES = 2**22


@stored
@dataclass(frozen=True)
class Words:
    """Ascending numbers of terms, the user's column of each and, for rules, its spelling."""

    terms: Array
    columns: Array
    spellings: list[str] = field(default_factory=list)

    @classmethod
    def fit(cls, batch: Batch, *, keeps_spellings: bool) -> "Words":
        """Rank the words by the evidence of the labels in the rows with and without each."""
        table: TextTable = batch.X
        counts = (table.terms.T @ batch.by_class()).tocsr()
        terms = np.flatnonzero(np.diff(counts.indptr))
        terms = terms[terms % N_TERMS < N_WORDS]
        totals = batch.class_counts
        evidences = [np.empty(0)]
        for block in np.array_split(terms, len(terms) * batch.n_classes // _MAX_ENTRIES + 1):
            with_word = counts[block].toarray()
            evidences.append(
                label_evidence(with_word) + label_evidence(np.maximum(totals - with_word, 0))
            )
        n_words = int(np.clip(_MAX_ENTRIES // totals.sum(), _MIN_WORDS, _MAX_WORDS))
        terms = np.sort(
            terms[np.argsort(-np.concatenate(evidences).round(6), kind="stable")[:n_words]]
        )
        places, numbers = np.divmod(terms, N_TERMS)
        spellings = []
        if keeps_spellings and len(terms):
            rows = np.asarray(table.terms[:, terms].argmax(axis=0)).ravel()
            spellings = list(map(word_in, table.texts[rows, places], numbers))
        return cls(terms, table.columns[places], spellings)

    def indicators(self, table: TextTable) -> Floats:
        """Mark which of the words each row has."""
        return table.terms[:, self.terms].toarray()
