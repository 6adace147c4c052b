"""No row's own label reaches the stacking inputs that calibrate on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss
from support import any_seed, every_classifier, make

from skbayestree import BayesForestClassifier
from skbayestree._classifier.forest import fitting
from skbayestree._classifier.forest.greedy.forest import GreedyForest
from skbayestree._classifier.forest.linear.model import LinearModel
from skbayestree._classifier.forest.training_rows import ForestSettings, TrainingRows
from skbayestree._ensemble.distinct_rows import DistinctRows
from skbayestree._estimator.jobs import Jobs
from skbayestree._features.category_encoder import CategoryEncoder
from skbayestree._input.batch import Batch
from skbayestree._input.parameters import parse_options

N_ROWS = 400
# Text is always cross-fitted.
PARTS = [kind for kind in fitting.PARTS if kind.__name__ != "TextTerms"]


def inputs_by_row(training, row=None):
    """Fit every part, with one distinct row's label changed and the plan as it was."""
    labels = training.labels.labels.copy()
    batch_labels = training.batch.labels.copy()
    if row is not None:
        labels[row] = batch_labels[training.picks[row]] = 1 - labels[row]
    training = replace(
        training,
        labels=replace(training.labels, labels=labels),
        batch=replace(training.batch, labels=batch_labels),
        members=[],
    )
    found = {}
    for kind in PARTS:
        inputs = kind.fit(training, np.random.default_rng(0), Jobs())[1]
        # With the prior added back, an input is the part's own log odds.
        log_odds = np.diff(np.array(list(inputs.values())) + training.log_prior, axis=1)[:, 0]
        found[kind] = log_odds[:, np.argsort(training.out_of_bag.rows)]
    return found


@pytest.mark.slow
def test_a_label_does_not_reach_its_own_inputs(rng):
    """The members leave a row out exactly.

    The other parts take the class shares, a penalty and a temperature from all rows, of which one
    label is 1 / 400. The penalty may jump to its neighbour on a grid.
    """
    X = np.c_[rng.normal(size=(N_ROWS, 3)), rng.random((N_ROWS, 3)) < 0.1]
    y = (X[:, 0] + X[:, 3] + rng.logistic(size=N_ROWS) > 0).astype(np.int32)
    options = parse_options("auto", 0, 6)
    rows, _ = DistinctRows.of(Batch(None, y, 2, X), X, np.zeros(6, bool))
    training = TrainingRows.of(rows, CategoryEncoder.none(), options, ForestSettings(32))
    before = inputs_by_row(training)
    shifts = {kind: [] for kind in PARTS}
    for row in range(24):
        towards_label = 1 - 2 * training.labels.labels[row]
        for kind, after in inputs_by_row(training, row).items():
            shifts[kind].append(towards_label * (after - before[kind])[:, row])
    assert_allclose(shifts.pop(PARTS[0]), 0, atol=1e-8)
    assert np.abs(shifts.pop(GreedyForest)).max() < 0.01
    assert np.abs(shifts.pop(LinearModel)).mean() < 0.05
    assert max(np.abs(shift).max() for shift in shifts.values()) < 0.02


@every_classifier
@any_seed
def test_useless_categories_give_no_confidence(kind, rng):
    losses = []
    for _ in range(3):
        X = pd.DataFrame(np.char.add("k", rng.integers(50, size=(2500, 4)).astype(str)))
        y = rng.integers(2, size=2500)
        losses.append(log_loss(y[500:], make(kind).fit(X[:500], y[:500]).predict_proba(X[500:])))
    assert np.mean(losses) < 0.71


@any_seed
def test_a_few_rows_of_a_class_among_very_many_are_learned(rng):
    X, y = rng.normal(size=(100_050, 2)), np.arange(100_050) >= 99_994
    X[y] = rng.normal(6, 0.3, (56, 2))
    model = make(BayesForestClassifier).fit(X[:100_000], y[:100_000])
    assert model.predict(X[100_000:]).mean() > 0.9
