"""The fitted state of a classifier forest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._estimator.jobs import Jobs, teams_of
from ..._estimator.keyed import keyed_from_plain
from ..._estimator.updates import Commit
from ..._features.category_encoder import Categories
from ..._input.batch import Batch
from ..._typing import Array, Floats, Plain, Table
from ..model import ClassifierModel
from .bins import Bins, Cuts
from .level_selection import N_FAMILIES, SHALLOW
from .presence import Presence, Words
from .short_key_votes import count_votes
from .stacking import WORDS, log_class_prior, opinions_of, pool
from .votes import Poll


def teams_by_family(families: Array) -> list[range]:
    """Form teams within each family. Shallow members cost little, so theirs are larger."""
    ends = np.searchsorted(families, range(N_FAMILIES + 1))
    return [
        team
        for family in range(N_FAMILIES)
        for team in teams_of(range(*ends[family : family + 2]), 16 if family == SHALLOW else 8)
    ]


@dataclass
class ForestModel(ClassifierModel[Cuts]):
    """Members on shared bins, the family of each, and the weights that pool them."""

    bins: Bins
    families: Array
    pooling: Floats
    presence: Presence | None

    @classmethod
    def from_plain(cls, plain: Plain) -> "ForestModel":
        """Undo `to_plain`."""
        return cls(
            *keyed_from_plain(plain, Cuts.from_plain),
            gaps=plain["gaps"],
            stand_ins=plain["stand_ins"],
            bins=Bins.from_plain(plain["bins"]),
            families=plain["families"],
            pooling=plain["pooling"],
            categories=Categories.from_plain(plain["categories"]),
            presence=plain["presence"] and Presence.from_plain(plain["presence"]),
        )

    def domain_to_plain(self) -> Plain:
        return super().domain_to_plain() | {"bins": self.bins.to_plain()}

    def to_plain(self) -> Plain:
        own = {"families": self.families, "pooling": self.pooling}
        return super().to_plain() | own | {"presence": self.presence and self.presence.to_plain()}

    def plan_update(self, batch: Batch, sign: int, names: Array | None, jobs: Jobs) -> Commit:
        commit = super().plan_update(batch, sign, names, jobs)
        return self._with_words(
            commit, self.presence.counted(batch, self.categories) if self.presence else None, sign
        )

    def held_rows(self) -> Any:
        return super().held_rows(), self.presence and self.presence.counts

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        return self._with_words(super().plan_merge(rows[0], jobs), rows[1], sign=1)

    def _with_words(self, commit_members: Commit, words: Words | None, sign: int) -> Commit:
        if self.presence is None or words is None:
            return commit_members
        presence = self.presence.plus(words, sign)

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
        return self.presence.scores(X, self.categories, shares, self.pooling[WORDS])

    def prepare(self, selected: Table) -> Table:
        return self.bins.rank(selected)

    def row_bytes(self, X: Table) -> int:
        return super().row_bytes(X) + len(self.columns)

    def class_scores(self, selected: Table, jobs: Jobs) -> Floats:
        log_prior = log_class_prior(self.members[0].tree)
        ranks, teams = self.prepare(selected), teams_by_family(self.families)

        def ask(team: range) -> Floats:
            members = self.members[team.start : team.stop]
            sums = count_votes(members, ranks)
            return Poll(ranks, len(log_prior)).ask(members) if sums is None else sums

        votes = np.zeros((N_FAMILIES, ranks.shape[1], 2, len(log_prior)))
        for team, sums in zip(teams, jobs.in_threads(ask, teams, ranks.shape[1]), strict=True):
            votes[self.families[team[0]]] += sums
        return pool(self.pooling, opinions_of(votes, log_prior), log_prior)
