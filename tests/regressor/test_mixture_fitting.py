"""EM recovers a mixture whose coefficients are known."""

import numpy as np
from numpy.testing import assert_allclose
from support import any_seed

from skbayestree._regressor.mixture.fitting import (
    BOTH_SCALES,
    DISAGREEMENT,
    HEAVY_DOF,
    HEAVY_WIDTH,
    HISTOGRAM,
    RAW,
    SCORE,
    VARIANCE,
    MixtureCoefficients,
    OutOfBagPredictions,
    ScalePredictions,
    fit_mixture,
)

N_ROWS = 20_000


def drawn_rows(weights, rng):
    """The histogram is uniform from 20 to 21, and the score of y is y / 2."""
    variances, disagreements = rng.lognormal(-2, 0.7, (2, 2, N_ROWS))
    differences = rng.normal(size=(2, N_ROWS))
    ones = np.ones((2, N_ROWS))
    predictions = ScalePredictions(
        means=rng.normal(0, 3, (2, N_ROWS)),
        differences=differences,
        terms=np.stack([variances, variances**0.5, ones, disagreements, differences**2], axis=1),
        squared_slopes=np.full(N_ROWS, 4.0),
    )
    gates = rng.lognormal(0, 0.5, (4, N_ROWS))
    gates[2] = gates[RAW]  # The heavy-tailed component shares the raw one's gate.
    factors = np.zeros((2, 5))
    factors[:, [VARIANCE, DISAGREEMENT]] = [1.0, 0.5]
    truth = MixtureCoefficients(np.array(weights), np.array([0.2, 0.6]), factors, np.array([6, 6]))
    centres = truth.centres(predictions)
    scales = np.sqrt(truth.squared_scales(predictions))
    raw, score = centres + scales * rng.standard_t(6, (2, N_ROWS))
    heavy = centres[RAW] + HEAVY_WIDTH * scales[RAW] * rng.standard_t(HEAVY_DOF, N_ROWS)
    picks = (truth.row_weights(gates).cumsum(axis=0)[:-1] < rng.random(N_ROWS)).sum(axis=0)
    y = np.choose(picks, [raw, 2 * score, heavy, 20 + rng.random(N_ROWS)])
    return truth, OutOfBagPredictions(
        predictions=predictions,
        targets=np.array([y, y / 2]),
        score_slopes=np.full(N_ROWS, 0.5),
        histogram_densities=1.0 * ((y > 20) & (y < 21)),
        gates=gates,
        weights=np.ones(N_ROWS),
        excess_noise=np.zeros(N_ROWS),
    )


@any_seed
def test_a_known_mixture_is_recovered(rng):
    truth, rows = drawn_rows([0.45, 0.3, 0.03, 0.22], rng)
    found = fit_mixture(rows)
    assert_allclose(found.weights, truth.weights, atol=0.02)
    assert_allclose(found.shrinkages, truth.shrinkages, atol=0.02)
    assert set(found.dofs[BOTH_SCALES]) <= {4, 6, 10}
    ratios = found.squared_scales(rows.predictions) / truth.squared_scales(rows.predictions)
    for scale in RAW, SCORE:
        assert_allclose(np.quantile(np.sqrt(ratios[scale]), [0.1, 0.9]), 1, atol=0.2)


def test_a_histogram_that_explains_nothing_is_dropped(rng):
    _, rows = drawn_rows([0.6, 0.37, 0.03, 0], rng)
    assert fit_mixture(rows).weights[HISTOGRAM] == 0
