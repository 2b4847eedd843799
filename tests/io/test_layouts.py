"""Tables that could be read in two ways: each is read right, or refused with a remedy that works."""

import re

import numpy as np
import pandas as pd
import pytest
from checks import refused

import lamb

# SET, TF and PVALB are genes that look like headers.
SETS = {
    "T cells": ["CD3D", "IL7R", "LTB", "SET", "CD2"],
    "B cells": ["CD79A", "TF", "BANK1", "MS4A1", "CD19"],
    "NK cells": ["PVALB", "KLRD1", "NKG7", "GNLY", "PRF1"],
}
SYMBOLS = [gene for genes in SETS.values() for gene in genes]
KEY = "lamb_given"


def lines(sets, *description, separator="\t"):
    return "".join(separator.join([name, *description, *genes]) + "\n" for name, genes in sets.items())


def offered_layouts(table):
    with pytest.raises(ValueError, match=r"lamb\.io\.read_sets") as refusal:
        lamb.io.read_sets(table)
    return re.findall(r'layout="(\w+)"', str(refusal.value))


def spectra(genes, names):
    weights = np.random.default_rng(0).integers(1, 64, (len(names), len(genes))) / 64
    return pd.DataFrame(weights, names, genes)


def as_dicts(sets_by_genes):
    return {str(name): row.to_dict() for name, row in sets_by_genes.iterrows()}


@pytest.mark.parametrize("lengths", [(5, 5, 5), (5, 3, 4), (3, 5, 4), (4, 5, 5)], ids=str)
@pytest.mark.parametrize("names", [list(SETS), ["MP1", "MP2", "MP3"], ["alpha", "beta", "gamma"]], ids=str)
@pytest.mark.parametrize("description", [(), ("",), ("na",), ("https://example.org",)], ids=str)
def test_a_row_per_set_is_not_read_as_columns(tmp_path, lengths, names, description):
    sets = {name: genes[:n] for name, genes, n in zip(names, SETS.values(), lengths, strict=True)}
    layout = "gmt" if description else "rows"
    for name, separator in (("sets.txt", "\t"), ("sets.csv", ",")):
        (tmp_path / name).write_text(lines(sets, *description, separator=separator))
        assert layout in offered_layouts(tmp_path / name)
        assert lamb.io.read_sets(tmp_path / name, layout=layout) == sets


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.add_prefix("V"),
        lambda table: table.add_prefix("gene ").rename_axis("cell type"),
        lambda table: table.add_prefix("marker_").reset_index(names="cluster"),
        lambda table: table.reset_index().T.reset_index(drop=True).T,
        lambda table: table.reset_index()[1:].set_axis(["T cells", *SYMBOLS[:5]], axis=1),
    ],
)
def test_a_row_per_set_with_or_without_a_header(tmp_path, form):
    table = form(pd.DataFrame.from_dict(SETS, orient="index"))
    table.to_csv(tmp_path / "sets.csv", index=not pd.api.types.is_integer_dtype(table.index))
    for given in (table, tmp_path / "sets.csv"):
        assert "rows" in offered_layouts(given)
        assert lamb.io.read_sets(given, layout="rows") == SETS


def test_genes_that_run_past_their_header_are_not_lost(tmp_path):
    (tmp_path / "sets.csv").write_text("cell type,markers\n" + lines(SETS, separator=","))
    assert "rows" in offered_layouts(tmp_path / "sets.csv")
    assert lamb.io.read_sets(tmp_path / "sets.csv", layout="rows") == SETS


def test_sets_named_like_genes_are_refused_where_the_shape_is_that_of_rows(tmp_path):
    for sets in ({"MYC": SYMBOLS[:12], "JUN": SYMBOLS[3:]}, {"MYC": SYMBOLS[:4], "JUN": ["LYZ"], "FOS": SYMBOLS[8:12]}):
        (tmp_path / "sets.txt").write_text(lines(sets))
        assert "rows" in offered_layouts(tmp_path / "sets.txt")
        assert lamb.io.read_sets(tmp_path / "sets.txt", layout="rows") == sets


@pytest.mark.parametrize("header", ["{}", "MP{}", "cluster {}", "c{}"])
def test_the_top_genes_of_many_clusters_are_columns(header):
    sets = {header.format(k): SYMBOLS[k : k + 3] for k in range(12)}
    assert lamb.io.read_sets(pd.DataFrame(sets)) == sets


def test_the_data_tells_names_from_genes_of_the_same_style(planted, tmp_path):
    sets = {"first_set": ["gene_1", "gene_2", "gene_3"], "other_set": ["gene_4", "gene_5", "gene_6"]}
    (tmp_path / "sets.txt").write_text(lines(sets))
    with refused(planted, ValueError, 'layout="rows"'):
        lamb.tl.score_sets(planted, tmp_path / "sets.txt")
    lamb.tl.score_sets(planted, lamb.io.read_sets(tmp_path / "sets.txt", layout="rows"))
    assert lamb.get.coherent_sets(planted, key=KEY) == sets


def test_two_lists_with_the_headers_of_a_long_table(planted):
    table = pd.DataFrame({"signature": planted.var_names[:5], "markers": planted.var_names[5:10]})
    with refused(planted, ValueError, 'layout="columns".*layout="long"'):
        lamb.tl.score_sets(planted, table)
    assert lamb.io.read_sets(table, layout="columns") == table.to_dict("list")
    assert len(lamb.io.read_sets(table, layout="long")) == 5


@pytest.mark.parametrize("names", [[1, 2, 3], [0, 1, 2], pd.Index([1, 2, 4], name="program")], ids=str)
def test_spectra_of_numbered_programs_either_way_round(tmp_path, names):
    table = spectra(SYMBOLS, names)
    table.to_csv(tmp_path / "rows.txt", sep="\t")
    table.T.to_csv(tmp_path / "columns.txt", sep="\t")
    for form in (table, table.T, pd.read_csv(tmp_path / "rows.txt", sep="\t"), *tmp_path.iterdir()):
        assert lamb.io.read_sets(form) == as_dicts(table)


def test_named_spectra_need_the_data_or_a_layout(planted):
    table = spectra(planted.var_names[:40], ["Cytotoxic", "gene_200", "ISG"])
    assert offered_layouts(table) == ["sets_by_genes", "genes_by_sets"]
    assert lamb.io.read_sets(table, layout="sets_by_genes") == as_dicts(table)
    assert lamb.io.read_sets(table, layout="genes_by_sets") == as_dicts(table.T)
    scores = [
        lamb.get.scores(lamb.tl.score_sets(planted, form, copy=True), key=KEY)
        for form in (table, table.T, lamb.io.read_sets(table, layout="sets_by_genes"))
    ]
    pd.testing.assert_frame_equal(scores[0], scores[1])
    pd.testing.assert_frame_equal(scores[0], scores[2])


def test_the_data_tells_a_matrix_with_more_sets_than_genes(planted):
    table = spectra(planted.var_names[:3], list("abcde"))
    lamb.tl.score_sets(planted, table.T)
    assert list(lamb.get.coherent_sets(planted, key=KEY)) == list("abcde")
    with refused(planted, ValueError, 'layout="sets_by_genes"'):
        lamb.tl.score_sets(planted, table)
    lamb.tl.score_sets(planted, lamb.io.read_sets(table, layout="sets_by_genes"))
    assert list(lamb.get.coherent_sets(planted, key=KEY)) == list("abcde")


def test_matrices_with_numeric_ids_or_two_names(tmp_path):
    table = spectra(["915", "916", "931"], ["a", "b"])
    table.T.to_csv(tmp_path / "ids.csv")
    assert "genes_by_sets" in offered_layouts(tmp_path / "ids.csv")
    assert lamb.io.read_sets(tmp_path / "ids.csv", layout="genes_by_sets") == as_dicts(table)
    named = table.T.assign(hgnc=list("XYZ"), about=["x", "y", "z"])
    read = lamb.io.read_sets(named, layout="genes_by_sets", gene_col="hgnc")
    assert read == as_dicts(table.set_axis(list("XYZ"), axis=1))


def test_a_mistyped_weight_is_not_taken_for_zero():
    table = pd.DataFrame({"a": ["1.5"] * 200 + ["1,5"], "b": 1.0}, index=[f"G{k}" for k in range(201)])
    with pytest.raises(ValueError, match="'a' has the weight '1,5'"):
        lamb.io.read_sets(table)


def test_columns_can_be_named():
    table = pd.DataFrame({"target": list("aab"), "gene": list("XYX"), "v": [1, -2, 3]}, index=list("PQR"))
    read = lamb.io.read_sets(table, set_col="target", weight_col="v")
    assert read == {"a": {"X": 1, "Y": -2}, "b": {"X": 3}}
    read = lamb.io.read_sets(table, set_col="gene", gene_col="index", weight_col=False)
    assert read == {"X": ["P", "R"], "Y": ["Q"]}
    with pytest.raises(KeyError, match="Did you mean 'gene'"):
        lamb.io.read_sets(table, gene_col="genes")
    with pytest.raises(ValueError, match="`weight_col` has no meaning"):
        lamb.io.read_sets(table, layout="columns", weight_col="v")
    with pytest.raises(ValueError, match="layout"):
        lamb.io.read_sets(table, layout="wide")


def test_files_without_their_descriptions(planted, tmp_path):
    sets = {"a": ["gene_1", "gene_2", "gene_3"], "b": ["gene_4", "gene_5", "gene_6"]}
    (tmp_path / "sets.gmt").write_text(lines(sets))
    pd.DataFrame(sets).to_csv(tmp_path / "sets.gmx", sep="\t", index=False)
    for name, layout in (("sets.gmt", "rows"), ("sets.gmx", "columns")):
        with pytest.warns(lamb.LambWarning, match=f"'gene_1', 'gene_4' were read as headings.*layout=\"{layout}\""):
            lamb.tl.score_sets(planted, tmp_path / name)
        assert lamb.io.read_sets(tmp_path / name, layout=layout) == sets


def test_a_single_row_and_a_gmx_table(tmp_path):
    (tmp_path / "one.txt").write_text("a\tX\tY\n")
    with pytest.warns(lamb.LambWarning, match='layout="rows"'):
        lamb.io.read_sets(tmp_path / "one.txt")
    assert lamb.io.read_sets(tmp_path / "one.txt", layout="rows") == {"a": ["X", "Y"]}
    table = pd.DataFrame({"a": ["first", "X"], "b": [None, "Y"]})
    assert lamb.io.read_sets(table, layout="gmx") == {"a": ["X"], "b": ["Y"]}


def test_rankings_of_all_genes_are_not_scored_as_one_set():
    table = pd.DataFrame({"a": SYMBOLS, "b": SYMBOLS[::-1]})
    with pytest.warns(lamb.LambWarning, match="same genes.*n_top"):
        lamb.io.read_sets(table)
    assert lamb.io.read_sets(table, n_top=2) == {"a": ["CD3D", "IL7R"], "b": ["PRF1", "GNLY"]}
    melted = pd.DataFrame({"program": list("aabb"), "gene": list("XYXY"), "value": [1.5, 3, 2, 0.5]})
    with pytest.warns(lamb.LambWarning, match="same genes.*weight_col"):
        lamb.io.read_sets(melted)
    assert lamb.io.read_sets(melted, weight_col="value", n_top=1) == {"a": {"Y": 3}, "b": {"X": 2}}


WEIGHTED = {"T": {"CD3D": 2.5, "IL7R": 1.5}, "B": {"CD79A": 3.0, "SUM1": 0.5}}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("set,gene,weight\nT,CD3D,2.5\nT,IL7R,1.5\nB,CD79A,3\nB,SUM1,0.5\n\nTotal,,7.5\n\n", WEIGHTED),
        ("gene,set,weight\nCD3D,T,2.5\nIL7R,T,1.5\nCD79A,B,3\nSUM1,B,0.5\nTOTAL,,7.5\nAverage,,1.9\n", WEIGHTED),
        (
            "gene,T,B,Total\nCD3D,2.5,0,2.5\nIL7R,1.5,0,1.5\nCD79A,0,3,3\nSUM1,0,0.5,0.5\nSum,4,3.5,7.5\n",
            WEIGHTED,
        ),
        ("gene,weight\nCD79A,3\nSUM1,0.5\ntotal,3.5\n", {"sets": WEIGHTED["B"]}),
        ("gene\nCD3D\nIL7R\nTotal: 2\n", {"sets": ["CD3D", "IL7R"]}),
        (
            "T cells,B cells\nCD3D,CD79A\nIL7R,SUM1\nTotal,\n",
            {"T cells": ["CD3D", "IL7R"], "B cells": ["CD79A", "SUM1"]},
        ),
        ("gene,Total,T,B\nCD3D,2.5,2.5,0\nIL7R,1.5,1.5,0\nCD79A,3,0,3\nSUM1,0.5,0,0.5\n", WEIGHTED),
        ("gene,T,B,Sum,Notes\nCD3D,2.5,0,2.5,ok\nIL7R,1.5,0,1.5,ok\nCD79A,0,3,3,ok\nSUM1,0,0.5,0.5,ok\n", WEIGHTED),
        # These only look like totals.
        ("gene,weight\nCD79A,3\nSUM1,0.5\n", {"sets": WEIGHTED["B"]}),
        ("gene,weight\nlove,3\ntotal,0.5\n", {"sets": {"love": 3, "total": 0.5}}),
        ("set,gene\nT,CD3D\nTotal,CD79A\n", {"T": ["CD3D"], "Total": ["CD79A"]}),
        ("gene,T,All\nCD3D,2.5,1\nIL7R,1.5,1\n", {"T": WEIGHTED["T"], "All": {"CD3D": 1, "IL7R": 1}}),
    ],
)
def test_totals_are_neither_genes_nor_sets(tmp_path, text, expected):
    (tmp_path / "sets.csv").write_text(text)
    assert lamb.io.read_sets(tmp_path / "sets.csv") == expected


def test_the_totals_of_a_dataframe_are_skipped_unless_the_data_has_such_a_gene(planted):
    long = pd.DataFrame([(name, *entry) for name in WEIGHTED for entry in WEIGHTED[name].items()])
    long.columns = ["set", "gene", "weight"]
    matrix = long.pivot_table("weight", "gene", "set", "sum", fill_value=0, margins=True)
    long.loc["Total"] = long.sum(numeric_only=True)
    for table in (long, matrix, matrix.reset_index()):
        assert lamb.io.read_sets(table) == WEIGHTED
    assert lamb.io.read_sets(matrix.T, layout="sets_by_genes") == WEIGHTED

    planted.var_names = ["Total", *planted.var_names[1:]]
    lamb.tl.score_sets(planted, pd.DataFrame({"gene": ["gene_1", "Total"]}))
    assert lamb.get.coherent_sets(planted, key=KEY) == {"genes": ["gene_1", "Total"]}
