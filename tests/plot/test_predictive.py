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
        PredictiveDisplay.from_estimator(model, X)
    with pytest.raises(ValueError, match="heatmap"):
        display.plot(kind="heat")
