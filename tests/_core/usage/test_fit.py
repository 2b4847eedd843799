"""The fit against independent formulas and optimisers."""

import numpy as np
import pytest
from internals import cells_of
from scipy import optimize, sparse
from usage_model import correlations, drawn

from lamb._core.usage import constants, fitting, kernels, per_cell, spectra


def positions(adata):
    return [adata.var_names.get_indexer(genes) for genes in adata.uns["lists"].values()]


def fit(adata, sets=None, counts=None, n_threads=1):
    cells = cells_of(adata.X if counts is None else counts, n_threads)
    batch = np.zeros(cells.n_cells, int)
    found = fitting.calibrate(fitting.fit_sample(cells, sets or positions(adata), batch), cells)
    fitting.solve_others(found, cells, batch, threshold=0)
    return found


def dense_terms(counts, found):
    """y and c, from their definitions."""
    counts = counts[:, found.genes].astype(float)
    typical = (counts.sum(axis=0) + 1) / ((counts > 0).sum(axis=0) + 1)
    kept = np.where(counts.max(axis=0) > 1, 0.5 / typical, 1)
    return 1 - (1 - kept) ** counts, kept * np.sqrt(typical)


def log_likelihood(y, c, rates):
    """With its derivative by the rates."""
    chance = -np.expm1(-c * rates)
    return ((y * np.log(chance) - (1 - y) * c * rates) / c).sum(), y / chance - 1


def spectra_of(model):
    return np.column_stack([model.background[0], model.weights.toarray()[:, 1:]]).astype(float)


def read(model, counts, genes):
    rows = np.arange(len(counts))
    return per_cell.read(model, sparse.csr_array(counts.astype(np.float32)), rows, genes, np.zeros(len(rows)))


def dense(adata):
    return sparse.csr_array(adata.X).toarray()


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("log_rate", [-2, 0])
def test_a_cell_is_solved_as_scipy_solves_it(binary, log_rate):
    adata = drawn(n_cells=300, log_rate=log_rate)
    counts = dense(adata) > 0 if binary else dense(adata)
    found = fit(adata, counts=counts)
    y, c = dense_terms(counts, found)
    spectra, cells = spectra_of(found.model), read(found.model, counts[:25], found.genes)
    prior = (np.random.default_rng(0).dirichlet([8, 1, 1, 1], 25) * cells.totals[:, None]).astype(np.float32)
    amounts = per_cell.start(found.model, cells)
    per_cell.maximise(found.model, cells, prior, amounts)

    def loss(logs, j):
        a = np.exp(logs)
        value, slope = log_likelihood(y[j], c, spectra @ a)
        value += prior[j] @ np.log(a / a.sum())
        return -value, -(a * (slope @ spectra) + prior[j] - a * prior[j].sum() / a.sum())

    for j, ours in enumerate(amounts):
        theirs = np.exp(optimize.minimize(loss, np.full(4, 3.0), (j,), "BFGS", jac=True).x)
        np.testing.assert_allclose(ours / ours.sum(), theirs / theirs.sum(), atol=2e-3)


def test_the_spectra_reach_the_likelihood_that_scipy_reaches():
    adata = drawn(n_cells=300, n_genes=150)
    found = fit(adata)
    y, c = dense_terms(dense(adata), found)
    spectra = spectra_of(found.model)
    ours = per_cell.first_estimate(found.model, read(found.model, dense(adata), found.genes)).astype(float)
    free = spectra > 0

    def loss(logs):
        a, w = np.exp(logs[: ours.size]).reshape(ours.shape), np.zeros(free.shape)
        w[free] = np.exp(logs[ours.size :])
        value, slope = log_likelihood(y, c, a @ w.T)
        return -value, -np.concatenate([(a * (slope @ w)).ravel(), (w * (slope.T @ a))[free]])

    depth_alone = np.outer((y / c).sum(axis=1), (y / c).sum(axis=0) / (y / c).sum())
    start = np.log(
        np.concatenate([np.outer((y / c).sum(axis=1), [1, 0.1, 0.1, 0.1]).ravel(), np.full(free.sum(), 0.01)])
    )
    best = optimize.minimize(loss, start, method="L-BFGS-B", jac=True, options={"maxiter": 400})
    worst, reached = (log_likelihood(y, c, rates)[0] for rates in (depth_alone, ours @ spectra.T))
    assert (reached - worst) / (-best.fun - worst) > 0.95
    theirs = np.exp(best.x[: ours.size]).reshape(ours.shape)
    shares = [(a / a.sum(axis=1, keepdims=True))[:, 1:] for a in (ours, theirs)]
    assert correlations(*shares).min() > 0.95


def test_weights_and_explained_match_the_dense_formulas():
    adata = drawn(n_cells=300)
    found = fit(adata)
    y, c = dense_terms(dense(adata), found)
    spectra, cells = spectra_of(found.model), read(found.model, dense(adata), found.genes)
    amounts = per_cell.first_estimate(found.model, cells)
    per_cell.finish(found.model, cells, amounts)
    total = amounts.sum(axis=1, keepdims=True, dtype=float)
    rates, alone = amounts @ spectra.T, total * (spectra @ amounts.sum(axis=0)) / total.sum()
    residual = y * alone / -np.expm1(-c * alone) - alone
    centred = amounts / total - amounts.sum(axis=0) / total.sum()
    covariance = np.maximum(residual.T @ centred, 0)
    r2 = covariance**2 / np.outer((residual**2 / total).sum(axis=0), (total * centred**2).sum(axis=0))
    expected = r2 * spectra * amounts.sum(axis=0) / rates.sum(axis=0)[:, None]
    place = {gene: i for i, gene in enumerate(found.genes)}
    for s, genes in enumerate(positions(adata)):
        np.testing.assert_allclose(
            found.explained.of_genes.toarray()[[place[k] for k in genes], s],
            expected[[place[k] for k in genes], s + 1],
            rtol=5e-3,
            atol=1e-6,
        )

    gain = [
        c[k] * np.subtract(*(log_likelihood(y[:, k], c[k], x[:, k])[0] for x in (rates, alone))) for k in range(len(c))
    ]
    terms = spectra * covariance
    deviance = np.maximum(gain, 0) @ (terms / (terms.sum(axis=1, keepdims=True) + 1e-300))[:, 1:]
    deviance -= (centred > 0).sum(axis=0)[1:] * (found.model.thinning @ spectra[:, 1:]) / 2
    np.testing.assert_allclose(found.explained.of_deviance, deviance / deviance.sum(), rtol=5e-3)


def test_a_cells_usages_do_not_depend_on_the_cells_beside_it():
    adata = drawn(n_cells=300)
    counts, found = sparse.csr_array(adata.X, dtype=np.float32), fit(adata)

    def solved(rows):
        cells = per_cell.read(found.model, counts, rows, found.genes, np.zeros(len(rows), int))
        return per_cell.first_estimate(found.model, cells)

    together = solved(np.arange(300))
    for rows in (np.arange(300)[::-7], np.array([5])):
        np.testing.assert_array_equal(solved(rows), together[rows])


@pytest.mark.parametrize("n_anchors", [7, 40, 500])
def test_the_nearest_anchors_are_averaged(n_anchors):
    rng = np.random.default_rng(0)
    closeness = rng.random((5, n_anchors))
    anchors = rng.random((n_anchors, 3), np.float32)
    out = np.empty((5, 3), np.float32)
    of_others = np.empty((5, 2))
    kernels.average_nearest(closeness, anchors, 6, out, of_others)
    weights = np.maximum(closeness - np.sort(closeness)[:, [-7]], 0)
    np.testing.assert_allclose(out, weights @ anchors / weights.sum(axis=1, keepdims=True), rtol=1e-5)
    weights[np.arange(5), closeness.argmax(axis=1)] = 0
    np.testing.assert_allclose(of_others, weights @ anchors[:, :2] / weights.sum(axis=1, keepdims=True), rtol=1e-5)


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(constants, "SAMPLE_CELLS", 300)
    monkeypatch.setattr(constants, "CELLS_PER_BATCH", 100)
    monkeypatch.setattr(spectra, "_CELLS_PER_PART", 50)


@pytest.mark.usefixtures("small_sample")
def test_a_sampled_fit_ignores_order_and_threads_and_finds_a_rare_set():
    adata, rng = drawn(n_cells=2500), np.random.default_rng(1)
    counts, rare = dense(adata), np.arange(380, 400)
    counts[:8, rare] += rng.poisson(4, (8, 20))
    sets = [*positions(adata), rare]
    found = fit(adata, sets, counts)
    assert len(found.model.anchors) < 500
    assert correlations(found.usage[:, :3], adata.obsm["truth"]).min() > 0.85
    assert set(np.argsort(-found.usage[:, 3])[:8]) == set(range(8))

    cells, genes = rng.permutation(2500), rng.permutation(400)
    again = fit(adata, [np.argsort(genes)[members] for members in sets], counts[cells][:, genes], n_threads=2)
    np.testing.assert_allclose(again.usage, found.usage[cells], rtol=1e-6)
    np.testing.assert_array_equal(again.explained.of_deviance, found.explained.of_deviance)
