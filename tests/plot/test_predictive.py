"""The plot of a predictive distribution."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import make

from skbayestree import BayesForestRegressor, PredictiveDisplay


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def test_bands_follow_the_column_through_a_pipeline(rng):
    X = rng.uniform(0, 10, (500, 2))
    y = 2 * X[:, 1] + rng.normal(size=500)
    model = make_pipeline(StandardScaler(), make(BayesForestRegressor)).fit(X, y)
    display = PredictiveDisplay.from_estimator(model, X, y, feature=1)
    assert_allclose(display.median, 2 * display.x, atol=0.6)
    assert np.diff(display.bands[0.9], axis=0).mean() == pytest.approx(3.3, abs=0.5)
    assert (len(display.bands_), len(display.points_.get_offsets())) == (2, 500)


def test_a_heat_map_of_counts_along_dates(rng):
    days = rng.integers(300, size=400)
    X = pd.DataFrame({"shop": rng.choice(["a", "b"], 400)})
    X["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    y = pd.Series(rng.poisson(1 + days / 50), name="sales")
    model = make(BayesForestRegressor).fit(X, y)
    display = PredictiveDisplay.from_estimator(model, X, y, feature="day", kind="heatmap")
    assert_allclose(np.diff(display.edges) @ display.density, 1, atol=0.01)
    assert (display.x.dtype.kind, display.ax_.get_ylabel(), display.bands_) == ("M", "sales", [])
    with pytest.raises(ValueError, match="'shop' has no range"):
        PredictiveDisplay.from_estimator(model, X.assign(shop="a"))
    with pytest.raises(ValueError, match="heatmap"):
        display.plot(kind="heat")


def test_the_plot_names_held_values_and_moves_the_rows_to_them(rng):
    X = pd.DataFrame({"city": rng.choice(["a", "b", "b"], 1200), "size": rng.random(1200)})
    y = 30 * (X["city"] == "a") + 5 * X["size"] + rng.normal(size=1200)
    model = make(BayesForestRegressor).fit(X[:600], y[:600])
    display = PredictiveDisplay.from_estimator(model, X[600:], y[600:], feature="size")
    assert display.ax_.get_title("left").split()[-5:] == ["held", "at", "city", "=", "b"]
    low, high = (np.interp(X["size"][600:], display.x, end) for end in display.bands[0.9])
    assert 0.84 < np.mean((low <= display.adjusted) & (display.adjusted <= high)) < 0.96
    assert "90% interval" in [text.get_text() for text in display.ax_.get_legend().get_texts()]
    display = PredictiveDisplay.from_estimator(model, X, y, feature="city")
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ["a", "b"]
    assert_allclose(display.median, [32.5, 2.5], atol=0.7)
