import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import others_warnings_ignored, refused, saved, saved_and_read, untouched
from scenarios import wrap
from scipy.stats import hypergeom

import lamb

KEY = "lamb_given"


def names(positions):
    return [f"gene_{k}" for k in positions]


def column(adata, name, key="lamb"):
    return lamb.get.sets(adata, key=key)[name].tolist()


def test_the_label_is_the_best_term_or_else_the_first_genes(searched):
    sets = lamb.get.coherent_sets(searched)
    library = {
        "weaker": sets["set_0"][:8],
        "HALLMARK_STRONGER": [*sets["set_0"][:12], "gene_299", "absent"],
        "a very long name of a biological process that goes on (GO:0000001)": [g.upper() for g in sets["set_1"]],
        "chance": [*sets["set_2"][:2], *names(range(200, 220))],
    }
    lamb.tl.annotate_sets(searched, libraries=library)
    assert lamb.get.coherent_sets(searched) == sets
    expected = ["STRONGER", "a very long name of a biological…", ", ".join(sets["set_2"][:3])]
    assert column(searched, "label") == expected
    assert column(searched, "flags") == ["", "", ""]
    pval = hypergeom.sf(11, len(searched.uns["lamb"]["genes"]), len(sets["set_0"]), 13)
    assert column(searched, "term_pval_adj")[0] == pytest.approx(3 * 4 * pval, abs=0, rel=1e-6)
    assert searched.uns["lamb"]["terms"]["term"].tolist()[:2] == ["HALLMARK_STRONGER", "weaker"]


def test_a_term_names_no_set_of_one_class_of_genes_and_none_that_it_hardly_overlaps():
    adata = lamb.datasets.simulate(n_cells=300, n_genes=3000, correlations=[0.7] * 3, set_size=40, tau="high", rng=0)
    adata.var_names = [*(f"MT-ND{k}" for k in range(40)), *names(range(40, 3000))]
    lists = {name: adata.var_names[40 * k : 40 * k + 40] for k, name in enumerate(["broken", "barely", "marked"])}
    library = {
        "CD8 T": lists["broken"][:30],
        "B": names([*range(40, 47), *range(500, 540)]),
        "NK": names(range(80, 84)),
    }
    lamb.tl.fit_usage(adata, sets=lists)
    lamb.tl.annotate_sets(adata, libraries=library, key=KEY)
    assert adata.uns[KEY]["terms"]["overlap"].tolist() == pytest.approx([1, 7 / 40, 1], abs=0.01)
    for later_call in (lambda adata, key: None, lamb.tl.annotate_sets, lamb.tl.fit_usage):
        later_call(adata, key=KEY)
        first_genes = [", ".join(genes[:3]) for genes in lamb.get.coherent_sets(adata, key=KEY).values()]
        assert column(adata, "term", KEY) == list(library)
        assert column(adata, "label", KEY) == [*first_genes[:2], "NK"]


def test_random_terms_give_no_label(searched):
    rng = np.random.default_rng(0)
    lamb.tl.annotate_sets(
        searched, libraries={k: rng.choice(searched.var_names, 30, replace=False) for k in range(500)}
    )
    assert column(searched, "term") == ["", "", ""]


@pytest.mark.parametrize("kind", ["h5ad", "zarr in memory"])
def test_own_labels_and_terms_outlast_saving_and_later_calls(searched, tmp_path, kind):
    library = {f"term {k}": genes for k, genes in enumerate(lamb.get.coherent_sets(searched).values())}
    lamb.tl.annotate_sets(searched, libraries=library, labels={"set_0": "mine"})
    searched.uns["lamb"]["sets"].loc[1, "label"] = "edited"
    read = saved_and_read(searched, tmp_path, kind)[:100]
    lamb.tl.annotate_sets(read)
    assert column(read, "label") == ["mine", "edited", "term 2"]
    lamb.tl.annotate_sets(read, labels={"set_0": None})
    assert column(read, "label") == ["term 0", "edited", "term 2"]


def test_backed_data_copies_and_results_without_sets(searched, tmp_path):
    with untouched(searched):
        expected = lamb.get.sets(lamb.tl.annotate_sets(searched, batch_key="side", copy=True))
    saved_and_read(searched, tmp_path)
    backed = ad.read_h5ad(tmp_path / "saved.h5ad", backed="r")
    lamb.tl.annotate_sets(backed, batch_key="side")
    backed.file.close()
    pd.testing.assert_frame_equal(lamb.get.sets(backed), expected, check_dtype=False)
    noise = lamb.datasets.simulate(n_cells=200, n_genes=50, correlations=[], tau="high", rng=0)
    lamb.tl.coherent_sets(noise, max_rounds=1)
    lamb.tl.annotate_sets(noise, libraries={"a": ["gene_1"]})
    assert column(saved_and_read(noise, tmp_path), "label") == []


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"labels": {"set0": "x"}}, KeyError, "Did you mean 'set_0'"),
        ({"labels": ["a", "b", "c"]}, TypeError, "dict"),
        ({"libraries": {"a": ["CD3D"]}}, ValueError, "another species"),
        ({"libraries": "absent.gmt"}, FileNotFoundError, "absent.gmt"),
        ({"batch_key": "absent"}, KeyError, "batch_key"),
    ],
)
def test_bad_input_changes_nothing(searched, options, error, match):
    with refused(searched, error, match):
        lamb.tl.annotate_sets(searched, **options)


GENES = {
    "mitochondrial": ["MT-CO1 MT-ND1 MT-ATP6 MT-CYB", "mt-Co1 mt-Nd1 mt-Atp6 mt-Cytb"],
    "ribosomal": ["RPL13A RPS4X RPLP0 RPSA", "Rpl13a Rps4x Rplp0 Rpsa"],
    "haemoglobin": ["HBA1 HBA2 HBB HBG2", "Hba-a1 Hba-a2 Hbb-bs Hbb-bt"],
    "dissociation": ["FOS JUNB EGR1 HSPA1A", "Fos Junb Egr1 Hspa1a"],
    "pseudogenes": ["RPL13AP5 EEF1A1P9 RP11-34P13.7 AC004057.1", "Rps2-ps13 Gm10076 Gm9843 Tpt1-ps3"],
    "gene family": ["IGKV1-5 IGKV3-20 IGKC IGKJ1", "Olfr1 Olfr20 Olfr56 Olfr9"],
    "": ["CD3D CD3E CD2 CD7", "Mtor Rps6ka1 Hbegf Tp53bp1"],
}


@pytest.mark.parametrize("species", [0, 1])
def test_classes_of_genes_are_flagged_in_both_spellings(planted, species):
    lists = {f"list {k}": genes[species].split() for k, genes in enumerate(GENES.values())}
    special = [gene for genes in lists.values() for gene in genes]
    planted.var_names = [f"GENE{k}" for k in range(300 - len(special))] + special
    lamb.tl.score_sets(planted, lists | {"plain": planted.var_names[100:140]}, min_cells=1)
    lamb.tl.annotate_sets(planted, key=KEY)
    assert column(planted, "flags", KEY) == [*GENES, ""]
    assert planted.uns[KEY]["flag_evidence"]["value"].tolist() == [1] * 6


def planted_artefacts():
    rng = np.random.default_rng(0)
    depth, batch = rng.lognormal(0, 0.5, 900), np.repeat(list("abc"), 300)
    state = rng.random(900) < np.where(batch == "a", 0.4, 0.2)
    mean = np.outer(depth, rng.uniform(0.1, 0.6, 600))
    for k, on in enumerate([depth > 1.2, batch == "b", (batch == "c") & state, state]):
        mean[:, 20 * k : 20 * k + 20] *= np.where(on, 4, 0.5)[:, None]
    adata = wrap(rng.poisson(mean), batch=batch)
    lists = {k: names(range(20 * k, 20 * k + 20)) for k in range(4)}
    null = {f"random {k}": names(rng.choice(np.arange(80, 600), k % 30 + 2, replace=False)) for k in range(90)}
    return adata, lists | null


def test_depth_and_batch_are_flagged_where_they_are_planted():
    adata, lists = planted_artefacts()
    lamb.tl.score_sets(adata, lists)
    lamb.tl.annotate_sets(adata, key=KEY)
    assert column(adata, "flags", KEY) == ["depth", "batch", "batch", ""] + [""] * 90
    assert adata.uns[KEY]["flag_evidence"]["evidence"][1].startswith("'b' has")
    lamb.tl.annotate_sets(adata, key=KEY, batch_key=None)
    assert column(adata, "flags", KEY)[:3] == ["depth", "", ""]


def test_a_batch_corrected_run_still_shows_which_sets_lie_in_one_batch():
    adata, lists = planted_artefacts()
    lamb.tl.score_sets(adata, lists, batch_key="batch")
    for part in (adata, adata[300:, ::2].copy()):
        lamb.tl.annotate_sets(part, key=KEY)
        assert column(part, "flags", KEY) == ["depth", "batch", "batch", ""] + [""] * 90
    del adata.obs["batch"]
    with pytest.warns(UserWarning, match="'batch' in `obs`, have changed"):
        lamb.tl.annotate_sets(adata, key=KEY)


def test_pbmc3k_with_a_catalogue(pbmc, data):
    lamb.tl.annotate_sets(pbmc, libraries=data / "genesets" / "panglaodb_human.gmt")
    assert {"Platelets", "NK cells"} <= set(column(pbmc, "label"))


def test_a_lazily_read_result_is_annotated_matched_and_written(planted, tmp_path):
    pytest.importorskip("xarray")
    lamb.tl.coherent_sets(planted, batch_key="side", max_rounds=1)
    with others_warnings_ignored():
        lazy = ad.experimental.read_lazy(saved(planted, tmp_path, "zarr in memory"))
    for adata in (planted, lazy):
        lamb.tl.annotate_sets(adata, libraries={"a": names(range(25, 50))})
    pd.testing.assert_frame_equal(lamb.get.sets(lazy), lamb.get.sets(planted), check_dtype=False)
    assert (lamb.tl.match_sets(lazy, planted)["jaccard"] == 1).all()
    lamb.io.write_sets(lazy, tmp_path / "sets.tsv")
    assert lamb.io.read_sets(tmp_path / "sets.tsv") == lamb.get.coherent_sets(planted)
