"""A forest of linear trees on one scale of the target, with a boosted second stage."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._codec import stored
from ..._estimator.jobs import Jobs
from ..._typing import Array, Floats
from ..trees.fitted_trees import LinearTree
from ..trees.forests import (
    MAX_OOB_ROWS,
    EnsemblePrediction,
    LinearForest,
    TreeBuilder,
    grow_linear_forest,
    predict_like_out_of_bag,
)
from ..trees.residual_boosting import BoostedTrees, boost_residuals

_SMALL_VARIANCE = 0.1  # as a share of the average row's


class LinearPrediction(NamedTuple):
    """What the forest predicts alone and with its second stage, and what that stage sees."""

    forest: EnsemblePrediction
    boosted: EnsemblePrediction
    table: Array
    means: Floats  # of the forest, as the table holds them


@stored
@dataclass
class LinearPart:
    """The second stage sees the features and, in place of their constant, the forest's mean.

    Chance patterns in few rows or groups mislead all trees alike. So the forest's mean is drawn to
    the target's `centre`, by the `shrinkage` that fits the out-of-bag rows best. A row with less
    than `small_variance` is drawn less, in proportion, since chance cannot move it far.
    """

    trees: list[LinearTree]
    second_stage: BoostedTrees
    centre: float = 0.0
    shrinkage: float = 0.0
    small_variance: float = 0.0

    @classmethod
    def fit(
        cls, builder: TreeBuilder, y: Floats, jobs: Jobs, name: str
    ) -> tuple["LinearPart", LinearPrediction, Floats]:
        """Grow both stages. Also give the out-of-bag prediction, and each feature's gain."""
        for_trees, for_boosting = jobs.stages(4, builder.parameters.boosts)
        trees, forest, gains = grow_linear_forest(builder, y, for_trees, name)
        part = cls(trees, BoostedTrees.none(), centre=float(np.average(y, weights=builder.weights)))
        weights = builder.weights * (forest.n_members > 0)
        offsets = forest.mean - part.centre
        # The mean of the few members that left a row out is noisier than the whole forest's.
        typical = part._forest.predict(builder.table[: MAX_OOB_ROWS // 8], jobs).disagreement.mean()
        noise = np.where(forest.n_members > 1, forest.disagreement, typical)
        noise *= 1 / np.maximum(forest.n_members, 1) - 1 / len(trees)
        variance = max(float(weights @ (offsets**2 - noise)), 1e-300)
        slope = (weights * offsets) @ (y - part.centre) / variance
        part.shrinkage = float(1 - np.clip(slope, 0, 1))
        part.small_variance = _SMALL_VARIANCE * float(
            weights @ forest.variance / (weights.sum() or 1)
        )
        forest = part._shrunken(forest)
        table, means = _with_means(
            builder.table, part._completed_means(forest, builder.table, jobs)
        )
        boosted = forest
        if builder.parameters.boosts:
            part.second_stage, corrections = boost_residuals(
                table,
                y - means,
                builder.weights,
                builder.plan,
                max_depth=builder.parameters.max_depth,
                seed=builder.seed,
                jobs=for_boosting,
            )
            boosted = forest._replace(mean=forest.mean + corrections)
        return part, LinearPrediction(forest, boosted, table, means), gains

    @cached_property
    def _forest(self) -> LinearForest:
        return LinearForest(self.trees)

    def forest_prediction(self, table: Array, jobs: Jobs) -> EnsemblePrediction:
        """Predict the rows of a float32 table, without the second stage."""
        return self._shrunken(self._forest.predict(table, jobs))

    def _shrunken(self, forest: EnsemblePrediction) -> EnsemblePrediction:
        if not self.shrinkage:
            return forest
        shrinkages = self.shrinkage * forest.variance
        shrinkages /= np.maximum(forest.variance, self.small_variance)
        mean = forest.mean + shrinkages * (self.centre - forest.mean)
        return forest._replace(mean=mean, disagreement=(1 - shrinkages) ** 2 * forest.disagreement)

    def predict(self, table: Array, jobs: Jobs) -> LinearPrediction:
        """Predict the rows of a float32 table."""
        forest = self.forest_prediction(table, jobs)
        table, means = _with_means(table, forest.mean)
        boosted = forest._replace(mean=forest.mean + self.second_stage.predict(table))
        return LinearPrediction(forest, boosted, table, means)

    def noisy_means(
        self, table: Array, n_folds: int, random: np.random.Generator, jobs: Jobs
    ) -> Floats:
        """Give new rows means of the forest that are as noisy as out-of-bag ones."""
        prediction = predict_like_out_of_bag(self.trees, table, n_folds, random)
        return self._completed_means(self._shrunken(prediction), table, jobs)

    def _completed_means(self, prediction: EnsemblePrediction, table: Array, jobs: Jobs) -> Floats:
        """Give the out-of-bag means, and the whole forest's for rows that no member left out."""
        in_every_bag = np.flatnonzero(prediction.n_members == 0)
        means = prediction.mean.copy()
        means[in_every_bag] = self.forest_prediction(table[in_every_bag], jobs).mean
        return means


def _with_means(table: Array, means: Floats) -> tuple[Array, Floats]:
    rounded = means.astype(table.dtype)
    return np.column_stack([table[:, :-1], rounded]), rounded.astype(float)
