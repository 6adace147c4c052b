"""The fitted imputer: rounds of links, each of which gives one column from all others.

The first round needs no starting values, since the forests take missing inputs. Some of its inputs
are hidden on purpose, so that it learns to do without any set of columns. The links of each later
round are fitted to the table that the rounds before have filled, and replace those values one
column after another. With draws, that is Gibbs sampling by chained equations. Best guesses go
through the last round twice, so that its first columns also see the better values of its last.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._codec import stored
from .._conditional.input_selection import best_inputs
from .._conditional.link import Link, LinkTarget
from .._conditional.link_building import build_links, merge_equal_rows
from .._conditional.training_data import TrainingData
from .._domain.matching import KnownValues, matched_table
from .._estimator.jobs import Jobs
from .._tree.hashing import hash_values
from .._typing import Array, Floats

_ROWS_AT_ONCE = 2**15
# This share of the rows has cells hidden, each row at its own uniform rate. The columns that are
# often missing anyway take part in fewer.
_THINNED_ROWS = 0.3
_FEWER_THINNED_ROWS = 0.08
_OFTEN_MISSING = 0.1
# Copies of a row are thinned one by one, as far as the table stays within so many rows.
_MAX_PARTED_ROWS = 1024


@stored
@dataclass
class ImputerModel:
    """Only two rounds have links for the columns that were complete. `seed` seeds the draws."""

    rounds: list[list[Link]]
    draws: bool
    seed: int
    repeated_values: list[KnownValues] = field(default_factory=list)
    repeats_last_round: bool = False

    @classmethod
    def fit(
        cls, whole: TrainingData, targets: list[LinkTarget], n_rounds: int, jobs: Jobs
    ) -> "ImputerModel":
        """Learn from distinct rows that are in random order."""
        is_missing = np.isnan(whole.X)
        columns = np.flatnonzero(~is_missing.all(axis=0))
        columns = columns[np.argsort(is_missing[:, columns].sum(axis=0), kind="stable")]
        offered = [(column, columns[columns != column]) for column in columns.tolist()]
        plans = best_inputs(whole.X, whole.types, offered, [target.keys for target in targets])
        seed = int(whole.random.integers(2**31))
        model = cls([], whole.serves_draws, seed, whole.repeated_values())
        model.repeats_last_round = n_rounds > 1 and not whole.serves_draws
        table = whole.X.copy()
        for index in range(n_rounds):
            if index > 1:
                plans = [plan for plan in plans if is_missing[:, plan[0]].any()]
            if not plans:
                break
            if index:
                model._run(index - 1, table, is_missing, whole.random)
            known, observed = (replace(whole, X=table), whole.X) if index else _thinned(whole)
            model.rounds.append(build_links(known, targets, plans, jobs, observed=observed))
        return model

    def fill(self, X: Floats) -> Floats:
        """Give a copy of a table with its missing values filled in."""
        table = matched_table(X, self.repeated_values)
        is_missing = np.isnan(X)
        # With one seed for all calls, rows that come one by one would all draw the same quantile.
        random = np.random.default_rng([self.seed, int(hash_values(X).sum())])
        for index in range(len(self.rounds)):
            self._run(index, table, is_missing, random)
        if self.repeats_last_round:
            self._run(len(self.rounds) - 1, table, is_missing, random)
        return table

    def _run(
        self, index: int, table: Floats, is_missing: Array, random: np.random.Generator
    ) -> None:
        # To the first links, a best guess would pass for a value that was observed.
        inputs = table.copy() if index == 0 and not self.draws else table
        for link in self.rounds[index]:
            missing = np.flatnonzero(is_missing[:, link.column])
            for start in range(0, len(missing), _ROWS_AT_ONCE):
                rows = missing[start : start + _ROWS_AT_ONCE]
                values = (
                    link.draw_present(inputs[rows], random)
                    if self.draws
                    else link.best_guess(inputs[rows])
                )
                table[rows, link.column] = values


def _thinned(whole: TrainingData) -> tuple[TrainingData, Floats]:
    """Hide some cells. Also give the rows as they were."""
    n_parts = np.clip(whole.counts, 1, max(_MAX_PARTED_ROWS // len(whole.X), 1)).astype(np.intp)
    X = np.repeat(whole.X, n_parts, axis=0)
    random = whole.random
    is_often_missing = np.isnan(X).mean(axis=0) >= _OFTEN_MISSING
    shares = np.where(is_often_missing, _FEWER_THINNED_ROWS, _THINNED_ROWS)
    rates = random.random((len(X), 1)) * (random.random((len(X), 1)) < shares)
    thinned = np.where(random.random(X.shape) < rates, np.nan, X)
    both, counts = merge_equal_rows(np.c_[thinned, X], np.repeat(whole.counts / n_parts, n_parts))
    thinned, observed = np.hsplit(both, 2)
    return replace(whole, X=thinned, counts=counts), observed
