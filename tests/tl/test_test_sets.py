import anndata as ad
import numpy as np
import pytest
import scenarios
from checks import untouched
from internals import Fit
from scipy import stats

import lamb


@pytest.mark.parametrize(("kind", "size"), [("model", 4), ("model", 30), ("overdispersed", 20)])
def test_random_lists_in_noise_get_uniform_pvalues(kind, size):
    rng = np.random.default_rng(0)
    if kind == "model":
        adata = lamb.datasets.simulate(n_cells=1500, n_genes=1000, correlations=[], rng=rng)
    else:
        adata = scenarios.overdispersed(rng, 1500, 1000)
    usable = adata.var_names[adata.X.getnnz(axis=0) >= 10]
    p = lamb.tl.test_sets(adata, {i: rng.choice(usable, size, replace=False) for i in range(500)})["pval"]
    assert stats.kstest(p, "uniform").pvalue > 0.01
    assert np.mean(p < 0.01) < 0.025


def test_the_strength_is_the_mean_pairwise_association(planted):
    fit = Fit(planted.X)
    u = fit.unit_residuals(fit.residuals())[:, fit.positions(range(10))]
    with untouched(planted):
        result = lamb.tl.test_sets(planted, {"mine": planted.var_names[:10]})
    assert result["association"][0] == pytest.approx((u.T @ u)[np.triu_indices(10, 1)].mean(), abs=0.01)
    assert result["pval"][0] < 1e-20


def test_a_set_planted_in_one_group_at_equal_rates():
    alpha = np.random.default_rng(0).uniform(0.3, 2, 400)
    shape = {"n_cells": 500, "n_genes": 400, "set_size": 30, "alpha": alpha}
    parts = {
        "with": lamb.datasets.simulate(correlations=[0.3], rng=1, **shape),
        "without": lamb.datasets.simulate(correlations=[], rng=2, **shape),
    }
    adata = ad.concat({name: ad.AnnData(part.X) for name, part in parts.items()}, label="group", index_unique="-")
    result = lamb.tl.test_sets(adata, {"mine": adata.var_names[:30]}, groupby="group").set_index("group")
    assert result.loc["with", "pval_adj"] < 1e-20
    assert result.loc["without", "pval_adj"] > 0.05


def test_what_cannot_be_tested_is_nan(searched):
    searched.obs["group"] = ["few"] * 5 + [None] * 5 + ["many"] * 390
    with pytest.warns(UserWarning, match="Too few cells to test in 'few'"):
        result = lamb.tl.test_sets(searched, {"one": ["gene_1"], "two": ["gene_1", "gene_2"]}, groupby="group")
    assert list(result["group"]) == ["few", "few", "many", "many"]
    assert list(result["pval_adj"].isna()) == [True, True, True, False]


def test_follows_the_stored_batches():
    adata, _ = scenarios.shifted_batch(np.random.default_rng(0), 900, 400, 40)
    shifted = {"shifted": adata.var_names[-60:]}
    assert lamb.tl.test_sets(adata, shifted)["pval"][0] < 1e-20
    lamb.tl.fit_thresholds(adata, batch_key="batch")
    assert lamb.tl.test_sets(adata, shifted)["association"][0] < 0.01
