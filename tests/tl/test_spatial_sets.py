import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import others_warnings_ignored, refused, saved
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from tissues import dense_graph, grid, repeated, scanpy_moran, smoothed

import lamb


@pytest.mark.parametrize("dimensions", [2, 3])
def test_against_dense_formulas_and_scanpy(tissue, dimensions):
    tissue.obsm["spatial"] = np.column_stack([tissue.obsm["spatial"], np.linspace(0, 1, 400)])[:, :dimensions]
    lamb.tl.spatial_sets(tissue, n_neighbors=8, n_steps=3)
    graph, usage, sets = dense_graph(tissue.obsm["spatial"], 8), tissue.obsm["lamb_usage"], lamb.get.sets(tissue)
    np.testing.assert_allclose(sets["moran"], scanpy_moran(graph, usage), atol=1e-6)
    np.testing.assert_allclose(sets["moran_pval_adj"], stats.false_discovery_control(sets["moran_pval"]))
    assert list(sets["moran_pval_adj"] < 0.01) == [True, False, False]
    step = (graph + np.eye(400)) / 9
    np.testing.assert_allclose(smoothed(tissue), step @ step @ step @ usage, rtol=1e-5)


def test_a_stored_graph_is_used_with_its_weights(tissue):
    points = tissue.obsm.pop("spatial")
    graph = np.exp(-cdist(points, points)) * (cdist(points, points) < 0.05)
    tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(graph)
    lamb.tl.spatial_sets(tissue)
    np.fill_diagonal(graph, 0)
    usage, alone = tissue.obsm["lamb_usage"], ~graph.any(axis=1)
    np.testing.assert_allclose(lamb.get.sets(tissue)["moran"], scanpy_moran(graph, usage), atol=1e-6)
    assert alone.any()
    np.testing.assert_allclose(smoothed(tissue)[alone], usage[alone])
    assert tissue.obsp["spatial_connectivities"].diagonal().all()


@pytest.mark.parametrize("stored", [False, True])
def test_max_distance_against_dense_formulas(tissue, stored):
    points = tissue.obsm["spatial"]
    points[0] = 5
    graph = dense_graph(points, 18)
    if stored:
        graph *= np.exp(-cdist(points, points))
        tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(graph)
    lamb.tl.spatial_sets(tissue, max_distance=0.11, n_steps=1)
    graph *= cdist(points, points) <= 0.11
    usage = tissue.obsm["lamb_usage"]
    np.testing.assert_allclose(lamb.get.sets(tissue)["moran"], scanpy_moran(graph, usage), atol=1e-6)
    graph += np.diag(~graph.any(axis=1))
    weights = graph + np.diag(graph.sum(axis=1) / (graph > 0).sum(axis=1))
    np.testing.assert_allclose(smoothed(tissue), weights @ usage / weights.sum(axis=1, keepdims=True), rtol=1e-5)
    np.testing.assert_array_equal(smoothed(tissue).iloc[0], usage[0])


def test_max_distance_of_a_grids_pitch_keeps_the_whole_ring(tissue):
    tissue.obsm["spatial"] = 0.1 * grid()
    lamb.tl.spatial_sets(tissue, max_distance=0.1)
    expected = scanpy_moran((cdist(grid(), grid()) == 1).astype(float), tissue.obsm["lamb_usage"])
    np.testing.assert_allclose(lamb.get.sets(tissue)["moran"], expected, atol=1e-6)


def test_max_distance_in_another_unit(tissue):
    with pytest.warns(lamb.LambWarning, match=r"no neighbour within max_distance=0.01\..*about 0.0[45]"):
        lamb.tl.spatial_sets(tissue, max_distance=0.01)
    lamb.tl.spatial_sets(tissue, max_distance=0.06)
    with refused(tissue, ValueError, "400 of 400 cells have no neighbour"):
        lamb.tl.spatial_sets(tissue, max_distance=1e-7)
    with refused(tissue, ValueError, "above 0"):
        lamb.tl.spatial_sets(tissue, max_distance=0)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("subset", "is thin"), ("refit", "is thin"), ("joined", "no edge within 'b'"), ("across", "across sections")],
)
def test_a_graph_for_other_cells_is_noticed(tissue, fault, cause):
    points = tissue.obsm["spatial"]
    section = np.arange(400) % 4 if fault == "across" else (np.arange(400) >= 380).astype(int)
    tissue.obs["section"] = np.array(list("abcd"))[section]
    graph = dense_graph(points, 6, 0 if fault == "across" else section)
    if fault == "joined":
        graph[380:] = 0
    tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(graph)
    if fault == "subset":
        tissue = tissue[:80].copy()
    if fault == "refit":
        tissue.obsm["lamb_usage"][80:] = np.nan
    with pytest.warns(lamb.LambWarning, match=f"{cause}.*n_neighbors=18") as caught:
        lamb.tl.spatial_sets(tissue, library_key="section")
    n_unsmoothed = (smoothed(tissue) == lamb.get.usage(tissue)).all(axis=1).sum()
    assert f" {n_unsmoothed} of " in str(caught[0].message)

    lamb.tl.spatial_sets(tissue, library_key="section", n_neighbors=18)
    assert not (smoothed(tissue) == lamb.get.usage(tissue)).all(axis=1).any()


def test_squidpys_graph_of_other_coordinates(tissue):
    points = np.column_stack([tissue.obsm["spatial"], np.arange(400) % 3])
    tissue.obsm["spatial3d"] = points
    tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(dense_graph(points, 6))
    with pytest.warns(lamb.LambWarning, match="connectivity_key='spatial_connectivities'.*n_neighbors=18"):
        lamb.tl.spatial_sets(tissue, spatial_key="spatial3d")
    for count, remedy in (6, {"connectivity_key": "spatial_connectivities"}), (18, {"n_neighbors": 18}):
        lamb.tl.spatial_sets(tissue, spatial_key="spatial3d", **remedy)
        expected = scanpy_moran(dense_graph(points, count), tissue.obsm["lamb_usage"])
        np.testing.assert_allclose(lamb.get.sets(tissue)["moran"], expected, atol=1e-6)
    with refused(tissue, KeyError, "Did you mean 'spatial_connectivities'"):
        lamb.tl.spatial_sets(tissue, connectivity_key="spatial_conectivities")
    with refused(tissue, ValueError, "only one"):
        lamb.tl.spatial_sets(tissue, connectivity_key="spatial_connectivities", n_neighbors=6)


def test_coordinates_in_obs(tissue):
    tissue.obs[["x", "y"]] = tissue.obsm.pop("spatial")
    with refused(tissue, KeyError, r"adata.obs\[\['x', 'y'\]\].to_numpy"):
        lamb.tl.spatial_sets(tissue)
    tissue.obsm["spatial"] = tissue.obs[["x", "y"]].to_numpy()
    lamb.tl.spatial_sets(tissue)
    assert lamb.get.sets(tissue)["moran"][0] > 0.4


def test_a_panel_that_has_no_gene_of_one_set(searched):
    panel = ad.AnnData(searched.X.copy(), obs=searched.obs[[]], var=searched.var[[]])
    panel = panel[:, ~panel.var_names.isin(lamb.get.coherent_sets(searched)["set_1"])].copy()
    panel.obsm["spatial"] = searched.obsm["activity"][:, :2]
    with others_warnings_ignored():
        lamb.tl.fit_usage(panel, sets=searched)
    lamb.tl.spatial_sets(panel)
    moran = lamb.get.sets(panel).set_index("set")["moran"]
    usage = lamb.get.usage(panel).drop(columns="set_1").dropna()
    assert np.isnan(moran["set_1"])
    graph = dense_graph(panel[usage.index].obsm["spatial"], 18)
    np.testing.assert_allclose(moran[usage.columns], scanpy_moran(graph, usage), atol=1e-6)
    assert len(lamb.pl.spatial(panel, smoothed=True, show=False)) == len(usage.columns)


def test_the_order_of_cells_on_a_grid_does_not_matter(tissue):
    tissue.obsm["spatial"] = pd.DataFrame(grid().astype(int), tissue.obs_names, ["x", "y"])
    shuffled = tissue[np.random.default_rng(0).permutation(400)].copy()
    for adata in tissue, shuffled:
        lamb.tl.spatial_sets(adata)
    pd.testing.assert_frame_equal(smoothed(shuffled).loc[tissue.obs_names], smoothed(tissue))


def test_cells_without_usages_or_coordinates_are_left_out(tissue):
    rest = tissue[20:].copy()
    tissue.obsm["lamb_usage"][:10] = np.nan
    tissue.obsm["spatial"][10:20, 0] = [np.nan, np.inf] * 5
    with pytest.warns(UserWarning, match="10 cells have missing or infinite coordinates"):
        lamb.tl.spatial_sets(tissue)
    lamb.tl.spatial_sets(rest)
    assert smoothed(tissue)[:20].isna().all(axis=None)
    np.testing.assert_allclose(smoothed(tissue)[20:], smoothed(rest))
    pd.testing.assert_frame_equal(lamb.get.sets(tissue), lamb.get.sets(rest))


def test_colocation_is_a_partial_correlation(tissue):
    lamb.tl.spatial_sets(tissue)
    usage = tissue.obsm["lamb_usage"].astype(float)
    around = dense_graph(tissue.obsm["spatial"], 18) @ usage / 18
    usage, around = usage - usage.mean(axis=0), around - usage.mean(axis=0)

    def one_way(a, b):
        pair, given = np.column_stack([usage[:, a], around[:, b]]), np.column_stack([usage[:, b], around[:, a]])
        x, y = (pair if a == b else pair - given @ np.linalg.lstsq(given, pair)[0]).T
        return x @ y / np.sqrt((x @ x) * (y @ y))

    expected = np.array([[one_way(a, b) for b in range(3)] for a in range(3)])
    np.testing.assert_allclose(lamb.get.colocation(tissue), (expected + expected.T) / 2, atol=1e-5)


@pytest.mark.parametrize("layout", ["mingled", "bordering", "same cells", "identical", "shuffled"])
def test_colocation_of_planted_layouts(tissue, layout):
    tissue, rng = repeated(tissue, 3600), np.random.default_rng(0)
    tissue.obsm["spatial"] = grid(60)
    band, coin = grid(60)[:, 0] // 10, rng.random(3600) < 0.5
    first, second = {
        "mingled": [(band == 1) & coin, (band == 1) & ~coin],
        "bordering": [band == 1, band == 2],
        "shuffled": [coin, coin],
    }.get(layout, [(band == 1) & coin] * 2)
    usage = np.column_stack([first, second, band == 4]) + rng.gamma(0.5, 0.05, (3600, 3))
    tissue.obsm["lamb_usage"] = usage[:, [0, 0, 2]] if layout == "identical" else usage
    lamb.tl.spatial_sets(tissue)
    table = lamb.get.colocation(tissue)
    assert abs(table.loc["set_0", "set_2"]) < 0.06
    assert table.loc["set_0", "set_1"] > 0.25 if layout in ("mingled", "bordering") else abs(table.iloc[0, 1]) < 0.06


@pytest.mark.parametrize("kind", ["h5ad", "zarr in memory"])
def test_saved_subset_and_lazy(tissue, tmp_path, kind):
    tissue.obs["section"] = pd.Categorical(np.repeat(["a", "b"], 200))
    graph = dense_graph(tissue.obsm["spatial"], 6, tissue.obs["section"].cat.codes.to_numpy())
    tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(graph)
    lamb.tl.spatial_sets(tissue, library_key="section")
    place = saved(tissue, tmp_path, kind)
    with others_warnings_ignored():
        read = ad.read_h5ad(place) if kind == "h5ad" else ad.read_zarr(place)
        on_disk = ad.read_h5ad(place, backed="r") if kind == "h5ad" else ad.experimental.read_lazy(place)
    pd.testing.assert_frame_equal(lamb.get.colocation(read[:50]), lamb.get.colocation(tissue), check_index_type=False)
    np.testing.assert_allclose(lamb.get.colocation(on_disk), lamb.get.colocation(tissue))
    lamb.tl.spatial_sets(on_disk, library_key="section")
    np.testing.assert_allclose(smoothed(on_disk), smoothed(tissue))
    assert len(lamb.pl.spatial(on_disk, smoothed=True, sets=0, show=False)) == 2


def test_no_sets(tissue):
    lamb.tl.coherent_sets(tissue, min_size=200, max_rounds=1)
    tissue.obsm["lamb_usage"] = np.empty((400, 0), np.float32)
    lamb.tl.spatial_sets(tissue)
    assert lamb.get.colocation(tissue).shape == (0, 0)


def test_refusals(tissue):
    with refused(tissue, KeyError, "spatial_sets"):
        lamb.get.colocation(tissue)
    with refused(tissue, KeyError, "Did you mean 'spatial'"):
        lamb.tl.spatial_sets(tissue, spatial_key="spatal")
    tissue.obs["piece"] = [None, *"a" * 399]
    with refused(tissue, ValueError, "`library_key` column 'piece' has missing"):
        lamb.tl.spatial_sets(tissue, library_key="piece")
    tissue.obsm["wide"] = np.zeros((400, 4))
    with refused(tissue, ValueError, "two or three"):
        lamb.tl.spatial_sets(tissue, spatial_key="wide")
    tissue.obsm["spatial"][:50] = 0
    with refused(tissue, ValueError, "50 cells have the same coordinates"):
        lamb.tl.spatial_sets(tissue)
    for weights, match in (np.eye(400), "joins no two cells"), (-np.eye(400, k=1), "negative"):
        tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(weights)
        with refused(tissue, ValueError, match):
            lamb.tl.spatial_sets(tissue)
    del tissue.obsm["lamb_usage"]
    with refused(tissue, KeyError, "fit_usage"):
        lamb.tl.spatial_sets(tissue)
