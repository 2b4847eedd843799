import numpy as np
import pandas as pd
import pytest
from checks import refused

import lamb
from lamb._adata.genesets.matching import Lookup

GENES = [f"gene_{k}" for k in range(10)]


def test_another_letter_case_counts_only_where_it_leaves_no_choice():
    lookup = Lookup(["dl", "Dl", "Notch", "Cd4"])
    found = lookup.match(dict.fromkeys(["dl", "DL", "NOTCH", "CD4-"], 1.0), "sets")
    assert found.weights == {"dl": 1, "Notch": 1, "Cd4": -1}
    assert (found.absent, found.recased) == (["DL"], ["NOTCH", "CD4-"])


def test_a_list_with_two_spellings_means_two_genes():
    found = Lookup(["Dl"]).match({"dl": -1.0, "Dl": 2.0}, "sets")
    assert (found.weights, found.absent) == ({"Dl": 2}, ["dl"])


def test_an_alias_as_it_is_spelt_beats_a_name_in_another_case():
    lookup = Lookup(["a", "b", "c", "c-1"], ["A1", "B1", "C", "C"])
    assert lookup.find("A", alias="B1") == {"b": 1}
    assert lookup.find("x", alias="b1") == {"b": 1}
    assert Lookup(["Cd4", "Cd4-1"], ["CD4", "CD4"]).find("cd4") == {"Cd4": 1, "Cd4-1": 1}


def test_genes_are_paired_once_each_and_the_surest_first():
    lookup = Lookup(["Dl", "x", "y", "Cd4", "id_5"], ["Dl", "TWIN", "TWIN", "Cd4", "other"])
    names = ["dl", "id_1", "id_2", "CD4", "Dl", "id_5", "id_6"]
    symbols = ["dl", "TWIN", "TWIN", "CD4", "Dl", "TWIN", "TWIN"]
    assert list(lookup.pair(names, symbols).items()) == [("x", 1), ("y", 2), ("Cd4", 3), ("Dl", 4), ("id_5", 5)]


@pytest.mark.parametrize(
    "use",
    [
        lambda adata, genes: lamb.get.scores(lamb.tl.score_sets(adata, {"a": genes}, copy=True), key="lamb_given"),
        lambda adata, genes: lamb.tl.test_sets(adata, {"a": genes}),
        lambda adata, genes: lamb.get.members(lamb.tl.coherent_sets(adata, seeds=[genes], max_rounds=1, copy=True)),
    ],
    ids=["score_sets", "test_sets", "seeds"],
)
def test_every_tool_takes_another_letter_case_and_says_so(planted, use):
    with pytest.warns(lamb.LambWarning, match="10 names .* letter case.*'GENE_0'"):
        recased = use(planted, [gene.upper() for gene in GENES])
    pd.testing.assert_frame_equal(recased, use(planted, GENES))


def test_a_transfer_takes_another_letter_case_and_says_so(searched, planted):
    query = planted.copy()
    query.var_names = query.var_names.str.capitalize()
    with pytest.warns(lamb.LambWarning, match="letter case"):
        lamb.tl.fit_usage(query, sets=searched)
    lamb.tl.fit_usage(planted, sets=searched)
    np.testing.assert_allclose(lamb.get.usage(query), lamb.get.usage(planted), atol=1e-4)


def test_a_transfer_says_why_genes_are_unmatched(searched, planted):
    planted.var_names = [name.replace("_", ".") if name in GENES[:3] else name for name in planted.var_names]
    with pytest.warns(lamb.LambWarning, match="3 of the sets' genes .* punctuation"):
        lamb.tl.fit_usage(planted, sets=searched)


def test_a_refit_does_not_claim_to_follow_renamed_genes(searched):
    searched.var_names = searched.var_names.str.upper()
    with refused(searched, ValueError, "letter case.*Spell them alike"):
        lamb.tl.fit_usage(searched)
    searched.var_names = searched.var_names.str.lower()
    lamb.tl.fit_usage(searched)
    assert (lamb.get.usage(searched).mean() > 0).all()


def test_a_few_names_in_another_case_are_only_logged_unless_they_make_up_a_list(planted, caplog):
    caplog.set_level("INFO", "lamb")
    library = {"a": ["GENE_0", *planted.var_names[1:100]], "b": ["GENE_100", "GENE_101", *planted.var_names[102:200]]}
    lamb.tl.score_sets(planted, library)
    assert "3 names of `sets` in another letter case" in caplog.text
    assert {"gene_0", "gene_100"} <= set(lamb.get.members(planted, key="lamb_given")["gene"])
    with pytest.warns(lamb.LambWarning, match="6 names .* letter case"):
        lamb.tl.score_sets(planted, library | {"mouse": ["Gene_200", "Gene_201", "Gene_202"]})


def test_odd_columns_of_var_do_not_stop_the_search_for_absent_names(planted):
    planted.var = pd.DataFrame("x", planted.var_names, ["twice", "twice", 7])
    lamb.tl.score_sets(planted, {"a": [*GENES, "absent"]})
    assert planted.uns["lamb_given"]["unmatched"]["reason"].tolist() == ["not in the data"]
