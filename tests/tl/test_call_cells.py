import anndata as ad
import matplotlib
import numpy as np
import pandas as pd
import pytest
from checks import refused, saved_and_read
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from planted_states import ABSENT, GRADIENTS, STATES, f1, label_f1, planted, two_states
from scenarios import thinned

import lamb

matplotlib.use("Agg")
SHAPES = STATES | {"graded": GRADIENTS["log-normal"]}


def fitted(adata, lists, **options):
    return lamb.tl.fit_usage(adata, sets=lists, key_added="lamb", copy=True, **options)


def calls_of(adata):
    lamb.tl.call_cells(adata)
    return lamb.get.calls(adata)


def states_of(adata):
    return lamb.get.sets(adata).set_index("set")["states"].to_dict()


def counts_of(adata):
    return ad.AnnData(adata.X.copy(), obs=adata.obs[list(SHAPES)], var=adata.var[[]])


@pytest.fixture(scope="module")
def _uncalled():
    return fitted(*planted(SHAPES, n_cells=1200, n_other_genes=1000))


@pytest.fixture
def uncalled(_uncalled):
    return _uncalled.copy()


@pytest.fixture
def called(_uncalled):
    return lamb.tl.call_cells(_uncalled, copy=True)


def test_planted_states_are_called_and_a_gradient_is_named(called):
    calls = lamb.get.calls(called)
    assert (calls.dtypes == "bool").all()
    assert states_of(called) == dict.fromkeys(STATES, "two states") | {"graded": "gradient"}
    for name in STATES:
        assert f1(calls[name], called.obs[name] > 0) > 0.9
        assert calls[name][called.obs[name] == 0].mean() < 0.02
    assert 0.05 < calls["graded"].mean() < 0.6
    assert called.obs["graded"][calls["graded"]].median() > 2 * called.obs["graded"][~calls["graded"]].median()
    assert (called.obs["lamb_top"][calls["rare"]] == "rare").all()


def test_a_weak_rare_program_does_not_split_the_noise():
    adata = fitted(*planted({"rare": two_states(0.03)}, n_cells=2000, set_size=15, fold=5))
    calls = calls_of(adata)["rare"]
    assert calls[adata.obs["rare"] == 0].mean() < 0.01
    assert calls[adata.obs["rare"] > 0].mean() > 0.3


@pytest.mark.parametrize("n_own_genes", [0, 3])
def test_lists_that_share_their_noise_do_not_vouch_for_each_other(n_own_genes):
    adata, lists = planted({"rare": two_states(0.03)}, n_cells=2000, set_size=20, fold=4)
    genes = lists["rare"]
    calls = calls_of(fitted(adata, {"first": genes[: 20 - n_own_genes], "second": genes[n_own_genes:]}))
    assert calls.any().all()
    assert calls[adata.obs["rare"] == 0].mean().max() < 0.015


def test_no_cell_is_on_for_unrelated_genes():
    adata, lists = planted(ABSENT | {"some": STATES["some"]}, n_cells=600)
    rng = np.random.default_rng(0)
    lists |= {f"random {size}": list(rng.choice(adata.var_names[60:], size, replace=False)) for size in (1, 3, 10, 100)}
    adata = fitted(adata, lists)
    with pytest.warns(lamb.LambWarning, match="No cell is on for 'absent', 'random 1'"):
        calls = calls_of(adata)
    assert list(calls.columns[calls.any()]) == ["some"]
    assert states_of(adata) == dict.fromkeys(lists, "no signal") | {"some": "two states"}


def test_a_program_of_genes_without_zeros_is_called_by_its_levels():
    adata, lists = planted({"some": STATES["some"]}, n_cells=500, n_other_genes=100)
    rates = np.outer(adata.obs["depth"], np.where(np.arange(130) < 60, 30, 1))
    rates[adata.obs["some"] > 0, :30] *= 3
    adata.X = np.random.default_rng(0).poisson(rates).astype(np.float32)
    assert f1(calls_of(fitted(adata, lists, threshold="auto"))["some"], adata.obs["some"] > 0) > 0.95


def test_a_found_set_is_off_after_a_refit_in_cells_that_lack_it():
    adata, lists = planted({"some": STATES["some"], "half": two_states(0.5)}, n_cells=700)
    lamb.tl.coherent_sets(adata, max_rounds=1)
    some, half = (lamb.get.best_set(adata, genes).mode()[0] for genes in lists.values())
    lacking = lamb.tl.fit_usage(adata[adata.obs["some"] == 0], copy=True)
    with pytest.warns(lamb.LambWarning, match=f"No cell is on for '{some}':"):
        calls = calls_of(lacking)
    assert not calls[some].any()
    assert f1(calls[half], lacking.obs["half"] > 0) > 0.95


def test_calls_do_not_follow_depth():
    adata, lists = planted(STATES, n_cells=1500, set_size=50)
    is_shallow = np.arange(1500) % 2 == 0
    calls = calls_of(fitted(thinned(np.random.default_rng(0), adata, np.where(is_shallow, 0.4, 1)), lists))
    errors = calls.astype(int) - (adata.obs[list(STATES)] > 0)
    assert (errors[is_shallow].mean() - errors[~is_shallow].mean()).abs().max() < 0.03


@pytest.mark.parametrize("through_file", [False, True])
def test_new_cells_are_called_on_the_scale_of_a_reference_that_was_never_called(
    uncalled, called, tmp_path, through_file
):
    reference = uncalled
    if through_file:
        reference = tmp_path / "reference.h5ad"
        lamb.io.write_reference(uncalled, reference)
    for is_on in (False, True):
        part = counts_of(uncalled[(uncalled.obs["some"] > 0) == is_on])
        lamb.tl.fit_usage(part, sets=reference)
        assert_frame_equal(calls_of(part), lamb.get.calls(called).loc[part.obs_names])
        assert states_of(part) == states_of(called)


def test_a_subset_keeps_its_calls(uncalled, called):
    rows = (uncalled.obs["some"] == 0).to_numpy()
    assert_frame_equal(calls_of(uncalled[rows]), lamb.get.calls(called)[rows])


def test_fixed_spectra_are_called():
    adata, lists = planted(ABSENT | {"some": STATES["some"]}, n_cells=600)
    means = pd.Series(np.ravel(adata.X[adata.obs["some"].to_numpy() == 0].mean(axis=0)), adata.var_names)
    spectra = {name: (means * np.where(means.index.isin(genes), 15, 1)).to_dict() for name, genes in lists.items()}
    adata = fitted(adata, spectra | {"rest": means.to_dict()}, fixed=True)
    with pytest.warns(lamb.LambWarning, match="No cell is on for 'absent'"):
        assert f1(calls_of(adata)["some"], adata.obs["some"] > 0) > 0.95


@pytest.mark.parametrize(
    "change",
    [
        lamb.tl.fit_usage,
        lamb.tl.coherent_sets,
        lambda adata: lamb.tl.edit_sets(adata, drop="rare"),
        lambda adata: lamb.tl.fit_usage(adata, sets=adata.copy()),
    ],
)
def test_new_usages_remove_the_calls_and_what_came_of_them(called, change):
    called.obs["side"] = np.resize(["a", "b"], called.n_obs)
    lamb.tl.rank_sets_groups(called, "side", values="calls")
    change(called)
    assert "lamb_top" not in called.obs
    assert not {"cut", "states"} & set(lamb.get.sets(called))
    assert not {"call_cells", "rank_sets_groups"} & set(called.uns["lamb"])
    with refused(called, KeyError, r"Run lamb\.tl\.call_cells\(adata\) first"):
        lamb.get.calls(called)
    assert f1(calls_of(called), called.obs["some"] > 0).max() > 0.95


def test_cells_without_usages_are_missing_and_not_off(uncalled):
    kept = np.arange(uncalled.n_obs) >= 100
    lamb.tl.fit_usage(uncalled, mask_obs=kept)
    calls = calls_of(uncalled)
    assert calls[~kept].isna().all(axis=None)
    assert calls[kept].notna().all(axis=None)
    assert uncalled.obs["lamb_top"][~kept].isna().all()


@pytest.mark.parametrize("kind", ["h5ad", "zarr in memory"])
def test_calls_survive_a_file(called, tmp_path, kind):
    assert_frame_equal(lamb.get.calls(saved_and_read(called, tmp_path, kind)), lamb.get.calls(called))


def test_backed_data_are_called(uncalled, called, tmp_path):
    saved_and_read(uncalled, tmp_path)
    backed = ad.read_h5ad(tmp_path / "saved.h5ad", backed="r")
    assert_frame_equal(calls_of(backed), lamb.get.calls(called))
    backed.file.close()


def test_bad_input_changes_nothing(uncalled):
    with refused(uncalled, KeyError, "set `key` to 'lamb'"):
        lamb.tl.call_cells(uncalled, key="other")
    lamb.tl.score_sets(uncalled, uncalled)
    with refused(uncalled, KeyError, r"Run lamb\.tl\.fit_usage\(adata, key='lamb_given'\) first"):
        lamb.tl.call_cells(uncalled, key="lamb_given")


def test_a_reference_of_an_earlier_version_is_refitted_first(uncalled):
    model = uncalled.uns["lamb"]["usage_model"]
    uncalled.uns["lamb"]["usage_model"] = {name: model[name] for name in model if not name.startswith("calls_")}
    new = lamb.tl.fit_usage(counts_of(uncalled[:200]), sets=uncalled, copy=True)
    with refused(new, KeyError, r"fit_usage\(reference\), and then lamb\.tl\.fit_usage\(adata, sets=reference\)"):
        lamb.tl.call_cells(new)
    lamb.tl.fit_usage(uncalled)
    lamb.tl.fit_usage(new, sets=uncalled)
    assert calls_of(new)["some"].any()


def test_samples_are_compared_by_their_fractions_of_cells(called):
    rng = np.random.default_rng(0)
    is_patient = rng.random(called.n_obs) < np.where(called.obs["some"] > 0, 0.8, 0.4)
    called.obs["group"] = np.where(is_patient, "patient", "control")
    called.obs["donor"] = called.obs["group"] + rng.integers(6, size=called.n_obs).astype(str)
    fractions = lamb.get.calls(called).groupby(called.obs["donor"]).mean()
    assert_allclose(lamb.get.sample_scores(called, "donor", values="calls").loc[fractions.index], fractions)
    table = lamb.tl.rank_sets_groups(called, "group", reference="control", sample_key="donor", values="calls")
    assert list(table["set"][table["pval_adj"] < 0.01]) == ["some"]
    assert table["mean"].iloc[0] == pytest.approx(fractions["some"].filter(like="patient").mean())


@pytest.mark.parametrize("sample_key", [None, "donor"])
def test_groups_that_do_not_differ_have_no_excess_of_small_p_values(called, sample_key):
    """The groups are small, so that many have no cell of the rare state, and no variance of their own."""
    rng = np.random.default_rng(0)
    pvals = []
    for _ in range(8):
        donor = rng.permutation(called.n_obs) % 60
        called.obs["donor"] = donor.astype(str)
        called.obs["group"] = (donor // 3).astype(str)
        pvals.append(lamb.tl.rank_sets_groups(called, "group", sample_key=sample_key, values="calls")["pval"])
    pvals = np.concatenate(pvals)
    assert np.isfinite(pvals).all()
    assert (pvals < 0.5).mean() > 0.3
    assert (pvals < 0.05).mean() < 0.07
    assert (pvals < 0.001).mean() < 0.005


def test_a_set_that_is_never_on_differs_nowhere():
    adata = fitted(*planted(ABSENT | {"some": STATES["some"]}, n_cells=400))
    with pytest.warns(lamb.LambWarning, match="No cell is on"):
        lamb.tl.call_cells(adata)
    adata.obs["side"] = np.where(adata.obs["some"] > 0, "on", "off")
    for table in (
        lamb.tl.rank_sets_groups(adata, "side", values="calls"),
        lamb.tl.associate_sets(adata, "some", values="calls"),
    ):
        assert set(table["set"][table["pval"] < 0.5]) == {"some"}


def test_plots_draw_fractions_and_mark_gradients(called):
    called.obs["side"] = np.where(called.obs["some"] > 0, "on", "off")
    called.obsm["spatial"] = np.random.default_rng(0).random((called.n_obs, 2))
    options = {"values": "calls", "sets": ["some", "graded"], "show": False}
    bars = lamb.pl.activity(called, "side", kind="box", **options)
    fractions = lamb.get.calls(called)["some"].groupby(called.obs["side"]).mean()
    assert_allclose([bar.get_height() for bar in bars[0].patches], fractions, rtol=1e-6)
    for panels in (bars, lamb.pl.spatial(called, **options), lamb.pl.trend(called, "graded", **options)):
        assert [panel.get_title().split("\n")[0] for panel in panels] == ["some", "graded (gradient)"]
    plt.close("all")


def test_pbmc_types_are_called_and_t_cells_are_not_b_cells(pbmc):
    assert label_f1(calls_of(pbmc), pbmc.obs["cell_type"]) > 0.86
    t_cells = pbmc[pbmc.obs["cell_type"].isin(["Naive CD4 T", "Memory CD4 T", "CD8 T"])][::3]
    new = lamb.tl.fit_usage(ad.AnnData(t_cells.X.copy(), var=t_cells.var[[]]), sets=pbmc, copy=True)
    assert calls_of(new)[lamb.get.best_set(pbmc, "CD79A").iloc[0]].mean() <= 0.01
