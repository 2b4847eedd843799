import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from checks import assert_same_result, others_warnings_ignored, saved, saved_and_read

import lamb


def opened(adata, folder, how, storage="csr"):
    adata = adata.copy()
    adata.X = adata.X.toarray() if storage == "dense" else adata.X.asformat(storage)
    place = saved(adata, folder, "h5ad" if how == "backed" else how.removeprefix("lazy "))
    if how == "backed":
        return ad.read_h5ad(place, backed="r")
    pytest.importorskip("xarray")
    with others_warnings_ignored():
        return ad.experimental.read_lazy(place)


# Later rounds see only the packed detections, which are the same for any storage.
OPTIONS = {"batch_key": "batch", "mask_obs": "use", "mask_var": "use", "covariates": ["tau"], "max_rounds": 1}


def with_columns(adata):
    adata.obs["batch"] = pd.Categorical(["a", "b"] * 200)
    adata.obs["use"], adata.var["use"] = np.arange(400) > 20, np.arange(300) != 7
    return adata


@pytest.fixture(scope="module")
def in_memory(_planted):
    return lamb.tl.coherent_sets(with_columns(_planted.copy()), copy=True, **OPTIONS)


@pytest.mark.parametrize(
    ("how", "storage"),
    [
        *(("backed", storage) for storage in ("csr", "csc", "dense")),
        # Both kinds of file give Dask arrays. The test of the stored options reads CSR from a zarr store.
        ("lazy h5ad", "csr"),
        ("lazy h5ad", "dense"),
        ("lazy zarr", "csc"),
    ],
)
def test_same_sets_as_in_memory(planted, in_memory, tmp_path, how, storage):
    on_disk = opened(with_columns(planted), tmp_path, how, storage)
    lamb.tl.coherent_sets(on_disk, **OPTIONS)
    assert_same_result(on_disk, in_memory)
    if storage == "csr":
        lamb.tl.coherent_sets(on_disk, max_rounds=1)
        assert "lamb_alpha" not in on_disk.varm


# The test of the stored options, below, runs the tools on a lazy zarr store.
@pytest.mark.parametrize("how", ["backed", "lazy h5ad"])
def test_every_tool_follows_a_result_on_disk(searched_once, tmp_path, how):
    on_disk = opened(searched_once, tmp_path, how)
    assert_same_result(on_disk, searched_once)
    for call in (
        lambda adata: lamb.get.candidates(adata),
        lambda adata: lamb.tl.test_sets(adata, adata, groupby="side"),
        lambda adata: lamb.tl.rank_sets_groups(adata, "side"),
        lambda adata: lamb.tl.set_stability(adata, n_resamples=1, rng=0),
        lambda adata: lamb.tl.latent_association(adata, genes=["gene_1", "gene_2"]),
        lambda adata: lamb.tl.score_sets(adata, adata) or lamb.get.scores(adata, key="lamb_given"),
        lambda adata: pd.DataFrame(
            lamb.pl.embedding(adata, basis="activity", sets=0, show=False).collections[0].get_offsets()
        ),
        lambda adata: pd.DataFrame(lamb.pl.activity(adata, "side", show=False).collections[0].get_sizes()),
    ):
        pd.testing.assert_frame_equal(call(on_disk), call(searched_once), check_dtype=False, check_names=False)


def test_backed_raw(planted, searched_once, tmp_path):
    planted.raw = planted.copy()
    on_disk = opened(planted, tmp_path, "backed")
    lamb.tl.coherent_sets(on_disk, use_raw=True, max_rounds=1)
    assert_same_result(on_disk, searched_once)


def test_backed_views_and_copies_are_refused_with_the_remedy(planted, tmp_path):
    on_disk = opened(planted, tmp_path, "backed")
    with pytest.raises(ValueError, match="mask_obs"):
        lamb.tl.coherent_sets(on_disk[:300])
    with pytest.raises(ValueError, match="to_memory"):
        lamb.tl.coherent_sets(on_disk, copy=True)


def test_every_stored_option_is_followed_on_disk(planted, tmp_path):
    planted.obs["lane"], planted.obs["day"] = [1, 2, 3, 4] * 100, ["x"] * 200 + ["y"] * 200
    planted.var["symbol"] = planted.var_names.str.upper()
    masks = {"mask_var": np.arange(300) < 280, "mask_obs": np.arange(400) > 5}
    named = {"batch_key": ["lane", "day"], "covariates": ["tau"], "depth": "tau", "gene_symbols": "symbol"}
    lamb.tl.coherent_sets(planted, seeds=[["GENE_1", "GENE_2"], "GENE_30"], max_rounds=1, **masks, **named)
    lists = {"a:b": ["GENE_1", "GENE_2", "GENE_290"]}
    lamb.tl.score_sets(planted, lists)
    on_disk = opened(planted, tmp_path, "lazy zarr in memory")
    for call in (
        lambda adata: lamb.get.candidates(adata),
        lambda adata: lamb.get.members(adata),
        lambda adata: lamb.get.network(adata, gene_symbols="symbol"),
        lambda adata: lamb.get.sample_scores(adata, "lane", groupby="side", key="lamb_given"),
        lambda adata: lamb.tl.test_sets(adata, lists),
        lambda adata: lamb.tl.latent_association(adata, genes=lists["a:b"], key="lamb_given"),
        lambda adata: lamb.tl.set_stability(adata, n_resamples=1, rng=0),
        lambda adata: lamb.tl.rank_sets_groups(adata[50:], "side"),
        lambda adata: lamb.get.scores(lamb.tl.score_sets(adata, adata, copy=True), key="lamb_given"),
    ):
        expected = call(planted)
        pd.testing.assert_frame_equal(
            call(on_disk), expected, check_dtype=False, check_names=False, check_index_type=False
        )
    (tmp_path / "again").mkdir()
    with others_warnings_ignored():
        assert_same_result(saved_and_read(on_disk.to_memory(), tmp_path / "again"), planted)


def test_a_copy_that_cannot_be_made_is_refused_first(planted, tmp_path):
    with h5py.File(saved(planted, tmp_path)) as file:
        adata = ad.AnnData(ad.io.sparse_dataset(file["X"]))
        with pytest.raises(ValueError, match="'X' cannot be copied"):
            lamb.tl.coherent_sets(adata, copy=True)
