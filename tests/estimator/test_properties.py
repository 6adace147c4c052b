"""Properties that hold on any mix of columns."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from support import CLASSIFIERS, DENSITIES, answers, assert_same_model, make, ties_allowed

pytestmark = ties_allowed

COLUMNS = {
    "unit": lambda rng, n: rng.random(n),
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(n) * 1e6,
    "tiny": lambda rng, n: rng.normal(size=n) * 1e-200,
    "bit": lambda rng, n: rng.random(n) < 0.3,
    "count": lambda rng, n: rng.poisson(2, n),
    "decimal": lambda rng, n: rng.normal(size=n).round(1),
    "mostly zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.3),
    "constant": lambda rng, n: np.full(n, 2.5),
    "time": lambda rng, n: 1.7e9 + 60 * rng.integers(50, size=n),
}
estimators = st.sampled_from(DENSITIES + CLASSIFIERS)
priors = st.fixed_dictionaries({"split_prior": st.floats(0.01, 0.99), "alpha": st.floats(0.05, 20)})


@st.composite
def tables(draw):
    """Training rows, their labels, queries and a generator."""
    rng, n = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 60))
    names = draw(st.lists(st.sampled_from(sorted(COLUMNS)), min_size=1, max_size=5))
    X = np.column_stack([COLUMNS[name](rng, n + 8) for name in names]).astype(float)
    return X[:n], rng.integers(3, size=n), np.vstack([X[-12:], -3 * X[:2] + 0.1]), rng


@given(tables(), estimators, priors, st.sampled_from([sparse.csr_matrix, sparse.csc_array]))
@pytest.mark.slow
def test_sparse_equals_dense(table, kind, priors, container):
    X, y, queries, _ = table
    dense, thin = make(kind, **priors).fit(X, y), make(kind, **priors).fit(container(X), y)
    assert_same_model(dense, thin, queries)
    assert_allclose(answers(thin, container(queries)), answers(dense, queries), atol=1e-9)


@given(tables(), estimators, priors)
@pytest.mark.slow
def test_weights_equal_repeats(table, kind, priors):
    X, y, queries, rng = table
    counts = rng.integers(4, size=len(X))
    # A class without weight would stay in classes_, which no repeats can show.
    counts[np.unique(y, return_index=True)[1]] = 1
    weighted = make(kind, **priors).fit(X, y, sample_weight=counts)
    repeated = make(kind, **priors).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_same_model(weighted, repeated, queries)


@given(tables(), st.sampled_from(DENSITIES), priors, st.sampled_from([None, 3, 80]))
@pytest.mark.slow
def test_no_summary_is_nan(table, kind, priors, max_depth):
    X, _, queries, _ = table
    model = make(kind, max_depth=max_depth, **priors).fit(X)
    assert np.isfinite(model.score_samples(queries)).all()
    assert np.isfinite(model.loo_score_samples(X)).all()
    assert np.isfinite(model.score(queries))
    assert np.isfinite(model.score_samples(model.sample(5, random_state=0))).all()
    for method in (model.posterior_std, model.expected_height, model.height_variance, model.cdf):
        assert (method(queries) >= 0).all()
    assert model.mean_height() >= 0
    assert 0 <= model.dimension_distribution(6).sum() <= 1 + 1e-9
    assert_allclose(model.cdf([[np.inf] * X.shape[1]]), 1)


@given(tables(), st.sampled_from(CLASSIFIERS), priors, st.sampled_from([0, 0.2]), st.booleans())
@pytest.mark.slow
def test_probabilities_sum_to_one_with_any_missing_values(table, kind, priors, share, streams):
    X, y, queries, rng = table
    X[rng.random(X.shape) < share] = np.nan
    queries[rng.random(queries.shape) < 0.2] = np.nan
    model = make(kind, **priors)
    (model.partial_fit if streams else model.fit)(X, y)
    assert np.isfinite(model.predict_log_proba(queries)).all()
    assert_allclose(model.predict_proba(queries).sum(axis=1), 1)
    assert_allclose(model.predict_proba(sparse.csr_array(queries)), model.predict_proba(queries))
    assert model.feature_importances_.min() >= 0


@given(
    st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=3),
    st.sampled_from(DENSITIES),
    priors,
    st.integers(0, 999),
)
@pytest.mark.slow
def test_the_mass_is_one(columns, kind, priors, seed):
    rng = np.random.default_rng(seed)
    # With six levels, these even points integrate one tree exactly.
    is_grid = [grid or index > 0 for index, (_, grid) in enumerate(columns)]
    highs = [high for high, _ in columns]
    values = [
        np.arange(high + 1.0) if grid else (np.arange(2048) + 0.5) * high / 2048
        for high, grid in zip(highs, is_grid, strict=True)
    ]
    model = make(
        kind, bounds=[(0, high) for high in highs], resolution=np.multiply(is_grid, 1), **priors
    )
    X = np.column_stack([rng.choice(choices[: len(choices) // 2 + 1], 25) for choices in values])
    model.set_params(max_depth=None if all(is_grid) else 6).fit(X)
    mass = np.exp(model.score_samples(list(product(*values)))).sum()
    if not is_grid[0]:
        mass *= highs[0] / 2048
    # Only a forest's moved cuts fall between the points.
    assert_allclose(mass, 1, rtol=1e-9 if all(is_grid) or kind is DENSITIES[0] else 0.01)
