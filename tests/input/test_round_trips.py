"""A table means the same after float32, a file, JSON or an array."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skbayestree as sk
from skbayestree._domain.matching import KnownValues, tolerance_of


def scaled_and_back(X):
    scaler = StandardScaler()
    return pd.DataFrame(scaler.inverse_transform(scaler.fit_transform(X)), columns=X.columns)


ROUTES = {
    "float32": lambda X: X.astype("float32"),
    "CSV": lambda X: pd.read_csv(io.StringIO(X.to_csv(index=False))),
    "JSON": lambda X: pd.read_json(io.StringIO(X.to_json())),
    "scaled": scaled_and_back,
}


def orders(rng, n=300):
    """Prices as categories, two atoms, a key with its value, and a column that copies another."""
    key = rng.integers(20, size=n)
    listed = rng.lognormal(size=n)
    X = pd.DataFrame(
        {
            "plan": rng.choice([4.99, 9.99, 14.99], n),
            "fee": np.where(rng.random(n) < 0.4, 0.3, rng.gamma(2, 1, n)),
            "refund": np.where(rng.random(n) < 0.4, 0, rng.gamma(2, 1, n)),
            "route": key * 1.0,
            "distance": rng.uniform(1, 50, 20)[key],
            "listed": listed,
            "paid": listed + (rng.random(n) < 0.5) * rng.exponential(size=n),
        }
    )
    return X, X["plan"].map({4.99: 1, 9.99: 5, 14.99: 0}) + X["fee"]


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (sk.BayesForestRegressor(4, categorical_features=["plan"]), "predict"),
        (sk.BayesForestDensity(4), "score_samples"),
        (sk.BayesChainDensity(2, n_orders=1), "score_samples"),
        (sk.BayesForestOutlierDetector(8), "score_samples"),
    ],
    ids=lambda item: type(item).__name__,
)
@pytest.mark.slow
def test_no_route_changes_an_answer(model, method, rng):
    X, y = orders(rng)
    answer = getattr(model.set_params(random_state=0).fit(X, y), method)
    for name, route in ROUTES.items():
        assert np.abs(answer(route(X)) - answer(X)).mean() < 1e-4, name


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.slow
def test_a_route_is_no_drift_and_forgetting_finds_its_rows(route, rng):
    X, _ = orders(rng)
    assert sk.two_sample_test(X, route(X), n_permutations=19, random_state=0).pvalue == 1
    for kind in sk.BayesForestDensity, sk.BayesForestOutlierDetector:
        exact, routed = (kind(4, random_state=0).fit(X[["fee", "refund"]]) for _ in range(2))
        exact.forget(X[["fee", "refund"]][:100])
        routed.forget(route(X)[["fee", "refund"]][:100])
        assert_allclose(*(model.score_samples(X[["fee", "refund"]]) for model in (routed, exact)))


def test_a_target_keeps_its_atom_and_a_key_its_value(rng):
    X, _ = orders(rng)
    model = sk.BayesForestRegressor(4, random_state=0).fit(X[["listed"]], X["fee"])
    distribution = model.predict_distribution(X[["listed"]][:1])
    assert np.ptp(distribution.logpdf([0.3, np.float32(0.3), 0.3 - 1e-16])) == 0
    assert np.diff(distribution.cdf([0.3 - 1e-12, 0.3])) > 0.3
    imputer = sk.BayesForestImputer(2, random_state=0).fit(X[["route", "distance"]])
    asked = pd.DataFrame({"route": X["route"] * (1 + 1e-15), "distance": np.nan})
    assert_array_equal(imputer.transform(asked)["distance"], X["distance"])


def test_matching_equals_a_search_for_the_nearest_value(rng):
    known = np.unique(np.r_[0, rng.normal(size=50) * 10.0 ** rng.integers(-9, 12, 50)])
    values = np.append(known.astype(np.float32), np.outer([1 + 1e-9, 1 + 1e-7, 1 + 1e-5], known))
    nearest = known[np.abs(values[:, None] - known).argmin(axis=1)]
    is_near = np.abs(values - nearest) <= tolerance_of(nearest, np.median(np.abs(known)))
    is_match = is_near | (values == nearest.astype(np.float32))
    assert 0.3 < is_match.mean() < 0.9
    assert_array_equal(KnownValues.of(known).matched(values), np.where(is_match, nearest, values))


def test_times_identifiers_and_narrow_columns_keep_their_digits(rng):
    values = np.array([1_700_000_001.0, 1_700_000_000.5, np.inf, np.nan])
    assert_array_equal(KnownValues.of(np.array([1.7e9])).matched(values), values)
    narrow = 1000 + 1e-6 * np.arange(9)
    assert_array_equal(KnownValues.of(narrow[4:5], others=narrow).matched(narrow[1:]), narrow[1:])
    X = 1000 + 1e-6 * rng.normal(size=300)
    assert sk.two_sample_test(X, X + 1e-6, n_permutations=19, random_state=0).pvalue == 0.05


@pytest.mark.parametrize(
    "column",
    [
        lambda days: pl.Series(19_000 + days).cast(pl.Date),
        lambda days: pl.Series(19_000 + days).cast(pl.Date).cast(pl.Datetime("ms")),
        lambda days: pl.Series(19_000 + days).cast(pl.Date).cast(pl.Datetime("ns", "UTC")),
        lambda days: pl.Series([dt.timedelta(minutes=day) for day in days.tolist()]),
        lambda days: pl.Series([dt.time(day // 60, day % 60) for day in days.tolist()]),
    ],
)
def test_polars_times_are_read_from_an_array(column, rng):
    days = rng.integers(700, size=100)
    X = pl.DataFrame({"x": rng.normal(size=100), "when": column(days)})
    model = sk.BayesForestRegressor(2, random_state=0).fit(X, days / 100)
    with pytest.warns(UserWarning, match="feature names"):
        assert_allclose(model.predict(X.to_numpy()), model.predict(X))


def test_a_density_of_polars_dates_still_reads_its_own_draws(rng):
    X = pl.DataFrame({"day": pl.Series(19_000 + rng.integers(700, size=100)).cast(pl.Date)})
    model = sk.BayesForestDensity(2, random_state=0).fit(X)
    with pytest.warns(UserWarning, match="feature names"):
        assert 0.3 < model.cdf(model.sample(99, random_state=0)).mean() < 0.7


@pytest.fixture
def shops(rng):
    X = pd.DataFrame({"size": rng.normal(size=90), "town": np.resize(["Bern", "Chur", None], 90)})
    X["day"] = pd.date_range("2024-01-01", periods=90).astype(str)
    X["note"] = [f"note {row} of {size > 0}" for row, size in enumerate(X["size"])]
    return X, X["size"] > 0


def test_records_are_a_table_in_any_order_of_their_keys(shops):
    X, y = shops
    records = [row.dropna()[::-1].to_dict() for _, row in X.iterrows()]
    model = sk.BayesForestClassifier(4, random_state=0).fit(X, y)
    assert_array_equal(model.predict_proba(records), model.predict_proba(X))
    of_records = sk.BayesForestClassifier(4, random_state=0).fit(X.to_dict("records"), y)
    assert_array_equal(of_records.predict_proba(X), model.predict_proba(X))
    reasons = [
        sk.shapley_values(model, table[:2], table[:9], random_state=0) for table in (records, X)
    ]
    assert_allclose(reasons[0]["values"], reasons[1]["values"])
    assert sk.two_sample_test(X, records, n_permutations=9, random_state=0).pvalue == 1
    imputer = sk.BayesForestImputer(2, random_state=0).fit(X[["size", "town"]])
    assert imputer.transform([{"town": None, "size": 1.0}])["town"].notna().all()


def test_records_that_do_not_fit_are_refused(shops):
    X, y = shops
    model = sk.BayesTreeClassifier().fit(X[["size", "town"]], y)
    with pytest.raises(ValueError, match=r"name no column.*'twon'"):
        model.predict([{"size": 1, "twon": "Bern"}])
    with pytest.raises(ValueError, match="No record has the keys 'town'"):
        model.predict([{"size": 1}])
    with pytest.raises(TypeError, match="in a list"):
        model.predict({"size": 1, "town": "Bern"})
    with pytest.raises(ValueError, match="without the names"):
        model.fit(X[["size"]].to_numpy(), y).predict([{"size": 1}])


def test_labels_that_differ_only_in_spelling_get_one_warning(shops):
    X, y = shops
    labels = np.where(y, "kept", "lost").astype(object)
    labels[0] = "Kept "
    with pytest.warns(UserWarning, match="'Kept ', 'kept'") as caught:
        sk.BayesForestClassifier(4).fit(X, labels).partial_fit(X, labels)
    assert len(caught) == 1


def test_messages_name_the_route_that_spoiled_a_table(shops):
    X, y = shops
    misread = pd.read_csv(io.StringIO(X.to_csv(sep=";", index=False)))
    with pytest.raises(ValueError, match="semicolons"):
        sk.BayesTreeClassifier().fit(misread.iloc[:, :-1], y)
    with pytest.warns(UserWarning, match="semicolons"):
        sk.BayesForestOutlierDetector(2).fit(misread)
    for named in "auto", ["town"]:
        model = sk.BayesTreeClassifier(categorical_features=named)
        with pytest.raises(ValueError, match="set_output"):
            make_pipeline(FunctionTransformer(np.asarray), model).fit(X, y)


def test_a_cdf_on_a_grid_takes_float32_for_its_step(rng):
    X = rng.normal(size=(200, 1))
    y = (1000 + X[:, 0] + rng.normal(size=200)).round(1)
    distribution = sk.BayesForestRegressor(2, random_state=0).fit(X, y).predict_distribution(X)
    assert_array_equal(distribution.cdf(y.astype(np.float32)), distribution.cdf(y))
