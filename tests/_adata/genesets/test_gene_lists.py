import logging

import numpy as np
import pandas as pd
import pytest
from checks import refused

import lamb
from lamb._adata.genesets.given import given_sets, required_genes
from lamb._adata.genesets.seeds import matched_seeds
from lamb._adata.input.selection import Source, select


def names(positions):
    return [f"gene_{k}" for k in positions]


KEY = "lamb_given"
A, B = names(range(4)), names(range(30, 33))
PLAIN = {"a": dict.fromkeys(A, 1), "b": dict.fromkeys(B, 1)}
SIGNED = dict.fromkeys(A, 1) | dict.fromkeys(B, -1)
LONG = pd.DataFrame({"source": ["a"] * 4 + ["b"] * 3, "target": A + B})


@pytest.fixture(scope="module")
def selection(_planted):
    return select(_planted, Source())


def read(sets, selection):
    return {name: found.weights for name, found in given_sets(sets, "lamb", selection).matched.items()}


@pytest.mark.parametrize(
    "genes",
    [
        [*A, A[0]],
        set(A),
        [f" {A[0]}", f"{A[1]}\n", f"{A[2]}\xa0", f"\ufeff{A[3]}"],
        [*A, np.nan, None, pd.NA, "", " "],
        [A[:1], [A[1:3], (A[3],)]],
        np.array(A, "S"),
        np.array(A).reshape(2, 2),
        pd.Series([*A, None], dtype="category"),
        pd.Series(A, index=list("wxyz"), dtype="string"),
        pd.Series([True] * 4 + [False] * 3, index=A + B),
        pd.DataFrame({"gene": A}),
        pd.DataFrame({"anything": A}),
        pd.DataFrame(A),
        ", ".join(A),
        "\n".join(A),
        dict.fromkeys(A, 1) | dict.fromkeys(B, 0),
        dict.fromkeys(A),
    ],
    ids=lambda genes: type(genes).__name__,
)
def test_forms_of_one_list(selection, genes):
    assert list(read({"a": genes}, selection)["a"].items()) == list(PLAIN["a"].items())
    assert required_genes(genes, "genes", selection) == A


@pytest.mark.parametrize(
    "genes",
    [
        SIGNED,
        pd.Series(SIGNED),
        list(SIGNED.items()),
        A[:2] + [f"{gene}+" for gene in A[2:]] + [f"{gene}-" for gene in B],
        {"up": A, "down": B},
        dict.fromkeys(A, "up") | dict.fromkeys(B, "DOWN"),
        pd.DataFrame({"gene": list(SIGNED), "weight": list(SIGNED.values())}),
        pd.Series(SIGNED).to_frame("log2fc"),
    ],
    ids=lambda genes: type(genes).__name__,
)
def test_forms_of_a_signed_list(selection, genes):
    assert read({"a": genes}, selection) == {"a": SIGNED}


@pytest.mark.parametrize(
    "sets",
    [
        LONG,
        LONG.assign(weight=1.0, note="x").astype({"source": "category"}),
        LONG.set_axis(["x", "y"], axis=1),
        LONG.set_axis(["cell_type", "Gene symbol"], axis=1).iloc[:, ::-1],
        LONG.set_index("source"),
        LONG.set_index("target").rename_axis(None).rename(columns={"source": "Module"}),
        LONG.set_index("target")["source"],
        LONG.set_index("source")["target"],
        LONG.groupby("source")["target"].apply(list),
        pd.crosstab(LONG["target"], LONG["source"]),
        pd.crosstab(LONG["source"], LONG["target"]),
        LONG.map(str.encode).rename(columns=str.encode),
        LONG.map(str.encode).astype("category").set_index("target")["source"],
        pd.crosstab(LONG["target"], LONG["source"]).rename(index=str.encode, columns=str.encode),
        pd.DataFrame({"a": pd.Series(A), "b": pd.Series(B)}),
        pd.DataFrame({"cell type": ["a", "b"], "markers": [",".join(A), "; ".join(B)]}),
        pd.DataFrame({"set": ["a", "b"], "genes": [A, B]}),
        [{"a": A}, {b"b": B}],
    ],
    ids=lambda sets: type(sets).__name__,
)
def test_forms_of_sets(selection, sets):
    assert read(sets, selection) == PLAIN


def test_collections_within_collections_and_files(selection, tmp_path):
    lamb.io.write_sets(LONG, tmp_path / "sets.gmt")
    (tmp_path / "one.txt").write_text("\n".join(A))
    sets = {"x": {"a": A}, "y": tmp_path / "sets.gmt", "z": str(tmp_path / "one.txt")}
    assert read(sets, selection) == {"x: a": PLAIN["a"], "y: a": PLAIN["a"], "y: b": PLAIN["b"], "z": PLAIN["a"]}
    assert matched_seeds(tmp_path / "sets.gmt", selection) == [A, B]


def test_a_name_in_the_data_is_taken_as_it_is(planted):
    planted.var_names = ["CD4+", "CD4", "HLA-DR-", "a b", " padded", *planted.var_names[5:]]
    lists = {"a": ["CD4+", "CD4-", "HLA-DR-", "a b", "padded"]}
    expected = {"CD4+": 1, "CD4": -1, "HLA-DR-": 1, "a b": 1, " padded": 1}
    assert read(lists, select(planted, Source())) == {"a": expected}


@pytest.mark.parametrize(
    ("sets", "error", "match"),
    [
        ({"a": [*A, 7]}, ValueError, "strings, but has 7"),
        ({"a": np.arange(300) < 5}, ValueError, "mask"),
        ({"a": {"gene_1": np.nan}}, ValueError, "'gene_1' the weight nan"),
        ({"a": ["gene_1+", "gene_1-"]}, ValueError, "up and as a down"),
        ({1: A, "1": B}, ValueError, "called '1'"),
        (SIGNED, TypeError, "one set"),
        ("hallmark", TypeError, "not a file"),
        (pd.DataFrame({"x": A, "y": A, "p": 0.1}), ValueError, "'set' and 'gene'"),
    ],
)
def test_unclear_sets_are_refused(planted, sets, error, match):
    with refused(planted, error, match):
        lamb.tl.score_sets(planted, sets)


def test_each_unused_name_gets_its_reason(planted):
    planted.var["id"] = [f"id{k}" for k in range(300)]
    planted.raw = planted
    adata = planted[:, :-1].copy()
    selection = select(adata, Source(mask_var=np.arange(299) != 10))
    reasons = {
        "GENE_20": "letter case",
        "gene_299": "adata.raw",
        "id7": "var['id']",
        "2-Sep": "dates",
        "b'gene_6'": "bytes",
        "gone": "not in the data",
        "gene_10": "mask_var",
        "gene_11": "min_cells",
    }
    given = given_sets({"a": [*reasons, *names(range(20, 40))]}, "lamb", selection)
    kept = adata.var_names.drop(["gene_10", "gene_11"])
    unmatched = given.unmatched(kept)
    assert unmatched["gene"].tolist() == list(reasons)
    assert all(word in reason for word, reason in zip(reasons.values(), unmatched["reason"], strict=True))
    with pytest.warns(UserWarning, match="8 of the sets' genes.*'GENE_20'.*use_raw=True"):
        given.warn_of_low_coverage(kept)


def test_a_few_absent_names_are_logged_without_a_warning(planted, caplog):
    with caplog.at_level(logging.INFO, "lamb"):
        lamb.tl.score_sets(planted, {"a": [*A, "gone"]})
    assert "'gone'" in caplog.text


@pytest.mark.parametrize(
    ("ours", "theirs", "match"),
    [
        ("GRCh38_G{}", "G{}", "data's names have the prefix 'GRCh38_'"),
        ("G{}", "mm10___G{}", "lists' names have the prefix 'mm10___'"),
        ("ENSG{:011}.4", "ENSG{:011}", "version"),
        ("HLA-{}", "HLA.{}", "punctuation"),
        ("G{}", "{}0000", "Entrez"),
    ],
)
def test_another_spelling_is_named(planted, ours, theirs, match):
    planted.var_names = [ours.format(k) for k in range(300)]
    with refused(planted, ValueError, match):
        lamb.tl.score_sets(planted, {"a": [theirs.format(k) for k in range(9)]})


def test_a_transposed_matrix_and_a_table_without_a_header_are_named(planted):
    with pytest.raises(ValueError, match="transposed"):
        lamb.tl.score_sets(planted.T.copy(), {"a": A})
    with pytest.warns(UserWarning, match="'gene_0' were read as headings"):
        lamb.tl.score_sets(planted, pd.DataFrame({A[0]: A[1:]}))


def test_a_signed_list_follows_both_programs_and_is_transferred_with_its_signs(planted):
    lamb.tl.score_sets(planted, {"a": {"up": names(range(25)), "down": names(range(25, 50))}})
    scores = lamb.get.scores(planted, key=KEY)["a"]
    up, down, _ = pd.DataFrame(planted.obsm["activity"], index=planted.obs_names).corrwith(scores)
    assert up > 0.3 and down < -0.3
    lamb.tl.score_sets(planted, planted, key=KEY, key_added="again")
    np.testing.assert_array_equal(lamb.get.scores(planted, key="again")["a"], scores)


def test_forms_of_seeds(selection):
    assert matched_seeds(A[0], selection) == [A[:1]]
    assert matched_seeds(pd.Index(A), selection) == [[gene] for gene in A]
    for seeds in ([A, B], {"gene_200": A, "b": B}, LONG, SIGNED):
        assert matched_seeds(seeds, selection) == [A, B]
    with pytest.warns(UserWarning, match="'x', 'y'"):
        assert matched_seeds([[*A, "x"], "y"], selection) == [A]
    with pytest.raises(KeyError, match="'x', 'y'"):
        matched_seeds(["x", "y"], selection)
