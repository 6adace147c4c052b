"""The quick ways to build a tree against the general ones."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbayestree import BayesTreeDensity
from skbayestree._tree.keys import ENDLESS, Keys
from skbayestree._tree.sorting import count_keys
from skbayestree._tree.trie import Tree


@pytest.mark.parametrize("n_rows", [1, 2, 300, 100_000])
@pytest.mark.parametrize("priors", [(0.5, 1), (0.999, 1e-3), (1e-6, 50)])
@pytest.mark.parametrize("length", [18, 64 | ENDLESS])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_tables_give_the_evidence_of_the_formulas(n_rows, priors, length, is_weighted, rng):
    words = (rng.beta(0.5, 6, (n_rows, 1)) * 2.0**64).astype(np.uint64)
    words = words & np.uint64(2**64 - 2**46) if length == 18 else words
    counts = rng.choice([1, 1, 2, 0.5, 40], n_rows) if is_weighted else None
    tree = Tree(count_keys(Keys(words, np.full(n_rows, length, np.int32)), counts), *priors)
    built = tree.group_totals()
    tree.set_priors(*priors)  # This computes every branch by the formulas.
    assert_allclose(built, tree.group_totals(), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("n_rows", [1, 2, 2000])
@pytest.mark.parametrize("bounds", [(0, 2), "real", (0, np.inf)])
@pytest.mark.parametrize("split_prior", [0.5, "auto"])
def test_a_compact_tree_answers_and_updates_like_a_full_one(n_rows, bounds, split_prior, rng):
    X = rng.beta(3, 6, (n_rows, 1))
    queries = np.r_[X[:5], rng.random((20, 1))]
    compact = BayesTreeDensity(split_prior, bounds=bounds).fit(X)
    full = pickle.loads(pickle.dumps(compact))
    weighted = BayesTreeDensity(split_prior, bounds=bounds).fit(X, sample_weight=np.ones(n_rows))
    assert_allclose(compact.log_evidence_, weighted.log_evidence_, atol=1e-8)
    for method in "score_samples", "cdf", "expected_height":
        assert_allclose(getattr(compact, method)(queries), getattr(full, method)(queries))
    assert_allclose(compact.loo_score_samples(X), full.loo_score_samples(X))
    assert_array_equal(compact.sample(9, random_state=0), full.sample(9, random_state=0))
    assert_allclose(compact.score(queries), full.score(queries))
    for model in compact, full:
        model.forget(X[:1]).partial_fit(queries)
    assert_allclose(compact.score_samples(queries), full.score_samples(queries))


def test_a_compact_tree_refuses_keys_out_of_order():
    for words in [2, 1], [1, 1]:
        with pytest.raises(ValueError, match="sorted, distinct"):
            Tree.compact(np.array(words, np.uint64)[:, None], 0.5, 1)
