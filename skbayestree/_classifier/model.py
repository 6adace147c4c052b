"""What the fitted states of both classifiers share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp

from .._domain.columns import gap_columns
from .._estimator.jobs import Jobs
from .._estimator.keyed import KeyedModel
from .._estimator.member import Partition
from .._input.tables import column_name
from .._typing import Array, Floats, Plain, Table
from .gaps import fill_unseen_gaps, rows_with_unseen_gaps
from .importances import label_gains


@dataclass
class ClassifierModel(KeyedModel[Partition], ABC):
    """Members with one root for each class.

    `gaps` marks the columns in use in which training saw NaN. `stand_ins` holds rows of typical
    values that replace any other NaN.
    """

    gaps: Array
    stand_ins: Floats

    @abstractmethod
    def class_scores(self, selected: Table, jobs: Jobs) -> Floats:
        """Compute log probabilities, up to a constant for each row, for each class and row."""

    def log_proba(self, X: Table, jobs: Jobs) -> Floats:
        """Compute the log probability of each class, in columns."""

        def of_complete(rows: Table) -> Floats:
            return log_softmax(self.class_scores(rows, jobs), axis=0).T

        selected = self.select(X)
        unknown = rows_with_unseen_gaps(selected, self.gaps)
        if not unknown.any():
            return of_complete(selected)
        # Average over typical values, since the model knows nothing about such a gap.
        result = np.empty((X.shape[0], self.members[0].tree.n_groups))
        if not unknown.all():
            result[~unknown] = of_complete(selected[~unknown])
        incomplete = selected[unknown]
        guesses = [of_complete(fill_unseen_gaps(incomplete, self.gaps, r)) for r in self.stand_ins]
        result[unknown] = logsumexp(guesses, axis=0) - np.log(len(guesses))
        return result

    def label_gains(self, jobs: Jobs) -> Floats:
        """Sum what the members' splits of each column in use say about the labels."""
        gains = jobs.in_threads(lambda m: label_gains(m, len(self.columns)), self.members)
        return sum(gains, np.zeros(len(self.columns)))

    def check_holds(self, selected: Table, names: Array | None) -> None:
        if (unseen := gap_columns(selected) & ~self.gaps).any():
            column = column_name(int(self.columns[unseen.argmax()]), names)
            raise ValueError(
                f"There is a NaN in {column}, which had none in the first batch, so the domain "
                "has no cell for it. Impute it, or fit again on rows that include one."
            )

    def to_plain(self) -> Plain:
        return super().to_plain() | {"gaps": self.gaps, "stand_ins": self.stand_ins}
