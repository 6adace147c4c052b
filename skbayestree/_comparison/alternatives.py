"""All the ways in which the samples may differ, each with its columns and its prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from .._typing import Array, Floats
from .evidence import distances, log_bayes_factors
from .features import PooledRows
from .partitions import Partitions, draw_partitions
from .shifts import Shifts
from .words import WordSplits

# The prior weight of a shift in one column, and of one in several, where all trees have 1.
_SHIFT_WEIGHT = 0.4


@dataclass
class Alternatives:
    """Trees on features and on pairs, the words of texts, and shifts, in this order."""

    partitions: list[Partitions]
    words: list[WordSplits]
    shifts: Shifts | None
    columns: list[list[int]]
    priors: Floats
    n_columns: int

    @classmethod
    def of(cls, rows: PooledRows, random: np.random.RandomState) -> "Alternatives":
        """Draw the alternatives, without regard to which sample a row is from."""
        n_columns = len(rows.columns)
        partitions = draw_partitions(rows.features, random)
        words = WordSplits.all_of(rows)
        columns = [test.columns for test in partitions] + [[test.column] for test in words]
        priors = [test.prior for test in partitions] + [1 / n_columns] * len(words)
        ordered = [
            feature
            for feature in rows.features[:n_columns]
            if feature.is_ordered and np.ptp(feature.bins)
        ]
        shifts = Shifts.of(ordered, random) if ordered else None
        if shifts is not None:
            columns += [[feature.column] for feature in ordered]
            columns += [shifts.columns[places].tolist() for places in shifts.sets]
            priors += [_SHIFT_WEIGHT / n_columns] * len(ordered)
            priors += [_SHIFT_WEIGHT * len(places) / n_columns for places in shifts.sets]
        return cls(partitions, words, shifts, columns, np.divide(priors, sum(priors)), n_columns)

    @property
    def n_trees(self) -> int:
        """The number of trees, where a word counts as an eighth of one."""
        n_words = sum(len(word_test.words) for word_test in self.words)
        return sum(len(trees.leaves) for trees in self.partitions) + n_words // 8 + 1

    def log_bayes_factors(self, marks: Array, *, with_pairs: bool = True) -> Floats:
        """Compute ln B for each alternative and labelling. Pairs that are left out get -inf."""
        logs = np.full((len(self.partitions), marks.shape[1]), -np.inf)
        if used := [trees for trees in self.partitions if with_pairs or len(trees.features) == 1]:
            sizes = np.concatenate([trees.sizes for trees in used])
            counts = np.concatenate([trees.leaf_counts(marks) for trees in used])
            n_trees = np.array([len(trees.leaves) for trees in used])
            sums = np.logaddexp.reduceat(
                log_bayes_factors(sizes, counts), np.cumsum(n_trees) - n_trees
            )
            logs[: len(used)] = sums - np.log(n_trees)[:, None]
        of_words = [word_test.log_bayes_factors(marks) for word_test in self.words]
        of_shifts = () if self.shifts is None else self.shifts.log_bayes_factors(marks)
        return np.vstack([logs, *of_words, *of_shifts])

    def overall(self, logs: Floats) -> Floats:
        """Average the Bayes factors of all alternatives."""
        return logsumexp(logs, axis=0, b=self.priors[:, None])

    def by_column(self, logs: Floats) -> Floats:
        """Average the Bayes factors of each column alone. One that never varies gets -inf."""
        sums = np.full((self.n_columns, logs.shape[1]), -np.inf)
        totals = np.zeros((self.n_columns, 1))
        for columns, prior, log_factors in zip(self.columns, self.priors, logs, strict=True):
            if len(columns) == 1:
                sums[columns] = np.logaddexp(sums[columns], np.log(prior) + log_factors)
                totals[columns] += prior
        return sums - np.log(totals + (totals == 0))

    def importances(self, logs: Floats) -> Floats:
        """Credit a column with its own evidence, and its share of the most that others add."""
        alone = np.maximum(self.by_column(logs)[:, 0], 0)
        together = np.zeros(self.n_columns)
        for columns, log_factor in zip(self.columns, logs[:, 0], strict=True):
            if len(columns) > 1:
                together[columns] = np.maximum(
                    together[columns], (log_factor - alone[columns].sum()) / len(columns)
                )
        evidence = (alone + together).round(9)
        return evidence / (evidence.sum() or 1)

    def distances(self, is_first: Array) -> Floats:
        """Give each column the largest total variation distance among its features."""
        found = np.zeros(self.n_columns)
        for trees in self.partitions:
            if len(trees.features) == 1:
                counts = trees.leaf_counts(is_first[:, None].astype(np.float32))
                posterior = softmax(log_bayes_factors(trees.sizes, counts)[:, 0])
                distance = posterior @ distances(trees.sizes, counts)
                found[trees.columns] = np.maximum(found[trees.columns], distance)
        for words in self.words:
            found[words.column] = max(found[words.column], words.distance(is_first))
        return np.minimum(found, 1)
