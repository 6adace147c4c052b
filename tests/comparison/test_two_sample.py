"""The two-sample test against enumeration, and on tables as users have them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from skbayestree import two_sample_test
from skbayestree._comparison.evidence import log_bayes_factors


@pytest.mark.parametrize("n_first", [1, 3, 5])
def test_the_bayes_factor_has_the_mean_one_over_all_labellings(n_first, rng):
    leaves = rng.integers(8, size=10)
    counts = [
        np.bincount(leaves[list(rows)], minlength=8) for rows in combinations(range(10), n_first)
    ]
    sizes = np.bincount(leaves, minlength=8)[None, :, None].astype(float)
    logs = log_bayes_factors(sizes, np.transpose(counts)[None].astype(float))
    assert np.exp(logs).mean() == pytest.approx(1)
    assert np.ptp(logs) > 0.01


def test_equal_distributions_are_rejected_at_the_stated_rate(rng):
    samples = [(rng.poisson(3, (40, 2)), rng.poisson(3, (15, 2))) for _ in range(150)]
    pvalues = np.array(
        [two_sample_test(*pair, n_permutations=39, random_state=0).pvalue for pair in samples]
    )
    assert 0.03 < np.mean(pvalues <= 0.1) < 0.17


def test_a_new_category_is_named(rng):
    X, Y = (
        pd.DataFrame({"size": rng.normal(size=300), "kind": rng.choice(list(kinds), 300)})
        for kinds in ("ab", "abc")
    )
    result = two_sample_test(X, Y, random_state=0)
    assert result.feature_importances[1] > 0.9
    assert result.regions[0].shares == (0, pytest.approx((Y["kind"] == "c").mean()))


def test_lists_of_texts_differ_by_a_word(rng):
    words = [f"word{letter}" for letter in "abcdefghijklmnop"]
    texts = [" ".join(rng.choice(words, 6)) for _ in range(400)]
    changed = [text.replace("worda", "prize") for text in texts[200:]]
    result = two_sample_test(pd.Series(texts[:200]), changed, random_state=0)
    assert "prize" in result.regions[0].rule or "worda" in result.regions[0].rule


def test_tiny_and_constant_samples_give_no_evidence():
    assert two_sample_test([1, 2, 3], [5.5], random_state=0).pvalue > 0.1
    assert two_sample_test([1, 1], [1, 1, 1]).log_bayes_factor == 0


def test_columns_must_match():
    X = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    with pytest.raises(ValueError, match="column 'a' where Y has 'b'"):
        two_sample_test(X, X[["b", "a"]])
    with pytest.raises(ValueError, match="same columns"):
        two_sample_test(X, X[["a"]])
