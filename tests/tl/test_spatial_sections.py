"""`spatial_sets` keeps sections apart, and notices those that it was not told of."""

import re

import numpy as np
import pandas as pd
import pytest
from checks import saved_and_read
from scipy import sparse
from tissues import dense_graph, grid, repeated, scanpy_moran, smoothed

import lamb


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
