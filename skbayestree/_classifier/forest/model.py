"""The fitted state of a classifier forest."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from ..._codec import stored
from ..._estimator.jobs import Jobs, chunks_of
from ..._estimator.updates import Commit
from ..._input.batch import Batch
from ..._typing import Array, Floats, Table
from ..model import ClassifierModel
from .bins import Bins, Cuts
from .companions import CompanionRows, Companions
from .level_selection import N_FAMILIES, SHALLOW
from .presence import PresenceModel, TermTable
from .short_key_votes import count_votes
from .stacking import (
    COMPANIONS,
    N_INPUTS,
    PRESENCE,
    family_inputs,
    log_class_prior,
)
from .votes import VoteAccumulator


def chunks_by_family(families: Array) -> list[range]:
    """Form chunks within each family. Shallow members cost little, so theirs are larger."""
    ends = np.searchsorted(families, range(N_FAMILIES + 1))
    return [
        chunk
        for family in range(N_FAMILIES)
        for chunk in chunks_of(range(*ends[family : family + 2]), 16 if family == SHALLOW else 8)
    ]


@stored
@dataclass
class ForestModel(ClassifierModel[Cuts]):
    """Members on shared bins, the family of each, and the weights that stack them.

    Models of formats 1 and 2 have no `companions`.
    """

    bins: Bins
    families: Array
    stacking: Floats
    presence: PresenceModel | None
    companions: Companions | None

    def domain(self) -> list[Any]:
        return [*super().domain(), self.bins, self.companions and self.companions.emptied()]

    def plan_expanded_update(
        self, batch: Batch, sign: int, names: Array | None, jobs: Jobs
    ) -> Commit:
        commit = super().plan_expanded_update(batch, sign, names, jobs)
        terms = self.presence.counted(batch, self.categories) if self.presence else None
        sums = None
        if self.companions is not None:
            ranks = self.prepare(self.select(self.categories.training_batch(batch).X))
            sums = self.companions.count(ranks, batch.without_table(), jobs)
        return self._with_sums(commit, terms, sums, sign)

    def held_rows(self) -> Any:
        terms = self.presence and self.presence.counts
        return super().held_rows(), terms, self.companions and self.companions.held_rows()

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        keys, terms, sums = rows
        return self._with_sums(super().plan_merge(keys, jobs), terms, sums, sign=1)

    def _with_sums(
        self, commit_members: Commit, terms: TermTable | None, sums: CompanionRows | None, sign: int
    ) -> Commit:
        presence = self.presence.plus(terms, sign) if self.presence and terms else self.presence
        companions = self.companions.plus(sums, sign) if self.companions and sums else None

        def commit() -> None:
            commit_members()
            self.presence = presence
            self.companions = companions

        return commit

    def emptied(self) -> "ForestModel":
        return replace(
            super().emptied(),
            presence=self.presence and self.presence.emptied(),
            companions=self.companions and self.companions.emptied(),
        )

    def extra_scores(self, X: Table) -> Floats:
        if self.presence is None:
            return super().extra_scores(X)
        shares = np.exp(log_class_prior(self.members[0].tree)[:, 0])
        return self.presence.scores(X, self.categories, shares, self.stacking[PRESENCE])

    def prepare(self, selected: Table) -> Table:
        return self.bins.rank(selected)

    def row_bytes(self, X: Table) -> int:
        return super().row_bytes(X) + 4 * len(self.columns)

    def class_scores(self, selected: Table, jobs: Jobs) -> Floats:
        log_prior = log_class_prior(self.members[0].tree)
        ranks = self.prepare(selected)
        scores = np.tile(log_prior + self.stacking[N_INPUTS:, None], ranks.shape[1])
        for family in np.unique(self.families).tolist():
            weights = self.stacking[:PRESENCE][2 * family : 2 * family + 2]
            # Stacking often gives a family no weight, and then it need not vote.
            if weights.any():
                inputs = family_inputs(self._votes(family, ranks, jobs), log_prior, len(weights))
                scores += (weights[:, None, None] * inputs).sum(axis=0)
        if self.companions is not None:
            scores += self.companions.scores(ranks, log_prior, self.stacking[COMPANIONS], jobs)
        return scores

    def _votes(self, family: int, ranks: Array, jobs: Jobs) -> Floats:
        def predict(chunk: range) -> Floats:
            members = self.members[chunk.start : chunk.stop]
            sums = count_votes(members, ranks)
            n_classes = members[0].tree.n_groups
            return VoteAccumulator(ranks, n_classes).predict(members) if sums is None else sums

        chunks = [c for c in chunks_by_family(self.families) if self.families[c[0]] == family]
        return reduce(iadd, jobs.in_threads(predict, chunks, ranks.shape[1]))
