"""The words of a column of text. Each is a tree with one split: the texts with it, and without."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._features.text import N_WORDS, word_in
from .._input.column_schema import ColumnSchema
from .._typing import Array, Floats, Table
from .evidence import log_bayes_factors
from .features import Feature, PooledRows

# A rarer word could not give enough evidence to stand out among all others.
_LEAST_TEXTS = 5
_MAX_WORDS = 4096


@dataclass
class WordSplits:
    """`marks` says which texts have each of the `words`, which are numbers of terms."""

    column: int
    schema: ColumnSchema
    texts: Array
    words: Array
    marks: Table  # of shape (words, rows)

    @classmethod
    def all_of(cls, rows: PooledRows) -> list["WordSplits"]:
        """Take the frequent words and pairs of words of each column of text."""
        if (table := rows.texts) is None:
            return []
        found = []
        for column, block, texts in zip(table.columns, table.blocks, table.texts.T, strict=True):
            counts = np.bincount(block.indices[block.indices < N_WORDS])
            words = np.flatnonzero((counts >= _LEAST_TEXTS) & (counts < len(texts)))
            words = words[np.argsort(-counts[words], kind="stable")[:_MAX_WORDS]]
            if len(words):
                marks = block[:, words].T.tocsr()
                found.append(cls(int(column), rows.columns[column], texts, words, marks))
        return found

    def _of_words(self, labels: Array) -> Floats:
        sizes = np.diff(self.marks.indptr)[:, None].astype(float)
        counts = (self.marks @ labels).astype(float)
        return log_bayes_factors(
            np.stack([sizes, len(labels) - sizes], axis=1),
            np.stack([counts, labels.sum(axis=0) - counts], axis=1),
        )

    def log_bayes_factors(self, labels: Array) -> Floats:
        """Average the words' Bayes factors. `labels` has a column for each labelling."""
        return logsumexp(self._of_words(labels), axis=0) - np.log(len(self.words))

    def _clear_words(self, is_first: Array) -> Array:
        """List the words whose evidence outweighs their number, the clearest first."""
        logs = self._of_words(is_first[:, None].astype(np.float32))[:, 0]
        order = np.argsort(-logs, kind="stable")
        return order[logs[order] > np.log(len(logs))]

    def distance(self, is_first: Array) -> float:
        """Compare the shares of the texts with any word that is clearly commoner in one sample."""
        marks = self.marks[self._clear_words(is_first)]
        contrast = is_first / is_first.sum() - ~is_first / (~is_first).sum()
        signs = np.sign(marks @ contrast)
        return max(float(abs(((signs == side) @ marks > 0) @ contrast)) for side in (1, -1))

    def clearest(self, is_first: Array, n_words: int) -> list[Feature]:
        """Make features of the words that differ most clearly, for the sake of their rules."""
        features = []
        for place in self._clear_words(is_first)[:n_words].tolist():
            values = self.marks[place].toarray()[0].astype(float)
            word = word_in(self.texts[values.argmax()], self.words[place])
            features.append(Feature.of(self.column, self.schema, values, word))
        return features
