import sys

import numpy as np
import pytest
import scanpy as sc
from checks import assert_same_result, others_uncompiled, others_warnings_ignored, untouched

import lamb

GETTERS = [getattr(lamb.get, name) for name in lamb.get.__all__ if name not in ("sample_scores", "best_set")]
GETTERS.append(lambda adata: lamb.get.best_set(adata, "gene_0"))


@pytest.fixture(scope="module")
def searched_under_another_key(_planted):
    adata = lamb.tl.fit_thresholds(_planted, copy=True)
    return lamb.tl.coherent_sets(adata, key_added="other", max_rounds=1, copy=True)


@pytest.mark.parametrize("getter", GETTERS)
def test_says_what_to_run(planted, searched_under_another_key, getter):
    with pytest.raises(KeyError, match=r"Run lamb.tl.coherent_sets\(adata\) first"):
        getter(planted)
    with pytest.raises(KeyError, match="set `key` to 'other'"):
        getter(searched_under_another_key)


def test_works_after_subsetting(searched):
    subset = searched[100:50:-1, 200:]
    assert_same_result(searched, subset)
    assert_same_result(searched, subset.copy())
    assert lamb.get.candidates(subset).equals(lamb.get.candidates(searched))


def test_gives_copies(searched):
    before = searched.obsm["lamb_scores"].copy()
    with untouched(searched):
        for getter in (lamb.get.sets, lamb.get.members, lamb.get.scores):
            table = getter(searched)
            table.iloc[0] = table.iloc[1]
    assert searched.obsm["lamb_scores"].equals(before)


def test_lists_and_network_match_the_members(searched):
    members = lamb.get.members(searched)
    for core_only, rows in ((False, members), (True, members.query("core"))):
        lists = lamb.get.coherent_sets(searched, core_only=core_only)
        assert {name: sorted(genes) for name, genes in lists.items()} == dict(rows.groupby("set")["gene"].agg(sorted))
        network = lamb.get.network(searched, core_only=core_only)
        assert network.to_numpy().tolist() == rows[["set", "gene", "association"]].to_numpy().tolist()


def test_sample_scores(searched):
    searched.obs["donor"] = ["a", "b"] * 200
    expected = lamb.get.scores(searched).groupby([searched.obs["donor"], searched.obs["side"]], observed=True).mean()
    table = lamb.get.sample_scores(searched, "donor", groupby="side")
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table, expected, rtol=1e-5)
    assert list(lamb.get.sample_scores(searched, "donor").index) == ["a", "b"]


def test_feeds_scanpy(searched):
    sets = lamb.get.coherent_sets(searched)
    with others_warnings_ignored():
        sc.tl.score_genes(searched, sets["set_0"], n_bins=5)
        plot = sc.pl.dotplot(searched, sets, "side", return_fig=True)
    assert np.corrcoef(searched.obs["score"], searched.obsm["activity"][:, 0])[0, 1] > 0.7
    assert list(plot.var_names) == [gene for genes in sets.values() for gene in genes]


def test_feeds_decoupler(searched):
    with others_warnings_ignored():
        decoupler = pytest.importorskip("decoupler")
        searched = searched[searched.obs["lamb_tau"].notna()].copy()
    network = lamb.get.network(searched)
    with others_uncompiled():
        decoupler.mt.ulm(searched, network)
    assert np.corrcoef(searched.obsm["score_ulm"]["set_0"], searched.obsm["activity"][:, 0])[0, 1] > 0.7


def test_a_mudata_modality(planted, searched, tmp_path):
    with others_warnings_ignored():
        if sys.version_info[:3] == (3, 13, 0):
            pytest.skip("mudata's dataclasses cannot be defined on Python 3.13.0")
        mudata = pytest.importorskip("mudata")
        mdata = mudata.MuData({"rna": planted})
    lamb.tl.coherent_sets(mdata["rna"])
    with others_warnings_ignored():
        mdata.write_h5mu(tmp_path / "saved.h5mu")
        assert_same_result(mudata.read_h5mu(tmp_path / "saved.h5mu")["rna"], searched)
    with pytest.raises(TypeError, match="one modality"):
        lamb.tl.coherent_sets(mdata)


def test_genes_are_ranked_by_weight_and_members_keep_their_order(searched):
    members = lamb.get.members(searched).query("set == 'set_0'")
    ranked = list(members.sort_values("weight", ascending=False, kind="stable")["gene"])
    assert lamb.get.coherent_sets(searched)["set_0"] == ranked != list(members["gene"])
    assert lamb.get.sets(searched)["top_genes"][0] == ", ".join(ranked[:10])
    assert members.query("core")["association"].is_monotonic_decreasing
    del searched.uns["lamb"]["members"]["weight"]
    assert lamb.get.coherent_sets(searched)["set_0"] == list(members["gene"])
