from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, special, stats

from lamb._core.usage import constants, per_cell, profiles, unexplained
from lamb._core.usage.model import Model, Profiles


def test_the_signs_are_those_of_the_dense_formulas():
    rng = np.random.default_rng(0)
    n_cells, n_genes = 30, 120
    weights = np.column_stack([np.zeros(n_genes), rng.random((n_genes, 2)) * (np.arange(n_genes) < 50)[:, None]])
    model = Model(
        typical_count=rng.uniform(1, 5, n_genes).astype(np.float32),
        background=rng.dirichlet(np.ones(n_genes), 2).astype(np.float32),
        weights=sparse.csr_array((weights / [1, *weights.sum(axis=0)[1:]]).astype(np.float32)),
        gains=np.ones((2, 3), np.float32),
        batch_sizes=np.array([15, 15]),
        anchors=np.ones((1, 3), np.float32),
    )
    # With one group, every cell has its profile.
    chosen = np.arange(0, n_genes, 3)
    factors, gene_weights, typical_noise = rng.uniform(0.5, 1.5, (3, len(chosen))).astype(np.float32)
    centres = np.ones((1, 3), np.float32) / 2
    model = replace(model, profiles=Profiles(centres, chosen, factors[None], gene_weights, typical_noise))
    amounts = rng.uniform(5, 80, (n_cells, 3)).astype(np.float32)
    batch = np.arange(n_cells) % 2
    # Ten of the genes are not the model's, and the others are in another order.
    all_counts = np.floor(rng.lognormal(0, 2, (n_cells, n_genes + 10))).astype(np.float32)
    genes = rng.permutation(n_genes + 10)[:n_genes]
    stored = sparse.csr_array(all_counts)
    rows = np.arange(n_cells)
    cells = per_cell.read(model, stored, rows, genes, batch)
    signs = unexplained.measure(model, stored, rows, genes, cells, amounts, np.ones(n_cells))

    counts = all_counts[:, genes].astype(float)
    means = (amounts[:, :1] * model.background[batch] + amounts @ model.weights.T) * np.sqrt(model.typical_count)
    deviance = special.kl_div(counts, means).sum(axis=1) / counts.sum(axis=1)
    np.testing.assert_allclose(np.exp(signs.values[:, 1]), deviance, rtol=1e-5)
    surprise = -stats.geom.logsf(np.maximum(counts - 1, 0), 1 / (1 + means.astype(float)))
    bursts = np.clip(surprise, constants.BURST_SURPRISE, constants.MOST_SURPRISE) - constants.BURST_SURPRISE
    np.testing.assert_allclose(signs.values[:, 3] ** 2, bursts.sum(axis=1) / (counts > 0).sum(axis=1), rtol=1e-5)

    size = 1 / constants.DISPERSION
    counts = counts[:, chosen]
    means = means[:, chosen] * factors
    best, fitted = (stats.nbinom.logpmf(counts, size, size / (size + mean)) for mean in (counts, means))
    summed = np.minimum(2 * (best - fitted), constants.MOST_DEVIANCE) @ gene_weights
    noise = np.sqrt((means / (means + 0.3)) @ gene_weights * (typical_noise @ gene_weights))
    np.testing.assert_allclose(np.exp(signs.values[:, 2]), summed / noise, rtol=1e-4)


def test_profiles_follow_the_genes_that_a_model_keeps():
    rng = np.random.default_rng(0)
    genes = np.array([7, 2, 5, 9])
    whole = Profiles(np.ones((2, 3)), genes, np.array([genes, -genes]), 10 * genes, 100 * genes)
    kept = rng.permutation([9, 0, 7, 3, 2])
    part = whole.take_genes(kept)
    assert sorted(kept[part.genes]) == [2, 7, 9]
    for values in (part.factors[0], -part.factors[1], part.weights / 10, part.typical_noise / 100):
        np.testing.assert_array_equal(values, kept[part.genes])


def test_a_lone_cell_gets_no_profile_and_a_rare_type_does():
    rng = np.random.default_rng(0)
    shares = np.repeat(np.eye(3), [1000, 15, 1], axis=0) + rng.exponential(0.01, (1016, 3))
    points = np.sqrt(shares / shares.sum(axis=1, keepdims=True), dtype=np.float32)
    assert set(profiles._centres(points).argmax(axis=1)) == {0, 1}


def test_the_curve_of_depth_is_that_of_thinning_and_not_that_of_cell_types():
    """Deep cells are of a type that fits better, and thinning itself changes nothing."""
    rng = np.random.default_rng(0)
    depths = rng.normal(8, 0.5, (2000, 1))
    values = 8 - depths + rng.normal(0, 0.2, (2000, 1))
    copies = unexplained.Signs(
        values[:600] + rng.normal(0, 0.05, (600, 1)), depths[:600] - rng.uniform(0.5, 2, (600, 1))
    )
    scale = unexplained.learn_scale(unexplained.Signs(values, depths), copies)
    curve = np.polynomial.polynomial.polyval([6, 7, 8, 9], scale.means[0])
    assert curve == pytest.approx(np.zeros(4), abs=0.05)
