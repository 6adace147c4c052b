"""Regions of highest density, frames of draws, and the recipes of the manual."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import any_seed, every_density, make

from skbayestree import BayesForestDensity, BayesTreeDensity, DensityDisplay


def holds(intervals, x):
    return ((intervals[:, 0] <= x) & (x <= intervals[:, 1])).any(axis=1)


@every_density
@pytest.mark.parametrize("n_columns", [1, 2])
@any_seed
def test_a_region_holds_its_share_of_new_rows(kind, n_columns, rng):
    X = rng.choice([-2, 2], (25_000, 1)) + rng.gamma(3, 0.5, (25_000, n_columns))
    model = make(kind).fit(X[:10_000])
    scores = model.score_samples(X[10_000:])
    for level in 0.5, 0.95:
        region = model.highest_density_region(level)
        is_inside = scores >= region.log_density
        assert is_inside.mean() == pytest.approx(level, abs=0.035)
        if n_columns == 1:
            assert np.mean(holds(region.intervals, X[10_000:]) == is_inside) > 0.995
        else:
            assert region.intervals is None


def test_the_intervals_have_the_models_own_probability(rng):
    model = make(BayesForestDensity).fit(rng.normal(rng.choice([-3, 3], (3000, 1))))
    for level in 0.1, 0.9, 0.9999:
        intervals = model.highest_density_region(level).intervals
        masses = np.diff(model.cdf(intervals.reshape(-1, 1)))[::2]
        assert level <= masses.sum() < level + 0.001
    assert_array_equal(model.highest_density_region(level).intervals, intervals)
    with pytest.raises(ValueError, match="level"):
        model.highest_density_region(95)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_atoms_come_first_in_any_unit(unit, rng):
    x = unit * np.where(rng.random((4000, 1)) < 0.3, 0, rng.normal(10, 1, (4000, 1)))
    model = make(BayesForestDensity).fit(x)
    assert_allclose(model.highest_density_region(0.8).intervals / unit, [[0, 0], [9, 11]], atol=0.2)
    region = model.highest_density_region(0.2)
    assert_array_equal(region.intervals, [[0, 0]])
    assert model.score_samples(x[x > 0][:, None]).max() < region.log_density


@every_density
def test_grids_bounds_and_dates(kind, rng):
    counts = rng.poisson(3, (20_000, 1))
    assert_array_equal(
        make(kind).fit(counts / 10).highest_density_region(0.8).intervals, [[0.1, 0.5]]
    )
    bounded = make(kind, bounds=(2, 9)).fit(2 + np.minimum(rng.exponential(0.5, (3000, 1)), 6))
    assert bounded.highest_density_region(0.9).intervals[0, 0] == 2
    days = pd.DataFrame({"day": np.datetime64("2024-03-01") + counts[:, 0]})
    expected = np.array([["2024-03-02", "2024-03-06"]], "M8[us]")
    assert_array_equal(make(kind).fit(days).highest_density_region(0.8).intervals, expected)


@pytest.mark.parametrize("features", [None, 0])
def test_the_display_shades_and_outlines_regions(features, rng):
    X = rng.normal(size=(2000, 2))
    model = make(BayesForestDensity).fit(X)
    display = DensityDisplay.from_estimator(model, X, features=features, regions=[0.9, 0.5])
    if features is None:
        assert_allclose(display.contours_.levels, np.array([0.1, 0.5]) / (2 * np.pi), rtol=0.1)
    else:
        ends = [shade.get_paths()[0].vertices[:, 0].max() for shade in display.regions_]
        assert_allclose(ends, stats.norm.ppf([0.95, 0.75]), atol=0.12)


@every_density
@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("has_dates", [False, True])
def test_frames_have_the_training_names_and_types(kind, library, has_dates, rng):
    columns = {"n": rng.poisson(3, 200).astype("int16"), "flag": rng.random(200) < 0.5}
    if has_dates:
        columns["day"] = (np.datetime64("2024-01-01") + rng.integers(30, size=200)).astype("M8[us]")
    X = library.DataFrame(columns)
    model = make(kind).fit(X)
    drawn = model.sample(50, random_state=0, as_frame=True)
    assert type(drawn) is type(X)
    assert (list(drawn.columns), list(drawn.dtypes)) == (list(X.columns), list(X.dtypes))
    assert_array_equal(drawn["n"], model.sample(50, random_state=0)[:, 0])


def test_quantiles_of_an_array_of_dates_come_in_a_frame():
    days = np.datetime64("2024-01-01") + np.arange(300)[:, None] % 3
    found = make(BayesForestDensity).fit(days).ppf([0.5], as_frame=True)
    assert found[0].tolist() == [pd.Timestamp("2024-01-02")]


@any_seed
def test_leave_one_out_gives_the_entropy_and_the_mutual_information(rng):
    X = 100 * rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 6000)
    first, second, both = (
        -make(BayesForestDensity).fit(part).loo_score_samples(part).mean()
        for part in (X[:, :1], X[:, 1:], X)
    )
    assert first == pytest.approx(stats.norm(scale=100).entropy(), abs=0.04)
    assert first + second - both == pytest.approx(-np.log(0.36) / 2, abs=0.045)


@any_seed
def test_the_evidence_on_ranks_tells_dependence_from_none(rng):
    def log_bayes_factor(X):
        ranks = (X.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(X)
        both, first, second = (
            BayesTreeDensity().fit(part).log_evidence_ for part in (ranks, *np.hsplit(ranks, 2))
        )
        return both - first - second

    samples = rng.lognormal(size=(60, 1000, 2))
    assert np.mean([log_bayes_factor(X) > 3 for X in samples]) < 0.05
    samples[..., 1] *= samples[..., 0] ** 0.4
    assert np.mean([log_bayes_factor(X) > 3 for X in samples]) > 0.95


@any_seed
def test_the_forests_far_quantiles_are_near_the_truth_and_the_trees_are_not(rng):
    ratios = [
        [make(kind).fit(x).ppf(0.9999)[0, 0] for kind in (BayesForestDensity, BayesTreeDensity)]
        for x in rng.exponential(size=(7, 2000, 1))
    ]
    forest, tree = np.median(ratios, axis=0) / np.log(10_000)
    assert 0.8 < forest < 1.4 < tree


@every_density
def test_the_error_for_infinity_offers_no_nan(kind):
    with pytest.raises(ValueError, match=r"infinity.*Drop or clip"):
        make(kind).fit([[0.5], [np.inf]])
