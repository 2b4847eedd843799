"""Tables of markers, with the headers that each tool writes."""

import logging

import numpy as np
import pandas as pd
import pytest
from checks import others_uncompiled

import lamb

GENES = ["CD3D", "CD3E", "LYZ", "LYZ", "CST3", "CD3D"]
GROUPS = ["T"] * 3 + ["Mono"] * 3
EFFECT = np.array([2.5, 1.5, -3.0, 4.0, 0.5, -2.0])
P = np.array([1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4])
SIGNED = {"T": {"CD3D": 1, "CD3E": 1, "LYZ": -1}, "Mono": {"LYZ": 1, "CST3": 1, "CD3D": -1}}
PLAIN = {name: list(genes) for name, genes in SIGNED.items()}
AUC = 0.5 + EFFECT / 10
BARE = pd.DataFrame({"cluster": GROUPS, "gene": GENES})

BY_GROUP = {
    "scanpy": {"group": GROUPS, "names": GENES, "scores": EFFECT, "logfoldchanges": EFFECT, "pvals_adj": P},
    "scanpy, scaled": {"group": GROUPS, "names": GENES, "scores": EFFECT, "logfoldchanges": np.nan, "pvals": P},
    "scanpy, logreg": {"group": GROUPS, "names": GENES, "scores": EFFECT},
    "Seurat": {"p_val": P, "avg_log2FC": EFFECT * [np.inf, 1, np.inf, 1, 1, 1], "pct.1": 0.5, **BARE},
    "Seurat 3": {"p_val": P, "avg_logFC": EFFECT, **BARE},
    "Seurat, roc": {"myAUC": AUC, "power": 0.4, **BARE},
    "conserved": {"ctrl_avg_log2FC": EFFECT, "stim_avg_log2FC": 2 * EFFECT, "max_pval": P, **BARE},
    "presto": {"feature": GENES, "group": GROUPS, "logFC": EFFECT, "statistic": 900.0, "auc": AUC, "padj": P},
    "typed": {"Subset": GROUPS, "Gene": GENES, "Log2 (fold change)": EFFECT, "Adjusted p-value": P},
    "signed ratio": {**BARE, "Fold change": EFFECT},
    "words": {**BARE, "regulation": np.where(EFFECT > 0, "Up", "Down"), "logFC": np.abs(EFFECT)},
    "weight and direction": {**BARE, "weight": 1.0, "direction": np.where(EFFECT > 0, "+", "-")},
}
ONE_CONTRAST = {
    "DESeq2": {"baseMean": 9.5, "log2FoldChange": EFFECT, "lfcSE": 0.2, "stat": EFFECT, "pvalue": P, "padj": P},
    "edgeR": {"logFC": EFFECT, "logCPM": -1.5, "F": 30.5, "PValue": P, "FDR": P},
    "limma": {"logFC": EFFECT, "AveExpr": -0.5, "t": EFFECT, "P.Value": P, "adj.P.Val": P, "B": -EFFECT},
    "Seurat": {"p_val": P, "avg_log2FC": EFFECT, "pct.1": 0.5, "pct.2": 0.1, "p_val_adj": P},
    "scran": {"p.value": P, "summary.logFC": EFFECT, "logFC.2": EFFECT, "logFC.3": -EFFECT},
    "diffxpy": {"pval": P, "qval": P, "log2fc": EFFECT, "zero_mean": False},
}


@pytest.mark.parametrize("tool", BY_GROUP)
def test_falling_genes_are_down_genes(tmp_path, tool):
    table = pd.DataFrame(BY_GROUP[tool])
    table.to_csv(tmp_path / "markers.csv", na_rep="NA")
    table.to_csv(tmp_path / "markers.tsv", sep="\t", decimal=",", index=False)
    for form in (table, tmp_path / "markers.csv", tmp_path / "markers.tsv"):
        assert lamb.io.read_sets(form) == SIGNED
    assert lamb.io.read_sets(table, weight_col=False) == PLAIN


@pytest.mark.parametrize("tool", [tool for tool in BY_GROUP if tool != "signed ratio"])
def test_a_table_of_rising_genes_is_plain_lists(tool):
    table = pd.DataFrame(BY_GROUP[tool])[EFFECT > 0]
    assert lamb.io.read_sets(table) == {"T": ["CD3D", "CD3E"], "Mono": ["LYZ", "CST3"]}


@pytest.mark.parametrize("tool", ONE_CONTRAST)
def test_one_contrast_is_one_set(tmp_path, tool):
    table = pd.DataFrame(ONE_CONTRAST[tool], index=GENES)[:3]
    table.to_csv(tmp_path / "genes.csv")
    table.to_csv(tmp_path / "genes.txt", sep="\t", index_label=False)  # As R's write.table does.
    with_ids = table.assign(symbol=table.index).set_axis(["ENSG1", "ENSG2", "ENSG3"])
    with_ids.to_csv(tmp_path / "genes.tsv", sep="\t")
    for form in (table, with_ids, table.reset_index(names="row"), *tmp_path.iterdir()):
        assert lamb.io.read_sets(form) == {"genes": SIGNED["T"]}


def test_the_layout_and_the_signs_are_logged(caplog):
    with caplog.at_level(logging.INFO, "lamb"):
        lamb.io.read_sets(pd.DataFrame(BY_GROUP["scanpy"]))
    assert 'layout="long"' in caplog.text
    assert "Genes: 'names'. Sets: 'group'. Signs: 'logfoldchanges', by which 2 rows are down genes" in caplog.text


def test_sets_named_like_statistics_stay_sets():
    loadings = pd.DataFrame({"T": [1.0, -1, 0, 2], "beta": 2.0, "Pvalb": 0.5}, index=list("WXYZ"))
    assert list(lamb.io.read_sets(loadings)) == ["T", "beta", "Pvalb"]


def test_a_set_of_falling_genes_is_inverted_unless_its_name_says_that_they_fall():
    table = pd.DataFrame({"set": ["IFN_UP", "IFN_DN", "IFN_DN"], "gene": list("XYZ"), "logFC": [1.0, -1, -2]})
    assert lamb.io.read_sets(table) == {"IFN_UP": ["X"], "IFN_DN": ["Y", "Z"]}
    table = table.replace("IFN_DN", "b")
    with pytest.warns(lamb.LambWarning, match="every gene of 'b' falls.*weight_col=False"):
        assert lamb.io.read_sets(table)["b"] == {"Y": -1, "Z": -1}
    assert lamb.io.read_sets(table, weight_col=False)["b"] == ["Y", "Z"]


def test_rows_without_a_direction_are_named():
    table = BARE.assign(logFC=[np.nan, *EFFECT[1:]])
    with pytest.warns(lamb.LambWarning, match="1 rows .* no direction"):
        assert lamb.io.read_sets(table)["T"] == {"CD3E": 1, "LYZ": -1}


def test_a_cell_that_is_not_a_number_does_not_hide_the_signs():
    table = BARE.assign(logFC=["#NAME?", *map(str, EFFECT[1:])], padj=P)
    with pytest.warns(lamb.LambWarning, match="1 rows .* no direction"):
        assert lamb.io.read_sets(table)["Mono"] == SIGNED["Mono"]
    with pytest.warns(lamb.LambWarning, match="'#NAME\\?', which is not a number"):
        assert lamb.io.read_sets(table[:2]) == {"T": ["CD3D", "CD3E"]}
    with pytest.raises(ValueError, match="'logFC' has '#NAME\\?' among its numbers"):
        lamb.io.read_sets(table[:3].drop(columns="cluster"))


def test_an_unknown_column_with_signs_is_not_passed_over():
    table = BARE.assign(delta=np.sign(EFFECT))
    with pytest.warns(lamb.LambWarning, match="negative values.*weight_col='delta'.*weight_col=False"):
        assert lamb.io.read_sets(table) == PLAIN
    assert lamb.io.read_sets(table, weight_col="delta") == SIGNED
    assert lamb.io.read_sets(table, weight_col=False) == PLAIN
    assert lamb.io.read_sets(BARE.assign(strand=list("+-+-+-"), log10_pval=np.log10(P))) == PLAIN


def test_a_ratio_below_one_is_not_passed_over():
    table = BARE.assign(fold_change=2**EFFECT)
    with pytest.warns(lamb.LambWarning, match="below 1.*column 'logFC'"):
        lamb.io.read_sets(table)
    assert lamb.io.read_sets(table.assign(logFC=np.log2(table["fold_change"]))) == SIGNED


def test_several_comparisons_are_refused():
    table = pd.DataFrame({"gene": GENES[:3], "A log2FC": EFFECT[:3], "A p value": P[:3], "B log2FC": -EFFECT[:3]})
    with pytest.raises(ValueError, match="weight_col='A log2FC'"):
        lamb.io.read_sets(table)
    assert lamb.io.read_sets(table, weight_col="A log2FC") == {"genes": {"CD3D": 2.5, "CD3E": 1.5, "LYZ": -3}}


def test_numbered_clusters_under_an_unknown_header_are_not_merged():
    table = pd.DataFrame({"gene": list("UVWXYZ"), "res.1": [0, 0, 0, 1, 1, 1], "logFC": 1.5, "padj": P})
    with pytest.raises(ValueError, match="set_col=False"):
        lamb.io.read_sets(table)
    assert lamb.io.read_sets(table, set_col="res.1") == {"0": list("UVW"), "1": list("XYZ")}
    assert lamb.io.read_sets(table, set_col=False) == {"genes": list("UVWXYZ")}


def test_scanpys_own_table_marks_its_groups(planted):
    with others_uncompiled():
        import scanpy

        planted.obs["program"] = pd.Categorical(np.array(list("abc"))[planted.obsm["activity"].argmax(axis=1)])
        logged = planted.copy()
        logged.X = logged.X.astype(np.float32)
        scanpy.pp.log1p(logged)
        scanpy.tl.rank_genes_groups(logged, "program", method="t-test")
        table = scanpy.get.rank_genes_groups_df(logged, None)
    with pytest.warns(lamb.LambWarning, match=r"not significant.*table\[table\['pvals_adj'\] < 0.05\]"):
        lamb.tl.score_sets(planted, table)
    lamb.tl.score_sets(planted, table[table["pvals_adj"] < 0.05])
    scores = lamb.get.scores(planted, key="lamb_given").dropna()
    assert (scores.idxmax(axis=1) == planted.obs["program"][scores.index].astype(str)).mean() > 0.7
