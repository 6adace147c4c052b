"""Hours, weekdays and seasons."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import any_seed, assert_same_model, every_classifier, make

from skbayestree import (
    BayesForestOutlierDetector,
    BayesForestRegressor,
    BayesTreeClassifier,
    export_text,
)
from skbayestree._features.calendar import Calendar
from skbayestree._input.schema import Schema


@pytest.mark.parametrize(
    "zone", [None, "Europe/Paris", "Australia/Lord_Howe", "dateutil/US/Pacific"]
)
def test_the_parts_are_those_of_pandas(zone):
    when = pd.date_range("2022-01-01", "2024-01-01", freq="37min", tz=zone)
    schema, table = Schema.fit(pd.DataFrame({"when": when}))
    parts = Calendar.fit(table, [schema.columns[0].column_type]).expand(table)[:, 1:]
    expected = [when.hour + when.minute / 60, when.day_of_week, when.day, when.day_of_year]
    assert_allclose(parts, np.transpose(expected), atol=1e-9)


@pytest.mark.parametrize("n_shops", [1, 6])
@pytest.mark.slow
@any_seed
def test_next_year_has_the_same_seasons_and_weekends(n_shops, rng):
    day = pd.date_range("2020", periods=1461).repeat(n_shops)
    y = 20 * np.sin(day.day_of_year.to_numpy() / 58.1) + 15 * (day.day_of_week >= 5)
    y += rng.normal(0, 3, len(day))
    X = pd.DataFrame({"day": day})
    is_past = day.year < 2023
    model = make(BayesForestRegressor).fit(X[is_past], y[is_past])
    assert model.score(X[~is_past], y[~is_past]) > 0.9
    assert_array_equal(model.feature_importances_, [1])


@every_classifier
def test_classifiers_learn_and_forget_local_hours(kind):
    when = pd.date_range("2024", periods=3000, freq="173min", tz="America/New_York")
    X = pd.DataFrame({"when": when})
    y = (when.hour >= 9) & (when.hour < 17)
    model = make(kind).fit(X[:1000], y[:1000])
    assert model.score(X[1000:], y[1000:]) > 0.97
    other = model.empty_copy().partial_fit(X, y).forget(X[1000:], y[1000:])
    assert_same_model(model, other, X)


def test_rules_name_weekdays():
    X = pd.DataFrame({"day": pd.date_range("2024", periods=200)})
    model = BayesTreeClassifier().fit(X, X.day.dt.day_of_week == 6)
    assert "weekday of day in {Sunday}" in export_text(model)
    assert set(model.feature_order_) == {0}


def test_the_detector_sees_nights_and_sundays_whichever_batch_came_first(rng):
    when = rng.choice(pd.bdate_range("2023-01-02", periods=200), 1500)
    when = np.sort(when + pd.to_timedelta(rng.integers(9 * 3600, 17 * 3600, 1500), "s").to_numpy())
    X = pd.DataFrame({"size": rng.normal(size=1500), "when": when})
    model = make(BayesForestOutlierDetector, contamination=0.02).fit(X)
    asked = pd.to_datetime(["2023-03-07 03:00", "2023-03-05 12:00", "2023-03-07 12:00"])
    asked = pd.DataFrame({"size": 0.0, "when": asked})
    assert_array_equal(model.predict(asked), [-1, -1, 1])
    assert_array_equal(model.explain(asked[:2]).argmax(axis=1), [1, 1])
    assert_same_model(model, make(BayesForestOutlierDetector).fit(X[:3]).partial_fit(X[3:]), X)
