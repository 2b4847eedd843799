"""Input as users have it gives the clean result."""

import logging

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from checks import assert_same_result, log_normalise, others_warnings_ignored, saved_and_read, untouched
from scipy import sparse

import lamb

DTYPES = [bool, np.uint8, np.int16, np.uint64, np.float16, np.float32, np.float64]
#: Dense, by rows and by columns. Each meets every type, and its two forms take turns.
LAYOUTS = [
    (np.asarray, np.asfortranarray),
    (sparse.csr_matrix, sparse.csr_array),
    (sparse.csc_matrix, sparse.csc_array),
]


def run(adata, **options):
    """Search for one round, as in `searched_once`. Later rounds see only the packed detections."""
    rounds = {} if options.get("method") == "paper" else {"max_rounds": 1}
    lamb.tl.coherent_sets(adata, **rounds, **options)
    return adata


@pytest.mark.parametrize(
    ("container", "dtype"), [(forms[i % 2], dtype) for forms in LAYOUTS for i, dtype in enumerate(DTYPES)]
)
def test_containers_and_types(planted, searched_once, container, dtype):
    values = container(planted.X.toarray())
    if sparse.issparse(values):
        values.data = values.data.astype(dtype)
    planted.X = values if sparse.issparse(values) else values.astype(dtype)
    assert_same_result(run(planted), searched_once)


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_matrix])
def test_stored_zeros_and_unsorted_duplicate_indices(planted, searched_once, container):
    # Each entry is stored twice, backwards. 128 + 128 passes the threshold only if added, and overflows uint8.
    rows = planted.X.toarray() if container is sparse.csr_matrix else planted.X.toarray().T
    data = np.tile(rows[:, ::-1] * 128, 2).astype(np.uint8)
    indices = np.tile(np.arange(rows.shape[1])[::-1], 2 * len(rows))
    planted.X = container((data.ravel(), indices, np.arange(len(rows) + 1) * data.shape[1]), shape=planted.shape)
    before = planted.X.data.copy(), planted.X.indices.copy()
    assert_same_result(run(planted, threshold=200), searched_once)
    np.testing.assert_array_equal(planted.X.data, before[0])
    np.testing.assert_array_equal(planted.X.indices, before[1])


def test_layer(planted, searched_once):
    planted.layers["counts"], planted.X = planted.X, None
    assert_same_result(run(planted, layer="counts"), searched_once)


def test_raw_with_other_genes(planted, searched_once):
    planted.raw = planted.copy()
    subset = run(planted[:, ::-2].copy(), use_raw=True)
    assert_same_result(subset, searched_once)
    pd.testing.assert_series_equal(subset.var["lamb_alpha"], searched_once.var["lamb_alpha"].iloc[::-2])


def test_a_mask_from_var_selects_in_raw_by_name(planted):
    planted.raw = planted.copy()
    subset = planted[:, 199::-1].copy()
    subset.var["use"] = np.arange(200) >= 50
    expected = run(planted[:, :150].copy())
    for mask in ("use", subset.var["use"], subset.var["use"].to_numpy(), np.arange(300) < 150):
        assert_same_result(run(subset, use_raw=True, mask_var=mask), expected)


def test_a_view_leaves_its_parent_alone(searched_once):
    with untouched(searched_once):
        view = run(searched_once[:300])
    assert_same_result(view, run(searched_once[:300].copy()))


def test_normalised_data(planted, searched):
    log_normalise(planted)
    assert_same_result(lamb.tl.coherent_sets(planted, copy=True), searched)


def test_uninformative_cells_and_genes_are_left_out_and_counted(planted, caplog):
    clean = planted[planted.X.getnnz(axis=1) > 0].copy()
    clean = clean[:, clean.X.getnnz(axis=0) >= 10].copy()
    n, d = clean.shape
    x = np.zeros((n + 3, d + 4))
    x[:n, :d] = clean.X.toarray()
    x[:n, d] = 1  # Always detected. The next is never detected.
    x[n, d + 2] = x[n + 1, d + 3] = 1  # A cell with only a rare gene, and one with only a masked gene.
    adata = ad.AnnData(x)
    adata.obs_names, adata.var_names = [*clean.obs_names, *"abc"], [*clean.var_names, *"abcd"]
    with caplog.at_level(logging.INFO, "lamb"):
        run(adata, mask_var=adata.var_names != "d")
    assert_same_result(adata, run(clean))
    left_out = {"masked_cells": 0, "masked_genes": 1, "empty_cells": 3, "rare_genes": 2, "ubiquitous_genes": 1}
    assert adata.uns["lamb"]["left_out"] == left_out
    assert "1 masked genes, 3 empty cells, 2 rare genes, 1 ubiquitous genes" in caplog.text
    assert list(adata.obs_names[adata.obs["lamb_tau"].isna()]) == list("abc")
    assert list(adata.var_names[adata.var["lamb_alpha"].isna()]) == list("abcd")
    assert adata.obsm["lamb_scores"].iloc[n:].isna().all(axis=None)


@pytest.fixture(scope="module")
def without_every_fifth(_planted):
    return run(_planted[np.arange(400) % 5 > 0, np.arange(300) % 5 > 0].copy())


@pytest.mark.parametrize("form", ["array", "list", "series", "shuffled", "nullable", "column", "unnamed"])
def test_masks(planted, without_every_fifth, form):
    masks = {}
    for option, frame in (("mask_obs", planted.obs), ("mask_var", planted.var)):
        frame["use it/é"] = use = pd.Series(np.arange(len(frame)) % 5 > 0, frame.index)
        masks[option] = {
            "array": use.to_numpy(),
            "list": list(use),
            "series": use,
            "shuffled": use.sample(frac=1, random_state=0),
            "nullable": use.astype("boolean"),
            "column": "use it/é",
            "unnamed": use.reset_index(drop=True),
        }[form]
    assert_same_result(run(planted, **masks), without_every_fifth)


def test_bad_values_outside_the_masks_do_no_harm(planted):
    expected = run(planted[1:].copy())
    planted.X = planted.X.toarray()
    planted.X[0] = np.nan
    assert_same_result(run(planted, mask_obs=np.arange(400) > 0), expected)


def test_odd_names_are_kept_and_saved(planted, searched_once, tmp_path):
    planted.var_names = [f"α/{name} é" for name in planted.var_names]
    planted.obs["batch"] = pd.Categorical(["a/b"] * 400)
    read = saved_and_read(run(planted, batch_key="batch", key_added="my sets é"), tmp_path)
    expected = {
        name: [f"α/{gene} é" for gene in genes] for name, genes in lamb.get.coherent_sets(searched_once).items()
    }
    assert lamb.get.coherent_sets(read, key="my sets é") == expected


def test_duplicate_cell_names(planted, searched_once):
    with others_warnings_ignored():
        planted.obs_names = ["cell"] * 400
    assert lamb.get.coherent_sets(run(planted, mask_obs=planted.obs["tau"] > 0)) == lamb.get.coherent_sets(
        searched_once
    )


def test_warnings(planted):
    with pytest.warns(UserWarning, match="fewer than 200 cells") as caught:
        run(planted[:150].copy())
    assert caught[0].filename == __file__
    planted.var["feature_types"] = ["Gene Expression"] * 290 + ["Antibody Capture"] * 10
    with pytest.warns(UserWarning, match="feature_types.*mixes.*mask_var"):
        run(planted)
    run(planted, mask_var=planted.var["feature_types"] == "Gene Expression")


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("10x_v3.h5", "refined"),
        ("10x_v3.h5", "paper"),
        ("visium_v1.h5", "refined"),
        ("anndata_v0.5.0.h5ad", "refined"),
        ("anndata_v0.7.8.h5ad", "refined"),
        ("zellkonverter_example.h5ad", "refined"),
        ("zellkonverter_example.h5ad", "paper"),
    ],
)
def test_files_of_other_programs(data, tmp_path, name, method):
    with others_warnings_ignored():
        adata = (sc.read_10x_h5 if name.endswith(".h5") else ad.read_h5ad)(data / "foreign" / name)
        adata.var_names_make_unique()
        use_raw = name == "anndata_v0.5.0.h5ad"
        source = adata.raw if use_raw else adata
        plain = ad.AnnData(sparse.csr_matrix(source.X), obs=adata.obs[[]], var=source.var[[]])
        options = {"method": method, "min_cells": 3}
        if method == "paper":
            rate = plain.X.getnnz(axis=0) / plain.n_obs
            options["seeds"] = list(plain.var_names[np.argsort(abs(rate - 0.5))[:2]])
        run(adata, use_raw=use_raw, **options)
        run(plain, **options)
    assert_same_result(saved_and_read(adata, tmp_path), plain)


def test_a_file_too_small_to_analyse(data):
    with others_warnings_ignored():
        adata = sc.read_10x_h5(data / "foreign" / "10x_multiome_10x10.h5", gex_only=False)
    with pytest.raises(ValueError, match=r"Too few|No cells"):
        run(adata)
