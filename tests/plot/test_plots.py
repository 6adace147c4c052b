"""The displays and export_text."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from support import every_density, make, mixed_table, run_python

from skbayestree import (
    BayesForestClassifier,
    BayesForestDensity,
    BayesTreeClassifier,
    BayesTreeDensity,
    DensityDisplay,
    DimensionDisplay,
    HeightDisplay,
    export_text,
)


@pytest.fixture
def frame(rng):
    yield pd.DataFrame(mixed_table(rng)[0], columns=["size", "flag", "count"])
    plt.close("all")


@every_density
@pytest.mark.parametrize("column", ["size", "flag", "count"])
def test_one_column_has_a_curve_and_a_band(kind, column, frame):
    model, ax = make(kind).fit(frame[[column]]), plt.subplots()[1]
    display = DensityDisplay.from_estimator(model, ax=ax, name="fit", color="red")
    x, density = display.line_.get_data()
    points = pd.DataFrame({column: x})
    assert_allclose(density, np.exp(model.score_samples(points)))
    assert_allclose(display.std, model.posterior_std(points))
    assert display.band_ in ax.collections
    assert (ax.get_xlabel(), display.line_.get_color()) == (column, "red")
    assert ax.get_legend().get_texts()[0].get_text() == "fit"


@every_density
def test_two_columns_have_a_map_and_a_tree_has_cells(kind, frame):
    frame = frame[["size", "count"]]
    model = make(kind).fit(frame)
    display = DensityDisplay.from_estimator(model, frame, features=["count", "size"])
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("count", "size")
    point = pd.DataFrame(
        {"size": [display.edges[1][70:72].mean()], "count": display.edges[0][3] + 0.5}
    )
    assert_allclose(display.density[3, 70], np.exp(model.score_samples(point)))
    if kind is BayesTreeDensity:
        assert len(display.cells_.get_paths()) == len(model.map_cells().mass)
    else:
        assert display.cells_ is None


@every_density
@pytest.mark.parametrize("features", ["count", ["size", "count"]])
def test_other_columns_are_integrated_out(kind, features, frame):
    model = make(kind).fit(frame)
    display = DensityDisplay.from_estimator(model, frame, features=features, grid_resolution=6)
    draws = pd.DataFrame(model.sample(50_000, random_state=0), columns=frame.columns)
    shares = np.histogramdd(draws[display.feature_names].to_numpy(), display.edges)[0] / 50_000
    volume = np.prod(np.meshgrid(*map(np.diff, display.edges), indexing="ij"), axis=0)
    assert_allclose(display.density * volume, shares, atol=0.008)


def area_under(display):
    x, height = display.line_.get_data()
    return np.diff(x) @ (height[1:] + height[:-1]) / 2


def test_one_far_value_does_not_flatten_the_curve(frame, rng):
    X = np.r_[rng.normal(37, 0.5, 500), 9999][:, None]
    display = DensityDisplay.from_estimator(make(BayesForestDensity).fit(X), X)
    assert area_under(display) == pytest.approx(1, abs=0.02)
    assert display.ax_.get_xlim()[1] < 41


@pytest.mark.parametrize("decimals", [2, 12])
@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.slow
def test_an_atom_has_a_stem_and_leaves_the_curve(decimals, n_columns, frame, rng):
    X = (rng.lognormal(3, 0.7, (1000, n_columns)) * (rng.random((1000, 1)) < 0.7)).round(decimals)
    display = DensityDisplay.from_estimator(make(BayesForestDensity).fit(X), X, features=0)
    assert_allclose(display.atoms, [[0, 0.3]], atol=0.04)
    assert display.atoms_ in display.ax_.collections
    assert area_under(display) == pytest.approx(0.7, abs=0.05)


def test_the_grid_follows_a_logarithmic_axis(frame, rng):
    X, ax = rng.lognormal(0, 3, (1000, 1)), plt.subplots()[1]
    ax.set_xscale("log")
    display = DensityDisplay.from_estimator(make(BayesForestDensity).fit(X), X, ax=ax)
    assert np.diff(np.log(display.line_.get_xdata())).max() < 0.12
    assert area_under(display) == pytest.approx(1, abs=0.02)


def test_a_map_has_a_colour_bar_and_contours_that_hold_their_mass(frame, rng):
    X = rng.normal(size=(2000, 2))
    display = DensityDisplay.from_estimator(make(BayesForestDensity).fit(X), X)
    assert display.colorbar_.ax.get_ylabel() == "density"
    assert_allclose(2 * np.pi * display.contours_.levels, [0.05, 0.2, 0.5], rtol=0.15)


@every_density
def test_height_and_dimension(kind, frame):
    model = make(kind).fit(frame[["size"]])
    height = HeightDisplay.from_estimator(model, feature="size")
    assert_allclose(
        height.line_.get_ydata(), model.expected_height(pd.DataFrame({"size": height.x}))
    )
    assert height.ax_.get_xlabel() == "size"
    distribution = DimensionDisplay.from_estimator(model, 30).line_.get_ydata()
    assert_allclose(distribution, model.dimension_distribution(30), atol=1e-13)


def test_the_dimension_plot_finds_the_peak(frame, rng):
    model = BayesTreeDensity().fit(rng.normal(size=(20_000, 1)))
    distribution = DimensionDisplay.from_estimator(model).probabilities
    assert distribution.argmax() == model.dimension_distribution(500).argmax() > 16


def test_plots_explain_what_they_cannot_show(frame):
    model = BayesTreeDensity().fit(frame)
    with pytest.raises(ValueError, match="one or two"):
        DensityDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="no column of that name"):
        HeightDisplay.from_estimator(model, feature="weight")
    with pytest.raises(TypeError, match="BayesTreeDensity"):
        DimensionDisplay.from_estimator(BayesTreeClassifier())
    with pytest.raises(NotFittedError):
        DensityDisplay.from_estimator(BayesTreeDensity())


@pytest.mark.slow
def test_matplotlib_is_optional():
    script = """
import sys; sys.modules["matplotlib"] = None
from skbayestree import BayesTreeDensity, DimensionDisplay
try:
    DimensionDisplay.from_estimator(BayesTreeDensity().fit([[0.3]]))
except ImportError as error:
    print(error)
"""
    assert "pip install matplotlib" in run_python("-c", script)


def leaves_of(text):
    """Yield the conditions on the way to each leaf, and what the leaf says."""
    path = []
    for line in text.splitlines():
        condition, _, summary = line.partition("|--- ")[2].partition(": ")
        path[line.count("|   ") :] = [condition]
        if summary:
            yield path, summary


@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_the_rules_of_a_density_select_the_rows_of_its_cells(offset, frame):
    frame["size"] += offset
    model = BayesTreeDensity().fit(frame)
    counts = [
        len(frame.query(" and ".join(path).replace(" = ", " == ")))
        for path, _ in leaves_of(export_text(model, max_depth=None, digits=5))
    ]
    assert_array_equal(counts, model.map_cells().count)


def test_the_rules_of_a_classifier_name_missing_values_and_classes():
    X, y = np.repeat([np.nan, 2, 7], 20)[:, None], np.repeat(["blank", "low", "high"], 20)
    model = BayesTreeClassifier().fit(X, y)
    leaves = leaves_of(export_text(model, feature_names=["age"]))
    assert [(path[-1], summary.split()[0]) for path, summary in leaves] == [
        ("age < 4.5", "low"),
        ("age >= 4.5", "high"),
        ("age is missing", "blank"),
    ]
    assert export_text(model, max_depth=1).splitlines()[0].endswith("...")
    assert export_text(model, max_depth=0).startswith("|--- all rows")
    with pytest.raises(ValueError, match="one name for each"):
        export_text(model, feature_names=["a", "b"])
    with pytest.raises(TypeError, match="forest"):
        export_text(BayesForestClassifier())
