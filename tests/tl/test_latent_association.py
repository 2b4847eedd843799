import numpy as np
import pytest
from checks import refused, untouched
from internals import Fit

import lamb


def test_example_1_is_correlated_but_not_latently_associated():
    tau = -np.log(np.repeat([0.05, 0.95], 1000))  # θ is ε or 1 − ε.
    adata = lamb.datasets.simulate(n_cells=2000, n_genes=400, correlations=[], alpha=np.ones(400), tau=tau, rng=0)
    pairs = np.triu_indices(20, 1)
    assert np.corrcoef(adata.X[:, :20].toarray().T)[pairs].min() > 0.75
    psi = lamb.tl.latent_association(adata, genes=adata.var_names[:20]).to_numpy()[pairs]
    assert abs(psi.mean()) < 0.01
    assert abs(psi).max() < 0.1


def test_refined_residuals_in_the_order_asked(planted):
    fit = Fit(planted.X)
    u = fit.unit_residuals()[:, [list(fit.genes).index(k) for k in (9, 2, 200)]]
    with untouched(planted):
        psi = lamb.tl.latent_association(planted, genes=["gene_9", "gene_2", "gene_200"], method="refined")
    np.testing.assert_allclose(psi, u.T @ u)


def test_follows_the_stored_run(planted):
    genes, options = ["gene_1", "gene_2"], {"mask_obs": np.arange(400) < 300, "mask_var": np.arange(300) < 200}
    expected = lamb.tl.latent_association(planted, genes=genes, batch_key="side", **options)
    planted.layers["counts"], planted.X = planted.X, -planted.X
    lamb.tl.fit_thresholds(planted, layer="counts", batch_key="side", **options)
    np.testing.assert_allclose(lamb.tl.latent_association(planted, genes=genes), expected)
    assert lamb.tl.latent_association(planted, genes=genes, batch_key=None).iloc[0, 1] != pytest.approx(
        expected.iloc[0, 1]
    )


def test_unknown_and_left_out_genes(planted):
    with refused(planted, KeyError, "Did you mean 'gene_1'"):
        lamb.tl.latent_association(planted, genes=["gene-1"])
    with refused(planted, ValueError, "Left out.*min_cells"):
        lamb.tl.latent_association(planted, genes=planted.var_names, min_cells=100)
