"""The conditional distribution of one number.

Frequent values a_1, ..., a_k of the target, such as zero or a cap, are atoms:

    p(y | x) = sum_j P(j | x) [y = a_j] + P(rest | x) f(y | x).

The classifier forest gives P, and `ContinuousPart` gives f. The classifier also sees the mean
normal score under f, because a cap or a zero is likely where the other values come near it.
"""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._domain.marginal_fitting import SortedSample
from .._ensemble.distinct_rows import DistinctRows
from .._ensemble.observations import to_observations
from .._estimator.jobs import Jobs
from .._input.batch import Batch
from .._input.column_types import ColumnType, category_mask
from .._tree.hashing import hash_values
from .._typing import Floats
from .continuous_fitting import fit_continuous_part, with_new_groups
from .continuous_part import UNBOUNDED_WEIGHT, ContinuousPart
from .distribution import PredictiveDistribution
from .far_targets import repeated_far_values, trusted_range
from .forests import TreeParameters
from .target import TargetScales, natural_limits

# So many rows with only two values make atoms of both.
_MIN_ROWS_OF_PAIR = 50


@stored
@dataclass
class ConditionalModel:
    """`classifier` has an outcome for each atom and, unless all rows are atoms, for the rest."""

    atoms: Floats
    classifier: CategoricalModel
    continuous: ContinuousPart

    @classmethod
    def fit(
        cls,
        batch: Batch,
        y: Floats,
        types: list[ColumnType],
        grid: Grid | None,
        parameters: TreeParameters,
        random: np.random.Generator,
        jobs: Jobs,
        *,
        stays_in_range: bool,
        atoms: Floats | None = None,
    ) -> "ConditionalModel":
        """Fit a dense batch.

        With `stays_in_range`, no trend is followed beyond the data, and no sign is ever new.
        `atoms` are found unless they are given.
        """
        distinct = DistinctRows.of(batch, y, batch.X)
        X = distinct.batch.X
        y = distinct.y
        counts = distinct.batch.counts
        groups = distinct.groups
        whole = EmpiricalDistribution(y, distinct.batch.effective_weights)
        atoms = find_atoms(y, whole, grid) if atoms is None else atoms
        places = np.searchsorted(atoms, y)
        labels = np.where(np.append(atoms, np.nan)[places] == y, places, len(atoms))
        is_rest = labels == len(atoms)
        rest = np.flatnonzero(is_rest | ~is_rest.any())
        rows = to_observations(
            X[rest],
            y[rest],
            counts[rest],
            category_mask(types),
            random,
            None if groups is None else groups[rest],
        )
        limits = natural_limits(whole, however_far=stays_in_range)
        target = TargetScales.fit(
            rows.y, rows.weights, whole, grid, limits, trusted_range(rows.X, rows.y, rows.weights)
        )
        continuous, oob_scores = fit_continuous_part(
            rows, target, types, parameters, random, jobs, extrapolates=not stays_in_range
        )
        if parameters.finds_groups and batch.groups is None:
            continuous = with_new_groups(continuous, rows, types, parameters, random, jobs)
        mean_score = np.zeros(len(y))
        if len(atoms):
            unseen = np.delete(np.arange(len(y)), rest)
            mean_score[rest[rows.sources]] = oob_scores
            mean_score[unseen] = continuous.noisy_mean_score(X[unseen], parameters, random, jobs)
            # One row stands for all of an atom's at the same X, so noise would mark them all.
            patterns = np.unique(hash_values(X), return_inverse=True)[1]
            is_shared = (np.bincount(patterns) > 1) & (np.bincount(patterns, ~is_rest) > 0)
            if len(shared := np.flatnonzero(is_shared[patterns])):
                mean_score[shared] = continuous.mean_score(X[shared], jobs)
            # Out-of-bag scores are single floats, and more digits would mark the atoms' rows.
            mean_score = mean_score.astype(np.float32).astype(float)
        outcomes = Batch(
            counts, labels.astype(np.int32), int(labels.max()) + 1, np.c_[X, mean_score], groups
        )
        classifier = CategoricalModel.fit(
            outcomes, [*types, ColumnType()], parameters.for_classes(), random, jobs
        )
        return cls(atoms, classifier, continuous)

    def distribution(self, X: Floats, jobs: Jobs) -> PredictiveDistribution:
        """Predict for a dense table."""
        return self.parts(X, jobs)[0]

    def parts(
        self, X: Floats, jobs: Jobs
    ) -> tuple[PredictiveDistribution, PredictiveDistribution, Floats]:
        """Give the whole distribution, that without the atoms, and the outcomes' log weights."""
        parameters = self.continuous.parameters(X, jobs)
        log_probabilities = self.classifier.log_proba(np.c_[X, parameters.mean_score], jobs)
        if log_probabilities.shape[1] == len(self.atoms):
            log_probabilities = np.c_[
                log_probabilities + np.log1p(-(UNBOUNDED_WEIGHT**2)),
                np.full(len(X), 2 * np.log(UNBOUNDED_WEIGHT)),
            ]
        continuous = self.continuous.target, parameters, self.continuous.mixture(parameters)
        return (
            PredictiveDistribution(self.atoms, log_probabilities, *continuous),
            PredictiveDistribution(self.atoms[:0], np.zeros((len(X), 1)), *continuous),
            log_probabilities,
        )

    def gains(self, jobs: Jobs) -> Floats:
        """Give what each column says about the target to the average member, in nats."""
        continuous = self.continuous.gains
        of_atoms = self.classifier.gains(len(continuous) + 1, jobs)
        return continuous * (1 + of_atoms[-1] / (continuous.sum() or 1)) + of_atoms[:-1]


def find_atoms(y: Floats, whole: EmpiricalDistribution, grid: Grid | None) -> Floats:
    """List the values that get a probability of their own. `y` is that of distinct rows."""
    if len(whole.values) <= 2:
        has_enough_rows = whole.total >= (3 if len(whole.values) == 1 else _MIN_ROWS_OF_PAIR)
        return whole.values[: 2 * has_enough_rows]
    sample = SortedSample.of(whole, grid)
    places = np.clip((whole.values - sample.origin) / sample.unit, *sample.positions[[0, -1]])
    is_atom = np.isin(np.rint(places) if grid else places, sample.positions[sample.atoms()])
    # One heavy row is no atom: its value must occur in other rows too, unless all are heavy.
    n_rows = np.bincount(np.searchsorted(whole.values, y))
    is_atom &= (n_rows > 1) | is_atom.all() | (whole.counts > whole.total / 10)
    return np.union1d(whole.values[is_atom], repeated_far_values(y))
