"""The paper's tree together with naive Bayes.

With the class prior p_k, the tree's probabilities t_k and the sums x_k of `naive_bayes.py`,

    P(k | row) = softmax_k(ln p_k + b_k + w_tree ln(t_k / p_k) + w_naive_bayes x_k).

The weights w and the offsets b are fitted to held-out folds of the first batch, as `stacking.py`
describes. The labels choose the tree's columns, so each fold's tree chooses its own.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_softmax

from ..._codec import stored
from ..._ensemble.distinct_rows import DistinctRows
from ..._ensemble.resampling import calibration_sample
from ..._ensemble.stacking import HeldOutRows, Inputs, Stacking, WeightPrior, fit_stacking
from ..._estimator.jobs import Jobs
from ..._estimator.updates import Commit
from ..._features.text import TextTable
from ..._input.batch import Batch
from ..._typing import Array, Floats, Table
from ..scores import log_class_prior
from .columns import MAX_CANDIDATES
from .model import TreeModel
from .naive_bayes import NaiveBayes

TREE = "tree"
NAIVE_BAYES = "naive_bayes"
# A fit starts from the paper's tree alone, and a stream from both parts.
_WEIGHT_PRIORS = {
    TREE: WeightPrior(1.0, in_stream=0.15, penalty=2.0),
    NAIVE_BAYES: WeightPrior(0.0, in_stream=0.3, penalty=2.0),
}
# Each fold predicts at most about so many rows.
_MAX_HELD_OUT = 5000
# With fewer rows, each fold should lack only a few of them, and more folds cost little.
_FEW_ROWS = 500
_N_SMALL_FOLDS = 10


@stored
@dataclass
class StackedTreeModel(TreeModel):
    """One member, the trees of one level, and the weights of both."""

    naive_bayes: NaiveBayes
    stacking: Stacking

    @classmethod
    def fit(
        cls,
        tree: TreeModel,
        rows: DistinctRows,
        is_category: Array,
        fit_tree: Callable[[Batch], TreeModel],
        *,
        streaming: bool,
    ) -> "StackedTreeModel":
        """Add naive Bayes to a tree on the same rows. `fit_tree` makes such a tree of a fold."""
        naive_bayes = NaiveBayes.fit(rows, is_category, tree.members[0].tree.split_prior)
        folds = rows.needed_folds(is_wide=rows.X.shape[1] > MAX_CANDIDATES)
        if len(rows.y) < _FEW_ROWS:
            folds = rows.folds(_N_SMALL_FOLDS)
        held_out = _cross_fit(folds, fit_tree, naive_bayes)
        stacking = fit_stacking(
            replace(held_out, counts=held_out.counts / rows.design_effect),
            _WEIGHT_PRIORS,
            log_class_prior(tree.members[0].tree),
            n_columns=rows.X.shape[1],
            streaming=streaming,
        )
        return cls(**vars(tree), naive_bayes=naive_bayes, stacking=stacking)

    def row_bytes(self, X: Table) -> int:
        if isinstance(X, np.ndarray | TextTable):
            return super().row_bytes(X) + 96 * X.shape[1]
        return super().row_bytes(X)

    def expanded_log_proba(self, X: Table, jobs: Jobs) -> Floats:
        log_prior = log_class_prior(self.members[0].tree)
        inputs = _inputs(super().expanded_log_proba(X, jobs), log_prior, self.naive_bayes, X)
        scores = log_prior + self.stacking.offsets[:, None] + self.stacking.weighted_sum(inputs)
        return log_softmax(np.ascontiguousarray(scores), axis=0).T

    def importances(self, n_features: int, jobs: Jobs) -> Floats:
        origins = self.calendar.origins(n_features)
        of_columns = np.bincount(origins, self.naive_bayes.gains(len(origins)), n_features).astype(
            float
        )
        gains: Inputs = {TREE: super().importances(n_features, jobs), NAIVE_BAYES: of_columns}
        return np.asarray(self.stacking.weighted_sum(gains))

    def plan_expanded_update(
        self, batch: Batch, sign: int, names: Array | None, jobs: Jobs
    ) -> Commit:
        of_tree = super().plan_expanded_update(batch, sign, names, jobs)
        return self._with_counts(of_tree, self.naive_bayes.counted(batch), sign)

    def held_rows(self) -> Any:
        return super().held_rows(), self.naive_bayes

    def plan_merge(self, rows: Any, jobs: Jobs) -> Commit:
        keys, counts = rows
        return self._with_counts(super().plan_merge(keys, jobs), counts, sign=1)

    def _with_counts(self, commit_tree: Commit, counts: NaiveBayes, sign: int) -> Commit:
        naive_bayes = self.naive_bayes.plus(counts, sign)

        def commit() -> None:
            commit_tree()
            self.naive_bayes = naive_bayes

        return commit

    def emptied(self) -> "StackedTreeModel":
        return replace(super().emptied(), naive_bayes=self.naive_bayes.emptied())

    def domain(self) -> list[Any]:
        return [*super().domain(), self.naive_bayes.emptied()]


def _inputs(of_tree: Floats, log_prior: Floats, naive_bayes: NaiveBayes, X: Table) -> Inputs:
    return {TREE: of_tree.T - log_prior, NAIVE_BAYES: naive_bayes.log_ratios(X)}


def _cross_fit(
    folds: Iterable[tuple[DistinctRows, DistinctRows, Array]],
    fit_tree: Callable[[Batch], TreeModel],
    naive_bayes: NaiveBayes,
) -> HeldOutRows:
    """Predict each fold by both parts, fitted to the other rows."""
    held_out = []
    for train, test, _ in folds:
        picks, counts = calibration_sample(test, _MAX_HELD_OUT)
        X = test.X[picks]
        tree = fit_tree(train)
        log_prior = log_class_prior(tree.members[0].tree)
        of_tree = tree.expanded_log_proba(X, Jobs())
        inputs = _inputs(of_tree, log_prior, naive_bayes.counted(train), X)
        held_out.append(HeldOutRows(inputs, test.labels[picks], counts))
    if not held_out:  # A lone row has nothing to be predicted from.
        return HeldOutRows({}, np.empty(0, np.intp), np.empty(0))
    return HeldOutRows.joined(held_out)
