"""The fitted state of a single classifier tree."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..._codec import stored
from ..._domain.keys.domain import Domain
from ..._estimator.jobs import Jobs
from ..._estimator.member import Member
from ..._features.missing_values import over_imputations, rows_with_unseen_missing
from ..._typing import Floats, Table
from ..model import ClassifierModel
from ..scores import class_scores
from .columns import TreeColumns


@stored
@dataclass
class TreeModel(ClassifierModel[Domain]):
    """One member, on a domain."""

    @classmethod
    def of(
        cls, table: TreeColumns, depth: float, priors: tuple[float, float], bounds: Floats | None
    ) -> "TreeModel":
        """Build the tree that follows a table's cycle for so many levels."""
        domain = Domain(table.axes, table.cycle, depth)
        member = Member.build(domain, domain.encode(table.selected), table.batch, *priors)
        return cls(
            table.columns,
            bounds,
            [member],
            has_missing=table.axes["has_missing"] > 0,
            imputation_values=table.imputation_values,
            categories=table.categories,
        )

    def class_scores(self, X: Table, selected: Table, jobs: Jobs) -> Floats:
        member = self.members[0]
        return class_scores(member.tree, member.partition.encode(selected).keys)

    def joint_log_proba(self, X: Table) -> Floats:
        """Compute ln p(x, class), with no regard to the user's bounds."""
        selected = self.select(self.categories.encode(self.calendar.expand(X)))
        total = self._log_density(selected)
        if (unknown := rows_with_unseen_missing(selected, self.has_missing)).any():
            guesses = over_imputations(
                lambda _, values: self._log_density(values),
                selected,
                np.flatnonzero(unknown),
                self.has_missing,
                self.imputation_values,
            )
            total[unknown] = logsumexp(guesses, axis=0) - np.log(len(guesses))
        return total[:, None] + self.log_proba(X, Jobs())

    def _log_density(self, selected: Table) -> Floats:
        member = self.members[0]
        keys, log_base, outside = member.partition.encode(selected)
        return np.where(outside, 0, logsumexp(class_scores(member.tree, keys), axis=0)) + log_base
