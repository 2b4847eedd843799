import anndata as ad
import numpy as np
import pytest

import lamb


def names(positions):
    return [f"gene_{k}" for k in positions]


def pairs(table):
    return dict(table.dropna(subset="match")[["set", "match"]].values)


@pytest.mark.filterwarnings("ignore:Only .* cells")
def test_two_halves_find_each_other(planted):
    a, b = (lamb.tl.coherent_sets(planted[i::2].copy(), max_rounds=1, copy=True) for i in (0, 1))
    first, second = (
        {name: planted.var["set"][genes[0]] for name, genes in lamb.get.coherent_sets(run).items()} for run in (a, b)
    )
    matched = pairs(lamb.tl.match_sets(a, b))
    assert len(matched) == 3
    assert all(first[x] == second[y] for x, y in matched.items())
    assert pairs(lamb.tl.match_sets(b, a)) == {y: x for x, y in matched.items()}


def test_each_set_is_matched_once_and_to_its_best(searched):
    genes = lamb.get.coherent_sets(searched)["set_0"]
    table = lamb.tl.match_sets({"part": genes[:15], "whole": genes, "other": names(range(200, 230))}, searched)
    assert table["set"].tolist() == ["part", "whole", "other"]
    assert pairs(table) == {"whole": "set_0"}
    assert table["jaccard"].isna().tolist() == table["pval_adj"].isna().tolist() == [True, False, True]


def test_genes_that_one_side_could_not_hold_do_not_count(searched, planted):
    sets = lamb.get.coherent_sets(searched)
    catalogue = {"mouse": [gene.upper() for gene in sets["set_1"]] + [f"absent_{k}" for k in range(100)]}
    assert lamb.tl.match_sets(searched, catalogue).set_index("set").loc["set_1", "jaccard"] == 1
    panel = planted[:, ::2].copy()
    lamb.tl.score_sets(panel, {name: panel.var_names.intersection(genes) for name, genes in sets.items()})
    assert lamb.tl.match_sets(searched, panel, key=("lamb", "lamb_given"))["jaccard"].tolist() == [1, 1, 1]


def test_ids_meet_symbols_and_labels_are_shown(searched):
    other = searched.copy()
    other.var["symbol"], other.var_names = other.var_names, [f"ENSG{k:011}" for k in range(300)]
    lamb.tl.coherent_sets(other, max_rounds=1)
    with pytest.raises(ValueError, match=r"Ensembl ids.*gene_symbols"):
        lamb.tl.match_sets(searched, other)
    lamb.tl.annotate_sets(searched, labels={"set_0": "mine"})
    for sides, column in (((searched, other), "label"), ((other, searched), "match_label")):
        table = lamb.tl.match_sets(*sides, gene_symbols="symbol")
        assert table["jaccard"].tolist() == [1, 1, 1]
        assert table[column][0] == "mine"


def test_random_lists_match_nothing(searched):
    rng = np.random.default_rng(0)
    lists = {k: rng.choice(searched.var_names, 25, replace=False) for k in range(200)}
    assert not pairs(lamb.tl.match_sets(lists, searched))


def test_two_lone_lists_need_a_universe():
    a, b = {"a": names(range(20))}, {"b": names(range(5, 25))}
    with pytest.warns(UserWarning, match="`universe`"):
        assert not pairs(lamb.tl.match_sets(a, b))
    assert lamb.tl.match_sets(a, b, universe=names(range(1000)))["jaccard"].item() == 15 / 25


def test_a_run_without_sets_matches_nothing(searched):
    noise = lamb.datasets.simulate(n_cells=200, n_genes=300, correlations=[], tau="high", rng=0)
    lamb.tl.coherent_sets(noise, max_rounds=1)
    assert lamb.tl.match_sets(noise, searched).empty
    assert lamb.tl.match_sets(searched, noise)["match"].isna().tolist() == [True] * 3
    with pytest.raises(KeyError, match="coherent_sets"):
        lamb.tl.match_sets(searched, ad.AnnData())
