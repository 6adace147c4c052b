"""The classifier forest as a part of another estimator: the probabilities of a few outcomes."""

from dataclasses import dataclass

import numpy as np

from ..._codec import stored
from ..._domain.options import ColumnOptions
from ..._ensemble.distinct_rows import DistinctRows
from ..._estimator.jobs import Jobs
from ..._input.column_types import ColumnType
from ..._typing import Floats
from .fitting import ForestFitter
from .model import ForestModel
from .training_rows import ForestSettings


@stored
@dataclass
class CategoricalModel:
    """The outcomes' shares, and a forest unless there is nothing to choose or to choose by."""

    log_shares: Floats
    forest: ForestModel | None

    @classmethod
    def fit(
        cls,
        batch: DistinctRows,
        types: list[ColumnType],
        settings: ForestSettings,
        random: np.random.Generator,
        jobs: Jobs,
    ) -> "CategoricalModel":
        """Fit a dense batch."""
        counts = batch.class_counts + 0.5
        log_shares = np.log(counts / counts.sum())
        n_columns = batch.X.shape[1]
        if batch.n_classes == 1 or n_columns == 0:
            return cls(log_shares, None)
        far = np.full(n_columns, np.inf)
        options = ColumnOptions(-far, far, np.zeros(n_columns), may_guess_cube=False)
        fitter = ForestFitter(types, options, settings, random, jobs)
        forest, _ = fitter.fit(batch)
        return cls(log_shares, forest)

    def log_proba(self, X: Floats, jobs: Jobs) -> Floats:
        """Compute the log probability of each outcome, in columns."""
        if (forest := self.forest) is None:
            return np.tile(self.log_shares, (len(X), 1))
        return forest.log_proba_by_blocks(X, jobs)

    def gains(self, n_columns: int, jobs: Jobs) -> Floats:
        """Give what each column says about the outcome to the average member, in nats."""
        if (forest := self.forest) is None:
            return np.zeros(n_columns)
        columns = forest.categories.origins(forest.columns)
        return np.bincount(columns, forest.label_gains(jobs), n_columns) / len(forest.members)
