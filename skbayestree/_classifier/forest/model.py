"""The fitted state of a classifier forest."""

from dataclasses import dataclass

import numpy as np

from ..._estimator.jobs import Jobs, teams_of
from ..._estimator.keyed import keyed_from_plain
from ..._typing import Array, Floats, Plain, Table
from ..model import ClassifierModel
from .bins import Bins, Cuts
from .growth import N_FAMILIES, SHALLOW
from .pooling import log_class_prior, opinions_of, pool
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

    @classmethod
    def from_plain(cls, plain: Plain) -> "ForestModel":
        """Undo `to_plain`."""
        return cls(
            *keyed_from_plain(plain, lambda cuts: Cuts(**cuts)),
            gaps=plain["gaps"],
            stand_ins=plain["stand_ins"],
            bins=Bins(**plain["bins"]),
            families=plain["families"],
            pooling=plain["pooling"],
        )

    def domain_to_plain(self) -> Plain:
        return super().domain_to_plain() | {"bins": vars(self.bins)}

    def to_plain(self) -> Plain:
        return super().to_plain() | {"families": self.families, "pooling": self.pooling}

    def prepare(self, selected: Table) -> Table:
        return self.bins.rank(selected)

    def row_bytes(self, X: Table) -> int:
        return super().row_bytes(X) + len(self.columns)

    def class_scores(self, selected: Table, jobs: Jobs) -> Floats:
        log_prior = log_class_prior(self.members[0].tree)
        ranks, teams = self.prepare(selected), teams_by_family(self.families)

        def ask(team: range) -> Floats:
            return Poll(ranks, len(log_prior)).ask(self.members[team.start : team.stop])

        votes = np.zeros((N_FAMILIES, ranks.shape[1], 2, len(log_prior)))
        for team, sums in zip(teams, jobs.in_threads(ask, teams, ranks.shape[1]), strict=True):
            votes[self.families[team[0]]] += sums
        return pool(self.pooling, opinions_of(votes, log_prior), log_prior)
