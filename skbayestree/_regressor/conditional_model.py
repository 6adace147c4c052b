"""The conditional distribution of one number.

Frequent values a_1, ..., a_k of the target, such as zero or a cap, are atoms:

    p(y | x) = sum_j P(j | x) [y = a_j] + P(rest | x) f(y | x).

The classifier forest gives P, and `ContinuousPart` gives f. The classifier also sees the mean
normal score under f, because a cap or a zero is likely where the other values come near it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._classifier.forest.categorical_model import CategoricalModel
from .._codec import stored
from .._domain.empirical import EmpiricalDistribution
from .._domain.grids import Grid
from .._domain.marginals.fitting import SortedSample
from .._ensemble.distinct_rows import DistinctRows
from .._estimator.jobs import Jobs
from .._input.column_types import ColumnType
from .._tree.hashing import hash_values
from .._typing import Floats
from .distribution import PredictiveDistribution
from .far_targets import repeated_far_values, trusted_range
from .mixture.continuous_fitting import fit_continuous_part
from .mixture.continuous_part import UNBOUNDED_WEIGHT, ContinuousPart
from .mixture.row_mixtures import MixtureParameters
from .target import TargetScales, natural_limits
from .trees.forests import TreeParameters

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
        distinct: DistinctRows,
        types: list[ColumnType],
        grid: Grid | None,
        parameters: TreeParameters,
        random: np.random.Generator,
        jobs: Jobs,
        *,
        stays_in_range: bool,
        atoms: Floats | None = None,
        like: "ConditionalModel | None" = None,
    ) -> "ConditionalModel":
        """Fit dense rows.

        With `stays_in_range`, no trend is followed beyond the data, and no sign is ever new.
        `atoms` are found unless they are given. A model `like` another has its atoms, scales and
        tails, so that one distribution can hold the predictions of both.
        """
        X = distinct.X
        y = distinct.y
        whole = EmpiricalDistribution(y, distinct.effective_weights)
        # A value that repeats within a unit says no more about the target than a weight does.
        of_units = distinct.plan.merge_equal(y, distinct.counts)[0]
        if atoms is None:
            atoms = like.atoms if like else find_atoms(y[of_units], whole, grid)
        places = np.searchsorted(atoms, y)
        labels = np.where(np.append(atoms, np.nan)[places] == y, places, len(atoms))
        is_rest = labels == len(atoms)
        rest = np.flatnonzero(is_rest | ~is_rest.any())
        rows = distinct.take(rest).observations(random)
        if like:
            target = like.continuous.target
        else:
            limits = natural_limits(whole, however_far=stays_in_range)
            trusted = trusted_range(rows.X, rows.y, rows.weights)
            picks, weights = rows.plan.merge_equal(rows.y, rows.weights)
            weights *= weights.sum() / (weights**2).sum()
            target = TargetScales.fit(rows.y[picks], weights, whole, grid, limits, trusted)
        for_rest, for_atoms = jobs.stages(3, len(atoms) > 0)
        continuous, oob_scores = fit_continuous_part(
            rows,
            target,
            types,
            parameters,
            random,
            for_rest,
            extrapolates=not stays_in_range,
            dofs=like.continuous.coefficients.dofs if like else None,
        )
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
        outcomes = replace(
            distinct,
            labels=labels.astype(np.int32),
            n_classes=int(labels.max()) + 1,
            X=np.c_[X, mean_score],
        )
        classifier = CategoricalModel.fit(
            outcomes, [*types, ColumnType()], parameters.for_classes(), random, for_atoms
        )
        return cls(atoms, classifier, continuous)

    def predict(self, X: Floats, jobs: Jobs) -> tuple[MixtureParameters, Floats]:
        """Give the continuous part of each row of a dense table, and its outcomes' log weights."""
        parameters = self.continuous.parameters(X, jobs)
        log_probabilities = self.classifier.log_proba(np.c_[X, parameters.mean_score], jobs)
        if log_probabilities.shape[1] == len(self.atoms):
            log_probabilities = np.c_[
                log_probabilities + np.log1p(-(UNBOUNDED_WEIGHT**2)),
                np.full(len(X), 2 * np.log(UNBOUNDED_WEIGHT)),
            ]
        return parameters, log_probabilities

    def distribution_of(
        self, parameters: MixtureParameters, log_probabilities: Floats
    ) -> PredictiveDistribution:
        """Make the distribution that a result of `predict` describes."""
        mixtures = self.continuous.mixtures(parameters)
        return PredictiveDistribution(self.atoms, log_probabilities, mixtures)

    def distribution(self, X: Floats, jobs: Jobs) -> PredictiveDistribution:
        """Predict for a dense table."""
        return self.distribution_of(*self.predict(X, jobs))

    def parts(
        self, X: Floats, jobs: Jobs
    ) -> tuple[PredictiveDistribution, PredictiveDistribution, Floats]:
        """Give the whole distribution, that without the atoms, and the outcomes' log weights."""
        parameters, log_probabilities = self.predict(X, jobs)
        mixtures = self.continuous.mixtures(parameters)
        return (
            PredictiveDistribution(self.atoms, log_probabilities, mixtures),
            PredictiveDistribution(self.atoms[:0], np.zeros((len(X), 1)), mixtures),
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
