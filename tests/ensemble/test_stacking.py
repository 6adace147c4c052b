"""The weights that join a forest's parts."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import log_softmax

from skbayestree._ensemble.stacking import _derivatives, _scores


def test_the_derivatives_of_the_stacking_loss(rng):
    inputs, log_prior = rng.normal(size=(9, 3, 40)), np.log([[0.2], [0.3], [0.5]])
    labels, counts, weights = rng.integers(3, size=40), rng.random(40), rng.random(9 + 3)

    def log_proba(weights):
        return log_softmax(_scores(weights, inputs, log_prior), axis=0)

    def derivatives(weights):
        return _derivatives(inputs, np.exp(log_proba(weights)), labels, counts, np.arange(3))

    gradient, hessian = derivatives(weights)
    slope = approx_fprime(weights, lambda w: -log_proba(w)[labels, np.arange(40)] @ counts)
    assert_allclose(gradient, slope, atol=1e-4)
    assert_allclose(hessian, approx_fprime(weights, lambda w: derivatives(w)[0]), atol=1e-4)
