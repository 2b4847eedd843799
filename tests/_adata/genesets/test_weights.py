import numpy as np
import pandas as pd
import pytest

import lamb


@pytest.fixture
def loadings(planted):
    """Genes × programs: high for a planted set's 25 genes, and positive for all."""
    is_planted = np.arange(300)[:, None] // 25 == np.arange(3)
    weights = np.random.default_rng(0).uniform(0.01, 0.1, (300, 3)) + is_planted
    return pd.DataFrame(weights, planted.var_names, ["a", "b", "c"])


@pytest.mark.parametrize(
    "count_found",
    [
        lambda adata, sets: (lamb.tl.test_sets(adata, sets)["association"] > 0.2).sum(),
        lambda adata, sets: lamb.tl.match_sets(adata, sets)["match"].count(),
        lambda adata, sets: (
            lamb.get.sets(lamb.tl.annotate_sets(adata, libraries=sets, copy=True))["term"] != ""
        ).sum(),
        lambda adata, sets: len(lamb.get.sets(lamb.tl.coherent_sets(adata, seeds=sets, max_rounds=1, copy=True))),
    ],
    ids=["test_sets", "match_sets", "annotate_sets", "seeds"],
)
def test_tools_that_go_by_membership_warn_of_dense_loadings(searched, loadings, count_found):
    with pytest.warns(lamb.LambWarning, match="sizes of the weights.*n_top"):
        count_found(searched, loadings)
    assert count_found(searched, lamb.io.read_sets(loadings, n_top=25)) == 3


def test_scores_and_top_genes_follow_the_weights(planted, loadings):
    lamb.tl.score_sets(planted, loadings)
    scores = lamb.get.scores(planted, key="lamb_given")
    assert scores.corrwith(pd.DataFrame(planted.obsm["activity"], scores.index, scores.columns)).min() > 0.6
    expected = [", ".join(loadings[name].nlargest(10).index) for name in loadings]
    assert lamb.get.sets(planted, key="lamb_given")["top_genes"].tolist() == expected


def test_down_genes_neither_describe_a_set_nor_vanish_in_silence(searched):
    lamb.tl.score_sets(searched, {"a": {"gene_1": -3, "gene_2": 1, "gene_3": 2}})
    lamb.tl.annotate_sets(searched, key="lamb_given")
    described = lamb.get.sets(searched, key="lamb_given").iloc[0]
    assert described["top_genes"] == described["label"] == "gene_3, gene_2"
    genes = lamb.get.coherent_sets(searched)["set_0"]
    with pytest.warns(lamb.LambWarning, match="'b' of `b` have only down genes.*plain list"):
        assert lamb.tl.match_sets(searched, {"b": {"down": genes}})["match"].count() == 0
    assert lamb.tl.match_sets(searched, {"b": genes})["match"].count() == 1
