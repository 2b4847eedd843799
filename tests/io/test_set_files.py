import csv
import gzip
import os
from contextlib import nullcontext

import anndata as ad
import pandas as pd
import pytest
from checks import others_warnings_ignored

import lamb

SETS = {"T cells, naïve": ["CD3D", "CD3E", "IL7R"], "B cells": ["MS4A1", "CD79A"]}
LONG = [["set", "gene"], *([name, gene] for name, genes in SETS.items() for gene in genes)]
WIDE = [list(SETS), ["CD3D", "MS4A1"], ["CD3E", "CD79A"], ["IL7R", ""]]
GMT = [[name, "about it", *genes] for name, genes in SETS.items()]
KINDS = ["gmt", "csv", "tsv", "GMT.gz"]


def saved(path, rows, separator=",", encoding="utf-8", end="\n", **options):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_makes_the_round_trip(searched, tmp_path, kind):
    lamb.tl.annotate_sets(searched, labels={"set_0": "=first"})
    for core_only in (False, True):
        lamb.io.write_sets(searched, tmp_path / f"sets.{kind}", core_only=core_only)
        read = lamb.io.read_sets(str(tmp_path / f"sets.{kind}"))
        assert list(read.items()) == list(lamb.get.coherent_sets(searched, core_only=core_only).items())
    assert [path.name for path in tmp_path.iterdir()] == [f"sets.{kind}"]


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_names_and_weights_make_the_round_trip(tmp_path, kind):
    names = [
        "=SUM(A1)",
        "+1",
        "-x",
        "@y",
        "'=z",
        "'plain",
        "# note",
        "NA",
        'a "b"',
        '"c',
        '"whole"',
        '"x, y"',
        "d;e,f|g",
        "α/β",
        "007",
        "set",
    ]
    plain = {name: [name, "CD3D"] for name in names} | {"empty": []}
    signed = {"a": {"X": 1.0, "-Y": -0.25, "Z": 1e-7}, "b": {"X": 1.0}}
    for sets in (plain, signed):
        is_weighted_gmt = sets is signed and "gmt" in kind.lower()
        with pytest.warns(lamb.LambWarning, match="weights=False") if is_weighted_gmt else nullcontext():
            lamb.io.write_sets(sets, tmp_path / f"sets.{kind}")
        assert list(lamb.io.read_sets(tmp_path / f"sets.{kind}").items()) == list(sets.items())


@pytest.mark.parametrize("kind", KINDS[:3])
def test_no_name_is_written_as_a_formula(tmp_path, kind):
    lamb.io.write_sets({"=a": ["+b", "-c", " @d"]}, path := tmp_path / f"sets.{kind}")
    cells = [cell for row in csv.reader(path.read_text().replace("\t", ",").splitlines()) for cell in row]
    assert {"'=a", "'+b", "'-c", "'@d"} <= set(cells)


@pytest.mark.skipif(os.name == "nt", reason="links need special rights on Windows")
def test_a_link_is_written_through_and_nothing_else_is_left(tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "sets.gmt").symlink_to(tmp_path / "far" / "target")
    lamb.io.write_sets({"a": ["X"]}, tmp_path / "sets.gmt")
    assert (tmp_path / "far" / "target").read_bytes() == b"a\tna\tX\n"
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["far", "sets.gmt", "target"]


def test_other_programs_read_the_files(searched, tmp_path):
    with others_warnings_ignored():
        import decoupler
    searched.var["symbol"] = searched.var_names.str.upper()
    members = lamb.get.members(searched)
    ranked = [(name, gene) for name, genes in lamb.get.coherent_sets(searched).items() for gene in genes]
    members = members.set_index(["set", "gene"]).loc[ranked].reset_index()
    lamb.io.write_sets(searched, tmp_path / "sets.gmt", gene_symbols="symbol")
    assert decoupler.pp.read_gmt(str(tmp_path / "sets.gmt"))["target"].tolist() == members["gene"].str.upper().tolist()
    lamb.io.write_sets(searched, tmp_path / "sets.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "sets.csv"), members, check_dtype=False)


def test_a_gmt_file_for_other_programs_has_neither_quoting_nor_weights(tmp_path):
    sets = {'"cold" tumour': {"X": 2.0, "Y": -1.0, "Z": 1.0}, "b": {"X": 0.5}}
    lamb.io.write_sets(sets, tmp_path / "sets.gmt", weights=False)
    assert [line.split("\t") for line in (tmp_path / "sets.gmt").read_text().splitlines()] == [
        ['"cold" tumour_UP', "na", "X", "Z"],
        ['"cold" tumour_DN', "na", "Y"],
        ["b", "na", "X"],
    ]
    with pytest.raises(ValueError, match="'a_UP'"):
        lamb.io.write_sets({"a": {"X": -1}, "a_UP": ["Y"]}, tmp_path / "sets.gmt", weights=False)


def test_a_result_without_sets_is_written_and_said_to_be_empty(tmp_path):
    noise = lamb.datasets.simulate(n_cells=200, n_genes=50, correlations=[], tau="high", rng=0)
    lamb.tl.coherent_sets(noise, max_rounds=1)
    for kind in KINDS:
        lamb.io.write_sets(noise, tmp_path / f"sets.{kind}")
        with pytest.warns(UserWarning, match="empty"):
            assert lamb.io.read_sets(tmp_path / f"sets.{kind}") == {}


def test_a_refused_write_keeps_the_earlier_file(tmp_path):
    path = saved(tmp_path / "sets.csv", LONG)
    with pytest.raises(ValueError, match="line break"):
        lamb.io.write_sets({"a\nb": ["x"]}, path)
    with pytest.raises(KeyError, match="coherent_sets"):
        lamb.io.write_sets(ad.AnnData(), path)
    with pytest.raises(ValueError, match=r"\.gmt, \.csv or \.tsv"):
        lamb.io.write_sets(SETS, tmp_path / "sets.xlsx")
    with pytest.raises(FileNotFoundError, match="no folder"):
        lamb.io.write_sets(SETS, tmp_path / "absent" / "sets.gmt")
    assert lamb.io.read_sets(path) == SETS


@pytest.mark.parametrize(("name", "rows"), [("long.csv", LONG), ("wide.csv", WIDE), ("sets.gmt", GMT)])
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "options",
    [{"encoding": name} for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")]
    + [{"end": "\r\n"}, {"end": "\r"}, {"quoting": csv.QUOTE_ALL}],
    ids=str,
)
def test_files_as_they_are_saved(tmp_path, name, rows, separator, options):
    spaced = [[f" {cell} " for cell in row] + ["", ""] for row in rows]
    untidy = [["Table 1, markers", "", ""], [], *spaced[:2], ["", ""], *spaced[2:], []]
    for form in (rows, untidy):
        assert lamb.io.read_sets(saved(tmp_path / name, form, separator, **options)) == SETS


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("r.csv", '"","a","b"\n"1","X","Z"\n"2","Y",NA\n', {"a": ["X", "Y"], "b": ["Z"]}),
        ("r.tsv", "cluster\tgene\tp_val\nX\t0\tX\t0.1\nY\t1\tY\t0.2\n", {"0": ["X"], "1": ["Y"]}),
        ("hint.csv", "sep=;\nsource;target;weight\na;X;0,5\na;Y;−1\n", {"a": {"X": 0.5, "Y": -1}}),
        ("title.csv", "Markers,version 2\nGene,Cell type\nX,a\nY,b\n", {"a": ["X"], "b": ["Y"]}),
        ("bare.csv", "a,X\na,Y\nb,Z\n", {"a": ["X", "Y"], "b": ["Z"]}),
        ("cycle.txt", "# from a paper\nX\n\nY\n", {"cycle": ["X", "Y"]}),
        ("cycle.csv", "gene\nX\nY\n", {"cycle": ["X", "Y"]}),
        ("ids.csv", "a,b\n915,931\n916,\n", {"a": ["915", "916"], "b": ["931"]}),
        ("sets.gmx", "a\tb\nna\tna\nX\tZ\nY\t\n", {"a": ["X", "Y"], "b": ["Z"]}),
        ("enrichr.gmt", "a\t\tX,1.0\tY,1.0\t\n", {"a": ["X", "Y"]}),
        ("whole.gmt", "a\t\t915,1\t916,-2\n", {"a": {"915": 1, "916": -2}}),
        ("quotes.gmt", '"cold" tumour\t5" end\tX\n"hot"\t"about\tY\n', {'"cold" tumour': ["X"], '"hot"': ["Y"]}),
        ("excel.gmt", '"a, b"\t"two\nlines"\tX\n', {"a, b": ["X"]}),
        ("sets.gmt.txt", "a\tfirst\tX\tY\nb\tsecond\tZ\n", {"a": ["X", "Y"], "b": ["Z"]}),
        ("blank.gmx", "a\tb\n\t\nX\tZ\nY\t\n", {"a": ["X", "Y"], "b": ["Z"]}),
        ("one.gmx", "a\n\nX\nY\n", {"a": ["X", "Y"]}),
        ("spaced.gmx", "a\tb\n\nna\tna\n\nX\tZ\n", {"a": ["X"], "b": ["Z"]}),
        ("headers.gmx", "TF\tTargets\nna\tna\nX\tZ\nY\t\n", {"TF": ["X", "Y"], "Targets": ["Z"]}),
        ("ranked.rnk", "X\t2\nY\t-0.5\n", {"ranked": {"X": 2, "Y": -0.5}}),
        ("few.csv", "T,B,NK\nCD3D,MS4A1,NKG7\n", {"T": ["CD3D"], "B": ["MS4A1"], "NK": ["NKG7"]}),
        ("loadings.csv", ",a,b\nX,1,0\nY,-2,1\n", {"a": {"X": 1, "Y": -2}, "b": {"Y": 1}}),
    ],
)
def test_other_layouts(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert lamb.io.read_sets(tmp_path / name) == expected


def test_a_code_page_is_not_guessed_in_silence(tmp_path):
    path = saved(tmp_path / "sets.csv", LONG, encoding="cp1252")
    with pytest.warns(UserWarning, match="Line 2 .* Windows-1252"):
        assert lamb.io.read_sets(path) == SETS
    assert lamb.io.read_sets(saved(path, LONG, encoding="mac-roman"), encoding="mac-roman") == SETS


def test_genes_that_a_spreadsheet_made_dates_are_named(tmp_path):
    with pytest.warns(UserWarning, match="'2-Sep', '01/03/2024'.*spreadsheet"):
        lamb.io.read_sets(saved(tmp_path / "sets.csv", [["a"], ["SEPT7"], ["2-Sep"], ["01/03/2024"]]))


@pytest.mark.parametrize(
    ("name", "data", "match"),
    [
        ("sets.xlsx", b"PK\x03\x04...", "workbook"),
        ("sets.gmt", b"a first X Y\n", "no tabs"),
        ("sets.gmt", b"a\t\tX\na\t\tY\n", "two different sets called 'a'"),
        ("sets.tsv", b'a\t"first\tX\nb\t\tY\n', "quote"),
        ("sets.gmt.gz", gzip.compress(b"a\t\tX\n", mtime=0)[:-6], "damaged"),
        ("sets.csv", b"a,X,Y\nb,X,Y,Z\nc,X\n", "row per set"),
        ("sets.csv", b"set,gene\na,X\n,Y\n", "'set' is empty"),
        ("sets.csv", b"set,gene,weight\na,X,high\n", "'X' the weight 'high'"),
        ("sets.csv", b"a,a\nX,Y\n", "several columns called 'a'"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(tmp_path, name, data, match):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=match):
        lamb.io.read_sets(tmp_path / name)
