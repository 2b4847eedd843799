"""The published method, against its formulas written out densely."""

import numpy as np
import pytest
from scenarios import found_sets, planted_sets, recovery
from scipy import stats

import lamb


def dense_residuals(adata):
    kept = adata[adata.obs["lamb_tau"].notna(), adata.var["lamb_alpha"].notna()]
    theta = 1 - np.exp(-np.outer(kept.obs["lamb_tau"], kept.var["lamb_alpha"]))
    return (kept.X.toarray() - theta) / np.sqrt(theta * (1 - theta)), kept.var_names


def dense_test(u, members, variance, correction):
    inside = np.isin(np.arange(u.shape[1]), members)
    others = (u[:, inside].sum(axis=1, keepdims=True) - u * inside) / np.maximum(inside.sum() - inside, 1)
    psi = (u * others).mean(axis=0)
    spread = np.sqrt(((others if variance == "pooled" else u * others) ** 2).mean(axis=0))
    z = np.where(spread > 0, np.sqrt(len(u)) * psi / np.maximum(spread, 1e-300), -np.inf)
    p = stats.norm.sf(z)
    if correction == "bonferroni":
        return psi, z, np.minimum(p * len(p), 1)
    return psi, z, stats.false_discovery_control(p, method=correction)


def dense_search(u, seed, variance):
    path = [frozenset([seed])]
    while True:
        new = frozenset(np.flatnonzero(dense_test(u, list(path[-1]), variance, "by")[2] <= 0.05))
        new |= path[-1] if len(path[-1]) == 1 else frozenset()
        if len(new) < 2:
            return []
        if new in path:
            return path[path.index(new) :]
        path.append(new)


@pytest.mark.parametrize("variance", ["pooled", "per_gene"])
@pytest.mark.parametrize("correction", ["by", "bh", "bonferroni"])
def test_statistics(planted, variance, correction):
    lamb.tl.coherent_sets(planted, method="paper", variance=variance, correction=correction)
    u, genes = dense_residuals(planted)
    assert len(lamb.get.sets(planted)) >= 3
    for _, members in lamb.get.members(planted).groupby("set"):
        at = genes.get_indexer(members["gene"])
        expected = np.array(dense_test(u, at, variance, correction))
        np.testing.assert_allclose(members[["association", "z", "pval_adj"]].T, expected[:, at], rtol=1e-6)
        assert set(np.flatnonzero(expected[2] <= 0.05)) == set(at)


@pytest.mark.parametrize("variance", ["pooled", "per_gene"])
def test_every_end_of_the_searches_is_that_of_algorithm_1(variance):
    adata = lamb.datasets.simulate(n_cells=220, n_genes=150, correlations=[0.6, 0.3], set_size=25, rng=3)
    lamb.tl.coherent_sets(adata, method="paper", variance=variance)
    u, genes = dense_residuals(adata)
    ends = {frozenset(dense_search(u, seed, variance)) for seed in range(len(genes))} - {frozenset()}
    candidates = lamb.get.candidates(adata)
    assert len(candidates) == len(ends)
    for status, names in zip(candidates["status"], candidates["genes"], strict=True):
        lengths = {len(end) > 1 for end in ends if frozenset(genes.get_indexer(names)) in end}
        assert lengths == {status == "cycle"}
    assert sum(adata.uns["lamb"]["searches"].values()) == len(genes)
    assert len(lamb.get.sets(adata)) == np.ceil(lamb.get.effective_number(adata) - 1e-9)


def test_toy_table():
    adata = lamb.datasets.market_basket()
    with pytest.warns(UserWarning, match="Only 12 cells"):
        assert found_sets(adata, method="paper", min_cells=1) == [{"item_1", "item_2"}]


@pytest.mark.parametrize("seeds", [["gene_30"], [["gene_30", "gene_31", "gene_299"]]])
def test_seeds(planted, seeds):
    found = found_sets(planted, method="paper", seeds=seeds)
    assert len(found) == 1
    assert recovery(found, planted_sets(planted))[1].min() > 0.9


def test_unsettled_searches_are_counted_and_warned_of(planted):
    with pytest.warns(lamb.LambWarning, match="had not settled"):
        assert found_sets(planted, method="paper", max_iter=1) == []
    assert planted.uns["lamb"]["searches"]["max_iter"] > 50


def test_psi(planted):
    lamb.tl.fit_thresholds(planted)
    u, genes = dense_residuals(planted)
    psi = lamb.tl.latent_association(planted)
    assert list(psi.index) == list(genes)
    np.testing.assert_allclose(psi, u.T @ u / len(u), atol=1e-9)
