"""Grids, ties and bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from support import any_seed, every_density, every_density_and_classifier, make

from skbayestree import BayesTreeDensity


@pytest.mark.parametrize("step", [1, 0.1, 0.25, 5, 1 / 60, 1e-6])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_grids_are_found(step, dtype, rng):
    X = (np.rint(rng.normal(size=(2000, 1)) * 20) * step).astype(dtype)
    assert_allclose(BayesTreeDensity().fit(X).resolution_, step, rtol=1e-5)
    scaled = StandardScaler().fit_transform(X)
    assert_allclose(BayesTreeDensity().fit(scaled).resolution_, step / X.std(), rtol=1e-4)


def test_the_smallest_missing_value_may_be_a_multiple_of_the_step():
    assert BayesTreeDensity().fit(np.repeat([0, 6, 10, 25], 3)[:, None]).resolution_ == 1


def test_steps_can_be_given_by_column(rng):
    model = BayesTreeDensity(resolution=[0.5, 0, "auto"]).fit(rng.normal(size=(50, 3)))
    assert_array_equal(model.resolution_, [0.5, 0, 0])


@every_density
def test_rounding_costs_almost_nothing(kind, rng):
    train, test = rng.normal(size=(2, 5000, 1))
    exact = make(kind).fit(train).score_samples(test).mean()
    assert make(kind).fit(train.round(1)).score_samples(test).mean() > exact - 0.02


@every_density
def test_remaining_ties_give_one_warning_and_finite_scores(kind, rng):
    X = np.vstack([rng.normal(size=(100, 1)), np.zeros((50, 1))])
    with pytest.warns(UserWarning, match="resolution") as caught:
        model = make(kind, max_depth=None).fit(X)
    assert len(caught) == 1
    assert np.isfinite(model.score_samples(X)).all()


@pytest.mark.parametrize("value", [0, 0.3, -7, 1e12])
def test_a_constant_column_is_harmless(value, rng):
    X = rng.normal(size=(300, 2))
    wider = np.insert(X, 1, value, axis=1)
    plain = BayesTreeDensity().fit(X[:200]).score_samples(X[200:])
    model = BayesTreeDensity().fit(wider[:200])
    gains = model.score_samples(wider[200:]) - plain
    # A column of zeros is still one bit, so it takes a level. Any other takes none.
    assert gains.mean() > -0.03 if value == 0 else np.ptp(gains) < 1e-9
    assert np.isfinite(model.score_samples(wider + 5)).all()


@every_density
@pytest.mark.parametrize("bounds", [(0, 9), (0, np.inf), (-np.inf, 9), "real"])
def test_the_density_integrates_to_one(kind, bounds, rng):
    model = make(kind, bounds=bounds).fit(9 * rng.beta(2, 3, (60, 1)))
    edges = 4 + np.sinh(np.linspace(-14, 14, 200_001))
    edges = np.unique(edges.clip(*model.bounds_[0]))
    density = np.exp(model.score_samples((edges[1:] + edges[:-1])[:, None] / 2))
    assert_allclose(density @ np.diff(edges), 1, atol=1e-3)


@every_density
@any_seed
def test_there_is_no_bias_at_a_bound(kind, rng):
    model = make(kind, bounds=(0, np.inf)).fit(rng.exponential(size=(400_000, 1)))
    assert_allclose(np.exp(model.score_samples([[0], [0.01]])), 1, atol=0.08)


@every_density_and_classifier
def test_training_rows_must_lie_within_explicit_bounds(kind):
    with pytest.raises(ValueError, match=r"2\.5 in column 1"):
        make(kind, bounds=(0, 1)).fit([[0.5, 1], [0.2, 2.5]], [0, 1])


@every_density
def test_rows_beyond_explicit_bounds_have_no_density(kind, rng):
    scores = make(kind, bounds=(0, 1)).fit(rng.random((9, 1))).score_samples([[-0.1], [1], [1.1]])
    assert_array_equal(np.isneginf(scores), [True, False, True])


@every_density
@pytest.mark.parametrize("data", ["cube", "min-max", "bits", "counts"])
def test_by_default_every_finite_row_has_a_score_and_farther_is_lower(kind, data, rng):
    X = rng.random((100, 1))
    X = {"cube": X, "min-max": MinMaxScaler().fit_transform(X), "bits": X > 0.5}.get(data, X // 0.1)
    for sign in (1, -1):
        scores = make(kind).fit(X).score_samples(sign * np.array([[1e3], [1e9], [1e99], [1e308]]))
        assert np.isfinite(scores).all()
        assert (np.diff(scores) < 0).all()


@every_density
@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (1e300, 0), (1e3, 1.7e9)])
def test_units_change_only_the_jacobian(kind, scale, offset, rng):
    train, test = rng.normal(size=(2, 300, 2))
    plain = make(kind).fit(train).score_samples(test)
    moved = make(kind).fit(train * scale + offset).score_samples(test * scale + offset)
    assert_allclose(moved + 2 * np.log(scale), plain, atol=1e-5)
