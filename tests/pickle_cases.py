"""Small models that together reach every class and branch of the pickle format.

A case is plain data, because the pickles of data frames do not last. Its fixture stores the case
beside the model, so a later change of this file leaves the old fixtures valid.
"""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from pickle_queries import every_query
from scipy import sparse
from support import answers, make

import skbayestree

N_QUERIES = 30
GRADES = ["low", "middle", "high"]
# The words for good and bad, and the rest of a sentence. Their vowels are combining marks.
SCRIPTS = {
    "devanagari": ("अच्छा", "बुरा", "आज का दिन {} है। कमरा {}"),
    "arabic": ("جَيِّد", "سَيِّئ", "هَذَا يَوْم {} فِي الغُرْفَة {}"),
}


def all_columns(rng, n_rows):
    size = rng.normal(size=n_rows)
    town = rng.integers(0, 45, n_rows)
    hours = rng.integers(1, 80, n_rows)
    is_missing = rng.random(n_rows) < 0.1
    days = rng.integers(0, 700, n_rows).tolist()
    columns = {
        "size": size,
        "share": rng.beta(2, 5, n_rows),
        "flag": rng.random(n_rows) < 0.4,
        "word": rng.random(n_rows) < 0.05,
        "visits": rng.poisson(3, n_rows),
        "paid": rng.lognormal(size=n_rows) * (size + rng.normal(size=n_rows) > -0.3),
        "rate": np.full(n_rows, 0.02),
        "hours": np.where(rng.random(n_rows) < 0.7, hours // 5 * 5, hours),
        "age": np.where(is_missing, np.nan, rng.integers(18, 80, n_rows)),
        "empty": np.full(n_rows, np.nan),
        "shop": rng.choice(np.array(["north", "south", "west", None]), n_rows),
        "town": np.char.add("t", town.astype(str)),
        "county": np.char.add("c", (town // 5).astype(str)),
        "grade": rng.choice(GRADES, n_rows),
        "price": np.char.mod("%.2f", rng.uniform(1, 90, n_rows)),
        "day": np.array([dt.datetime(2020, 1, 1) + dt.timedelta(day) for day in days]),
        "wait": np.array([dt.timedelta(minutes=day) for day in days]),
    }
    columns["stamp"] = columns["day"] + columns["wait"]
    columns["later"] = np.where(columns["flag"], hours, hours + columns["visits"] + 1)
    columns["first"] = hours
    columns["postcode"] = 7919 * town**2 % 90_000
    columns["minutes"] = (hours / 60).round(3)
    columns["workday"] = np.array(
        [day - dt.timedelta(day.weekday() // 5 * 2) for day in columns["day"]]
    )
    columns["amount"] = np.array([f"${1000 * value:,.2f}" for value in size])
    columns["sold"] = np.array([day.strftime("%d %b %Y %H:%M+02:00") for day in columns["stamp"]])
    # These draw no numbers, so that the cases above stay as they were.
    columns["tied"] = size + columns["share"]
    columns["patient"] = np.char.add("p", (np.arange(n_rows) % 40).astype(str))
    for name, factor in ("height", 7), ("weight", 11):
        columns[name] = 150.0 + np.arange(n_rows) * factor % 40
    columns["digits"] = np.array([int(day.strftime("%Y%m%d")) for day in columns["day"]])
    columns["views"] = np.array([f"{day / 100}K" if day > 10 else str(10 * day) for day in days])
    columns["answer"] = np.where(columns["flag"], "true", "false")
    words = np.where(size > 0, "good", "bad")
    columns["note"] = np.array(
        [
            f"a {word} day in t{code} room {day}"
            for word, code, day in zip(words, town, days, strict=True)
        ]
    )
    for name, (good, bad, sentence) in SCRIPTS.items():
        words = np.where(size > 0, good, bad)
        columns[name] = np.array(list(map(sentence.format, words, days)))
    # The queries are the last rows, so these dates lie after all those of training.
    week = dt.timedelta(weeks=1)
    columns["week"] = np.array([dt.datetime(2015, 1, 5) + row * week for row in range(n_rows)])
    columns["gaps"] = np.where(is_missing, np.nan, columns["tied"])
    columns["line"] = np.where(np.arange(n_rows) % 10, columns["share"], 0.3 + size / 1000)
    return columns


def all_targets(rng, columns):
    size = columns["size"]
    noise = rng.normal(size=len(size))
    return {
        None: np.zeros(len(size)),
        "classes": np.digitize(size + 0.5 * noise + (columns["shop"] == "west"), [-0.5, 0.7]),
        "two classes": (size + 0.5 * noise > 0).astype(int),
        "amounts": np.maximum(2 * size + 0.3 * noise, 0),
        "counts": rng.poisson(np.exp(1 + size / 2)),
        "trend": size + np.array([day.toordinal() for day in columns["day"]]) / 100 - 7375,
        "slopes": size * (-1) ** (np.arange(len(size)) % 40) + 0.1 * noise,
        "of patients": (levels := 3 * noise[np.arange(len(size)) % 40] + size),
        "classes of patients": (levels > 0).astype(int),
        "two modes": size / 5 + 4 * (noise > 0) + rng.random(len(size)),
        "skewed": np.exp(size / 2 + np.sin(np.arange(len(size)) / 40))
        * rng.gamma(2, size=len(size)),
    }


def case(
    kind, columns, table="pandas", target=None, *, n_rows=300, fit="fit", groups=None, **parameters
):
    """Describe a model. `columns` are names from `all_columns`, separated by spaces."""
    rng = np.random.default_rng(0)
    values = all_columns(rng, n_rows + N_QUERIES)
    is_weighted = parameters.get("normalize_weights", False)
    if "Tree" not in kind:
        parameters.setdefault("n_estimators", 2)
    return {
        "kind": kind,
        "parameters": parameters,
        "table": table,
        "columns": {name: values[name].tolist() for name in columns.split()},
        "y": all_targets(rng, values)[target].tolist(),
        "weights": rng.uniform(0.5, 2, n_rows).tolist() if is_weighted else None,
        "fit": fit,
        "groups": None if groups is None else values[groups][:n_rows].tolist(),
    }


def queried(*arguments, **keywords):
    """Describe a model whose fixture records every public query, and not only the main one."""
    return case(*arguments, **keywords) | {"asks_every_query": True}


NUMBERS = "size flag visits paid rate"
MIXED = "size word age shop town grade price stamp wait empty"
PATIENTS = "patient height weight size"
WEIGHTED = {"normalize_weights": True}
BALANCED = {"normalize_weights": True, "class_weight": "balanced"}
STREAM = {"n_rows": 9, "fit": "partial_fit"}
UPDATED = {"n_rows": 900, "fit": "updates"}
CASES = {
    "tree-density-bounds": case("BayesTreeDensity", "share", "array", bounds=(0, 1), **WEIGHTED),
    "tree-density-dates": case("BayesTreeDensity", "size day rate"),
    "forest-density-weights": case("BayesForestDensity", NUMBERS, "array", **WEIGHTED),
    "forest-density-infinite": case("BayesForestDensity", "size rate", "array", max_depth=None),
    "forest-density-early-rows": case("BayesForestDensity", "size share", "array", **STREAM),
    "tree-classifier-mixed": case("BayesTreeClassifier", MIXED, "pandas", "classes", **BALANCED),
    "forest-classifier-mixed": case(
        "BayesForestClassifier", MIXED, "pandas", "classes", **BALANCED
    ),
    "forest-classifier-dense": case("BayesForestClassifier", "size share", "array", "two classes"),
    "forest-classifier-sparse-stream": case(
        "BayesForestClassifier", "word flag paid", "sparse", "two classes", **STREAM
    ),
    "regressor-atoms": case("BayesForestRegressor", MIXED, "pandas", "amounts", **WEIGHTED),
    "regressor-grid": case("BayesForestRegressor", NUMBERS, "array", "counts"),
    "regressor-histograms": case("BayesForestRegressor", NUMBERS, "array", "two modes"),
    "regressor-slopes": case("BayesForestRegressor", "patient size", "pandas", "slopes"),
    "chain-numbers": case("BayesChainDensity", "hours paid visits rate", "array", n_orders=1),
    "chain-categories": case("BayesChainDensity", "town county shop grade empty"),
    "chain-times": case("BayesChainDensity", "stamp wait price age", n_orders=1),
    "chain-polars": case("BayesChainDensity", "shop day flag", "polars", n_orders=1),
    "chain-pyarrow": case("BayesChainDensity", "shop day flag", "pyarrow", n_orders=1),
    "chain-text": case("BayesChainDensity", "amount sold visits", categorical_features=[2]),
    "chain-rules": case("BayesChainDensity", "first later postcode minutes workday", n_orders=1),
    "imputer-guesses": case("BayesForestImputer", "size age shop day"),
    "imputer-draws": case("BayesForestImputer", "size age", "array", sample_posterior=True),
    "tree-classifier-text": case("BayesTreeClassifier", "note share", "pandas", "two classes"),
    "forest-classifier-text": case("BayesForestClassifier", "note share", "pandas", "classes"),
    "regressor-text": case("BayesForestRegressor", "note views answer", "pandas", "amounts"),
    "forest-classifier-groups": case(
        "BayesForestClassifier", "size height", "array", "classes", groups="patient", oob_score=True
    ),
    "regressor-groups": case(
        "BayesForestRegressor", "size height", "array", "amounts", groups="patient", oob_score=True
    ),
    "forest-classifier-group-column": case(
        "BayesForestClassifier", PATIENTS, "pandas", "classes of patients"
    ),
    "regressor-group-column": case("BayesForestRegressor", PATIENTS, "pandas", "of patients"),
    "regressor-time": case("BayesForestRegressor", "size digits", "pandas", "trend"),
    "chain-keys": case("BayesChainDensity", PATIENTS, n_orders=1),
    "imputer-keys": case("BayesForestImputer", "patient height age"),
    "forest-classifier-window": case(
        "BayesForestClassifier", "note size paid", "pandas", "classes", calibration_window=60
    ),
    "forest-density-correlated": case("BayesForestDensity", "size tied paid", "array"),
    "detector-mixed": case("BayesForestOutlierDetector", MIXED, **WEIGHTED),
    "detector-array": case("BayesForestOutlierDetector", NUMBERS, "array"),
    "queries-tree-density-one-column": queried("BayesTreeDensity", "share", "array"),
    "queries-tree-density-updated": queried("BayesTreeDensity", "size visits", "array", **UPDATED),
    "queries-forest-density-one-column": queried("BayesForestDensity", "share", "array"),
    "queries-forest-density-line": queried("BayesForestDensity", "line", "array"),
    "queries-forest-density-atom": queried("BayesForestDensity", "paid", "array"),
    "queries-forest-density-round-values": queried("BayesForestDensity", "hours", "array"),
    "queries-forest-density-stream": queried("BayesForestDensity", "size", "array", **UPDATED),
    "queries-forest-density-columns": queried("BayesForestDensity", "size tied flag", "array"),
    "queries-forest-density-updated": queried(
        "BayesForestDensity", "size tied paid visits", "array", **UPDATED
    ),
    "queries-forest-density-infinite": queried(
        "BayesForestDensity", "size", "array", max_depth=None
    ),
    "queries-regressor-later-dates": queried(
        "BayesForestRegressor", "size week", "pandas", "skewed", time_feature="week"
    ),
    "queries-regressor-grid": queried("BayesForestRegressor", NUMBERS, "array", "counts"),
    "queries-regressor-arabic": queried(
        "BayesForestRegressor", "arabic share", "pandas", "amounts"
    ),
    "queries-forest-classifier-later-dates": queried(
        "BayesForestClassifier", "size week", "pandas", "classes"
    ),
    "queries-naive-bayes-mixed": queried(
        "BayesTreeClassifier", MIXED, "pandas", "classes", naive_bayes=True, **BALANCED
    ),
    "queries-naive-bayes-text": queried(
        "BayesTreeClassifier", "note share", "pandas", "two classes", naive_bayes=True
    ),
    "queries-chain": queried("BayesChainDensity", "size tied paid visits", "array"),
    "queries-imputer": queried("BayesForestImputer", "size gaps age", "array"),
    "queries-detector": queried("BayesForestOutlierDetector", "size tied shop age day"),
    "queries-detector-updated": queried("BayesForestOutlierDetector", NUMBERS, "array", **UPDATED),
}
for script in SCRIPTS:
    for model in "Tree", "Forest":
        CASES[f"queries-{model.lower()}-classifier-{script}"] = queried(
            f"Bayes{model}Classifier", f"{script} share", "pandas", "two classes"
        )


def table_of(case, rows):
    columns = {name: values[rows] for name, values in case["columns"].items()}
    if case["table"] in ("array", "sparse"):
        array = np.array(list(columns.values()), float).T
        return array if case["table"] == "array" else sparse.csr_matrix(array)
    if case["table"] != "pandas":
        return pl.DataFrame(columns) if case["table"] == "polars" else pa.table(columns)
    frame = pd.DataFrame(columns)
    if "shop" in frame:
        frame["shop"] = pd.Series(columns["shop"], dtype=object)
    if "grade" in frame:
        # The type of the categories is stored, and its default differs between versions of pandas.
        frame["grade"] = pd.Categorical(frame["grade"], pd.Index(GRADES, object), ordered=True)
    if "stamp" in frame:
        frame["stamp"] = frame["stamp"].dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")
    return frame


def after_updates(model, case):
    """Fit 150 rows, and add the others by `partial_fit` and `merge`. Then forget a few."""
    model.fit(table_of(case, slice(150)))
    model.partial_fit(table_of(case, slice(150, 300)))
    model.merge(model.empty_copy().partial_fit(table_of(case, slice(300, -N_QUERIES))))
    return model.forget(table_of(case, slice(100, 120)))


def fitted(case):
    model = make(getattr(skbayestree, case["kind"]), **case["parameters"])
    if case["fit"] == "updates":
        return after_updates(model, case)
    rows = slice(-N_QUERIES)
    fit = getattr(model, case["fit"])
    groups = {"groups": case["groups"]} if case.get("groups") else {}
    return fit(table_of(case, rows), case["y"][rows], sample_weight=case["weights"], **groups)


def behaviour(model, case):
    """Record what a model answers and draws, and what it answers after an update."""
    rows = slice(-N_QUERIES, None)
    queries = table_of(case, rows)
    found = {"answers": answers(model, queries)}
    if hasattr(model, "predict_distribution"):
        found["moments"] = np.array(model.predict(queries, return_std=True))
    if hasattr(model, "feature_importances_"):
        found["importances"] = model.feature_importances_
    if hasattr(model, "explain"):
        found["explanations"] = model.explain(queries)
    if hasattr(model, "sample"):
        draws = model.sample(N_QUERIES, random_state=0)
        found["draws"] = draws if isinstance(draws, np.ndarray) else answers(model, draws)
    if case.get("asks_every_query"):
        held = table_of(case, slice(N_QUERIES))
        found |= every_query(model, queries, case["y"][rows], held)
    # A stream's early rows are fitted anew, by whichever release has loaded them.
    if hasattr(model, "forget") and case["fit"] != "partial_fit":
        model.partial_fit(queries, case["y"][rows])
        model.forget(table_of(case, slice(-10, None)), case["y"][-10:])
        found["updated"] = answers(model, queries)
    return found


def stored_keys(plain, path=""):
    """List every key in a pickle's state, under the name of the class that holds it."""
    if isinstance(plain, list):
        return {key for item in plain for key in stored_keys(item, path)}
    if not isinstance(plain, dict):
        return set()
    path = plain.get("class", path).replace(" ", "_")
    keys = {f"{path}/{key}" for key in plain}
    return keys.union(*(stored_keys(item, f"{path}/{key}") for key, item in plain.items()))


def keys_of(model):
    return stored_keys(model.__getstate__() | {"attributes": None})
