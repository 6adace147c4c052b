"""Input as it comes, and errors for input that cannot work."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.utils import get_tags
from support import (
    ALL,
    answers,
    assert_same_model,
    every_classifier,
    every_density,
    every_density_and_classifier,
    every_estimator,
    every_forest,
    make,
    mixed_table,
    tiny,
)

from skbayestree import BayesTreeDensity


def read_only(X):
    X = X.astype(float)
    X.flags.writeable = False
    return X


FORMS = {
    "list": lambda X: X.tolist(),
    "uint8": lambda X: X.astype(np.uint8),
    "float16": lambda X: X.astype(np.float16),
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "object": lambda X: X.astype(object),
    "fortran": lambda X: np.asfortranarray(X, float),
    "strided": lambda X: np.repeat(X.astype(float), 2, axis=1)[:, ::2],
    "read-only": read_only,
    "coo": sparse.coo_array,
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "boolean", 2: "Float32"}),
    "polars": lambda X: pl.DataFrame(X, schema=["a", "b", "c"], orient="row"),
}


TAKE_SPARSE = [kind for kind in ALL if get_tags(kind()).input_tags.sparse]


@every_estimator
@pytest.mark.slow
def test_every_form_of_a_table_gives_the_same_model(kind, rng):
    X = rng.integers([9, 2, 40], size=(150, 3))
    y = X[:, 0] > 4
    expected = answers(tiny(kind).fit(X.astype(float), y), X)
    for form, convert in FORMS.items():
        if form != "coo" or kind in TAKE_SPARSE:
            found = answers(tiny(kind).fit(convert(X), y), convert(X))
            assert_allclose(found, expected, atol=1e-12, err_msg=form)


@every_classifier
def test_the_missing_values_of_data_frames_are_nan(kind, rng):
    X, y = mixed_table(rng)
    X[::4, 0] = np.nan
    expected = make(kind).fit(X, y).predict_proba(X)
    for frame in (pd.DataFrame(X).convert_dtypes(), pl.DataFrame(X, orient="row").fill_nan(None)):
        assert_array_equal(make(kind).fit(frame, y).predict_proba(frame), expected)


@every_density_and_classifier
@pytest.mark.parametrize(("n", "d", "copies"), [(1, 1, 1), (1, 5, 1), (6, 700, 1), (80, 1, 30)])
@pytest.mark.slow
def test_unusual_shapes(kind, n, d, copies, rng):
    X = np.tile(rng.normal(size=(n, d)), copies)
    assert np.isfinite(answers(make(kind).fit(X, np.arange(n) % 2), X + 0.01)).all()


@every_classifier
def test_one_class(kind, rng):
    X, _ = mixed_table(rng)
    assert_array_equal(make(kind).fit(X, ["only"] * len(X)).predict_proba(X), 1)


@pytest.mark.parametrize("kind", TAKE_SPARSE)
def test_unsorted_and_duplicate_sparse_entries_are_summed_in_a_copy(kind):
    parts = [1.0, 2, 3, 4, 5, 0], [1, 0, 1, 0, 1, 0], [0, 3, 4, 6]
    X = sparse.csr_matrix(parts, shape=(3, 2))
    assert_same_model(make(kind).fit(X, [0, 1, 0]), make(kind).fit(X.toarray(), [0, 1, 0]), X)
    assert_array_equal(X.indices, parts[1])


@every_density
def test_a_density_refuses_missing_values_and_points_to_an_imputer(kind):
    with pytest.raises(ValueError, match="imputer"):
        make(kind).fit([[0.1], [np.nan]])


@every_density_and_classifier
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("split_prior", value) for value in (0, 1, np.nan, "best", None)],
        *[("alpha", value) for value in (0, -1, np.inf)],
        *[("max_depth", value) for value in (-1, 2.5, True)],
        *[("bounds", value) for value in ("unit", (1, 0), [(0, 1)] * 2, (0, np.nan), None)],
        *[("resolution", value) for value in (-1, [1, 1], "fine", np.inf, 1e-300)],
    ],
)
def test_bad_parameters_are_named(kind, name, value, rng):
    with pytest.raises(ValueError, match=name):
        make(kind, **{name: value}).fit(*mixed_table(rng))


@every_forest
@pytest.mark.parametrize(("name", "value"), [("n_estimators", 0), ("n_jobs", 0), ("verbose", "x")])
def test_bad_parameters_of_forests_are_named(kind, name, value, rng):
    with pytest.raises(ValueError, match=name):
        make(kind, **{name: value}).fit(*mixed_table(rng))


@pytest.mark.parametrize("order", ["auto", [], [3], [-1], ["size"], [0.5], 1, np.array(1)])
def test_bad_orders_are_named(order, rng):
    with pytest.raises(ValueError, match="feature_order"):
        BayesTreeDensity(feature_order=order).fit(*mixed_table(rng))


@every_estimator
@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1, 1e200], [1]])
def test_bad_weights_are_named(kind, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        make(kind).fit([[0.1], [0.2]], [0, 1], sample_weight=weights)


@every_estimator
def test_too_many_rows_are_refused_at_once(kind):
    with pytest.raises(ValueError, match="limit"):
        make(kind).fit(np.broadcast_to(0.5, (2**31, 1)), np.broadcast_to(0, 2**31))


@pytest.mark.parametrize(("n", "d"), [(2, 2**21 + 1), (100_000, 2**20)])
@pytest.mark.slow
def test_keys_beyond_the_limits_are_refused(n, d):
    with pytest.raises(ValueError, match="max_depth"):
        BayesTreeDensity().fit(sparse.eye(n, d, format="csr"))
