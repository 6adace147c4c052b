"""Lattice trees against the plain recursion, on the cuts that they report."""

from math import exp

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import betaln

from skbayestree._density.stacked import lattice_summaries
from skbayestree._tree.lattice.nodes import LatticeTree, Scales
from skbayestree._tree.lattice.ratios import log_pooled_ratios
from skbayestree._tree.lattice.row_counts import RowCounts
from skbayestree._tree.lattice.summaries import Posterior

BELOWS = [np.array([0, 0.1, 0.15, 0.6, 0.9, 0.98]), np.array([0, 0.7, 0.75, 1.0])]


def prior_splits(tree, slots):
    """For each level and row: s, the two parameters of the Beta prior, and the row's half."""
    none = np.empty((len(slots), 0), np.int64)
    empty = Posterior(tree.built(none, np.empty(0)), none)
    return empty.splits_along(slots.astype(np.int64), 64)[..., :4]


def evidence_of(splits, counts):
    if counts.sum() == 0 or (s := splits[0, 0, 0]) == 0:
        return 1.0
    prior, is_upper = splits[0, 0, 1:3], splits[0, :, 3] == 1
    sizes = np.array([counts[~is_upper].sum(), counts[is_upper].sum()])
    factor = exp(betaln(*(prior + sizes)) - betaln(*prior) - sizes @ np.log(prior / prior.sum()))
    for half in ~is_upper, is_upper:
        factor *= evidence_of(splits[1:, half], counts[half])
    return 1 - s + s * factor


def evidence(tree, slots, counts):
    return evidence_of(prior_splits(tree, slots), counts)


def empty_tree(seed, max_level=6, tails=0.01):
    scales = Scales(BELOWS, [[tails, tails], [0, 0]], [[2, 3], [1, 1]])
    return LatticeTree(scales, [1, 0], seed, 0.7, [0.5, 1, 4], max_level)


@pytest.fixture(params=range(4))
def case(request):
    rng = np.random.default_rng(request.param)
    slots = np.array(
        [rng.choice([-40, -1, 0, 1, 2, 3, 4, 5, 9], 14), rng.integers(3, size=14)], np.int64
    )
    row_counts = RowCounts.of(slots, rng.choice([0.3, 1, 1, 2, 37], 14))
    return empty_tree(request.param, 3 + 2 * request.param).built(
        row_counts.slots, row_counts.counts
    ), row_counts


@pytest.mark.parametrize("added", [1, 2, 0.4])
def test_evidence_and_moments(case, added):
    tree, row_counts = case
    whole = evidence(tree, row_counts.slots, row_counts.counts)
    assert_allclose(tree.log_evidence, np.log(whole), atol=1e-8)
    asked = np.array([[-7, 0, 2, 4, 9, 100], [0, 1, 2, 0, 1, 2]], np.int64)
    expected = [
        evidence(tree, np.c_[row_counts.slots, row], np.append(row_counts.counts, added)) / whole
        for row in asked.T
    ]
    ratios = log_pooled_ratios([tree], row_counts.slots, asked, added=added)
    assert_allclose(np.exp(ratios), expected, rtol=1e-7)


def test_leaving_out_and_the_shares_of_columns(case):
    tree, row_counts = case
    for row, count in enumerate(row_counts.counts):
        removed, is_row = min(count, 1), np.arange(len(row_counts.counts)) == row
        others = row_counts.counts - removed * is_row
        expected = evidence(tree, row_counts.slots, others + is_row) / evidence(
            tree, row_counts.slots, others
        )
        asked, shares = row_counts.slots.take([row], axis=1), np.zeros((1, 2))
        got = log_pooled_ratios([tree], row_counts.slots, asked, removed=removed, by_column=shares)
        assert_allclose([got[0], shares.sum()], np.log(expected), atol=1e-7)


def test_changes_along_paths_equal_a_fresh_tree(case, rng):
    tree, row_counts = case
    for _ in range(60):
        held = np.flatnonzero(row_counts.counts)
        if len(held) and rng.random() < 0.5:
            rows = rng.choice(held, min(len(held), 2), replace=False)
            batch, sign = (
                RowCounts.of(row_counts.slots.take(rows, axis=1), row_counts.counts[rows]),
                -1,
            )
        else:
            batch, sign = RowCounts.of(np.array([rng.integers(-3, 8, 2), [0, 2]]), rng.random(2)), 1
        row_counts, *change = row_counts.updated(batch, sign)
        fresh = tree.built(row_counts.slots, row_counts.counts)
        tree = tree.changed(row_counts.slots, *change) or fresh
        assert_allclose(tree.log_evidence, fresh.log_evidence, atol=1e-9)


def test_summaries_agree_with_the_masses_of_all_cells(rng):
    belows = [np.array([0, 0.2, 0.5, 0.7, 1.0])] * 2
    scales = Scales(belows, np.zeros((2, 2)), np.ones((2, 2)))
    row_counts = RowCounts.of(np.array([[0, 0, 0, 3, 3, 1], [0, 0, 1, 3, 2, 1]], np.int64), None)
    tree = LatticeTree(scales, [0, 1], 5, 0.6, [1.0], np.inf, 2).built(
        row_counts.slots, row_counts.counts
    )
    cells, posterior = (
        np.indices((4, 4), np.int64).reshape(2, -1),
        Posterior(tree, row_counts.slots),
    )
    base = np.diff(belows[0])[cells].prod(axis=0)
    masses = base * np.exp(log_pooled_ratios([tree], row_counts.slots, cells))
    assert_allclose(masses.sum(), 1)
    expected = masses.reshape(4, 4).cumsum(axis=0).cumsum(axis=1).ravel()
    assert_allclose(posterior.cdf(cells, np.ones((2, 16))), expected)
    drawn = posterior.draw(100_000, 1)
    assert_allclose(np.bincount(4 * drawn[0] + drawn[1]) / 100_000, masses, atol=0.005)

    splits, counts = prior_splits(tree, row_counts.slots), row_counts.counts
    is_upper = splits[0, :, 3] == 1
    g = 1 - 0.4 / evidence_of(splits, counts)
    g0, g1 = (
        1 - 0.4 / evidence_of(splits[1:, half], counts[half]) for half in (~is_upper, is_upper)
    )
    distribution = [1 - g, g * (1 - g0) * (1 - g1), g * (g0 + g1 - 2 * g0 * g1), g * g0 * g1, 0]
    assert_allclose(
        lattice_summaries.dimension_distribution(posterior, 0.6, 5), distribution, atol=1e-12
    )
    assert_allclose(posterior.height_moments(cells)[0], [g * (1 + g0), g * (1 + 3 * g0)])
    upper = (splits[0, 0, 2] + counts[is_upper].sum()) / 8
    assert_allclose(
        lattice_summaries.mean_height(posterior, 0.6), g * (1 + (1 - upper) * g0 + upper * g1)
    )
