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
        columns = [own.columns for own in partitions] + [[own.column] for own in words]
        priors = [own.prior for own in partitions] + [1 / n_columns] * len(words)
        ordered = [own for own in rows.features[:n_columns] if own.is_ordered and np.ptp(own.bins)]
        shifts = Shifts.of(ordered, random) if ordered else None
        if shifts is not None:
            columns += [[own.column] for own in ordered]
            columns += [shifts.columns[own].tolist() for own in shifts.sets]
            priors += [_SHIFT_WEIGHT / n_columns] * len(ordered)
            priors += [_SHIFT_WEIGHT * len(own) / n_columns for own in shifts.sets]
        return cls(partitions, words, shifts, columns, np.divide(priors, sum(priors)), n_columns)

    @property
    def n_trees(self) -> int:
        """The number of trees, where a word counts as an eighth of one."""
        n_words = sum(len(own.words) for own in self.words)
        return sum(len(own.leaves) for own in self.partitions) + n_words // 8 + 1

    def log_bayes_factors(self, marks: Array, *, with_pairs: bool = True) -> Floats:
        """Compute ln B for each alternative and labelling. Pairs that are left out get -inf."""
        logs = np.full((len(self.partitions), marks.shape[1]), -np.inf)
        if used := [own for own in self.partitions if with_pairs or len(own.features) == 1]:
            sizes = np.concatenate([own.sizes for own in used])
            counts = np.concatenate([own.leaf_counts(marks) for own in used])
            n_trees = np.array([len(own.leaves) for own in used])
            sums = np.logaddexp.reduceat(
                log_bayes_factors(sizes, counts), np.cumsum(n_trees) - n_trees
            )
            logs[: len(used)] = sums - np.log(n_trees)[:, None]
        of_words = [own.log_bayes_factors(marks) for own in self.words]
        of_shifts = () if self.shifts is None else self.shifts.log_bayes_factors(marks)
        return np.vstack([logs, *of_words, *of_shifts])

    def overall(self, logs: Floats) -> Floats:
        """Average the Bayes factors of all alternatives."""
        return logsumexp(logs, axis=0, b=self.priors[:, None])

    def by_column(self, logs: Floats) -> Floats:
        """Average the Bayes factors of each column alone. One that never varies gets -inf."""
        sums = np.full((self.n_columns, logs.shape[1]), -np.inf)
        totals = np.zeros((self.n_columns, 1))
        for own, prior, log_factors in zip(self.columns, self.priors, logs, strict=True):
            if len(own) == 1:
                sums[own] = np.logaddexp(sums[own], np.log(prior) + log_factors)
                totals[own] += prior
        return sums - np.log(totals + (totals == 0))

    def importances(self, logs: Floats) -> Floats:
        """Credit a column with its own evidence, and its share of the most that others add."""
        alone = np.maximum(self.by_column(logs)[:, 0], 0)
        together = np.zeros(self.n_columns)
        for own, log_factor in zip(self.columns, logs[:, 0], strict=True):
            if len(own) > 1:
                together[own] = np.maximum(
                    together[own], (log_factor - alone[own].sum()) / len(own)
                )
        evidence = (alone + together).round(9)
        return evidence / (evidence.sum() or 1)

    def distances(self, is_first: Array) -> Floats:
        """Give each column the largest total variation distance among its features."""
        found = np.zeros(self.n_columns)
        for own in self.partitions:
            if len(own.features) == 1:
                counts = own.leaf_counts(is_first[:, None].astype(np.float32))
                posterior = softmax(log_bayes_factors(own.sizes, counts)[:, 0])
                distance = posterior @ distances(own.sizes, counts)
                found[own.columns] = np.maximum(found[own.columns], distance)
        for words in self.words:
            found[words.column] = max(found[words.column], words.distance(is_first))
        return np.minimum(found, 1)
