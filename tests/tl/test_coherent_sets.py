import numpy as np
import pytest
from checks import assert_same_result
from scenarios import found_sets, planted_sets, recovery

import lamb


@pytest.mark.parametrize(("method", "seed"), [("refined", 0), ("refined", 1), ("paper", 0)])
def test_threads_order_and_names_change_nothing(method, seed):
    rng = np.random.default_rng(seed)
    adata = lamb.datasets.simulate(n_cells=1100, n_genes=400, correlations=[0.1, 0.3, 0.6], set_size=40, rng=rng)
    expected = lamb.tl.coherent_sets(adata, method=method, n_jobs=1, copy=True)
    assert_same_result(lamb.tl.coherent_sets(adata, method=method, n_jobs=2, copy=True), expected)
    shuffled = adata[rng.permutation(1100), rng.permutation(400)].copy()
    assert_same_result(lamb.tl.coherent_sets(shuffled, method=method, copy=True), expected)
    adata.var_names = adata.var_names[::-1]
    renamed = lamb.get.members(lamb.tl.coherent_sets(adata, method=method, copy=True))
    assert [399 - int(gene[5:]) for gene in renamed["gene"]] == [int(g[5:]) for g in lamb.get.members(expected)["gene"]]


def test_order_changes_nothing_in_real_data(pbmc):
    rng = np.random.default_rng(0)
    shuffled = pbmc[rng.permutation(pbmc.n_obs), rng.permutation(pbmc.n_vars)].copy()
    lamb.tl.coherent_sets(shuffled)
    assert lamb.get.coherent_sets(shuffled) == lamb.get.coherent_sets(pbmc)


def test_the_tables_agree_and_are_ranked(searched):
    sets, members = lamb.get.sets(searched).set_index("set"), lamb.get.members(searched)
    assert list(sets.index) == ["set_0", "set_1", "set_2"] == list(searched.obsm["lamb_scores"])
    for name, own in members.groupby("set"):
        assert own.equals(own.sort_values(["core", "association"], ascending=False))
        assert (sets.loc[name, "size"], sets.loc[name, "core_size"]) == (len(own), own["core"].sum())
        assert sets.loc[name, "association"] == pytest.approx(own.query("core")["association"].mean())
        assert sets.loc[name, "top_genes"] == ", ".join(own.nlargest(10, "weight")["gene"])
    assert members["pval_adj"].max() <= 0.05


def test_scores_follow_the_true_activity(searched):
    scores = lamb.get.scores(searched).dropna()
    truth = searched[scores.index].obsm["activity"]
    assert np.corrcoef(scores.T, truth.T)[:3, 3:].diagonal().min() > 0.7


def test_seeds_choose_among_the_sets(planted):
    with pytest.warns(lamb.LambWarning, match="No set holds the seeds 'gene_299'"):
        found = found_sets(planted, seeds=["gene_30", "gene_31", "gene_299"])
    assert len(found) == 1
    assert recovery(found, planted_sets(planted))[1].min() > 0.9
    assert set(lamb.get.candidates(planted)["set"]) == {"set_0", ""}


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:Only .* cells")
def test_small_and_degenerate_tables_give_a_valid_result(method, seed):
    rng = np.random.default_rng(seed)
    n_cells, n_genes = rng.integers(8, 60), rng.integers(6, 30)
    adata = lamb.datasets.simulate(n_cells=n_cells, n_genes=n_genes, correlations=[], tau="high", rng=rng)
    x = adata.X.toarray()
    x[:, 1:4], x[0], x[1] = x[:, :1], 1, x[2]  # Identical genes, a full cell, identical cells.
    adata.X, adata.obs["batch"] = x, rng.integers(1 + seed % 3, size=n_cells)
    lamb.tl.coherent_sets(adata, method=method, min_cells=1, min_size=2, batch_key="batch")
    assert np.isfinite(lamb.get.members(adata)[["association", "z", "pval_adj"]]).all(axis=None)
    assert np.isfinite(lamb.get.scores(adata)[adata.obs["lamb_tau"].notna()]).all(axis=None)
