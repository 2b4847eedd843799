"""The axes of what is left, and the climbs below them."""

import numpy as np
import pytest
from internals import Fit

import lamb
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.axes import gene_weights, leading_axes, noise_edge, remove_axes
from lamb._core.search.refined.climbs import Climbs
from lamb._core.search.refined.pool import Pool
from lamb._core.search.refined.profiles import profiles
from lamb._core.search.refined.seeds import ends_of, seeding_cells


def simulated(correlations, n_cells=1500, n_genes=800, set_size=40, seed=0):
    rng = np.random.default_rng(seed)
    rates = {"alpha": rng.lognormal(-1.5, 1, n_genes), "tau": rng.lognormal(0, 0.6, n_cells)}
    shape = {"n_cells": n_cells, "n_genes": n_genes, "correlations": correlations, "set_size": set_size}
    return lamb.datasets.simulate(**shape, **rates, rng=rng).X


@pytest.fixture(scope="module")
def three_sets():
    return Fit(simulated([0.3] * 3))


@pytest.mark.parametrize(("n_cells", "n_genes"), [(400, 1200), (3000, 400)])
def test_the_edge_is_the_largest_eigenvalue_of_noise(n_cells, n_genes):
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.1, 1, n_genes)
    noise = rng.normal(size=(n_cells, n_genes)) * np.sqrt(variances / n_cells)
    gram = noise.T @ noise
    largest = np.linalg.eigvalsh(gram - np.diag(gram.diagonal()))[-1]
    assert largest == pytest.approx(noise_edge(variances, n_cells), rel=0.07)


@pytest.mark.parametrize(("n_cells", "n_genes"), [(300, 1500), (1500, 800), (6000, 300)])
def test_noise_has_no_clear_axis(n_cells, n_genes):
    assert leading_axes(Fit(simulated([], n_cells, n_genes)).residuals()).clear.size == 0


def test_each_set_has_an_axis_of_its_own(three_sets):
    axes = leading_axes(three_sets.residuals()).clear
    assert axes.shape[1] == 3
    ends = [three_sets.genes[end] // 40 for end in ends_of(axes)]
    assert all(max(np.mean(end == planted) for end in ends) > 0.9 for planted in range(3))


def test_a_freed_axis_gives_the_test_given_the_other_axes(three_sets):
    residuals = three_sets.residuals()
    axes = leading_axes(residuals).clear
    u = three_sets.unit_residuals(residuals)
    others = u @ (axes * gene_weights(residuals)[:, None])[:, 1:]
    u -= others @ np.linalg.lstsq(others, u)[0]
    genes = max(ends_of(axes)[::3], key=lambda end: abs(axes[end, 0].sum()))
    psi = u.T @ u[:, genes]
    psi[genes, range(len(genes))] = np.nan

    freed = remove_axes(residuals, axes)[0]
    with_axis, without = profiles(residuals, [genes, genes], freed=[freed, None])
    np.testing.assert_allclose(with_axis.association, np.nanmean(psi, axis=1), atol=1e-5)
    assert without.cohesion < 0 < with_axis.cohesion


def test_a_climb_reaches_a_set_that_has_no_clear_axis():
    fit = Fit(simulated([0.25], n_cells=1500, n_genes=2500, set_size=12))
    residuals = fit.residuals()
    axes = leading_axes(residuals)
    assert axes.clear.size == 0
    climbs = Climbs(residuals, axes.doubtful)
    pool = Pool(residuals, Associations(residuals), climbs.genes)
    seeds = [fit.genes[pool.genes[seed]] for seed in climbs.seeds(pool)]
    assert max(np.sum(seed < 12) for seed in seeds if len(seed) <= 12) >= 6


def test_the_nearest_genes_are_those_of_the_dense_product(three_sets):
    residuals = three_sets.residuals()
    pool = Pool(residuals, Associations(residuals), np.arange(residuals.cells.n_genes))
    u = three_sets.unit_residuals(residuals)
    psi = u.T @ u - np.diag((u * u).sum(axis=0))
    rng = np.random.default_rng(0)
    weights, sets = rng.uniform(0.5, 1, len(psi)).astype(np.float32), rng.integers(len(psi), size=(200, 5))
    scores = psi[sets].sum(axis=1) * weights
    found = np.take_along_axis(scores, pool.nearest(sets, weights, 12), axis=1)
    np.testing.assert_allclose(found, -np.sort(-scores)[:, :12], atol=3e-3)


def test_the_seeding_cells_do_not_depend_on_the_order(monkeypatch):
    monkeypatch.setattr(constants, "SEEDING_CELLS", 500)
    values = simulated([0.3])
    shuffled = values[np.random.default_rng(0).permutation(1500)]
    first, second = (seeding_cells(Fit(x).residuals()) for x in (values, shuffled))
    assert first.cells.n_cells == 500
    np.testing.assert_allclose(first.columns.norm, second.columns.norm, rtol=1e-6)
    np.testing.assert_allclose(first.remaining, second.remaining, atol=1e-5)
