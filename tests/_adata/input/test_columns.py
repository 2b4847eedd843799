"""Names and labels as files really have them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import assert_same_result, others_warnings_ignored

import lamb
from lamb._adata.input import columns


def encoded(values):
    return [value.encode() for value in values]


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([b"b", "é".encode(), None, b"b"]),
        pd.Series([b"b", "é".encode("latin-1"), np.nan, "b"]),
        pd.Series([b"b", "é".encode(), None, b"b"], dtype="category"),
        pd.Series(pd.Categorical.from_codes([0, 1, -1, 2], pd.Index([b"b", "é", "b"], dtype=object))),
    ],
)
def test_bytes_are_read_as_text(values):
    codes, names = columns.groups(columns.column(values.to_frame("label"), "label"))
    assert (codes.tolist(), names) == ([0, 1, -1, 0], ["b", "é"])


def test_ordered_categories_of_bytes_keep_their_order():
    frame = pd.DataFrame({"stage": pd.Categorical([b"late", b"early"], [b"late", b"early"], ordered=True)})
    assert columns.column(frame, "stage").dtype == pd.CategoricalDtype(["late", "early"], ordered=True)


def test_bytes_everywhere_give_the_result_of_text(planted):
    planted.obs["lane"] = ["a", "b"] * 200
    planted.obs["kit"] = ["x"] * 100 + ["y"] * 300
    planted.var["symbol"] = planted.var_names.str.upper()
    planted.var["use"] = np.arange(300) < 280
    old = planted.copy()
    with others_warnings_ignored():
        old.obs_names = pd.Index(encoded(old.obs_names))
        old.var_names = pd.Index(encoded(old.var_names))
    old.obs["lane"] = pd.Categorical(encoded(old.obs["lane"]))
    old.obs["kit"] = encoded(old.obs["kit"])
    old.obs["side"] = encoded(old.obs["side"])
    old.var["symbol"] = encoded(old.var["symbol"])
    options = {"batch_key": "lane", "covariates": "kit", "gene_symbols": "symbol", "mask_var": "use"}
    for adata in (planted, old):
        lamb.tl.coherent_sets(adata, mask_obs=adata.obs["tau"] > 0.1, max_rounds=1, **options)
        lamb.tl.fit_usage(adata)
        lamb.tl.annotate_sets(adata)
    pd.testing.assert_frame_equal(lamb.tl.rank_sets_groups(old, "side"), lamb.tl.rank_sets_groups(planted, "side"))
    assert list(old.uns["lamb"]["batches"]["batch"]) == ["a", "b"]
    np.testing.assert_array_equal(old.var["lamb_alpha"], planted.var["lamb_alpha"])
    old.obs_names = planted.obs_names
    assert_same_result(old, planted)


@pytest.mark.parametrize("missing", [None, np.nan, "nan", "", b"nan"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_cells_without_a_label_are_left_out_with_a_warning(missing, dtype):
    donors = pd.Series(["a", missing, "b", missing, "a"], list("vwxyz"), dtype=object).astype(dtype)
    adata = ad.AnnData(obs=donors.to_frame("donor"))
    with pytest.warns(lamb.LambWarning, match="'donor' has no value in 1 of 3 cells"):
        assert columns.labelled_rows(adata, "donor", np.array([0, 1, 4]), "sample_key").tolist() == [0, 4]
    assert columns.labelled_rows(adata, "donor", np.array([0, 2]), "sample_key").tolist() == [0, 2]
    with pytest.raises(ValueError, match="labels none"):
        columns.labelled_rows(adata, "donor", np.array([1, 3]), "sample_key")


@pytest.mark.parametrize(
    ("name", "genes", "others"),
    [
        ("feature_types", ["Gene Expression"], ["Negative Control Probe"]),
        ("feature_type", ["Gene Expression"], ["Antibody Capture", "CRISPR Guide Capture"]),
        ("Type", [b"Gene Expression"], [b"Peaks"]),
        ("modality", ["rna"], ["prot", "hto"]),
        ("assay", ["GEX"], ["ATAC"]),
        ("feature.class", ["protein_coding", "lncRNA"], ["ADT", "sgRNA"]),
        ("kind", [None], ["antibody"]),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_other_kinds_of_features_are_named_with_the_mask_that_leaves_them_out(planted, name, genes, others, dtype):
    labels = [genes[k % len(genes)] for k in range(100)] + [others[k % len(others)] for k in range(200)]
    planted.var[name] = pd.Series(labels, planted.var_names, dtype=dtype)
    with pytest.warns(lamb.LambWarning, match="mixes") as caught:
        lamb.tl.fit_thresholds(planted)
    mask = eval(str(caught[0].message).split("`mask_var=")[1].removesuffix("`."), {"adata": planted})
    assert list(mask) == [True] * 100 + [False] * 200
    lamb.tl.fit_thresholds(planted, mask_var=mask)


@pytest.mark.parametrize(
    "labels",
    [
        ["protein_coding", "lncRNA", "misc_RNA"],
        ["gene", "spike-in"],
        ["mRNA", "ncRNA"],
        ["Gene Expression", None],
        ["Peaks"],
        [["a"], ["b"]],
    ],
)
def test_biotypes_and_single_kinds_are_not_warned_of(planted, labels):
    planted.var["feature_type"] = [labels[k % len(labels)] for k in range(300)]
    assert lamb.tl.fit_thresholds(planted, copy=True).obs["lamb_tau"].notna().any()
