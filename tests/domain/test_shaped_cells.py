"""Cells with shapes, against quadrature and an enumeration of all partitions."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

from skbayestree._domain.marginals import shaped_cells
from skbayestree._domain.marginals.binned_mixtures import fit_mixtures
from skbayestree._domain.marginals.shaped_cells import (
    CUT_ODDS,
    EVIDENCE_POWER,
    GAMMA_SHAPE,
    SHAPE_DEVIATIONS,
    ShapedCells,
)

EDGES = np.linspace(-3, 3, 301)
CUTS = np.array([0, 60, 110, 150, 170, 240, 300])
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


@pytest.fixture
def counts(rng):
    return np.histogram(np.r_[rng.normal(size=300), rng.uniform(0, 0.4, 60)], EDGES)[0] * 1.0


@pytest.fixture
def cells(counts):
    return ShapedCells(EDGES, counts, (EDGES + 3) / 6, CUTS)


def by_quadrature(counts, first, last, deviations):
    """Integrate a cell's shape over a grid of t. Give the log evidence, and the mean of q."""
    in_cell, width = counts[first:last], EDGES[last] - EDGES[first]
    u = 2 * (MIDDLES[first:last] - EDGES[first]) / width - 1
    axes = [np.linspace(-4, 4, 97) if deviation > 1e-3 else [0.0] for deviation in deviations]
    z = np.reshape(np.meshgrid(*axes), (2, -1)).T
    logs = (z * deviations) @ np.array([u, 1.5 * u**2 - 0.5])
    logs -= logsumexp(logs, axis=1, keepdims=True) + np.log(width / len(u))
    log_priors = np.log(softmax(-(z**2).sum(axis=1) / 2))
    rate = GAMMA_SHAPE / (counts.sum() * width / 6)
    # A gamma mixture of Poisson counts is negative binomial. The rows' order adds n!.
    of_count = stats.nbinom(GAMMA_SHAPE, rate / (1 + rate)).logpmf(in_cell.sum())
    of_count += np.log(np.arange(1, in_cell.sum() + 1)).sum()
    mean = (
        softmax(logs @ in_cell + log_priors)
        @ np.exp(logs)
        * (GAMMA_SHAPE + in_cell.sum())
        / (1 + rate)
    )
    return of_count + logsumexp(logs @ in_cell + log_priors), mean


@pytest.mark.slow
def test_the_evidences_and_the_mean_agree_with_quadrature(cells, counts):
    deviations = np.repeat(SHAPE_DEVIATIONS, len(cells.starts) // len(SHAPE_DEVIATIONS), axis=0)
    mean = np.zeros(len(counts))
    for entry, (first, last) in enumerate(zip(CUTS[cells.starts], CUTS[cells.stops], strict=True)):
        log_evidence, cell_mean = by_quadrature(counts, first, last, deviations[entry])
        assert cells.log_evidences[entry] == pytest.approx(log_evidence, abs=0.2)
        mean[first:last] += cells.probabilities[entry] * cell_mean
    assert np.abs(cells.mean - mean).sum() < 0.01 * mean.sum()


def test_the_recursion_equals_the_sum_over_all_partitions(cells):
    n_inner = len(CUTS) - 2
    weights = EVIDENCE_POWER * cells.log_evidences - np.log(len(SHAPE_DEVIATIONS))
    log_weights, shares = [], []
    for n_cuts in range(n_inner + 1):
        log_prior = np.log(np.mean(CUT_ODDS**n_cuts / (1 + CUT_ODDS) ** n_inner))
        for inner in combinations(range(1, n_inner + 1), n_cuts):
            log_weights.append(log_prior)
            shares.append(np.zeros(len(weights)))
            for start, stop in pairwise([0, *inner, n_inner + 1]):
                of_cell = (cells.starts == start) & (cells.stops == stop)
                log_weights[-1] += logsumexp(weights[of_cell])
                shares[-1][of_cell] = softmax(weights[of_cell])
    assert_allclose(cells.probabilities, softmax(log_weights) @ shares, atol=1e-12)


def test_draws_have_the_moments(cells, monkeypatch):
    monkeypatch.setattr(shaped_cells, "NEGLIGIBLE", 0)
    bins, seeds = np.arange(30, 280, 25), np.arange(20_000, dtype=np.uint64)
    ratios = np.exp(cells.log_relative_draws(bins, seeds))
    for order in 0.5, 1, 2:
        expected = np.exp(cells.log_relative_moments(order)[bins])
        assert_allclose((ratios**order).mean(axis=1), expected, rtol=0.03)


def test_the_evidence_finds_the_size_of_a_mixture(rng):
    laws = stats.norm(-1, 0.3), stats.norm(1, 0.5)
    counts = sum(np.histogram(law.rvs(2000, random_state=rng), EDGES)[0] for law in laws)
    masses, log_evidences = fit_mixtures(EDGES, 1.0 * counts)
    assert log_evidences.argmax() == 1
    assert np.abs(masses[1] - sum(np.diff(law.cdf(EDGES)) for law in laws) / 2).sum() < 0.05
