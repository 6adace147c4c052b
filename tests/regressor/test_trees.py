"""Both kinds of conditional tree, against an enumeration of their prunings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import Recursion, counted
from scipy import stats
from scipy.special import logsumexp

from skbayestree._ensemble.resampling import Resampling
from skbayestree._regressor.trees.fitted_trees import HistogramTree, LinearTree
from skbayestree._regressor.trees.forests import TreeBuilder, TreeParameters
from skbayestree._regressor.trees.histogram_growth import HistogramGrower
from skbayestree._regressor.trees.linear_growth import LinearGrower
from skbayestree._regressor.trees.linear_prediction import node_probabilities

NO_CUT, OWN_LINE, FIRST_OBLIQUE = -1, -2, -3


def prunings(nodes, split_prior, node=0):
    """List each pruning's log prior and leaves."""
    if nodes["cut"][node] == NO_CUT:
        return [(0.0, [node])]
    lower, upper = (prunings(nodes, split_prior, n) for n in (node + 1, nodes["upper"][node]))
    parted = [(np.log(split_prior) + p + q, a + b) for p, a in lower for q, b in upper]
    return [(np.log1p(-split_prior), [node]), *parted]


def averaged(nodes, split_prior, cells):
    """`cells` has each node's log evidence, its rows, and its answers for them."""
    trees = prunings(nodes, split_prior)
    assert len(trees) > 5
    logs = np.array([prior + sum(cells[leaf][0] for leaf in leaves) for prior, leaves in trees])
    total = np.zeros_like(cells[0][2])
    for weight, (_, leaves) in zip(np.exp(logs - logsumexp(logs)), trees, strict=True):
        for _, rows, answers in map(cells.get, leaves):
            total[rows] += weight * answers
    return logsumexp(logs), total


def bayesian_line(X, y, strength, prior_variance):
    """Give the log evidence, the fitted values and the variance, from the whole covariance."""
    spread = X.std(axis=0)
    X = (X - X.mean(axis=0))[:, spread > 1e-6] / spread[spread > 1e-6]
    signal = 1 + X @ X.T / strength
    covariance = signal + np.eye(len(y))
    solved = np.linalg.solve(covariance, y)
    evidence = stats.multivariate_t(shape=prior_variance * covariance, df=4).logpdf(y)
    return evidence, signal @ solved, (4 * prior_variance + y @ solved) / (4 + len(y))


@pytest.mark.parametrize("seed", range(6))
def test_lines_are_the_average_over_all_prunings(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(90, 4)).astype(np.float32)
    y = np.abs(X[:, 0] + X[:, 1]) + X[:, 2] / 2 + rng.normal(0, 0.6, 90)
    everyone, rules = np.arange(90), TreeParameters(1, max_depth=4 - seed % 2, min_leaf=5)
    nodes, directions, columns, slopes, _, records = LinearGrower(
        X, everyone, np.ones(90), y, rules, seed
    ).grow()
    cells = {}

    def visit(index, rows, before, variance):
        node, part = nodes[index], X[rows].astype(float)
        used = np.unique(node["columns"]) if index else columns
        evidence, line, variance = bayesian_line(
            part[:, used], y[rows] - before, records[index, 3], variance
        )
        cells[index] = evidence, rows, np.c_[before + line, np.full(len(rows), np.log(variance))]
        if (cut := node["cut"]) == NO_CUT:
            return
        values = line if cut == OWN_LINE else part[:, max(cut, 0)]
        if cut <= FIRST_OBLIQUE:
            values = part[:, node["columns"]] @ directions[FIRST_OBLIQUE - cut]
        is_upper = values > node["threshold"]
        for child, half in (index + 1, ~is_upper), (node["upper"], is_upper):
            visit(child, rows[half], (before + line)[half], variance)

    visit(0, everyone, np.zeros(90), 1.0)
    expected_evidence, expected = averaged(nodes, 0.7, cells)
    node_probability, evidence = node_probabilities(nodes["upper"], records[:, 0], 0.7)
    tree = LinearTree(nodes, directions, columns, slopes, 4)
    assert evidence == pytest.approx(expected_evidence, abs=1e-3)
    assert_allclose(tree.pruned(node_probability, 0).predict(X, everyone).T, expected, atol=1e-4)
    assert_allclose(tree.pruned(node_probability, 0.02).predict(X, everyone).T, expected, atol=0.05)


@pytest.mark.parametrize("shift", [0, 3, 5])
def test_histograms_are_the_average_over_all_prunings(shift, rng):
    X, weights = rng.normal(size=(60, 2)).astype(np.float32), rng.choice([0.5, 1, 2], 60)
    bins = np.clip(np.rint(4 + X[:, 0] + rng.normal(size=60)), 0, 7)
    everyone, rules = np.arange(60), TreeParameters(1, max_depth=3)
    forks, masses, _, evidence = HistogramGrower(X, everyone, weights, bins, rules, shift).grow(
        0.7, 0, 3, shift, 0.8, 0.4
    )
    paper, cells = Recursion(0.8, 0.4, is_end=lambda cell: len(cell) == 3), {}
    strings = [f"{(number + shift) % 8:03b}" for number in range(8)]

    def visit(index, rows):
        held = counted([strings[int(number)] for number in bins[rows]], weights[rows])
        here = paper.log_evidence(held)
        chances = [np.exp(paper.log_evidence([*held, (new, 1)]) - here) / 8 for new in strings]
        cells[index] = here, rows, np.tile(chances, (len(rows), 1))
        if (fork := forks[index])["cut"] != NO_CUT:
            is_upper = X[rows, fork["cut"]] > fork["threshold"]
            visit(index + 1, rows[~is_upper])
            visit(fork["upper"], rows[is_upper])

    visit(0, everyone)
    expected_evidence, expected = averaged(forks, 0.7, cells)
    assert evidence == pytest.approx(expected_evidence)
    assert_allclose(HistogramTree(forks, masses, 2).predict(X, everyone), expected, rtol=1e-5)


def test_noise_leaves_a_small_tree(rng):
    X, everyone = rng.normal(size=(2000, 3)).astype(np.float32), np.arange(2000)
    grown = LinearGrower(
        X, everyone, np.ones(2000), rng.normal(size=2000), TreeParameters(1), 0
    ).grow()
    node_probability = node_probabilities(grown[0]["upper"], grown[-1][:, 0], 0.02)[0]
    assert len(LinearTree(*grown[:4], 3).pruned(node_probability, 0.02).nodes) < len(grown[0]) / 10


def test_rounding_changes_a_tree_far_less_than_its_noise(rng):
    X = rng.normal(size=(400, 4)).astype(np.float32)
    y = np.abs(X[:, 0]) + X[:, 2] + rng.normal(0, 0.3, 400)
    everyone, answers = np.arange(400), []
    for rounds in False, True:
        grower = LinearGrower(X, everyone, np.ones(400), y, TreeParameters(1, max_depth=1), 0)
        nodes, directions, columns, slopes, _, records = grower.grow(rounds=rounds)
        probabilities = node_probabilities(nodes["upper"], records[:, 0], 0.7)[0]
        tree = LinearTree(nodes, directions, columns, slopes, 4).pruned(probabilities, 0)
        answers.append((tree.rounded() if rounds else tree).predict(X, everyone))
    standard_error = 0.3 * np.sqrt(5 / 200)  # of a line with five terms, on half of the rows
    assert 0 < np.sqrt(np.mean((answers[0] - answers[1]) ** 2, axis=1)).max() < standard_error / 5


@pytest.mark.parametrize("n_columns", [1, 2, 3, 7, 8, 9, 40])
def test_the_width_of_the_processors_vectors_changes_no_bit(n_columns, rng):
    X = rng.normal(size=(2001, n_columns)).astype(np.float32)
    y = np.abs(X.sum(axis=1)) + rng.normal(size=2001)
    arguments = X, np.arange(2001), rng.uniform(0.5, 2, 2001), y, TreeParameters(1), 0
    narrow, wide = (LinearGrower(*arguments).grow(wide_vectors=flag) for flag in (False, True))
    assert [part.tobytes() for part in narrow] == [part.tobytes() for part in wide]


def test_the_cut_is_the_one_that_plain_sums_prefer(rng):
    """Two-valued columns offer one cut each, and 48 tries reach both."""
    for seed in range(20):
        X = rng.integers(2, size=(203, 2)).astype(np.float32)
        weights = rng.uniform(0.5, 2, 203)
        y = rng.normal(size=203) * np.exp(X @ rng.normal(0, 0.5, 2))
        grower = LinearGrower(X, np.arange(203), weights, y, TreeParameters(1, max_depth=1), seed)
        nodes, _, columns, slopes, _, records = grower.grow()
        residuals = y - nodes["intercept"][0] - X[:, columns] @ slopes

        def cost(half, residuals=residuals, weights=weights, variance=records[0, 2]):
            w, r = weights[half], residuals[half]
            squares = w @ r**2 - (w @ r) ** 2 / (w.sum() + 1)
            return (w.sum() + 4) * np.log((squares + 4 * variance) / (w.sum() + 4))

        if nodes["cut"][0] != OWN_LINE:
            assert nodes["cut"][0] == np.argmin([cost(x == 0) + cost(x == 1) for x in X.T])


def test_a_tree_that_is_cut_back_ignores_its_small_cells(rng):
    X = rng.normal(size=(600, 2)).astype(np.float32)
    y = np.sin(4 * X[:, 0]) + rng.normal(0, 0.1, 600)
    everyone, rules = np.arange(600), TreeParameters(1)
    builder = TreeBuilder(X, np.ones(600), lambda _: y, rules, Resampling(everyone), 0, 0)
    grown = builder.grown_linear_tree(0, everyone)
    probabilities = grown.under_priors(replace(rules, min_split=100), X, everyone)[0][0]
    forks = np.flatnonzero(grown.tree.nodes["cut"] != NO_CUT)
    assert_array_equal(probabilities[forks + 1] > 0, grown.sizes[forks] >= 100)
