import numpy as np
import pytest
from internals import Fit, cells_of
from scenarios import SETTINGS
from scipy.optimize import minimize_scalar

import lamb
from lamb._blocks.bits.block import Block, empty_bits
from lamb._core.model.exponentials import expm1
from lamb._core.model.interpolation import rate_nodes
from lamb._core.model.thresholds import fit_rates, fit_thresholds, tau_of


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


def test_a_given_depth_stands_in_for_tau_and_other_genes_get_rates_at_it(planted):
    x, rng = planted.X.toarray() > 0, np.random.default_rng(0)
    x[:, 0] = False
    depth, batch, cells = rng.lognormal(8, 0.5, len(x)), rng.integers(3, size=len(x)), cells_of(x)
    alpha = fit_thresholds(cells, batch, depth).alpha
    tau = cells.gather(tau_of)
    np.testing.assert_allclose(tau, depth / depth.mean())
    for b in range(3):
        theta = -np.expm1(-np.outer(tau[batch == b], alpha[:, b]))
        np.testing.assert_allclose(theta.sum(axis=0), x[batch == b].sum(axis=0), rtol=1e-4, atol=2e-3)
    np.testing.assert_allclose(fit_rates(cells_of(x[:, :9]), 2 * tau, batch).alpha, alpha[:9] / 2, rtol=1e-4)


def test_the_vectorised_exponential():
    x = np.geomspace(1e-12, 5, 200)
    np.testing.assert_allclose([expm1(value) for value in x], np.expm1(x), rtol=1e-9)
    assert 1e21 < expm1(1e9) < np.inf


def test_a_table_sums_theta_over_cells_and_over_genes_in_batches():
    rng = np.random.default_rng(0)
    alpha, tau, batch = rng.lognormal(-2, 2, (50, 3)), rng.lognormal(0, 1.5, 300), rng.integers(3, size=300)
    (nodes, weights), theta = rate_nodes(alpha), -np.expm1(-alpha[:, batch] * tau)
    table = nodes.table(Block(empty_bits(50, 300), 300, {"tau": tau, "batch": batch}))
    by_cell, by_gene = rng.random((300, 5)), rng.random((50, 2))
    first, second = table.sum_powers([table.theta, table.theta**2], by_cell)
    np.testing.assert_allclose(weights @ first, theta @ by_cell, rtol=1e-5)
    np.testing.assert_allclose(weights @ second, theta**2 @ by_cell**2, rtol=1e-4)
    np.testing.assert_allclose(table.sum_over_genes(table.theta, weights.T @ by_gene), theta.T @ by_gene, rtol=1e-5)


def test_nodes_reproduce_theta_over_a_wide_range():
    rng = np.random.default_rng(0)
    alpha, tau = np.exp(rng.uniform(-10, 4, (500, 1))), np.exp(rng.uniform(-7, 4, 300))
    alpha[0] = 0
    nodes, weights = rate_nodes(alpha)
    np.testing.assert_allclose(weights @ -np.expm1(-np.outer(nodes.rates, tau)), -np.expm1(-alpha * tau), rtol=1e-5)
