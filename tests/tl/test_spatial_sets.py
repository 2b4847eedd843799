import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from checks import others_warnings_ignored, refused, saved_and_read
from scipy import sparse, stats
from scipy.spatial.distance import cdist

import lamb


@pytest.fixture
def tissue(searched):
    """The first set is used on the left, the others anywhere."""
    rng = np.random.default_rng(0)
    searched.obsm["spatial"] = rng.random((400, 2))
    usage = rng.gamma(0.5, size=(400, 3)).astype(np.float32)
    usage[:, 0] += 2 * (searched.obsm["spatial"][:, 0] < 0.4)
    searched.obsm["lamb_usage"] = usage
    return searched


def dense_graph(points, count, section=0):
    apart = np.not_equal.outer(section, section) | np.eye(len(points), dtype=bool)
    distances = np.where(apart, np.inf, cdist(points, points))
    return (distances <= np.sort(distances)[:, [count - 1]]).astype(float)


def scanpy_moran(graph, values):
    with others_warnings_ignored():
        return sc.metrics.morans_i(sparse.csr_matrix(graph), np.array(np.transpose(values), np.float64, order="C"))


def smoothed(adata):
    return lamb.get.usage(adata, smoothed=True)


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
def test_sections_are_kept_apart_and_their_means_are_no_pattern(tissue, stored):
    section = np.arange(400) % 2
    tissue.obs["piece"] = section
    tissue.obsm["lamb_usage"][:, 1] += 5 * section
    tissue.obsm["lamb_usage"][:, 2] = section
    graph = dense_graph(tissue.obsm["spatial"], 18, section)
    if stored:
        tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(graph + np.eye(400, k=1))
    lamb.tl.spatial_sets(tissue, library_key="piece")
    usage, sets = lamb.get.usage(tissue).iloc[:, :2], lamb.get.sets(tissue)
    centred = usage - usage.groupby(section).transform("mean")
    np.testing.assert_allclose(sets["moran"][:2], scanpy_moran(graph, centred), atol=1e-6)
    assert sets["moran_pval"][1] > 0.01
    assert sets.loc[2, ["moran", "moran_pval_adj"]].isna().all()
    assert lamb.get.colocation(tissue)["set_2"].isna().all()
    np.testing.assert_allclose(smoothed(tissue)["set_2"], section, rtol=1e-5)


def test_sections_of_one_or_few_cells(tissue):
    tissue.obs["section"] = ["a"] + ["b"] * 3 + ["c"] * 396
    lamb.tl.spatial_sets(tissue, library_key="section")
    usage = tissue.obsm["lamb_usage"]
    np.testing.assert_allclose(smoothed(tissue)[:4], [usage[0], *[usage[1:4].mean(axis=0)] * 3], rtol=1e-5)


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


def grid(side=20):
    return np.indices((side, side)).reshape(2, -1).T.astype(float)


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


@pytest.mark.parametrize(
    ("column", "shift", "sign"),
    [
        ("Sample_ID", 0.5, "often differ in obs.'Sample_ID'"),
        ("z", 0.1, "closest cells differ in obs.'z'"),
        (None, 0, "100% of the cells share"),
    ],
)
def test_overlapping_sections_are_noticed(tissue, column, shift, sign):
    tissue = repeated(tissue, 1800)
    tissue.obsm["spatial"] = np.vstack([grid(30), grid(30) + shift])
    if column:
        tissue.obs[column] = np.repeat([1, 2], 900)
    with pytest.warns(UserWarning, match=f"{sign}.*library_key"):
        lamb.tl.spatial_sets(tissue)


def repeated(adata, count):
    adata = adata[adata.obs["lamb_tau"].notna()]
    with others_warnings_ignored():
        adata = adata[np.arange(count) % adata.n_obs].copy()
        adata.obs_names = [f"cell_{j}" for j in range(count)]
    return adata


def test_sections_side_by_side_and_mixed_cell_types_are_no_overlap(tissue):
    tissue.obsm["spatial"] = grid()
    tissue.obs["fov"] = (grid() // 10) @ [1, 2]
    tissue.obs["kind"] = grid().sum(axis=1) % 2
    lamb.tl.spatial_sets(tissue)
    assert smoothed(tissue).notna().all(axis=None)


def assert_split_by(adata, section):
    """Compare Moran's I with that of these sections."""
    usage = lamb.get.usage(adata)
    centred = usage - usage.groupby(section).transform("mean")
    expected = scanpy_moran(dense_graph(adata.obsm["spatial"], 18, section), centred)
    np.testing.assert_allclose(lamb.get.sets(adata)["moran"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("given", "advised"), [(None, ["slide", "fov"]), ("slide", ["slide", "fov"]), (["fov"], ["fov", "slide"])]
)
def test_fields_whose_numbers_repeat_across_slides(tissue, tmp_path, given, advised):
    field = np.random.default_rng(1).integers(0, 4, 400)
    tissue.obs["slide"] = pd.Categorical(np.array(["a", "b"])[field // 2])
    tissue.obs["fov"] = field % 2
    with pytest.warns(lamb.LambWarning, match="seem to overlap.*" + re.escape(f"library_key={advised}")):
        lamb.tl.spatial_sets(tissue, library_key=given)
    lamb.tl.spatial_sets(tissue, library_key=advised)
    assert_split_by(tissue, field)
    axes = lamb.pl.spatial(saved_and_read(tissue, tmp_path, "h5ad"), sets=0, show=False)
    assert {frozenset(ax.get_title().split(", ")) for ax in axes} == set(map(frozenset, ["a0", "a1", "b0", "b1"]))


def test_sections_whose_joined_names_are_alike_stay_apart(tissue):
    section = np.arange(400) % 2
    tissue.obs["first"] = np.array(["a, b", "a"])[section]
    tissue.obs["second"] = np.array(["c", "b, c"])[section]
    lamb.tl.spatial_sets(tissue, library_key=("first", "second"))
    assert_split_by(tissue, section)


def test_a_spatialdata_tables_regions_are_its_sections(tissue, tmp_path):
    section = np.random.default_rng(1).integers(0, 3, 400)
    tissue.obs["element"] = pd.Categorical.from_codes(section, ["x", "y", "z"])
    tissue.uns["spatialdata_attrs"] = {"region": ["x", "y", "z"], "region_key": "element", "instance_key": "id"}
    assert len(lamb.pl.spatial(tissue, sets=0, show=False)) == 3
    lamb.tl.spatial_sets(tissue)
    assert_split_by(tissue, section)

    with pytest.warns(lamb.LambWarning, match="library_key='element'"):
        lamb.tl.spatial_sets(tissue, library_key=[])
    assert_split_by(tissue, 0 * section)
    with pytest.warns(lamb.LambWarning, match="library_key='element'"):
        ax = lamb.pl.spatial(saved_and_read(tissue, tmp_path, "h5ad"), sets=0, show=False)
    assert len(ax.collections[0].get_offsets()) == 400

    tissue.obsm["global"] = tissue.obsm["spatial"] + section[:, None]
    lamb.tl.spatial_sets(tissue, spatial_key="global")
    assert tissue.uns["lamb"]["spatial_sets"]["library_key"] is None


def test_a_name_that_can_mean_either_needs_stronger_mixing(tissue):
    rng = np.random.default_rng(0)
    tissue.obs["region"] = (tissue.obsm["spatial"][:, 0] < 0.5) ^ (rng.random(400) < 0.1)
    lamb.tl.spatial_sets(tissue)
    tissue.obs["region"] = rng.integers(0, 3, 400)
    with pytest.warns(lamb.LambWarning, match="library_key='region'"):
        lamb.tl.spatial_sets(tissue)


def test_layers_that_only_the_overlap_mixes_are_not_advised(tissue):
    section = np.random.default_rng(1).integers(0, 2, 400)
    tissue.obs["region"] = (tissue.obsm["spatial"][np.arange(400), section] // 0.34).astype(int) + 3 * section
    tissue.obs["region"] %= 4
    tissue.obs["sample"] = section
    with pytest.warns(lamb.LambWarning, match="library_key='sample'"):
        lamb.tl.spatial_sets(tissue)


def test_numbered_clusters_are_not_taken_for_numbered_images(tissue):
    tissue.obs["fov"] = np.repeat(["1", "2"], 200)
    tissue.obs["cluster"] = np.random.default_rng(0).integers(1, 3, 400)
    tissue.uns["spatial"] = {"1": {}, "2": {}}
    lamb.tl.spatial_sets(tissue, library_key="fov")
    assert_split_by(tissue, np.arange(400) // 200)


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


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_saved_subset_and_lazy(tissue, tmp_path, kind):
    tissue.obs["section"] = pd.Categorical(np.repeat(["a", "b"], 200))
    graph = dense_graph(tissue.obsm["spatial"], 6, tissue.obs["section"].cat.codes.to_numpy())
    tissue.obsp["spatial_connectivities"] = sparse.csr_matrix(graph)
    lamb.tl.spatial_sets(tissue, library_key="section")
    read = saved_and_read(tissue, tmp_path, kind)
    pd.testing.assert_frame_equal(lamb.get.colocation(read[:50]), lamb.get.colocation(tissue), check_index_type=False)
    with others_warnings_ignored():
        path = tmp_path / f"saved.{kind}"
        on_disk = ad.read_h5ad(path, backed="r") if kind == "h5ad" else ad.experimental.read_lazy(path)
    np.testing.assert_allclose(lamb.get.colocation(on_disk), lamb.get.colocation(tissue))
    lamb.tl.spatial_sets(on_disk, library_key="section")
    np.testing.assert_allclose(smoothed(on_disk), smoothed(tissue))
    assert len(lamb.pl.spatial(on_disk, smoothed=True, sets=0, show=False)) == 2


def test_no_sets(tissue):
    lamb.tl.coherent_sets(tissue, min_size=200)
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
