"""A column's own distribution, and its slots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_seed

from skbayestree._domain.empirical import EmpiricalDistribution
from skbayestree._domain.keys.axes import grid_of
from skbayestree._domain.marginals.fitting import SortedSample, fit_distribution
from skbayestree._domain.slots.lattice import Lattice, parts_for

COLUMNS = {
    "normal": lambda rng: rng.normal(size=500),
    "skewed": lambda rng: rng.lognormal(size=500),
    "counts": lambda rng: rng.poisson(3, 500).astype(float),
    "prices": lambda rng: rng.lognormal(3, 1, 500).round(2) * (rng.random(500) < 0.3),
    "atom": lambda rng: rng.normal(size=500) * (rng.random(500) < 0.6),
}


@pytest.fixture(params=COLUMNS)
def fitted(request, rng):
    values = COLUMNS[request.param](rng)
    marginal = EmpiricalDistribution(values, None)
    sample = SortedSample.of(marginal, grid_of(marginal, np.nan, 0))
    return fit_distribution(sample), sample, values


def test_a_distribution_has_mass_one_and_can_be_inverted(fitted):
    distribution, _, values = fitted
    assert_allclose(distribution.masses.sum() + distribution.tail_masses.sum(), 1)
    points = distribution.positions(np.r_[values, values.max() + 5] + 0.001) + 0.1
    assert_allclose(distribution.ppf(distribution.cdf(points)), points, rtol=1e-5, atol=1e-5)
    half = 0.5 if distribution.is_grid else 1e-7
    points = np.rint(points) if distribution.is_grid else points
    slopes = (distribution.cdf(points + half) - distribution.cdf(points - half)) / (2 * half)
    assert_allclose(np.exp(distribution.log_density(points)), slopes, rtol=1e-3, atol=1e-8)


def test_the_locator_gives_the_density_of_the_distribution(fitted):
    distribution, sample, values = fitted
    lattice = Lattice([distribution], [parts_for(distribution, sample, 4096)], 4096)
    values = np.r_[values, values.min() - np.r_[1, 50], values.max() + np.r_[1, 50]]
    slots, log_base, _ = lattice.locate(values[:, None])
    is_atom = (values == 0) & (not distribution.is_grid)
    expected = (
        distribution.log_density(distribution.positions(values))
        - np.log(distribution.unit) * ~is_atom
    )
    assert_allclose(log_base[0], expected, atol=0.01)
    inside = lattice.values(slots, np.full(slots.shape, 0.5))
    assert (lattice.locate(inside)[0] == slots).all()


@pytest.mark.parametrize("truth", [stats.lognorm(1.5), stats.pareto(1.5), stats.gamma(0.5)])
@any_seed
def test_skewed_amounts_are_learned_closely(truth):
    losses = []
    for seed in range(5):
        sample = SortedSample.of(
            EmpiricalDistribution(truth.rvs(10_000, random_state=seed), None), None
        )
        distribution, new = fit_distribution(sample), truth.ppf((np.arange(50_000) + 0.5) / 50_000)
        log_density = distribution.log_density(distribution.positions(new)) - np.log(
            distribution.unit
        )
        losses.append(np.mean(truth.logpdf(new) - log_density))
    assert np.mean(losses) < 0.003
