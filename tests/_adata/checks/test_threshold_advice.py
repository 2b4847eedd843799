import anndata as ad
import numpy as np
import pytest

import lamb


@pytest.mark.parametrize(("n_genes", "n_masked"), [(500, 50), (600, 0), (300, 700)])
def test_a_panel_is_counted_after_the_mask(n_genes, n_masked):
    rng = np.random.default_rng(0)
    shape = (300, n_genes + n_masked)
    counts = rng.poisson(4, shape) * (rng.random(shape) < 0.2)
    with pytest.warns(lamb.LambWarning, match=f"With only {n_genes} genes.*threshold='auto'"):
        lamb.tl.coherent_sets(ad.AnnData(counts), mask_var=np.arange(shape[1]) < n_genes, max_rounds=1)


def test_the_advice_and_the_search_both_leave_unused_probes_out_of_a_panel():
    rng = np.random.default_rng(0)
    counts = rng.poisson(4, (300, 700)) * (rng.random((300, 700)) < 0.2)
    counts[3:, 550:] = 0
    with pytest.warns(lamb.LambWarning, match="imaging panel.*threshold='auto'"):
        lamb.tl.coherent_sets(ad.AnnData(counts), max_rounds=1)
