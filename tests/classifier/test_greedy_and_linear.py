"""The greedy trees and the linear model, each against a plain reference."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln, xlogy
from sklearn.metrics import log_loss
from support import any_seed, make

from skbayestree import BayesForestClassifier
from skbayestree._classifier.forest.greedy.growing import TreeGrower
from skbayestree._classifier.forest.greedy.posterior import Posterior
from skbayestree._classifier.forest.greedy.routing import find_leaves
from skbayestree._classifier.forest.greedy.trees import GreedyTrees, LeafCounts
from skbayestree._classifier.forest.linear.design import Design
from skbayestree._classifier.forest.linear.discriminant import Discriminant, Moments
from skbayestree._ensemble.distinct_rows import DistinctRows
from skbayestree._features.category_ordering import acts_as_codes
from skbayestree._input.batch import Batch, WeightedLabels

PRIOR = np.array([0.1, 0.3, 0.2])
SPLIT_PRIOR = 0.7


def grown(table, rows, *, is_category=(0, 0, 1), partners=(0, 1, -1), **settings):
    grower = TreeGrower(
        table, rows.labels, rows.counts, 3, np.uint8(is_category), np.int32(partners)
    )
    defaults = {"n_candidates": 3, "sample_size": 384}
    defaults |= {"random_thresholds": False, "min_rows": 2, "max_leaves": 8, "max_depth": 99}
    return grower.grow(np.arange(table.shape[1]), seed=1, **(defaults | settings))


def random_rows(rng, n_rows, weights=(1.0,)):
    table = (rng.integers(256, size=(3, n_rows)) // [[1], [1], [40]]).astype(np.uint8)
    labels = (table[0] / 200 + table[1] / 200 + table[2] % 2 + rng.random(n_rows)).astype(np.int32)
    return table, WeightedLabels(rng.choice(weights, n_rows), labels % 3, 3)


def path_of(nodes, subsets, row):
    path = [0]
    while (node := nodes[path[-1]])["left"]:
        value = (int(row[node["first"]]) + int(row[node["second"]] ^ node["flip"])) // 2
        is_right = value > node["threshold"]
        if node["subset"] >= 0:
            is_right = np.unpackbits(subsets[node["subset"]], bitorder="little")[value]
        path.append(int(node["left"]) + int(is_right))
    return path


def prunings(nodes, node=0):
    """Yield the prior probability and the cells of every pruning."""
    if not (left := nodes[node]["left"]):
        yield 1.0, [node]
        return
    yield 1 - SPLIT_PRIOR, [node]
    for (p, cells), (q, others) in itertools.product(
        prunings(nodes, left), prunings(nodes, left + 1)
    ):
        yield SPLIT_PRIOR * p * q, cells + others


def enumerated(nodes, paths, labels, weights, path):
    counts = np.zeros((len(nodes), 3))
    for row_path, label, weight in zip(paths, labels, weights, strict=True):
        counts[row_path, label] += weight
    logs = (gammaln(counts + PRIOR) - gammaln(PRIOR)).sum(axis=1)
    logs += gammaln(PRIOR.sum()) - gammaln(counts.sum(axis=1) + PRIOR.sum())
    total = np.zeros(3)
    for prior, cells in prunings(nodes):
        (cell,) = set(cells) & set(path)
        total += (
            prior
            * np.exp(logs[cells].sum())
            * (counts[cell] + PRIOR)
            / (counts[cell] + PRIOR).sum()
        )
    return total / total.sum()


@pytest.mark.parametrize("weights", [(1.0,), (0.5, 1.0, 7.0)])
@pytest.mark.parametrize("random_thresholds", [False, True])
def test_a_tree_predicts_the_average_over_its_prunings(random_thresholds, weights, rng):
    table, rows = random_rows(rng, 50, weights)
    nodes, subsets = grown(table, rows, random_thresholds=random_thresholds)
    assert len(nodes) == 15
    paths = [path_of(nodes, subsets, row) for row in table.T]
    leaves = find_leaves(nodes, subsets, table)
    counts = LeafCounts.of(leaves, rows, len(nodes))
    predicted = GreedyTrees.joined([(nodes, subsets, counts)] * 2, PRIOR, SPLIT_PRIOR)
    predicted = predicted.summed_probabilities(table) / 2
    posterior = Posterior(PRIOR, SPLIT_PRIOR)
    posterior.update(nodes, counts.cells, counts.amounts)
    left_out = posterior.left_out_probabilities(leaves, rows.labels, rows.counts)
    for row in range(20):
        others = rows.counts * (np.arange(50) != row)
        assert_allclose(
            predicted[row], enumerated(nodes, paths, rows.labels, rows.counts, paths[row])
        )
        assert_allclose(left_out[row], enumerated(nodes, paths, rows.labels, others, paths[row]))


def test_rows_reach_their_leaves_in_blocks_of_any_size(rng):
    table, rows = random_rows(rng, 17_000)
    nodes, subsets = grown(table, rows, max_leaves=300)
    assert len(subsets) and (nodes["first"] != nodes["second"]).any()
    leaves = find_leaves(nodes, subsets, table)
    assert_array_equal(leaves[::20], [path_of(nodes, subsets, row)[-1] for row in table.T[::20]])
    assert_array_equal(find_leaves(nodes, subsets, table[:, :5].copy()), leaves[:5])


def test_the_best_threshold_leaves_the_least_entropy(rng):
    table, rows = random_rows(rng, 200)
    nodes, subsets = grown(table, rows, is_category=(0, 0, 0), partners=(-1, -1, -1), max_depth=1)

    def entropy(is_right):
        counts = np.bincount(3 * is_right + rows.labels, minlength=6).reshape(2, 3)
        return xlogy(counts.sum(axis=1), counts.sum(axis=1)).sum() - xlogy(counts, counts).sum()

    least = min(entropy(column > threshold) for column in table for threshold in range(256))
    assert_allclose(entropy(find_leaves(nodes, subsets, table) == 2), least)


def test_the_linear_model_leaves_a_row_out_exactly(rng):
    ranks, rows = random_rows(rng, 60, (0.5, 1.0, 3.0))
    bin_counts = [np.bincount(column, minlength=256).astype(float) for column in ranks]
    design = Design.fit(np.arange(3), bin_counts, np.array([False, False, True]))
    encoded = design.as_bytes(ranks)
    ((_, features),) = design.blocks(encoded)
    model, scores = Discriminant.fit(Moments.of(design, encoded, rows), features, rows, rows.counts)
    for row in range(10):
        weights = rows.counts * (np.arange(60) != row)
        others = Moments.of(design, encoded, WeightedLabels(weights, rows.labels, 3))
        expected = Discriminant(others, model.penalty, model.temperature).scores(features[row])
        assert_allclose(scores[row] - scores[row, 0], expected - expected[0], atol=1e-6)


def held_out_loss(X, y, n_rows):
    model = make(BayesForestClassifier, n_estimators=32).fit(X[:n_rows], y[:n_rows])
    return log_loss(y[n_rows:], model.predict_proba(X[n_rows:]))


@any_seed
def test_a_slanted_boundary_is_followed(rng):
    X = rng.normal(size=(4000, 20))
    assert held_out_loss(X, X.sum(axis=1) + rng.logistic(size=4000) > 0, 1000) < 0.31


def test_copies_do_not_make_codes_of_numbers(rng):
    values = rng.integers(300, size=300).repeat(6).astype(float)
    labels = rng.integers(2, size=300, dtype=np.int32).repeat(6)
    as_independent = Batch(None, labels, 2, np.c_[values, np.arange(1800)])
    batch = replace(as_independent, groups=np.arange(300).repeat(6))
    as_copies = DistinctRows.of(batch, batch.X, np.zeros(2, bool))[0]
    assert acts_as_codes(values, as_independent)
    assert not acts_as_codes(as_copies.X[:, 0], as_copies)


@any_seed
def test_an_effect_may_differ_by_category(rng):
    codes = rng.integers(60, size=5000)
    X = pd.DataFrame({"shop": np.char.add("s", codes.astype(str)), "x": rng.normal(size=5000)})
    assert held_out_loss(X, 3 * (-1) ** codes * X.x + rng.logistic(size=5000) > 0, 2400) < 0.5


@pytest.mark.slow
@any_seed
def test_screening_finds_signal_and_takes_no_confidence_from_noise(rng):
    X = rng.normal(size=(700, 2000)).astype(np.float32)
    y = rng.random(700) < 0.5
    # The three fits share no rows, so that no chance column misleads them all.
    losses = [
        held_out_loss(np.roll(X, shift, 0), np.roll(y, shift), 100) for shift in (0, 200, 400)
    ]
    assert np.median(losses) < 0.72
    X[y, -5:] += 1.2
    assert held_out_loss(X, y, 200) < 0.45


@pytest.mark.slow
def test_memory_does_not_grow_as_categories_times_classes(rng):
    y = np.arange(40_000) % 400
    X = pd.DataFrame(
        {"id": np.char.add("u", np.arange(40_000).astype(str)), "x": y + rng.random(40_000)}
    )
    tracemalloc.start()
    make(BayesForestClassifier, n_estimators=2).fit(X, y).partial_fit(X.assign(id=X.id + "b"), y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 400 * 8 * 0.8
