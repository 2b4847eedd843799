import numpy as np
import pandas as pd
import pytest
import scenarios
from checks import refused, saved_and_read

import lamb

KEY = "lamb_given"


def test_finds_the_active_set_and_is_saved(searched, tmp_path):
    result = lamb.tl.rank_sets_groups(searched, "side")
    assert list(result.query("pval_adj < 1e-6")[["group", "set"]].itertuples(False)) == [
        ("down", "set_0"),
        ("up", "set_0"),
    ]
    up = result.query("group == 'up'").iloc[0]
    scores = lamb.get.scores(searched)["set_0"].groupby(searched.obs["side"], observed=True).mean()
    assert 0.7 < up["effect"] < 1
    np.testing.assert_allclose([up["mean"], up["mean_reference"]], scores[["up", "down"]], rtol=1e-5)
    stored = saved_and_read(searched, tmp_path).uns["lamb"]["rank_sets_groups"]["table"]
    pd.testing.assert_frame_equal(stored.reset_index(drop=True), result, check_dtype=False)
    against = lamb.tl.rank_sets_groups(searched[:, :5].copy(), "side", reference="down")
    np.testing.assert_allclose(against["t"], result.query("group == 'up'")["t"])


def test_donor_effects_give_no_more_than_the_nominal_error_rate():
    by_donor, by_cell = [], []
    for adata in map(scenarios.donors, range(4)):
        by_donor += list(lamb.tl.rank_sets_groups(adata, "treated", sample_key="donor", key=KEY)["pval"])
        by_cell += list(lamb.tl.rank_sets_groups(adata, "treated", key=KEY)["pval"])
    assert np.mean(np.array(by_donor) < 0.05) <= 0.05 < 0.4 < np.mean(np.array(by_cell) < 0.05)


def test_donors_on_both_sides_are_paired():
    adata = scenarios.donors(0, effect=1.6, paired=True, n_sets=20)
    best = lamb.tl.rank_sets_groups(adata, "treated", sample_key="donor", reference=False, key=KEY).iloc[0]
    assert (best["set"], best["n"], best["n_reference"]) == ("0", 6, 6)
    assert best["pval"] < 0.01


@pytest.mark.parametrize("size", [10, 60])
def test_a_deeper_group_is_not_more_active(size):
    rng = np.random.default_rng(0)
    adata, truth = scenarios.programs(rng, 4000, 2000, size)
    adata.obs["deep"] = np.arange(4000) < 2000
    adata = scenarios.thinned(rng, adata, np.where(adata.obs["deep"], 1, 0.3))
    sets = {"noise": adata.var_names[-size:], **dict(enumerate(truth))}
    for values, tool in (("scores", lamb.tl.score_sets), ("usage", lamb.tl.fit_usage)):
        result = lamb.tl.rank_sets_groups(tool(adata, sets=sets, copy=True), "deep", values=values, key=KEY)
        assert result["pval_adj"].min() > 0.05
        assert result["effect"].abs().max() < 0.05


def test_bad_groups(searched):
    searched.obs["one"], searched.obs["lonely"] = "a", ["x", *["y", "z"] * 199, None]
    with refused(searched, KeyError, "Did you mean 'up'"):
        lamb.tl.rank_sets_groups(searched, "side", reference="Up")
    with refused(searched, ValueError, "two or more"):
        lamb.tl.rank_sets_groups(searched, "one")
    with refused(searched, ValueError, "two samples"):
        lamb.tl.rank_sets_groups(searched, "side", sample_key="one")
    with pytest.warns(UserWarning, match="'x' cannot be tested"):
        assert lamb.tl.rank_sets_groups(searched, "lonely")["pval"].isna().sum() == 3


def test_warns_that_batches_are_already_equalised(planted):
    lamb.tl.coherent_sets(planted, batch_key="side", max_rounds=1)
    with pytest.warns(UserWarning, match="was the `batch_key`"):
        lamb.tl.rank_sets_groups(planted, "side")


def test_no_sets_give_an_empty_table(planted, tmp_path):
    lamb.tl.coherent_sets(planted, min_size=200, max_rounds=1)
    planted.obs["donor"] = np.arange(400) % 4
    assert lamb.tl.rank_sets_groups(planted, "side", sample_key="donor").empty
    assert saved_and_read(planted, tmp_path).uns["lamb"]["rank_sets_groups"]["table"].empty


def test_groups_are_in_natural_order_and_references_can_be_pooled(searched, monkeypatch):
    searched.obs["cluster"] = ["c10", "c2", "c1", "c3"] * 100
    searched.obs["merged"] = ["c10", "c2", "both", "both"] * 100
    expected = lamb.tl.rank_sets_groups(searched, "merged", reference="both")
    monkeypatch.setattr("lamb._core.stats.measures.VALUES_AT_ONCE", 30)
    result = lamb.tl.rank_sets_groups(searched, "cluster", reference=["c1", "c3"])
    assert list(result["group"].unique()) == ["c2", "c10"]
    same = ["group", "set", "mean", "mean_reference", "n_reference"]
    pd.testing.assert_frame_equal(*(table[same].sort_values(same, ignore_index=True) for table in (result, expected)))


def test_usages_are_compared_and_the_table_goes_with_them(searched):
    best = lamb.tl.rank_sets_groups(searched, "side", reference="down", values="usage").iloc[0]
    means = lamb.get.usage(searched).groupby(searched.obs["side"], observed=True).mean()
    assert best["set"] == "set_0"
    np.testing.assert_allclose([best["mean"], best["mean_reference"]], means["set_0"][["up", "down"]], rtol=1e-5)
    np.testing.assert_allclose(lamb.get.sample_scores(searched, "side", values="usage"), means, rtol=1e-5)
    lamb.tl.fit_usage(searched)
    assert "rank_sets_groups" not in searched.uns["lamb"]
    searched.obsm["lamb_usage"][:100] = np.nan
    assert lamb.tl.rank_sets_groups(searched, "side", values="usage")["pval"].notna().all()


def test_usages_of_random_donors_give_the_nominal_error_rate(searched):
    rng, pvals = np.random.default_rng(0), []
    for _ in range(40):
        # Donors differ in the first program, and the treatment is drawn at random.
        donor = np.argsort(np.argsort(searched.obsm["activity"][:, 0] + rng.normal(size=400))) // 40
        searched.obs["donor"], searched.obs["treated"] = donor, (rng.permutation(10) < 5)[donor]
        options = {"sample_key": "donor", "reference": False, "values": "usage"}
        pvals += list(lamb.tl.rank_sets_groups(searched, "treated", **options)["pval"])
    assert np.mean(np.array(pvals) < 0.05) < 0.09
