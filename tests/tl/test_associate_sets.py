import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import refused, saved_and_read
from planted_cohorts import graded_donors
from scipy import stats

import lamb


@pytest.fixture(scope="module")
def _study():
    return graded_donors(np.random.default_rng(0), 12, slope=0.8, depth_spread=0.3)


@pytest.fixture
def study(_study):
    return _study.copy()


def normal_scores(values):
    return stats.norm.ppf((stats.rankdata(values) - 0.375) / (len(values) + 0.25))


def row(adata, trait, name, **options):
    return lamb.tl.associate_sets(adata, trait, **options).set_index("set").loc[name]


def test_the_planted_sets_follow_their_traits(study):
    found = lamb.tl.associate_sets(study, ["age", "time"], sample_key="donor")
    assert list(found)[:5] == ["set", "key", "effect", "pval", "pval_adj"]
    np.testing.assert_allclose(found["pval_adj"], stats.false_discovery_control(found["pval"]))
    hits = found[found["pval_adj"] < 0.01]
    assert hits[["set", "key", "units", "n"]].to_numpy().tolist() == [
        ["s0", "age", "between samples", 12],
        ["s1", "time", "within samples", 12],
    ]
    assert np.sign(hits["effect"]).tolist() == [1, -1]


def test_each_design_agrees_with_scipy(study):
    cells = study.obs.assign(score=lamb.get.scores(study)["s5"].astype(float))
    donors = cells.groupby("donor")[["age", "time", "score"]]
    z = [np.arctanh(stats.pearsonr(normal_scores(part["time"]), part["score"]).statistic) for _, part in donors]
    expected = {
        ("time", None): stats.pearsonr(normal_scores(cells["time"]), cells["score"]),
        ("age", "donor"): stats.pearsonr(normal_scores(donors.mean()["age"]), donors.mean()["score"]),
        ("time", "donor"): (np.tanh(np.mean(z)), stats.ttest_1samp(z, 0).pvalue),
    }
    for (trait, sample_key), (effect, pval) in expected.items():
        found = row(study, trait, "s5", sample_key=sample_key)
        np.testing.assert_allclose([found["effect"], found["pval"]], [effect, pval], rtol=1e-5)


def test_a_random_number_per_donor_gives_uniform_p_values(study):
    draws = np.random.default_rng(1).lognormal(size=(12, 80))[study.obs["donor"]]
    study.obs = study.obs.join(pd.DataFrame(draws, study.obs_names).add_prefix("x"))
    pval = lamb.tl.associate_sets(study, [f"x{i}" for i in range(80)], sample_key="donor")["pval"]
    assert stats.kstest(pval, "uniform").statistic < 0.04
    assert 0.03 < (pval < 0.05).mean() < 0.07


def test_depth_is_no_effect():
    adata = graded_donors(np.random.default_rng(0), 20, depth_spread=0.7, donor_spread=0)
    naive = lamb.get.scores(adata).corrwith(np.log(adata.obs["lamb_tau"]))
    assert naive.mean() > 0.05
    for trait, sample_key in ("depth", "donor"), ("lamb_tau", None):
        assert lamb.tl.associate_sets(adata, trait, sample_key=sample_key)["pval_adj"].min() > 0.05


def test_missing_values_leave_cells_out(study):
    known = study.obs["donor"] > 1
    study.obs["gaps"] = study.obs["age"].where(known).astype("Float64")
    study.obs["far"] = study.obs["age"].where(known, np.inf)
    expected = row(study[known].copy(), "age", "s0", sample_key="donor")
    for trait in ("gaps", "far"):
        found = row(study, trait, "s0", sample_key="donor")
        assert (found["n"], found["pval"]) == (10, pytest.approx(expected["pval"]))


def test_a_trait_of_donors_without_sample_key_is_pointed_out(study):
    lamb.tl.associate_sets(study, "time")
    study.obs["old"] = study.obs["age"] > 0
    with pytest.warns(lamb.LambWarning, match="give `sample_key`"):
        lamb.tl.associate_sets(study, "old")


def test_a_trait_that_the_batches_removed_warns(study):
    lamb.tl.score_sets(study, study, batch_key="donor")
    with pytest.warns(UserWarning, match="batch"):
        lamb.tl.associate_sets(study, "age", sample_key="donor", key="lamb_given")


def test_backed_data_gives_the_same_and_the_table_is_saved(study, tmp_path):
    found = lamb.tl.associate_sets(study, ["age", "time"], sample_key="donor")
    stored = saved_and_read(study, tmp_path).uns["lamb"]["associate_sets"]["table"]
    np.testing.assert_array_equal(stored["pval"], found["pval"])
    backed = ad.read_h5ad(tmp_path / "saved.h5ad", backed="r")
    pd.testing.assert_frame_equal(lamb.tl.associate_sets(backed, ["age", "time"], sample_key="donor"), found)
    backed.file.close()


def test_errors_name_the_cause(study):
    study.obs = study.obs.assign(one=1.0, day=pd.Categorical(study.obs["donor"]), half=study.obs["donor"] // 6)
    for keys, options, error, match in [
        ("agee", {}, KeyError, "Did you mean 'age'"),
        ([], {}, ValueError, "empty"),
        ("day", {}, TypeError, "rank_sets_groups"),
        ("one", {}, ValueError, "must vary"),
        ("half", {"sample_key": "half"}, ValueError, "at least 3 samples"),
        ("age", {"values": "usage"}, KeyError, "fit_usage"),
    ]:
        with refused(study, error, match):
            lamb.tl.associate_sets(study, keys, **options)
    with pytest.warns(UserWarning, match="'one' cannot be tested"):
        found = lamb.tl.associate_sets(study, ["one", "time"])
    assert found.groupby("key")["pval_adj"].count().to_dict() == {"one": 0, "time": 30}
