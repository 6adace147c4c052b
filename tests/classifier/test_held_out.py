"""No row's own label reaches the stacking inputs that calibrate on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import log_loss
from support import every_classifier, make

from skbayestree import BayesForestClassifier
from skbayestree._classifier.forest import fitting
from skbayestree._classifier.forest.greedy.forest import GreedyForest
from skbayestree._classifier.forest.linear_model import LinearModel
from skbayestree._classifier.forest.training_rows import ForestSettings, TrainingRows
from skbayestree._ensemble.copies import copies_under_keys
from skbayestree._ensemble.distinct_rows import DistinctRows
from skbayestree._ensemble.resampling import Resampling, calibration_sample
from skbayestree._estimator.jobs import Jobs
from skbayestree._features.category_encoder import CategoryEncoder
from skbayestree._input.batch import Batch, WeightedLabels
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


def test_a_label_does_not_reach_its_own_inputs(rng):
    """The members leave a row out exactly.

    The other parts take the class shares, a penalty and a temperature from all rows, of which one
    label is 1 / 400. The penalty may jump to its neighbour on a grid.
    """
    X = np.c_[rng.normal(size=(N_ROWS, 3)), rng.random((N_ROWS, 3)) < 0.1]
    y = (X[:, 0] + X[:, 3] + rng.logistic(size=N_ROWS) > 0).astype(np.int32)
    options = parse_options("auto", 0, 6)
    training = TrainingRows.of(
        Batch(None, y, 2, X), CategoryEncoder.none(), options, ForestSettings(32)
    )
    before = inputs_by_row(training)
    shifts = {kind: [] for kind in PARTS}
    for row in range(24):
        towards_label = 1 - 2 * training.labels.labels[row]
        for kind, after in inputs_by_row(training, row).items():
            shifts[kind].append(towards_label * (after - before[kind])[:, row])
    assert_allclose(shifts.pop(PARTS[0]), 0, atol=1e-8)
    assert np.abs(shifts.pop(GreedyForest)).max() < 0.01
    assert np.abs(shifts.pop(LinearModel)).mean() < 0.05
    assert max(np.abs(own).max() for own in shifts.values()) < 0.02


@pytest.mark.parametrize("has_groups", [False, True])
def test_each_observation_is_held_out_of_one_fold_and_absent_from_its_training(has_groups, rng):
    X, y = rng.normal(size=(200, 4)), rng.integers(2, size=200).astype(np.int32)
    groups = np.arange(200) // 5
    X[:, 1] = groups
    batch = Batch(rng.uniform(1, 3, 200), y, 2, X, groups if has_groups else None)
    folds = list(DistinctRows.of(batch, y, X).folds())
    assert_array_equal(
        np.sort(np.concatenate([test.X[:, 0] for _, test, _ in folds])), np.sort(X[:, 0])
    )
    for train, test, _ in folds:
        assert not np.isin(test.X[:, int(has_groups)], train.X[:, int(has_groups)]).any()


def test_rows_that_are_equal_by_chance_go_to_all_folds(rng):
    X, y = rng.integers(5, size=(400, 1)).astype(float), rng.integers(2, size=400).astype(np.int32)
    for train, test, _ in DistinctRows.of(Batch(None, y, 2, X), y, X).folds():
        assert len(train.labels) == len(test.labels) == 10
        assert test.counts.sum() == 100


def test_the_groups_of_a_rare_class_go_to_different_folds(rng):
    groups = np.arange(200) // 5
    X, y = rng.normal(size=(200, 2)), (groups < 4).astype(np.int32)
    folds = DistinctRows.of(Batch(None, y, 2, X, groups), y, X).folds()
    assert [test.labels.sum() for _, test, _ in folds] == [5] * 4


def test_a_run_of_bags_leaves_each_group_out_once(rng):
    groups = rng.integers(30, size=300)
    plan = Resampling.of_rows(300, groups)
    bags = np.array([plan.bag(member, 4, seed=1) for member in range(4, 8)])
    assert_array_equal((~bags).sum(axis=0), 1)
    assert all(not np.isin(groups[bag], groups[~bag]).any() for bag in bags)


def test_the_calibration_sample_keeps_a_rare_class_and_the_class_totals(rng):
    labels = rng.permutation(np.repeat([0, 1, 2], [9000, 3000, 7]))
    rows, counts = calibration_sample(WeightedLabels(None, labels, 3), 1007)
    assert_array_equal(np.bincount(labels[rows]), [500, 500, 7])
    assert_allclose(np.bincount(labels[rows], counts), [9000, 3000, 7])


def test_copies_are_found_under_keys_and_not_among_chance_ties(rng):
    sources = np.repeat(np.arange(100), 3)
    X = np.c_[rng.normal(size=(100, 3))[sources], np.arange(300)]
    groups = copies_under_keys(X, sources % 2)
    assert_array_equal(groups, groups[::3].repeat(3))
    assert len(np.unique(groups)) == 100
    assert (
        copies_under_keys(np.c_[rng.integers(3, size=(300, 4)), np.arange(300)], sources % 2)
        is None
    )


@every_classifier
def test_useless_categories_give_no_confidence(kind, rng):
    X = pd.DataFrame(np.char.add("k", rng.integers(50, size=(2500, 4)).astype(str)))
    y = rng.integers(2, size=2500)
    assert log_loss(y[500:], make(kind).fit(X[:500], y[:500]).predict_proba(X[500:])) < 0.71


def test_a_few_rows_of_a_class_among_very_many_are_learned(rng):
    X, y = rng.normal(size=(100_050, 2)), np.arange(100_050) >= 99_994
    X[y] = rng.normal(6, 0.3, (56, 2))
    model = make(BayesForestClassifier).fit(X[:100_000], y[:100_000])
    assert model.predict(X[100_000:]).mean() > 0.9
