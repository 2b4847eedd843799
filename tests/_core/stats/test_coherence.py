import numpy as np
import pytest
from internals import cells_of
from panels import panel
from scipy import stats

from lamb._core.model.depth_points import DepthPoints
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals
from lamb._core.model.thresholds import fit_thresholds, tau_of
from lamb._core.stats.coherence.control_genes import control_weights
from lamb._core.stats.coherence.given_sets import coherence


def residuals_of(adata, depth=None):
    cells = cells_of(adata.X, 1)
    batch = adata.obs["batch"].cat.codes.to_numpy(np.int32)
    alpha = fit_thresholds(cells, batch, None if depth is None else adata.obs[depth].to_numpy()).alpha
    residuals = Residuals(cells, alpha)
    remove_depth(residuals)
    return residuals


@pytest.mark.parametrize(
    ("size", "depth", "design"),
    [
        (40, None, {"programs": [25, 25]}),
        (100, None, {"programs": [25, 25]}),
        (40, None, {"programs": [100]}),
        (40, None, {"programs": [25, 25], "n_batches": 4, "dispersion": 0.5}),
        (100, None, {}),
        (40, "total", {"programs": [25, 25]}),
        (20, "depth", {"programs": [150]}),
    ],
)
def test_free_genes_get_uniform_pvalues_beside_programs_which_are_found(size, depth, design):
    z = []
    for rng in map(np.random.default_rng, range(4)):
        adata = panel(rng, 800, 200, **design)
        free = np.flatnonzero(adata.var["program"] < 0)
        lists = [np.arange(8), *(rng.choice(free, size, replace=False) for _ in range(30))]
        signs = [np.ones(len(genes)) if i < 25 else rng.choice([-1, 1], size) for i, genes in enumerate(lists)]
        z.append(coherence(residuals_of(adata, depth), lists, signs, depth_given=depth is not None).z)
    first, others = np.array(z)[:, 0], np.ravel(np.array(z)[:, 1:])
    assert stats.kstest(others, "norm").pvalue > 0.001
    assert (first > 4).all() == bool(design)


def test_signs_turn_opposed_genes_into_a_coherent_set():
    rng = np.random.default_rng(0)
    rate = np.full((600, 150), 0.5)
    rate[:, :10] *= np.exp(np.outer(rng.normal(0, 0.7, 600), np.repeat([1, -1], 5)))
    adata = panel(rng, 600, 150)
    adata.X = rng.poisson(rate * adata.obs[["depth"]].to_numpy())
    signs = [np.repeat([1, -1], 5), np.repeat([-1, 1], 5), np.ones(10)]
    z = coherence(residuals_of(adata), [np.arange(10)] * 3, signs).z
    assert z[0] == pytest.approx(z[1])
    assert z[0] > 8
    assert z[2] < 0


def test_random_lists_of_all_genes_are_not_coherent_on_average():
    rng = np.random.default_rng(0)
    lists = [rng.choice(300, 60, replace=False) for _ in range(100)]
    assert abs(np.median(coherence(residuals_of(panel(rng, 600, 300, [10] * 12, fold=5)), lists).z)) < 0.6


@pytest.mark.parametrize("programs", [[], [30, 20]])
def test_the_controls_are_the_candidates_that_are_in_no_program(programs):
    adata = panel(np.random.default_rng(0), 1000, 200, programs)
    residuals, candidates, free = residuals_of(adata), np.arange(200) < 180, adata.var["program"].to_numpy() < 0
    weights = control_weights(residuals, DepthPoints.around(residuals.cells), candidates, depth_given=False)
    assert weights[~(candidates & free)].max() < 0.01
    assert weights[candidates & free].mean() > (0.6 if programs else 0.999)


def test_a_list_gets_the_same_result_alone_and_among_others():
    residuals, mine = residuals_of(panel(np.random.default_rng(0), 400, 100, [20])), np.arange(15, 60)
    together = coherence(residuals, [np.arange(1), *[np.arange(100)] * 40, mine])
    assert np.isnan(together.z[0])
    assert together.z[-1] == pytest.approx(coherence(residuals, [mine]).z[0])


def test_the_grid_sums_and_interpolates_as_the_cells_do():
    adata = panel(np.random.default_rng(0), 1200, 40, n_batches=3)
    residuals = residuals_of(adata)
    cells, grid = residuals.cells, DepthPoints.around(residuals.cells)
    missed = np.exp(-residuals.alpha[:, adata.obs["batch"].cat.codes] * cells.gather(tau_of))
    (model,) = grid.models(residuals.alpha)
    np.testing.assert_allclose(model.variance @ grid.n_cells, (missed * (1 - missed)).sum(axis=1), rtol=1e-4)
    at_cells = cells.gather(lambda block: grid.interpolation(block).at_cells(model.missed.T))
    np.testing.assert_allclose(at_cells, missed.T, atol=2e-5)
