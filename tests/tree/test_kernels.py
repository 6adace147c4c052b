"""The sort and the label cells against plain Python."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbayestree._classifier.level_scoring import LevelScorer
from skbayestree._features.screening import label_evidence
from skbayestree._tree.keys import Keys
from skbayestree._tree.sorting import count_keys


@pytest.mark.parametrize("n", [0, 1, 25, 6000])
@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("n_values", [2, 50, 2**64])
@pytest.mark.parametrize("presorted", [False, True])
def test_the_tally_is_a_sorted_count(n, width, n_values, presorted, rng):
    words = rng.integers(n_values, size=(n, width), dtype=np.uint64)
    words >>= rng.choice(np.array([0, 0, 40], np.uint64), (n, 1))
    words = words[np.lexsort(words.T[::-1])] if presorted else words
    groups = rng.integers(3, size=n, dtype=np.int32)
    result = count_keys(Keys(words, np.full(n, 64 * width, np.int32)), None, groups, 3)
    expected = Counter(zip(groups.tolist(), map(tuple, words.tolist()), strict=True))
    keys = zip(result.groups.tolist(), map(tuple, result.words.tolist()), strict=True)
    assert list(zip(keys, result.counts, strict=True)) == sorted(expected.items())


@pytest.mark.parametrize("weighted", [False, True])
def test_the_gain_of_a_level_sums_over_mixed_cells(weighted, rng):
    bits, labels = rng.integers(2, size=(7, 300), dtype=np.uint8), rng.integers(3, size=300)
    weights = rng.integers(1, 4, 300) * 1.0 if weighted else np.ones(300)
    cells = LevelScorer(labels.astype(np.int32), weights if weighted else None, 3)
    table, cell_of = np.array([0, 1], np.uint8), np.zeros(300, int)
    for level in range(7):
        expected = 0
        for cell in np.unique(cell_of):
            rows = cell_of == cell
            counts = np.bincount(3 * bits[level, rows] + labels[rows], weights[rows], 6).reshape(
                2, 3
            )
            if counts.sum(axis=1).all() and np.count_nonzero(counts.sum(axis=0)) > 1:
                factor = label_evidence(counts).sum() - label_evidence(counts.sum(axis=0))
                expected += np.logaddexp(factor, 0) - np.log(2)
        # The kernel interpolates ln(1 + exp(x)) in steps of 1/16, to within 2^-13 a cell.
        assert_allclose(
            cells.gains(bits, np.array([level]), table), expected, atol=2**level / 2**13
        )
        cells.split(bits[level], table)
        cell_of = 2 * cell_of + bits[level]
