import numpy as np
from checks import refused

import lamb


def test_recovers_the_simulated_values():
    adata = lamb.datasets.simulate(n_cells=2000, correlations=[], tau="high", rng=0)
    lamb.tl.fit_thresholds(adata)
    scale = adata.obs["tau"].mean()
    assert np.nanmedian(abs(adata.obs["lamb_tau"] * scale / adata.obs["tau"] - 1)) < 0.03
    assert np.nanmedian(abs(adata.var["lamb_alpha"] / scale / adata.var["alpha"] - 1)) < 0.03
    assert adata.uns["lamb"]["fit"]["converged"]


def test_is_the_fit_of_the_search(planted, searched):
    lamb.tl.fit_thresholds(planted)
    assert planted.obs.equals(searched.obs.drop(columns=["lamb_unexplained", "lamb_usage_id"]))
    assert planted.var.equals(searched.var)


def test_does_not_discard_sets(searched):
    with refused(searched, ValueError, "another `key_added`"):
        lamb.tl.fit_thresholds(searched)
