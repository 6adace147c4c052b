"""The fitted state of a classifier forest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._estimator.jobs import Jobs, chunks_of
from ..._estimator.keyed import keyed_from_plain
from ..._estimator.updates import Commit
from ..._features.calendar import Calendar
from ..._features.category_encoder import CategoryEncoder
from ..._input.batch import Batch
from ..._typing import Array, Floats, Plain, Table
from ..model import ClassifierModel
from .bins import Bins, Cuts
from .level_selection import N_FAMILIES, SHALLOW
from .presence import PresenceModel, TermTable
from .short_key_votes import count_votes
from .stacking import PRESENCE, log_class_prior, stacked_scores, stacking_inputs
from .votes import VoteAccumulator


def chunks_by_family(families: Array) -> list[range]:
    """Form chunks within each family. Shallow members cost little, so theirs are larger."""
    ends = np.searchsorted(families, range(N_FAMILIES + 1))
    return [
        chunk
        for family in range(N_FAMILIES)
        for chunk in chunks_of(range(*ends[family : family + 2]), 16 if family == SHALLOW else 8)
    ]


@dataclass
class ForestModel(ClassifierModel[Cuts]):
    """Members on shared bins, the family of each, and the weights that stack them."""

    bins: Bins
    families: Array
    stacking: Floats
    presence: PresenceModel | None

    @classmethod
    def from_plain(cls, plain: Plain) -> "ForestModel":
        """Undo `to_plain`."""
        return cls(
            *keyed_from_plain(plain, Cuts.from_plain),
            has_missing=plain["gaps"],
            imputation_values=plain["stand_ins"],
            bins=Bins.from_plain(plain["bins"]),
            families=plain["families"],
            stacking=plain["pooling"],
            categories=CategoryEncoder.from_plain(plain["categories"]),
            calendar=Calendar.from_plain(plain["calendar"]),
            presence=plain["presence"] and PresenceModel.from_plain(plain["presence"]),
        )

    def domain_to_plain(self) -> Plain:
        return super().domain_to_plain() | {"bins": self.bins.to_plain()}

    def to_plain(self) -> Plain:
        own = {"families": self.families, "pooling": self.stacking}
        return super().to_plain() | own | {"presence": self.presence and self.presence.to_plain()}

    def plan_expanded_update(
        self, batch: Batch, sign: int, names: Array | None, jobs: Jobs
    ) -> Commit:
        commit = super().plan_expanded_update(batch, sign, names, jobs)
        return self._with_terms(
            commit, self.presence.counted(batch, self.categories) if self.presence else None, sign
        )

    def held_rows(self) -> Any:
        return super().held_rows(), self.presence and self.presence.counts

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        return self._with_terms(super().plan_merge(rows[0], jobs), rows[1], sign=1)

    def _with_terms(self, commit_members: Commit, terms: TermTable | None, sign: int) -> Commit:
        if self.presence is None or terms is None:
            return commit_members
        presence = self.presence.plus(terms, sign)

        def commit() -> None:
            commit_members()
            self.presence = presence

        return commit

    def emptied(self) -> "ForestModel":
        return replace(super().emptied(), presence=self.presence and self.presence.emptied())

    def extra_scores(self, X: Table) -> Floats:
        if self.presence is None:
            return super().extra_scores(X)
        shares = np.exp(log_class_prior(self.members[0].tree)[:, 0])
        return self.presence.scores(X, self.categories, shares, self.stacking[PRESENCE])

    def prepare(self, selected: Table) -> Table:
        return self.bins.rank(selected)

    def row_bytes(self, X: Table) -> int:
        return super().row_bytes(X) + len(self.columns)

    def class_scores(self, selected: Table, jobs: Jobs) -> Floats:
        log_prior = log_class_prior(self.members[0].tree)
        ranks = self.prepare(selected)
        chunks = chunks_by_family(self.families)

        def predict(chunk: range) -> Floats:
            members = self.members[chunk.start : chunk.stop]
            sums = count_votes(members, ranks)
            return VoteAccumulator(ranks, len(log_prior)).predict(members) if sums is None else sums

        votes = np.zeros((N_FAMILIES, ranks.shape[1], 2, len(log_prior)))
        for chunk, sums in zip(
            chunks, jobs.in_threads(predict, chunks, ranks.shape[1]), strict=True
        ):
            votes[self.families[chunk[0]]] += sums
        return stacked_scores(self.stacking, stacking_inputs(votes, log_prior), log_prior)
