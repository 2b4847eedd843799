import numpy as np
import pytest
from scipy.optimize import brentq

import lamb
from lamb._adata.input import fitting
from lamb._adata.input.selection import Source, select
from lamb._core.model.scores import activity_scores
from lamb._core.model.thresholds import tau_of


@pytest.fixture(scope="module")
def fit(_planted):
    with fitting.fitted(select(_planted, Source(batch_key="side")), 1) as fit:
        yield fit


def solved(detected, weights, alpha, tau):
    weights = weights / np.abs(weights).mean()

    def expected(log_ratio):
        return weights @ -np.expm1(-alpha * tau * np.exp(np.sign(weights) * log_ratio))

    most = expected(40)
    count = min(weights @ detected, most - min(most - expected(0), 1) / 2)
    if count <= expected(-40) + 1e-9:
        return 0
    return np.log2(1 + np.exp(brentq(lambda log_ratio: expected(log_ratio) - count, -40, 40)))


@pytest.mark.parametrize(
    "weights", [np.ones(12), np.linspace(0.1, 3, 12), np.linspace(-2, 3, 12), np.tile([1.0, -1], 6), -np.ones(12)]
)
def test_the_score_solves_its_equation(fit, weights):
    genes = np.arange(0, 240, 20)
    scores = activity_scores(fit.cells, fit.thresholds.alpha, [genes], [weights])[:60, 0]
    cells = fit.selection.adata[fit.rows[:60]]
    detected, tau = cells[:, fit.genes[genes]].X.toarray() > 0, fit.cells.gather(tau_of)
    alpha = fit.thresholds.alpha[genes][:, cells.obs["side"].cat.codes]
    np.testing.assert_allclose(
        scores, [solved(detected[j], weights, alpha[:, j], tau[j]) for j in range(60)], atol=0.01
    )


def test_a_score_does_not_depend_on_the_other_sets_or_the_weights_scale(fit):
    rng = np.random.default_rng(0)
    sets = [rng.choice(len(fit.genes), size, replace=False) for size in rng.integers(0, 9, 600)]
    together = activity_scores(fit.cells, fit.thresholds.alpha, sets)
    for s in (0, 255, 256, 599):
        alone = activity_scores(fit.cells, fit.thresholds.alpha, [sets[s]], [np.full(len(sets[s]), 7.0)])
        np.testing.assert_allclose(together[:, s], alone[:, 0], rtol=1e-6)
    assert activity_scores(fit.cells, fit.thresholds.alpha, []).shape == (len(fit.rows), 0)


def test_a_signed_score_of_noise_is_one_at_every_depth():
    adata = lamb.datasets.simulate(n_cells=1500, n_genes=400, correlations=[], tau="high", rng=0)
    with fitting.fitted(select(adata, Source()), 1) as fit:
        genes, signs = np.arange(0, 200, 2), np.tile([1.0, -1], 50)
        scores, tau = activity_scores(fit.cells, fit.thresholds.alpha, [genes], [signs])[:, 0], fit.cells.gather(tau_of)
    np.testing.assert_allclose([np.median(part) for part in np.array_split(scores[np.argsort(tau)], 3)], 1, atol=0.03)
