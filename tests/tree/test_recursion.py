"""The single trees against the paper's recursion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import Recursion, counted, cube_string
from support import weights_as_counts

from skbayestree import BayesTreeClassifier, BayesTreeDensity

seeds = pytest.mark.parametrize("seed", range(12))


def random_case(seed, max_depth=None):
    rng = np.random.default_rng(seed)
    s, alpha = rng.uniform(0.05, 0.95), np.exp(rng.uniform(-2, 2))
    X = rng.beta(0.6, 3, (rng.choice([1, 2, 9, 70, 150]), rng.integers(1, 5)))
    model = BayesTreeDensity(s, alpha=alpha, max_depth=max_depth, bounds=(0, 1), resolution=0)
    is_end = None if max_depth is None else lambda cell: len(cell) == max_depth
    return rng, X, model, Recursion(s, alpha, is_end)


@seeds
@pytest.mark.parametrize("max_depth", [None, 0, 5, 70])
@pytest.mark.slow
def test_evidence_and_density(seed, max_depth):
    rng, X, model, oracle = random_case(seed, max_depth)
    queries = np.vstack([rng.random((3, X.shape[1])), X[:1] + 1e-7])
    rows = counted([cube_string(row, max_depth) for row in X])
    assert_allclose(model.fit(X).log_evidence_, oracle.log_evidence(rows), atol=1e-9)
    expected = [oracle.moment(rows, cube_string(row, max_depth)) for row in queries]
    assert_allclose(np.exp(model.score_samples(queries)), expected, rtol=1e-9)


@seeds
@pytest.mark.parametrize(("max_depth", "most"), [(None, 1), (9, 200)])
@weights_as_counts
def test_fractional_counts(seed, max_depth, most):
    rng, X, model, oracle = random_case(seed, max_depth)
    counts, query = rng.uniform(0, most, len(X)), rng.random((1, X.shape[1]))
    rows = counted([cube_string(row) for row in X], counts)
    model.fit(X, sample_weight=counts)
    assert_allclose(model.log_evidence_, oracle.log_evidence(rows), rtol=1e-10, atol=1e-9)
    expected = oracle.moment(rows, cube_string(query[0]))
    assert_allclose(np.exp(model.score_samples(query)), expected, rtol=1e-8)


@seeds
def test_a_forced_minimum_depth_changes_nothing(seed):
    _, X, model, oracle = random_case(seed)
    rows = counted([cube_string(row) for row in X])
    model.fit(X)
    for oracle.min_depth in (0, 3, 6):
        assert_allclose(model.log_evidence_, oracle.log_evidence(rows), atol=1e-9)
    rows = rows[:20]
    model.fit(X[:20])
    for oracle.min_depth in (0, 4):
        assert_allclose(model.mean_height(), oracle.mean_height(rows))
        assert_allclose(model.expected_height(X[:1]), oracle.height(rows, rows[0][0]))
        assert_allclose(model.dimension_distribution(25), oracle.dimensions(rows, 25), atol=1e-13)


@seeds
def test_the_order_of_rows_changes_nothing(seed):
    rng, X, model, _ = random_case(seed)
    queries = rng.random((20, X.shape[1]))
    first = model.fit(X).score_samples(queries)
    assert_array_equal(model.fit(rng.permutation(X)).score_samples(queries), first)
    assert_allclose([model.score_samples([row])[0] for row in queries], first, atol=1e-12)


@seeds
def test_score_is_the_evidence_of_new_rows(seed):
    rng, X, model, oracle = random_case(seed)
    new = rng.random((6, X.shape[1]))
    rows, more = (counted([cube_string(row) for row in part]) for part in (X, new))
    before = model.fit(X).log_evidence_
    assert_allclose(model.score(new), oracle.log_evidence(rows + more) - before, atol=1e-9)
    assert model.log_evidence_ == before


@seeds
def test_map_cells(seed):
    _, X, model, oracle = random_case(seed)
    leaves = oracle.map_leaves(counted([cube_string(row) for row in X]))
    cells = model.fit(X).map_cells()
    assert_array_equal(cells.count, [count for _, count in leaves])
    for (cell, _), lower, upper in zip(leaves, cells.lower, cells.upper, strict=True):
        assert cube_string(lower, len(cell)) == cell
        assert_allclose(np.prod(upper - lower), 0.5 ** len(cell))
    assert_allclose(cells.mass.sum(), 1)
    assert_allclose(cells.density * np.prod(cells.upper - cells.lower, axis=1), cells.mass)
    if X.shape[1] == 1:
        assert_allclose(cells.mass, model.cdf(cells.upper) - model.cdf(cells.lower), atol=1e-12)


@pytest.mark.parametrize(("s", "n"), [(0.5, 2), (0.1, 4), (0.02, 7)])
def test_identical_rows_have_the_closed_form(s, n):
    model = BayesTreeDensity(s, resolution=0).fit([[0.3]] * n)
    r = s * 2**n / (n + 1)
    assert_allclose(np.exp(model.log_evidence_), (1 - s) / (1 - r))


@pytest.mark.parametrize("d", [3, 64, 65, 200])
@pytest.mark.slow
def test_binary_columns_are_the_strings_of_the_paper(d, rng):
    X = rng.random((80, d)) < 0.04
    X[0], X[1] = False, True
    strings = ["".join(map(str, row)) for row in X.astype(int)]
    oracle = Recursion(0.7, 0.5, lambda cell: len(cell) == d)
    model = BayesTreeDensity(0.7, alpha=0.5).fit(X[:70])
    rows = counted(strings[:70])
    assert_allclose(model.log_evidence_, oracle.log_evidence(rows) - 70 * d * np.log(2))
    expected = [oracle.moment(rows, string) / 2**d for string in strings[68:73]]
    assert_allclose(np.exp(model.score_samples(X[68:73])), expected)


@seeds
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.slow
def test_the_label_is_the_first_split(seed, n_classes):
    rng, X, density, oracle = random_case(seed)
    X = np.vstack([X, rng.random((n_classes, X.shape[1]))])
    y, query = np.arange(len(X)) % n_classes, rng.random((1, X.shape[1]))
    model = BayesTreeClassifier(**density.get_params()).fit(X, y)
    groups = [counted([cube_string(row) for row in X[y == k]]) for k in range(n_classes)]
    assert_allclose(model.log_evidence_, oracle.joint_log_evidence(groups), atol=1e-9)
    added = counted([cube_string(query[0])])
    joint = [
        oracle.joint_log_evidence([rows + added * (j == k) for j, rows in enumerate(groups)])
        for k in range(n_classes)
    ]
    joint = np.array([joint]) - model.log_evidence_
    assert_allclose(model.predict_joint_log_proba(query), joint, atol=1e-9)
    assert_allclose(model.predict_proba(query), np.exp(joint) / np.exp(joint).sum())


@pytest.mark.parametrize("kind", [BayesTreeDensity, BayesTreeClassifier])
def test_automatic_priors_maximise_the_evidence(kind, rng):
    X = rng.beta(2, 5, (500, 2))
    y = X[:, 0] + 0.1 * rng.normal(size=500) > 0.3
    best = kind("auto", alpha="auto", feature_order=None).fit(X, y)

    def evidence(s, alpha):
        return kind(s, alpha=alpha, feature_order=None).fit(X, y).log_evidence_

    assert_allclose(evidence(best.split_prior_, best.alpha_), best.log_evidence_)
    rivals = [evidence(s, a) for s in (0.1, 0.3, 0.6, 0.9) for a in (0.3, 1, 3, 20)]
    assert best.log_evidence_ >= max(rivals)
    assert kind(0.3, alpha="auto").fit(X, y).split_prior_ == 0.3
