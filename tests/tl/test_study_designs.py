"""Strata, covariates and untidy columns, in `rank_sets_groups` and `associate_sets`."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import refused, saved_and_read
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from planted_studies import control_guides, screen, two_arms, with_kangs_donors, with_sets
from scipy import stats
from statsmodels.regression.linear_model import OLS

import lamb


@pytest.fixture(scope="module")
def _study():
    return with_sets(two_arms(np.random.default_rng(0), shares=(0.3, 0.7), fold=2))


@pytest.fixture
def study(_study):
    return _study.copy()


def by_arm(adata, **options):
    return lamb.tl.rank_sets_groups(adata, "arm", **{"reference": "control", "sample_key": "donor", **options})


def by_dose(adata, **options):
    return lamb.tl.associate_sets(adata, "dose", **{"sample_key": "donor", **options})


both_tools = pytest.mark.parametrize("tool", [by_arm, by_dose])


def assert_uniform(pval):
    assert (pval < 0.05).mean() < 0.08
    assert stats.kstest(pval, "uniform").statistic < 0.12


# Strata


def test_a_shift_in_shares_is_told_from_a_change_within_a_type(study):
    assert (by_arm(study)["pval_adj"] < 0.05).mean() > 0.7
    table = by_arm(study, within="type")
    assert table.query("pval_adj < 0.05")[["set", "within", "test"]].to_numpy().tolist() == [["s0", "a", "Welch"]]
    assert_allclose(table["pval_adj"], stats.false_discovery_control(table["pval"]))


@both_tools
@pytest.mark.parametrize("covariates", [None, "age"])
def test_a_stratum_is_tested_as_if_it_were_alone(study, tool, covariates):
    table = tool(study, within="type", covariates=covariates).query("within == 'b'").reset_index(drop=True)
    alone = tool(study[study.obs["type"] == "b"].copy(), covariates=covariates)
    assert_frame_equal(*(part.drop(columns=["pval_adj", "within"]) for part in (table, alone)))


@pytest.mark.parametrize(("tool", "one_arm"), [(by_arm, "too few cells"), (by_dose, "correlation")])
def test_small_strata_are_marked(study, tool, one_arm):
    study.obs.loc[study.obs_names[::200], "type"] = "rare"
    donors = {"two donors": ["d0", "d1"], "one arm": ["d2", "d4", "d6"]}
    for name, chosen in donors.items():
        study.obs.loc[study.obs["donor"].isin(chosen) & (study.obs["type"] == "a"), "type"] = name
    with pytest.warns(lamb.LambWarning, match="in rare.* cannot be tested"):
        table = tool(study, within="type")
    tests = table.groupby("within")["test"].first()
    assert list(tests[["rare", "two donors", "one arm"]]) == ["too few cells", "too few samples", one_arm]
    assert (table.groupby("within").size() == 40).all()
    assert (table["pval_adj"].isna() == table["test"].str.startswith("too few")).all()
    study.obs["type"] = study.obs["type"].where(study.obs["type"] == "a", "merged")
    assert tool(study, within="type")["pval"].notna().all()


def test_a_stratum_without_any_usable_cell_is_marked(study):
    study.obs.loc[study.obs_names[:30], ["type", "donor"]] = "doublet", None
    with pytest.warns(lamb.LambWarning, match="left out|cannot be tested"):
        table = by_arm(study, within="type").query("within == 'doublet'")
    assert table[["n", "n_reference", "test"]].drop_duplicates().to_numpy().tolist() == [[0, 0, "too few cells"]]


@both_tools
def test_a_set_that_is_constant_in_a_stratum_has_no_effect(study, tool):
    study.obsm["lamb_scores"].loc[study.obs["type"] == "b", "s3"] = 0
    row = tool(study, within="type", covariates="age").set_index(["within", "set"]).loc["b", "s3"]
    assert (row["effect"], row["pval"]) == (0, 1)


# Covariates


@pytest.fixture(scope="module")
def null_studies():
    rng = np.random.default_rng(1)
    return [with_sets(two_arms(rng, 24, 60, shares=(0.3, 0.7), nuisance=0.5)) for _ in range(4)]


@both_tools
def test_shares_and_confounded_covariates_leave_uniform_p_values(null_studies, tool):
    unadjusted = pd.concat(tool(adata, within="type") for adata in null_studies)
    assert (unadjusted["pval"] < 0.05).mean() > 0.15
    assert_uniform(pd.concat(tool(adata, within="type", covariates=["batch", "age"]) for adata in null_studies)["pval"])


@both_tools
def test_a_deeper_arm_is_not_more_active_in_any_stratum(tool):
    adata = with_sets(two_arms(np.random.default_rng(0), depth=0.4))
    assert (tool(adata, within="type", covariates="batch")["pval"] < 0.05).mean() <= 0.05


def test_a_trait_with_covariates_gives_the_t_test_of_least_squares(study):
    # Each dose is in both arms, and so does not follow depth.
    study.obs["dose"] = pd.factorize(study.obs["donor"])[0] // 2
    donors = study.obs.groupby("donor")[["dose", "age", "batch"]].first()
    means = lamb.get.sample_scores(study, "donor").loc[donors.index]
    dose = stats.norm.ppf((donors["dose"].rank() - 0.375) / 12.25)
    design = np.column_stack([dose, donors["age"], donors["batch"] == "first", np.ones(12)])
    table = by_dose(study, covariates=["age", "batch"])
    assert_allclose(table["pval"], [OLS(means[name].to_numpy(), design).fit().pvalues[0] for name in table["set"]])


@pytest.mark.parametrize("sample_key", [None, "donor"])
def test_a_trait_of_cells_is_adjusted_for_a_covariate_of_cells(study, sample_key):
    study.obs["dose"] = np.random.default_rng(0).normal(size=study.n_obs) + (study.obs["type"] == "a")
    study.obs["dose"] -= study.obs.groupby("donor")["dose"].transform("mean") * (sample_key is not None)
    assert (by_dose(study, sample_key=sample_key)["pval_adj"] < 0.05).mean() > 0.8
    adjusted = by_dose(study, sample_key=sample_key, covariates=["type", "donor"]).query("set != 's0'")
    assert adjusted["pval_adj"].min() > 0.05


def test_numbered_batches_are_categories_and_whole_ages_a_trend(study):
    study.obs["run"] = pd.factorize(study.obs["donor"])[0] // 4 + 1
    table = by_arm(study, covariates=["run", "age"])
    study.obs = study.obs.assign(run=study.obs["run"].astype(str), age=study.obs["age"] + 0.5)
    assert_frame_equal(by_arm(study, covariates=["run", "age"]), table)


@both_tools
def test_covariates_that_allow_no_test_are_refused(study, tool):
    with refused(study, ValueError, "confounded. Give fewer `covariates`"):
        tool(study, covariates=["batch", "donor"])
    assert tool(study, covariates=["batch"])["pval"].notna().all()
    for option in ("within", "covariates"):
        with refused(study, ValueError, f"Leave it out of `{option}`"):
            tool(study, **{option: "arm" if tool is by_arm else "dose"})
        with refused(study, KeyError, "Did you mean 'type'"):
            tool(study, **{option: "typ"})
        with refused(study, TypeError, "give its name"):
            tool(study, **{option: study.obs["type"]})


# Screens


def test_a_screen_finds_its_hits_and_nothing_else():
    adata = screen(np.random.default_rng(0), 20_000, 100, 10, 4, n_hits=5)
    table = lamb.tl.rank_sets_groups(adata, "guide", reference="control", covariates="batch", values="usage")
    assert table.query("pval_adj < 0.01")[["group", "set"]].to_numpy().tolist() == [
        [f"g{hit}", f"s{hit}"] for hit in range(5)
    ]
    assert_uniform(table.query("pval_adj >= 0.01")["pval"])


@pytest.mark.parametrize("reference", ["control", "rest"])
def test_small_groups_that_lack_a_rare_set_by_chance_are_not_called(reference):
    adata = screen(np.random.default_rng(0), 20_000, 300, 10, 1)
    table = lamb.tl.rank_sets_groups(adata, "guide", reference=reference, values="usage")
    assert table["pval_adj"].min() > 0.05


# Untidy columns


@pytest.mark.parametrize("missing", [None, "nan"])
@pytest.mark.parametrize("tool", [by_arm, by_dose, lambda adata: lamb.get.sample_scores(adata, "donor")])
def test_cells_without_a_donor_are_left_out_with_a_warning(study, tool, missing):
    known = np.arange(study.n_obs) % 100 > 0
    study.obs["donor"] = study.obs["donor"].where(known, missing)
    with pytest.warns(lamb.LambWarning, match="no value in 15 of 1,440 cells"):
        table = tool(study)
    assert_frame_equal(table, tool(study[known].copy()))


@both_tools
def test_a_donor_without_a_covariate_is_left_out_with_a_warning(study, tool):
    known = study.obs["donor"] != "d3"
    study.obs["age"] = study.obs["age"].astype("Int64").where(known)
    with pytest.warns(lamb.LambWarning, match="'age' has no value in 120"):
        table = tool(study, covariates="age")
    assert_frame_equal(table, tool(study[known].copy(), covariates="age"))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_bytes_are_read_as_text(study, dtype):
    expected = by_arm(study, within="type", covariates="batch")
    for name in ("arm", "donor", "type", "batch"):
        study.obs[name] = study.obs[name].str.encode("ascii").astype(dtype)
    for reference in ("control", b"control", [b"control"]):
        assert_frame_equal(by_arm(study, within="type", covariates="batch", reference=reference), expected)
    assert lamb.get.sample_scores(study, "donor", groupby="arm").index[0] == ("d0", "control")


def test_a_group_that_is_called_rest(study):
    study.obs["state"] = np.tile(["rest", "early", "late"], 480)
    with pytest.warns(lamb.LambWarning, match=r"give reference=\['rest'\]"):
        assert set(lamb.tl.rank_sets_groups(study, "state")["n_reference"]) == {960}
    table = lamb.tl.rank_sets_groups(study, "state", reference=["rest"])
    assert (set(table["group"]), set(table["n_reference"])) == ({"early", "late"}, {480})
    study.obs["state"] = study.obs["state"].replace("rest", "resting")
    for reference in ("rest", ["rest"]):
        assert set(lamb.tl.rank_sets_groups(study, "state", reference=reference)["n_reference"]) == {960}


def test_anything_with_an_order_is_a_trait(study):
    stage = (study.obs["age"].rank(method="dense") % 3).where(study.obs["donor"] != "d0")
    study.obs["dose"] = stage
    expected = by_dose(study)
    words = pd.Categorical.from_codes(stage.fillna(-1).astype(int), ["mild", "bad", "dire"], ordered=True)
    days = pd.to_timedelta(stage, unit="D")
    for column in (words, pd.cut(stage, [-1, 0, 1, 2]), days, pd.Timestamp("2020-01-01") + days):
        study.obs["dose"] = column
        assert_frame_equal(by_dose(study), expected)


def test_an_ordered_trait_that_the_batches_removed_warns(study):
    study.obs["dose"] = pd.Categorical(study.obs["arm"], ordered=True)
    with pytest.warns(lamb.LambWarning, match="nested"):
        lamb.tl.score_sets(study, study, batch_key="donor")
    with pytest.warns(lamb.LambWarning, match="confounded with `batch_key`"):
        by_dose(study, key="lamb_given")


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("column", ["age", "batch"])
@pytest.mark.parametrize(
    "tool", [by_dose, lambda adata: lamb.pl.trend(adata, "dose", sets=0, values="scores", show=False)]
)
def test_the_conversion_that_an_error_names_works(study, tool, column, dtype):
    from matplotlib import pyplot as plt

    study.obs["dose"] = study.obs[column].astype(str).astype(dtype)
    with refused(study, TypeError, "holds labels"):
        tool(study)
    with pytest.raises(TypeError) as error:
        tool(study)
    code = re.findall("`(.*?)`", str(error.value))[1].replace("[...]", "['first', 'second']")
    study.obs["dose"] = eval(
        f"adata.obs['dose']{code}" if code[0] == "." else code, {"adata": study, "pd": pd, "np": np}
    )
    assert tool(study) is not None
    plt.close("all")


def test_a_follow_up_in_some_donors(study):
    is_late = np.arange(study.n_obs) % 2
    study.obs["visit"] = study.obs["donor"].isin(["d0", "d1"]) * is_late
    traits = lamb.tl.associate_sets(study, "visit", sample_key="donor")
    assert set(traits[["units", "n", "test"]].itertuples(False)) == {("within samples", 2, "paired correlation")}
    groups = lamb.tl.rank_sets_groups(study, "visit", sample_key="donor", reference=0)
    assert set(groups[["n", "n_reference", "test"]].itertuples(False)) == {(2, 2, "paired")}
    assert traits["pval"].notna().all()
    study.obs["visit"] = (study.obs["donor"] == "d0") * is_late
    with refused(study, ValueError, "must vary within at least 2 samples"):
        lamb.tl.associate_sets(study, "visit", sample_key="donor")


# Storage


@pytest.mark.parametrize("kind", ["h5ad", "zarr in memory"])
def test_a_second_comparison_is_kept_beside_the_first(study, tmp_path, kind):
    first = by_arm(study)
    second = by_arm(study, within="type", covariates=["age"], reference=["control"], key_added="sets")
    traits = by_dose(study, within="type", key_added="sets")
    read = saved_and_read(study, tmp_path, kind)
    assert list(read.uns) == ["lamb"]
    assert_frame_equal(lamb.get.rank_sets_groups(read), first)
    assert_frame_equal(lamb.get.rank_sets_groups(read, key_added="sets"), second)
    assert_frame_equal(lamb.get.rank_sets_groups(read, key="sets"), second)
    assert_allclose(read.uns["lamb"]["associate_sets_sets"]["table"]["pval"], traits["pval"])


def test_backed_data_gives_the_same(study, tmp_path):
    saved_and_read(study, tmp_path)
    backed = ad.read_h5ad(tmp_path / "saved.h5ad", backed="r")
    assert_frame_equal(*(by_arm(adata, within="type", covariates="batch") for adata in (backed, study)))
    backed.file.close()


def test_a_refit_removes_the_comparisons_of_usages_only(searched):
    lamb.tl.rank_sets_groups(searched, "side", key_added="scores")
    lamb.tl.rank_sets_groups(searched, "side", values="usage", key_added="usages")
    lamb.tl.fit_usage(searched)
    with refused(searched, KeyError, "Set `key_added` to 'scores'"):
        lamb.get.rank_sets_groups(searched, key_added="usages")
    assert len(lamb.get.rank_sets_groups(searched, key_added="scores")) == 6


def test_the_getter_follows_the_sets_and_their_labels(searched):
    with refused(searched, KeyError, r"Run lamb.tl.rank_sets_groups\(adata, groupby\) first"):
        lamb.get.rank_sets_groups(searched)
    lamb.tl.rank_sets_groups(searched, "side")
    lamb.tl.annotate_sets(searched, labels={"set_0": "mine"})
    searched.uns["lamb"]["sets"] = searched.uns["lamb"]["sets"].iloc[:1]
    assert list(lamb.get.rank_sets_groups(searched)["label"]) == ["mine", "mine"]


@both_tools
def test_a_name_that_could_not_be_saved_is_refused(study, tool):
    tool(study, key_added="mine")
    for name, error in (("a/b", ValueError), ("Mine", ValueError), ("", TypeError), (1, TypeError)):
        with refused(study, error, "`key_added`"):
            tool(study, key_added=name)


# Real studies


def test_interferon_acts_in_nearly_every_cell_type(data):
    adata = with_kangs_donors(ad.read_h5ad(data / "kang_full.h5ad"))
    genes = ["ISG15", "ISG20", "IFIT1", "IFIT2", "IFIT3", "IFI6", "MX1", "OAS1", "RSAD2", "LY6E"]
    lamb.tl.score_sets(adata, {"interferon": genes}, key_added="lamb")
    with pytest.warns(lamb.LambWarning, match="'donor' has no value in 35"):
        table = lamb.tl.rank_sets_groups(
            adata, "condition", reference="control", sample_key="donor", within="cell_type"
        )
    assert list(table["test"]) == ["paired"] * 10
    assert len(table.query("effect > 0 and pval_adj < 0.05")) >= 9


@pytest.mark.filterwarnings("ignore:With only 299 genes")
def test_knock_outs_of_one_pathway_move_the_same_sets(data):
    adata = lamb.tl.coherent_sets(ad.read_h5ad(data / "papalexi.h5ad"), max_rounds=2, copy=True)
    for values in ("scores", "usage"):
        options = {"reference": "non-targeting", "covariates": "batch", "values": values}
        table = lamb.tl.rank_sets_groups(adata, "perturbation", **options)
        effects = table.pivot(index="set", columns="group", values="effect")[["IFNGR1", "IFNGR2", "JAK2", "STAT1"]]
        assert effects.corr().min(axis=None) > 0.9
        assert effects.min().max() < -0.3
        pval = control_guides(adata, values)["pval"]
        assert (pval < 0.05).mean() < 0.1
        assert 0.4 < pval.mean() < 0.6
