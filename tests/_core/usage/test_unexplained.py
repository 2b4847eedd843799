import numpy as np
from scipy import sparse, special, stats

from lamb._core.usage import constants, per_cell, unexplained
from lamb._core.usage.model import Model


def test_deviance_and_bursts_are_those_of_the_dense_formulas():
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
    surprise = -stats.geom.logsf(np.maximum(counts - 1, 0), 1 / (1 + means.astype(float)))
    bursts = np.clip(surprise, constants.BURST_SURPRISE, constants.MOST_SURPRISE) - constants.BURST_SURPRISE
    np.testing.assert_allclose(np.exp(signs.values[:, 1]), deviance, rtol=1e-5)
    np.testing.assert_allclose(signs.values[:, 2] ** 2, bursts.sum(axis=1) / (counts > 0).sum(axis=1), rtol=1e-5)
