import logging

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from checks import log_normalise, others_warnings_ignored, refused, saved_and_read, untouched
from scenarios import names, thinned
from scipy import sparse
from scipy.optimize import nnls
from scipy.stats import spearmanr
from usage_model import correlations, drawn

import lamb


def usage_of_lists(adata, lists=None, **options):
    lamb.tl.fit_usage(adata, sets=lists or adata.uns["lists"], **options)
    return lamb.get.usage(adata, key="lamb_given").to_numpy()


def bare(adata):
    return ad.AnnData(adata.X.copy(), adata.obs[["batch"]].copy(), pd.DataFrame(index=adata.var_names))


@pytest.fixture(scope="module")
def _reference():
    return lamb.tl.coherent_sets(drawn(n_genes=700), copy=True)


@pytest.fixture
def reference(_reference):
    return _reference.copy()


@pytest.mark.parametrize("binary", [False, True])
def test_usages_follow_the_truth_and_not_depth_and_are_near_zero_where_off(binary):
    adata = drawn()
    adata.X = (adata.X > 0).astype(np.float32) if binary else adata.X
    usage, truth = usage_of_lists(adata), adata.obsm["truth"]
    assert correlations(usage, truth).min() > (0.85 if binary else 0.9)
    assert usage[truth == 0].mean() < 0.06 * usage[truth > 0].mean()
    assert max(abs(spearmanr(column, adata.obs["depth"])[0]) for column in usage.T) < 0.12
    assert usage.min() >= 0
    assert usage.sum(axis=1).max() < 1


def test_a_set_is_off_where_another_explains_their_shared_genes():
    adata = drawn()
    usage, on = usage_of_lists(adata), adata.obsm["truth"] > 0
    scores = lamb.get.scores(adata, key="lamb_given").to_numpy()
    own, other, neither = on[:, 1], on[:, 0] & ~on[:, 1:].any(axis=1), ~on.any(axis=1)

    def leak(values):
        return (values[other, 1].mean() - values[neither, 1].mean()) / np.ptp(
            [values[x, 1].mean() for x in (own, neither)]
        )

    assert leak(usage) < 0.05 < 0.1 < leak(scores)


def test_specific_genes_come_first():
    adata = drawn()
    lists = dict(adata.uns["lists"])
    strangers = sorted(names(range(60, 65)))  # They belong to program_2.
    lists["program_0"] = strangers + lists["program_0"]
    usage_of_lists(adata, lists)
    ranked = lamb.get.coherent_sets(adata, key="lamb_given")["program_0"]
    sets = lamb.get.sets(adata, key="lamb_given").set_index("set")
    assert set(ranked[-5:]) == set(strangers)
    assert sets.loc["program_0", "top_genes"] == ", ".join(ranked[:10])
    assert list(lamb.get.members(adata, key="lamb_given")["gene"][:5]) == strangers
    assert sets["explained"].sum() == pytest.approx(1)


def true_deviance(adata):
    """What each gene's likelihood gains from the planted depths and programs, over the cells' totals alone."""
    counts = sparse.csr_array(adata.X).toarray()
    typical = (counts.sum(axis=0) + 1) / ((counts > 0).sum(axis=0) + 1)
    kept = np.where(typical > 1, 0.5 / typical, 1)
    detected = 1 - (1 - kept) ** counts

    def log_likelihood(means):
        rates = kept * means + 1e-9
        return (detected * np.log(-np.expm1(-rates)) - (1 - detected) * rates).sum(axis=0)

    depth = adata.obs["depth"].to_numpy()[:, None]
    design = np.column_stack([np.ones(adata.n_obs), adata.obsm["truth"]])
    slopes = np.column_stack([nnls(design * np.sqrt(depth), column)[0] for column in (counts / np.sqrt(depth)).T])
    totals = counts @ typical**-0.5
    by_totals = np.outer(totals, counts.sum(axis=0)) / totals.sum()
    return log_likelihood(depth * (design @ slopes)) - log_likelihood(by_totals)


def test_a_list_of_unrelated_genes_gets_no_more_than_the_truth_and_chance_give_it():
    """Both bounds are computed from the counts and the planted truth, without the fit."""
    unrelated, planted = np.arange(300, 330), np.arange(90)
    explained, true_fractions = [], []
    for seed in range(4):
        adata = drawn(seed)
        usage = usage_of_lists(adata, {**adata.uns["lists"], "unrelated": sorted(names(unrelated))})[:, -1]
        explained.append(lamb.get.sets(adata, key="lamb_given")["explained"].iloc[-1])
        deviance = true_deviance(adata)
        true_fractions.append(deviance[unrelated].sum() / deviance[planted].sum())

        # All that the usage can follow is the sampling error of these genes' fraction of a cell.
        counts = sparse.csr_array(adata.X).toarray()
        damped = counts / np.sqrt((counts.sum(axis=0) + 1) / ((counts > 0).sum(axis=0) + 1))
        fraction = damped[:, unrelated].sum() / damped.sum()
        assert usage.mean() < np.sqrt(fraction * (1 - fraction) / damped.sum(axis=1)).mean()

    # `explained` is not zero even in truth, but about 0.02: these genes are a smaller fraction of a cell in which a
    # program is on. The margin is two standard errors of a mean of four draws.
    assert np.mean(explained) < 1.25 * np.mean(true_fractions)


@pytest.mark.parametrize("effect", ["capture", "ambient", "every gene", "flood", "fewer cells"])
def test_a_program_has_one_level_in_all_batches(effect):
    adata = drawn(n_cells=1600, batch_effect=effect)
    usage = usage_of_lists(adata, batch_key="batch")[:, 0]
    means = pd.Series(usage).groupby([adata.obsm["truth"][:, 0] > 0, adata.obs["batch"].to_numpy()]).mean()
    assert means[True, "b"] == pytest.approx(means[True, "a"], rel=0.2)
    assert means[False].max() < 0.12 * means[True].min()


def test_falling_genes_get_no_weight_and_a_set_without_genes_no_usage():
    adata = drawn()
    lists = {"signed": dict.fromkeys(adata.uns["lists"]["program_0"], 1) | {"gene_300": -1}, "absent": ["nothing"]}
    with pytest.warns(UserWarning, match="Low coverage"):
        usage = usage_of_lists(adata, lists)
    assert np.isnan(usage).all(axis=0).tolist() == np.isnan(usage).any(axis=0).tolist() == [False, True]
    assert lamb.get.members(adata, key="lamb_given").set_index("gene").loc["gene_300", "weight"] == 0


def test_a_scored_result_gains_usages():
    adata = drawn()
    expected = usage_of_lists(adata.copy())
    lamb.tl.score_sets(adata, adata.uns["lists"])
    with pytest.raises(KeyError, match=r"fit_usage\(adata, key='lamb_given'\)"):
        lamb.get.usage(adata, key="lamb_given")
    lamb.tl.fit_usage(adata, key="lamb_given")
    np.testing.assert_array_equal(lamb.get.usage(adata, key="lamb_given"), expected)
    assert {"explained", "parent"} <= set(lamb.get.sets(adata, key="lamb_given"))


FORMS = {
    "same": lambda adata: adata.X,
    "logged": lambda adata: log_normalise(adata, 1e4).X,
    "by columns": lambda adata: sparse.csc_matrix(adata.X),
    "dask": lambda adata: da.from_array(sparse.csr_array(adata.X).toarray(), chunks=(250, 300)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_refit_gives_what_the_search_gave(reference, form):
    expected = reference.copy()
    del reference.obsm["lamb_usage"]
    reference.X = FORMS[form](reference)
    lamb.tl.fit_usage(reference)
    np.testing.assert_allclose(lamb.get.usage(reference), lamb.get.usage(expected), rtol=1e-6)
    pd.testing.assert_frame_equal(lamb.get.members(reference), lamb.get.members(expected))


@pytest.mark.parametrize("batch_key", [None, "batch"])
def test_cells_of_one_type_get_the_usages_that_the_reference_has(reference, batch_key, tmp_path):
    lamb.tl.fit_usage(reference, batch_key=batch_key)
    reference = saved_and_read(reference, tmp_path)
    part = reference[reference.obsm["truth"][:, 0] > 0]
    for new in (bare(part), bare(part)[::-1, ::-1].copy(), bare(part[:3]), part.copy()):
        with untouched(reference):
            lamb.tl.fit_usage(new, sets=reference)
        np.testing.assert_allclose(lamb.get.usage(new), lamb.get.usage(reference).loc[new.obs_names], rtol=1e-6)
    assert list(lamb.get.sets(new)["explained"]) == list(lamb.get.sets(reference)["explained"])


@pytest.mark.parametrize("change", ["half the depth", "bits", "two thirds of the genes"])
def test_usages_keep_the_scale_of_the_reference(reference, change):
    new = bare(reference)
    if change == "half the depth":
        new = thinned(np.random.default_rng(0), new, 0.5)
    elif change == "bits":
        new.X = (new.X > 0).astype(np.float32)
    else:
        new = new[:, np.arange(new.n_vars) % 3 > 0].copy()
    lamb.tl.fit_usage(new, sets=reference)
    ours, theirs = lamb.get.usage(new), lamb.get.usage(reference)
    assert correlations(ours, theirs).min() > 0.9
    np.testing.assert_allclose(ours.mean(), theirs.mean(), rtol=0.12)


def test_new_batches_are_corrected_against_each_other():
    lists = drawn().uns["lists"]
    reference, new = drawn(n_cells=1600), drawn(n_cells=1600, batch_effect="ambient")
    lamb.tl.fit_usage(reference, sets=lists, key_added="lamb")

    def gap(**options):
        usage = lamb.get.usage(lamb.tl.fit_usage(new, sets=reference, copy=True, **options))["program_0"]
        return abs(np.diff(usage.groupby(new.obs["batch"].to_numpy()).mean())[0])

    assert gap(batch_key="batch") < gap() / 3


def test_genes_match_by_symbol_and_the_log_counts_them(reference, caplog):
    new = bare(reference)
    new.var["symbol"], new.var_names = new.var_names, [f"ENSG{i}" for i in range(new.n_vars)]
    with refused(new, ValueError, "gene_symbols='symbol'"):
        lamb.tl.fit_usage(new, sets=reference)
    with caplog.at_level(logging.INFO, "lamb"):
        lamb.tl.fit_usage(new, sets=reference, gene_symbols="symbol")
    n_genes = len(reference.uns["lamb"]["usage_model"]["genes"])
    assert f"{n_genes} of the reference's {n_genes} genes matched" in caplog.text
    np.testing.assert_allclose(lamb.get.usage(new), lamb.get.usage(reference), rtol=1e-6)
    assert list(lamb.get.sets(new)["top_genes"]) == list(lamb.get.sets(reference)["top_genes"])


def test_a_set_that_lost_its_genes_is_named(reference):
    new = bare(reference)[:, ~reference.var_names.isin(lamb.get.coherent_sets(reference)["set_0"])].copy()
    with pytest.warns(UserWarning, match="genes matched.*Low coverage.*set_0: 0%"):
        lamb.tl.fit_usage(new, sets=reference)
    assert lamb.get.usage(new).isna().any().tolist() == [True, False, False]
    assert lamb.get.sets(new)["weight_matched"][0] == 0


def test_what_cannot_be_fitted_is_refused(reference, searched):
    new = bare(reference)
    with refused(new, KeyError, "Run lamb.tl.coherent_sets"):
        lamb.tl.fit_usage(new)
    with refused(searched, ValueError, "another `key_added`"):
        lamb.tl.fit_usage(searched, sets=reference)
    with refused(reference, ValueError, "Leave out `key_added`"):
        lamb.tl.fit_usage(reference, key_added="other")
    del reference.uns["lamb"]["usage_model"]
    with refused(new, KeyError, r"fit_usage\(reference\)"):
        lamb.tl.fit_usage(new, sets=reference)


def test_the_quickstart_leads_with_each_cell_type_s_markers():
    with others_warnings_ignored():
        adata = sc.datasets.pbmc68k_reduced()
    lamb.tl.coherent_sets(adata, use_raw=True)
    first = [set(genes[:8]) for genes in lamb.get.coherent_sets(adata).values()]
    for markers in ({"FCGR3A", "HES4"}, {"MS4A1", "CD79B"}, {"MZB1", "IGJ"}, {"FCER1A", "CLEC10A"}, {"GNLY", "GZMB"}):
        assert any(markers <= genes for genes in first), markers
    assert not any("FCGR3A" in genes and genes & {"CD79B", "LTB", "MZB1"} for genes in first)


def test_blood_cells_of_one_type_keep_their_usages_at_half_the_depth(pbmc):
    part = pbmc[pbmc.obs["cell_type"] == "CD14+ Mono"]
    new = thinned(np.random.default_rng(0), ad.AnnData(part.X.copy(), var=part.var[[]]), 0.5)
    lamb.tl.fit_usage(new, sets=pbmc)
    assert np.corrcoef(np.ravel(lamb.get.usage(new)), np.ravel(lamb.get.usage(part)))[0, 1] > 0.95
