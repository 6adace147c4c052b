"""partial_fit, forget and merge."""

import pickle

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test
from support import (
    CLASSIFIERS,
    DENSITIES,
    assert_refused,
    assert_same_model,
    every_classifier,
    every_density,
    every_density_and_classifier,
    every_updatable,
    make,
    mixed_table,
    ties_allowed,
)

from skbayestree import BayesTreeClassifier, BayesTreeDensity
from skbayestree._estimator.jobs import Jobs
from skbayestree._estimator.lattice_forest import LatticeForest
from skbayestree._estimator.member import Member
from skbayestree._tree.lattice.row_counts import RowCounts


def fresh_fit(template, X, y, counts):
    """Build every tree in one pass on the template's domain, without the editing kernel."""
    fresh = template.empty_copy()
    if counts.any():
        model, batch = fresh._model, fresh._read_batch(X, y, counts)
        if hasattr(model, "forest"):
            row_counts = RowCounts.of(model.lattice.locate(batch.X)[0], batch.weights)
            model.forest = LatticeForest.build(
                model.lattice.scales, model.forest.specifications, row_counts, Jobs()
            )
            return fresh
        rows = model.prepare(model.select(batch.X))
        if hasattr(model, "parts"):
            shared = model._rows(batch.X, model.select(batch.X))
            model.parts = [part.plus(part.count(shared, batch, Jobs()), 1) for part in model.parts]
        model.members = [
            Member.build(
                m.partition, m.partition.encode(rows), batch, m.tree.split_prior, m.tree.alpha
            )
            for m in model.members
        ]
    return fresh


@every_density_and_classifier
@ties_allowed
@pytest.mark.slow
def test_any_history_equals_a_fresh_fit(kind, rng):
    X, y = mixed_table(rng, 60)
    X[-5:, 2] = 10 ** np.arange(3, 8)  # keys that outgrow the first batch's
    template = make(kind).partial_fit(X[:40], y[:40])
    batches = st.lists(st.tuples(st.integers(0, 59), st.sampled_from([0.25, 1, 1, 3])), min_size=1)

    class History(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.model, self.counts = template.empty_copy(), np.zeros(60)

        def learn(self, model, batch):
            rows, counts = map(np.array, zip(*batch, strict=True))
            np.add.at(self.counts, rows, counts)
            return model.partial_fit(X[rows], y[rows], sample_weight=counts)

        @rule(batch=batches)
        def add(self, batch):
            self.learn(self.model, batch)

        @rule(batch=batches)
        def merge(self, batch):
            self.model.merge(self.learn(template.empty_copy(), batch))

        @rule(stride=st.integers(1, 9), share=st.sampled_from([0.5, 1]))
        def remove(self, stride, share):
            rows = np.flatnonzero(self.counts)[::stride]
            if len(rows):
                self.model.forget(X[rows], y[rows], sample_weight=share * self.counts[rows])
                self.counts[rows] *= 1 - share

        @rule()
        def reload(self):
            self.model = pickle.loads(pickle.dumps(self.model))

        @invariant()
        def equals_a_fresh_fit(self):
            assert_same_model(self.model, fresh_fit(template, X, y, self.counts), X)

    run_state_machine_as_test(History, settings=settings(max_examples=15, stateful_step_count=15))


@pytest.mark.parametrize("kind", [BayesTreeDensity, BayesTreeClassifier])
def test_row_by_row_equals_fit(kind, rng):
    X, y = rng.random((300, 3)), np.arange(300) % 2
    fixed = {"bounds": (0, 1), "resolution": 0, "feature_order": None}
    online = kind(**fixed).partial_fit(X[:2], y[:2])
    for row in range(2, 300):
        online.partial_fit(X[[row]], y[[row]])
    assert_same_model(online, kind(**fixed).fit(X, y), X)


@every_updatable
@ties_allowed
def test_a_model_can_merge_with_itself(kind, rng):
    X, y = mixed_table(rng)
    model = make(kind).fit(X, y)
    twice = model.empty_copy().partial_fit(X, y, sample_weight=np.full(len(X), 2))
    assert_same_model(model.merge(model), twice, X)


@every_density_and_classifier
def test_refused_updates_leave_the_model_as_it_was(kind, rng):
    X, y = mixed_table(rng)
    model = make(kind, bounds=(-20, 20)).fit(X, y)
    too_much = np.append(np.ones(len(X) - 1), 1000)
    for message, call in [
        ("never added", lambda: model.forget(X, y, sample_weight=too_much)),
        ("outside the bounds", lambda: model.partial_fit(X + np.array([19, 0, 0]), y)),
        ("features", lambda: model.partial_fit(X[:, :2], y)),
        ("domains", lambda: model.merge(make(kind, bounds=(-30, 30)).fit(X, y))),
        ("domains|priors", lambda: model.merge(make(kind, bounds=(-20, 20), alpha=7).fit(X, y))),
        ("negative", lambda: model.fit(X[:, :2], y, sample_weight=-too_much)),
    ]:
        assert_refused(model, ValueError, message, call)
    other = next(other for other in DENSITIES + CLASSIFIERS if other is not kind)
    assert_refused(model, TypeError, "same class", lambda: model.merge(make(other).fit(X, y)))


@every_density
@pytest.mark.parametrize(("first", "later"), [([0.2, 0.7], 1.5), ([0, 1], 2), ([0, 1], 0.25)])
def test_a_guessed_support_refuses_rows_that_it_cannot_hold(kind, first, later):
    model = make(kind, max_depth=None).fit(np.array(first)[:, None])
    assert_refused(model, ValueError, "first batch fixed", lambda: model.partial_fit([[later]]))


@every_classifier
def test_the_first_batch_fixes_the_classes(kind, rng):
    X, y = mixed_table(rng)
    model = make(kind).partial_fit(X, y)
    assert_refused(model, ValueError, "not among the classes", lambda: model.partial_fit(X, y + 1))
    assert_refused(model, ValueError, "differs", lambda: model.partial_fit(X, y, classes=[0, 1, 2]))


def test_a_single_tree_refuses_a_first_missing_value(rng):
    X, y = mixed_table(rng)
    model = BayesTreeClassifier().partial_fit(X, y)
    assert_refused(model, ValueError, "NaN", lambda: model.partial_fit(X * np.nan, y))


@every_classifier
def test_later_classes_can_use_columns_that_the_first_batch_did_not(kind, rng):
    X = rng.integers(2, size=(3000, 6))
    y = np.where(X[:, 5], 2, X[:, 0])
    first = np.flatnonzero(y < 2)[:100]
    model = make(kind).partial_fit(X[first], y[first], classes=[0, 1, 2])
    assert model.partial_fit(X[:2000], y[:2000]).score(X[2000:], y[2000:]) > 0.97


def test_memory_is_bounded_under_a_sliding_window(rng):
    batches = rng.random((300, 10, 2))
    model = BayesTreeDensity(bounds=(0, 1), resolution=0).fit(batches[:10].reshape(-1, 2))
    for old, new in zip(batches, batches[10:], strict=False):
        model.partial_fit(new).forget(old)
    tree = model._model.members[0].tree
    assert tree.n_keys == 100
    assert tree.capacity < 400
