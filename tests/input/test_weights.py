"""Weights as counts, relative weights, and the weights of classes."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit
from support import (
    assert_refused,
    assert_same_model,
    every_classifier,
    every_density_and_classifier,
    make,
    mixed_table,
    ties_allowed,
)


@every_classifier
@ties_allowed
@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("n_columns", [1, 4])
def test_a_heavier_class_becomes_more_probable(kind, repeated, n_columns, rng):
    y = rng.random(6000) < 0.04
    X, counts = rng.normal(size=(6000, n_columns)), np.where(y, 4, 1)[:3000]
    X[:, 0] += 1.5 * y
    rows = np.repeat(np.arange(3000), counts) if repeated else np.arange(3000)
    model = make(kind).fit(X[rows], y[rows], sample_weight=None if repeated else counts)
    right = expit(np.log(4 * 0.04 / 0.96) + 1.5 * X[3000:, 0] - 1.125)
    assert 0.65 < model.predict_proba(X[3000:])[:, 1].mean() / right.mean() < 1.4


@every_classifier
@ties_allowed
def test_class_weights_multiply_and_a_weightless_class_stays(kind, rng):
    X, y = mixed_table(rng)
    weighted = make(kind, class_weight={0: 2}).fit(X, y)
    assert_same_model(weighted, make(kind).fit(X, y, sample_weight=2 - y), X)
    assert_same_model(weighted.forget(X, y), weighted.empty_copy(), X)
    totals = make(kind, class_weight="balanced").fit(X, y)._model.members[0].tree.group_totals()[0]
    assert totals == pytest.approx([100, 100])
    assert_array_equal(make(kind).fit(X, y, sample_weight=y).classes_, [0, 1])
    with pytest.raises(ValueError, match="class_weight"):
        make(kind, class_weight={0: -1}).fit(X, y)


@every_density_and_classifier
@pytest.mark.slow
def test_relative_weights_are_scaled_or_warned_of(kind, rng):
    X, y = mixed_table(rng)
    weights = np.full(200, 2.0**-8)
    with pytest.warns(UserWarning, match="normalize_weights"):
        make(kind).fit(X, y, sample_weight=weights)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = make(kind, normalize_weights=True).fit(X, y, sample_weight=weights)
        make(kind, max_depth=8).fit(X, y, sample_weight=np.full(200, 1000))
    plain = make(kind).fit(X, y).forget(X[:50], y[:50])
    assert_same_model(model.forget(X[:50], y[:50], sample_weight=weights[:50]), plain, X)


@every_density_and_classifier
@ties_allowed
def test_heavy_rows_leave_light_ones_alone(kind, rng):
    X, y = mixed_table(rng)
    model, row = make(kind).fit(X, y), (X[:1], y[:1])
    model.partial_fit(*row, sample_weight=[1e9]).forget(*row, sample_weight=[1e9])
    assert_same_model(model, make(kind).fit(X, y), X)
    model.forget(*row).partial_fit(*row, sample_weight=[0.002]).partial_fit(
        *row, sample_weight=[1e7]
    )
    assert_refused(model, ValueError, "more of it", lambda: model.forget(*row, [1e7 + 200]))
    model.forget(*row, sample_weight=[1e7]).forget(*row, sample_weight=[0.002])
    assert_same_model(model, make(kind).fit(X, y).forget(*row), X)
    with pytest.warns(UserWarning, match="lost to rounding"):
        model.partial_fit(X[1:2], y[1:2], sample_weight=[1e20])
