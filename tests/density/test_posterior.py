"""Posterior summaries against an enumeration of all trees, and against draws."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import Enumeration, Recursion, counted, cube_string, key_strings
from scipy import stats
from support import every_density, make, mixed_table, ties_allowed

from skbayestree import BayesTreeDensity

SPACES = {
    "interval": ({"bounds": (0, 1), "resolution": 0, "max_depth": 4}, [np.arange(16) / 16 + 0.01]),
    "square": ({"bounds": (0, 1), "resolution": 0, "max_depth": 3}, [np.arange(4) / 4 + 0.1] * 2),
    "bits": ({}, [[0, 1]] * 3),
    "uneven grid": ({"bounds": (0, 10), "resolution": 1}, [range(11)]),
    "two grids": ({"bounds": [(0, 4), (0, 2)], "resolution": 1}, [range(5), range(3)]),
    "shallow grid": ({"bounds": (0, 20), "resolution": 1, "max_depth": 3}, [range(21)]),
}


@pytest.mark.parametrize(("s", "alpha"), [(0.5, 1.0), (0.8, 0.3), (0.2, 4.0)])
@pytest.mark.parametrize("space", SPACES)
def test_every_summary_equals_the_sum_over_all_trees(space, s, alpha, rng):
    parameters, values = SPACES[space]
    points = np.array(list(product(*values)), float)
    picks, counts = [0, len(points) - 1, *rng.integers(len(points), size=3)], [1, 0.5, 1, 4, 2.25]
    model = BayesTreeDensity(s, alpha=alpha, **parameters).fit(points[picks], sample_weight=counts)
    encoded = model._model.members[0].partition.encode(points)
    strings, base = key_strings(encoded.keys), np.exp(encoded.log_base)
    oracle = Enumeration(
        counted([strings[i] for i in picks], counts), s, alpha, set(strings).__contains__
    )

    assert_allclose(model.log_evidence_, np.log(oracle.evidence) + np.log(base[picks]) @ counts)
    moments = {k: [oracle.moment(x, k) for x in strings] * base**k for k in (0.5, 1, 2, 3)}
    for order, expected in moments.items():
        assert_allclose(model.posterior_moment(points, order), expected)
    assert_allclose(model.posterior_std(points), np.sqrt(moments[2] - moments[1] ** 2))
    first, second = (np.array([oracle.height(x, power) for x in strings]) for power in (1, 2))
    assert_allclose(model.expected_height(points), first)
    assert_allclose(model.height_variance(points), second - first**2)
    assert_allclose(model.mean_height(), oracle.mean_height())
    assert_allclose(model.expected_entropy(), oracle.entropy())
    assert_allclose(model.dimension_distribution(17), oracle.dimensions(17), atol=1e-13)


@pytest.mark.parametrize("s", [0.2, 0.5])
def test_the_infinite_tree_is_the_limit_of_finite_ones(s, rng):
    X = np.vstack([rng.random((20, 1)), [[0.3], [0.3]]])
    infinite, deep = (BayesTreeDensity(s, max_depth=m).fit(X) for m in (None, 400))
    queries = np.array([[0.3], [0.71], X[0]])
    for method in ("mean_height", "expected_entropy"):
        assert_allclose(getattr(infinite, method)(), getattr(deep, method)())
    for method in ("expected_height", "height_variance", "cdf", "loo_score_samples"):
        rows = X if method == "loo_score_samples" else queries
        assert_allclose(getattr(infinite, method)(rows), getattr(deep, method)(rows))
    assert_allclose(
        infinite.dimension_distribution(90), deep.dimension_distribution(90), atol=1e-14
    )


def test_moments_are_infinite_where_the_mathematics_says_so(rng):
    X = rng.random((30, 1))
    model, rows = BayesTreeDensity().fit(X), counted([cube_string(row) for row in X])
    assert_allclose(
        model.posterior_moment([[0.4]], 2), Recursion().moment(rows, cube_string([0.4]), 2)
    )
    assert model.posterior_moment([[0.4]], 3) == np.inf
    assert model.posterior_std(X[:1]) == np.inf
    assert model.posterior_moment([[0.4]], 0) == 1


def test_a_tree_without_levels_or_rows_has_no_height():
    model = BayesTreeDensity(max_depth=0, resolution=1).fit([[2], [7]]).empty_copy()
    assert model.mean_height() == model.expected_entropy() == 0


def test_a_supercritical_prior_leaves_mass_for_infinite_trees():
    distribution = BayesTreeDensity(0.8).fit([[0.3]]).dimension_distribution(400)
    assert_allclose(distribution.sum(), 0.2 / 0.8)


@every_density
@ties_allowed
def test_leave_one_out_equals_forgetting(kind, rng):
    X, _ = mixed_table(rng, 30)
    counts = rng.choice([0.25, 1, 1.5], 30)
    model = make(kind).fit(X, sample_weight=counts)
    for row, count, score in zip(X, np.minimum(counts, 1), model.loo_score_samples(X), strict=True):
        model.forget([row], sample_weight=[count])
        assert_allclose(model.score_samples([row]), score)
        model.partial_fit([row], sample_weight=[count])
    with pytest.raises(ValueError, match="does not hold"):
        model.loo_score_samples(X[:1] + np.array([0.1, 0, 0]))


@every_density
def test_draws_follow_the_cdf_and_lie_on_grids(kind, rng):
    X, _ = mixed_table(rng)
    X[:, 2] /= 10
    model = make(kind, bounds=[(-np.inf, np.inf), (0, 1), (0, np.inf)]).fit(X)
    draws = model.sample(40_000, random_state=0)
    assert set(draws[:, 1]) == {0, 1}
    assert_array_equal(draws[:, 2], draws[:, 2].round(1))
    corners = np.vstack([X[:30], [[0, np.inf, np.inf], [np.inf] * 3, [1, -1, 1]]])
    shares = [(draws <= corner).all(axis=1).mean() for corner in corners]
    assert_allclose(model.cdf(corners), shares, atol=0.01)
    assert_array_equal(model.sample(5, random_state=1), model.sample(5, random_state=1))


@every_density
def test_the_cdf_sums_the_density(kind, rng):
    X = np.column_stack([rng.binomial(6, 0.3, 50), rng.integers(2, size=50), rng.poisson(0.4, 50)])
    model = make(kind, bounds=[(0, 6), (0, 1), (0, 4)], resolution=1).fit(X)
    points = np.array(list(product(range(7), range(2), range(5))))
    masses = np.exp(model.score_samples(points)).reshape(7, 2, 5)
    assert_allclose(model.cdf(points), masses.cumsum(0).cumsum(1).cumsum(2).ravel())


@every_density
@pytest.mark.parametrize("bounds", ["real", (0, np.inf), (0, 40)])
def test_quantiles_invert_the_cdf(kind, bounds, rng):
    model, levels = make(kind, bounds=bounds).fit(rng.gamma(2, size=(300, 1))), [0.001, 0.4, 0.99]
    assert model.ppf(levels).shape == (3, 1)
    assert_allclose(model.cdf(model.ppf(levels)), levels, atol=1e-9)
    assert stats.kstest(model.cdf(model.sample(3000, random_state=0)), "uniform").pvalue > 0.001


def test_quantiles_of_a_grid_are_its_values(rng):
    model, levels = BayesTreeDensity().fit(rng.poisson(4, (300, 1))), np.linspace(0.05, 0.95, 10)
    quantiles = model.ppf(levels)
    assert_array_equal(quantiles, quantiles.round())
    assert (model.cdf(quantiles) >= levels).all()
    assert (model.cdf(quantiles - 1) < levels).all()


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("ppf", 0.5, "one column"),
        ("dimension_distribution", 0, "integer from 1"),
        ("sample", -1, "integer from 0"),
        ("cdf", [[np.nan, 0]], "NaN"),
    ],
)
def test_bad_arguments_are_named(method, argument, message, rng):
    with pytest.raises(ValueError, match=message):
        getattr(BayesTreeDensity().fit(rng.random((9, 2))), method)(argument)
