import numpy as np
import pytest
from internals import Fit
from scenarios import SETTINGS
from scipy.optimize import minimize_scalar

import lamb
from lamb._core.interpolation import rate_nodes


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_moment_equation_holds(setting):
    fit = Fit(lamb.datasets.simulate(n_genes=300, correlations=[0.5], set_size=30, rng=0, **setting).X)
    np.testing.assert_allclose(fit.theta.sum(axis=0), fit.x.sum(axis=0), rtol=1e-5)
    assert fit.tau.mean() == pytest.approx(1)


def test_tau_maximises_the_likelihood(planted):
    fit = Fit(planted.X)
    alpha = fit.alpha[:, 0]

    def best(x):
        def loss(tau):
            return (alpha[~x] * tau).sum() - np.log(-np.expm1(-alpha[x] * tau)).sum()

        return minimize_scalar(loss, bounds=(1e-4, 50), options={"xatol": 1e-9}).x

    # The two equations agree only up to a common factor near 1, which the scaling removes.
    ratio = np.array([best(x) for x in fit.x[:30]]) / fit.tau[:30]
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-4)
    assert ratio.mean() == pytest.approx(1, abs=0.01)


def test_each_batch_meets_its_moments(planted):
    batch = np.repeat([0, 1, 2, 3], [250, 146, 3, 1])
    x = planted.X.toarray()
    x[batch == 1, 100], x[batch == 1, 101] = 0, 1
    fit = Fit(x, batch)
    for b in range(4):
        rows = fit.batch == b
        np.testing.assert_allclose(fit.theta[rows].sum(axis=0), fit.x[rows].sum(axis=0), rtol=1e-4, atol=2e-3)


def test_nodes_reproduce_theta_over_a_wide_range():
    rng = np.random.default_rng(0)
    alpha, tau = np.exp(rng.uniform(-10, 4, (500, 1))), np.exp(rng.uniform(-7, 4, 300))
    alpha[0] = 0
    nodes, weights = rate_nodes(alpha)
    np.testing.assert_allclose(weights @ -np.expm1(-np.outer(nodes.rates, tau)), -np.expm1(-alpha * tau), rtol=1e-5)
