"""Results that versions 0.2 and 0.3 saved, and that this one saves, with every kind of entry."""

import anndata as ad
import numpy as np
import pandas as pd

import lamb


def test_usages_open_and_still_transfer(stored):
    usage = lamb.get.usage(stored, key="full")
    assert (np.diag(np.corrcoef(usage.T, stored.obsm["activity"].T)[:2, 2:]) > 0.5).all()
    assert (lamb.get.members(stored, key="full")["weight"] > 0).all()
    assert (lamb.get.sets(stored, key="full")["explained"] > 0).all()
    new = ad.AnnData(stored.X, obs=stored.obs[["batch"]], var=stored.var[[]])
    lamb.tl.fit_usage(new, sets=stored, key="full")
    np.testing.assert_allclose(lamb.get.usage(new, key="full"), usage, atol=0.01 * usage.to_numpy().max())


def test_findings_open(stored):
    sets = lamb.get.sets(stored, key="full")
    assert sets[["label", "parent", "n_samples"]].to_numpy().tolist() == [["known", "", 2], ["mine", "", 2]]
    assert (lamb.get.recurrence(stored, key="full") == "coherent").to_numpy().all()
    table = stored.uns["full"]["associate_sets"]["table"].reset_index(drop=True)
    again = lamb.tl.associate_sets(stored, "dose", key="full")
    pd.testing.assert_frame_equal(again[table.columns], table, check_dtype=False)


def test_tissue_opens(stored):
    assert list(lamb.get.sets(stored, key="full")["moran_pval_adj"] < 0.001) == [True, False]
    assert lamb.get.colocation(stored, key="full").shape == (2, 2)
    assert (lamb.get.usage(stored, smoothed=True, key="full").std() < lamb.get.usage(stored, key="full").std()).all()


def test_signs_levels_and_symbols_open(stored):
    assert list(lamb.get.members(stored, key="signs")["given_weight"]) == [2, -1, 1, 1]
    assert list(stored.uns["signs"]["unmatched"]["gene"]) == ["?"]
    found = [set(genes) for genes in lamb.get.coherent_sets(stored, key="auto").values()]
    assert {f"GENE_{k}" for k in range(70, 80)} in found


def test_evidence_calls_strata_and_edits_open(stored_with_reference):
    stored, _ = stored_with_reference
    assert (lamb.get.sets(stored, key="full")["evidence"] > 10).all()
    activity = stored.obsm["activity"]
    for position, is_on in enumerate(lamb.get.calls(stored, key="full").to_numpy(bool).T):
        assert activity[is_on, position].mean() > activity[~is_on, position].mean() + 0.5
    table = lamb.get.rank_sets_groups(stored, key_added="sides", key="full")
    assert set(table["within"]) == {"a/1", "b"}
    assert (table.query("set == 'set_0'")["pval_adj"] < 0.001).all()
    assert list(lamb.get.usage(stored, key="edited")) == ["set_1"]


def test_a_reference_file_opens_and_gives_the_usages_of_its_result(stored_with_reference):
    stored, reference = stored_with_reference
    new = ad.AnnData(stored.X, obs=stored.obs[["batch"]], var=stored.var[[]])
    lamb.tl.fit_usage(new, sets=reference, key_added="lamb")
    usage = lamb.get.usage(stored, key="full")
    np.testing.assert_allclose(lamb.get.usage(new), usage, atol=0.01 * usage.to_numpy().max())
    np.testing.assert_allclose(new.obs["lamb_unexplained"], stored.obs["full_unexplained"], atol=0.1)
    assert list(lamb.get.sets(new)["label"]) == ["known", "mine"]
