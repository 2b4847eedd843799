"""Study designs that could give a wrong result get the right one, or a message; sound ones get no message."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import others_warnings_ignored, refused, saved_and_read
from scipy import sparse

import lamb
from lamb._adata.checks import design
from lamb._adata.input import columns

pytestmark = pytest.mark.filterwarnings("ignore:With only 200 genes")
GIVEN = "lamb_given"
GENES = [f"g{k}" for k in range(200)]
LISTS = {"first": GENES[:20], "plain": GENES[100:120]}


def poisson(seed=0, n=480, factor=1.0):
    """Counts with one program in the first 20 genes. `factor` multiplies genes 100 to 119, cell by cell."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.3, n)
    mean = np.outer(size, np.linspace(0.7, 0.2, 200))
    mean[:, :20] *= rng.choice([0.3, 3], n)[:, None]
    mean[:, 100:120] *= np.reshape(factor, (-1, 1))
    obs = pd.DataFrame({"size": size}, index=[f"{seed}_{j}" for j in range(n)])
    return ad.AnnData(sparse.csr_matrix(rng.poisson(mean), dtype=np.float32), obs, pd.DataFrame(index=GENES))


def leading_genes(adata):
    return sorted(int(genes[0][1:]) // 20 for genes in lamb.get.coherent_sets(adata).values())


@pytest.fixture
def study():
    adata = poisson(factor=np.repeat([0.4, 3], 240))
    adata.obs["donor"] = np.repeat(list("abcdef"), 80)
    adata.obs["barcode"] = np.repeat(list("uvwxyz"), 80)
    adata.obs["arm"] = np.repeat(["placebo", "drug"], 240)
    adata.obs["visit"] = ["early", "late"] * 240
    return adata


def test_the_share_between_batches_is_the_adjusted_r_squared():
    rng = np.random.default_rng(0)
    batch = rng.integers(0, 7, 300)
    codes = np.where(rng.random(300) < 0.6, batch % 3, rng.integers(0, 3, 300))
    indicators = np.eye(3)[codes]
    left = np.linalg.lstsq(np.eye(7)[batch], indicators)[1]
    expected = 1 - left / (300 - 7) / indicators.var(axis=0, ddof=1)
    np.testing.assert_allclose(design.between_batches(batch, codes), expected)


@pytest.mark.parametrize("tool", [lamb.tl.coherent_sets, lambda *a, **k: lamb.tl.score_sets(*a, LISTS, **k)])
def test_a_nested_condition_is_named_and_a_crossed_one_is_not(study, tool):
    with pytest.warns(lamb.LambWarning, match="'donor' are nested in 'arm', so"):
        tool(study, batch_key="donor")
    tool(study, batch_key="visit")  # Warnings are errors.


def test_a_condition_nested_in_a_covariate_is_logged(study, caplog):
    with caplog.at_level("INFO", "lamb"):
        lamb.tl.coherent_sets(study, covariates=["donor", "size"])
    assert "'donor' is nested in 'arm':" in caplog.text


def test_comparing_an_erased_condition_warns_and_the_remedy_works(study):
    with pytest.warns(lamb.LambWarning, match="are nested in"):
        lamb.tl.score_sets(study, LISTS, batch_key=["donor", "visit"])
    with pytest.warns(UserWarning, match="'arm' is confounded.*100%.*batch_key=None"):
        lamb.tl.rank_sets_groups(study, "arm", sample_key="donor", key=GIVEN)
    with pytest.warns(UserWarning, match="'barcode' is confounded"):
        lamb.get.sample_scores(study, "barcode", key=GIVEN)
    lamb.tl.score_sets(study, study, key=GIVEN, key_added="unbatched", batch_key=None)
    best = lamb.tl.rank_sets_groups(study, "arm", sample_key="donor", reference="placebo", key="unbatched").iloc[0]
    assert best["set"] == "plain"
    assert best["pval"] < 0.001


def test_a_condition_within_each_batch_is_compared_in_silence(study, caplog):
    del study.obs["arm"]
    lamb.tl.score_sets(study, LISTS, batch_key="donor")
    lamb.tl.rank_sets_groups(study, "visit", sample_key="donor", key=GIVEN)
    lamb.get.sample_scores(study, "donor", groupby="visit", key=GIVEN)
    assert not caplog.text


def test_several_batch_columns_are_their_combinations(study, tmp_path):
    study.obs["both"] = study.obs["arm"] + ", " + study.obs["visit"]
    expected = lamb.tl.fit_thresholds(study, batch_key="both", copy=True)
    lamb.tl.fit_thresholds(study, batch_key=("arm", "visit"))
    pd.testing.assert_frame_equal(study.varm["lamb_alpha"], expected.varm["lamb_alpha"])
    pd.testing.assert_frame_equal(study.uns["lamb"]["batches"], expected.uns["lamb"]["batches"])
    read = saved_and_read(study, tmp_path)
    lamb.tl.score_sets(read, LISTS)
    np.testing.assert_allclose(read.obs[f"{GIVEN}_tau"], study.obs["lamb_tau"])


@pytest.mark.parametrize("shuffled", [False, True])
def test_zeros_of_an_outer_join(shuffled):
    parts = [poisson(1, 200), poisson(2, 120)[:, :185], poisson(3, 200)]
    adata = ad.concat(parts, join="outer", label="lane" if shuffled else None)
    adata = adata[np.random.default_rng(0).permutation(520)].copy() if shuffled else adata
    with pytest.warns(lamb.LambWarning, match="never detected in about") as caught:
        lamb.tl.score_sets(adata, LISTS)
    assert ("obs['lane'] in '1'" in str(caught[0].message)) == shuffled
    lamb.tl.score_sets(ad.concat(parts, label="lane"), LISTS)
    if shuffled:
        lamb.tl.coherent_sets(adata, batch_key="lane")
        assert leading_genes(adata) == [0]


@pytest.mark.parametrize("seed", range(3))
def test_sorted_cell_types_are_no_outer_join(caplog, seed):
    adata = poisson(seed, factor=np.repeat([0.02, 4, 0.05], 160))
    adata.obs["type"] = np.repeat(list("abc"), 160)
    lamb.tl.fit_thresholds(adata)
    assert not caplog.text


def test_a_sample_without_the_layer():
    adata = ad.concat([poisson(1, 440), poisson(2, 40)], label="lane")
    adata.layers["counts"] = sparse.vstack([adata.X[:440], sparse.csr_matrix((40, 200))], format="csr")
    with pytest.warns(UserWarning, match=r"40 of 480 cells \(above all those with obs\['lane'\] in '1'\).*concat"):
        lamb.tl.fit_thresholds(adata, layer="counts")


@pytest.mark.parametrize("codes", [[0, 1, 2], [1.0, 2.0, 3.0], [101, 2024, 7000]])
def test_numbered_groups_are_categories(codes):
    adata = poisson(factor=np.repeat([0.3, 5, 0.3], 160))
    adata.obs["lane"] = np.repeat(codes, 160)
    with pytest.warns(lamb.LambWarning, match="'lane' holds 3 distinct whole numbers.*read as categories"):
        lamb.tl.coherent_sets(adata, covariates="lane")
    assert leading_genes(adata) == [0]


def test_counts_and_doses_are_trends():
    rng = np.random.default_rng(0)
    obs = {"genes": rng.poisson(80, 5000), "dose": rng.choice([0.1, 0.5, 2], 5000), "donor": np.arange(5000) % 300}
    adata = ad.AnnData(obs=pd.DataFrame(obs).rename(index=str))
    found = columns.read_covariates(adata, list(obs), np.arange(5000))
    assert (found.numbers.shape[1], found.n_columns) == (2, 2 + 299)


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("residue", [1e-9, 1e-4, 5e-3])
def test_tiny_values_and_the_advised_threshold(logged, residue):
    adata = poisson()
    values = np.log1p(adata.X.toarray() / adata.obs[["size"]].to_numpy()) if logged else adata.X.toarray()
    adata.X = values
    expected = lamb.tl.fit_thresholds(adata, copy=True)
    adata.X[::3, 150:160] += residue * np.random.default_rng(0).uniform(0.1, 1, (160, 10))
    with pytest.warns(UserWarning, match="tiny") as caught:
        lamb.tl.fit_thresholds(adata)
    lamb.tl.fit_thresholds(adata, threshold=float(str(caught[0].message).split("=")[-1].rstrip(".")))
    pd.testing.assert_series_equal(adata.obs["lamb_tau"], expected.obs["lamb_tau"])


def test_values_that_are_all_small_are_no_residues():
    adata = poisson()
    adata.X = sparse.csr_matrix(adata.X / adata.X.sum(axis=1) / 100)
    lamb.tl.fit_thresholds(adata)
    assert adata.obs["lamb_tau"].notna().all()


@pytest.mark.parametrize("merge", [None, "first", "same", "unique"])
def test_separate_runs_are_not_read_as_one(merge):
    runs = [lamb.tl.score_sets(poisson(seed), LISTS, copy=True) for seed in (1, 2)]
    with others_warnings_ignored():
        both = ad.concat(runs, label="lane", uns_merge=merge)
    for call in (lamb.get.scores, lambda adata, key: lamb.tl.rank_sets_groups(adata, "lane", key=key)):
        with refused(both, (KeyError, ValueError), "concat.*Separate runs"):
            call(both, key=GIVEN)
    lamb.tl.score_sets(both, LISTS)
    assert lamb.get.scores(both, key=GIVEN).shape == (960, 2)


def test_parts_of_one_run_can_be_joined_again(searched):
    both = ad.concat([searched[250:], searched[:100]], uns_merge="first")
    pd.testing.assert_frame_equal(lamb.get.scores(both), lamb.get.scores(searched).loc[both.obs_names])


def test_cells_that_joined_after_the_run():
    with others_warnings_ignored():
        both = ad.concat(
            [lamb.tl.score_sets(poisson(1), LISTS, copy=True), poisson(2)], join="outer", uns_merge="first"
        )
    with pytest.warns(UserWarning, match="480 cells have no result"):
        lamb.get.scores(both, key=GIVEN)


def test_a_given_depth_is_used_and_followed(study):
    lamb.tl.fit_thresholds(study, depth="size")
    lamb.tl.score_sets(study, LISTS)
    for name in ("lamb_tau", f"{GIVEN}_tau"):
        np.testing.assert_allclose(study.obs[name], study.obs["size"] / study.obs["size"].mean())
    study.obs["size"] = np.log(study.obs["size"])
    with refused(study, ValueError, "negative.*logarithm.*earlier run"):
        lamb.tl.score_sets(study, LISTS)


def test_genes_outside_the_runs_mask_get_rates_at_its_depths(study):
    lamb.tl.fit_thresholds(study, mask_var=np.arange(200) < 90)
    lamb.tl.score_sets(study, LISTS)
    tau = study.obs[f"{GIVEN}_tau"].to_numpy()
    np.testing.assert_allclose(tau, study.obs["lamb_tau"])
    theta = -np.expm1(-np.outer(tau, study.var[f"{GIVEN}_alpha"][LISTS["plain"]]))
    np.testing.assert_allclose(theta.sum(axis=0), study[:, LISTS["plain"]].X.getnnz(axis=0), rtol=1e-4)
    assert list(lamb.tl.test_sets(study, LISTS)["size"]) == [20, 20]
    assert lamb.tl.latent_association(study, genes=["g100", "g101"]).iloc[0, 1] > 0.05
    lamb.tl.score_sets(study, study, key=GIVEN, key_added="again")
    np.testing.assert_allclose(study.obs["again_tau"], tau)
    lamb.tl.score_sets(study, LISTS, mask_var=None)
    assert not np.allclose(study.obs[f"{GIVEN}_tau"], tau)


@pytest.mark.parametrize("name", ["paul15", "darmanis_brain", "merfish_hypothalamus", "shakespeare"])
def test_real_data_draws_no_message(data, caplog, name):
    lamb.tl.fit_thresholds(ad.read_h5ad(data / f"{name}.h5ad"))
    assert not caplog.text
