"""The part that follows slanted boundaries: the linear model of `discriminant.py`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax

from ...._codec import stored
from ...._ensemble.stacking import Inputs, WeightPrior
from ...._estimator.jobs import Jobs
from ...._input.batch import WeightedLabels
from ...._typing import Floats
from ..part import Part, Rows
from ..training_rows import TrainingRows
from .design import Design
from .discriminant import Discriminant, Moments, tuning_rows

INPUT_NAME = "linear model"
# A linear model may be sure and wrong, so this much of its probability goes to the class shares.
_DOUBT = 1e-4


@stored
@dataclass(frozen=True)
class LinearModel(Part):
    """The features that are made of a row's bins, and the discriminant on those."""

    design: Design
    discriminant: Discriminant

    @classmethod
    def fit(
        cls, training: TrainingRows, random: np.random.Generator, jobs: Jobs
    ) -> tuple["LinearModel", Inputs]:
        """Sum up the rows. The out-of-bag inputs are exact leave-one-out predictions."""
        design = training.design
        oob = training.out_of_bag
        encoded = design.as_bytes(training.ranks)
        moments = Moments.of(design, encoded, training.labels)
        # Where the inputs are not needed, the rows that tune the model are enough.
        used = (
            slice(None) if training.calibrates else tuning_rows(len(oob.rows), len(moments.counts))
        )
        features = np.concatenate([block for _, block in design.blocks(encoded[:, oob.rows[used]])])
        rows = WeightedLabels(oob.counts[used], oob.labels[used], training.labels.n_classes)
        discriminant, scores = Discriminant.fit(moments, features, rows, oob.removed[used])
        return cls(design, discriminant), _inputs_of(scores, training.log_prior)

    @property
    def weight_priors(self) -> Mapping[str, WeightPrior]:
        return {INPUT_NAME: WeightPrior(0.1)}

    def inputs(self, rows: Rows, names: Collection[str], jobs: Jobs) -> Inputs:
        blocks = self.design.blocks(self.design.as_bytes(rows.ranks))
        scores = np.concatenate([self.discriminant.scores(features) for _, features in blocks])
        return _inputs_of(scores, rows.log_prior)

    def count(self, rows: Rows, labels: WeightedLabels, jobs: Jobs) -> Moments:
        return Moments.of(self.design, self.design.as_bytes(rows.ranks), labels)

    def held_rows(self) -> Moments:
        return self.discriminant.moments

    def plus(self, counts: Moments, sign: int) -> "LinearModel":
        return replace(self, discriminant=self.discriminant.plus(counts, sign))

    def emptied(self) -> "LinearModel":
        moments = self.discriminant.moments.emptied()
        return replace(self, discriminant=replace(self.discriminant, moments=moments))


def _inputs_of(scores: Floats, log_prior: Floats) -> Inputs:
    """Turn scores by row and class into an input by class and row."""
    log_ratios = log_softmax(scores.T + log_prior, axis=0) - log_prior
    return {INPUT_NAME: np.log(np.exp(log_ratios) + _DOUBT)}
