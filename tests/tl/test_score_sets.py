import anndata as ad
import numpy as np
import pytest
import scanpy as sc
import scenarios
from checks import others_warnings_ignored, refused, saved_and_read
from scipy.optimize import brentq
from sklearn.metrics import roc_auc_score

import lamb

KEY = "lamb_given"


def test_the_score_is_its_formula(planted):
    genes = [f"gene_{k}" for k in range(100, 112)]
    lamb.tl.score_sets(planted, {"mine": genes})
    alpha = planted.var.loc[genes, f"{KEY}_alpha"].to_numpy()
    tau = planted.obs[f"{KEY}_tau"].dropna()[:20]
    expected_misses = np.exp(-np.outer(tau, alpha)).sum(axis=1)
    counts = np.minimum(planted[tau.index, genes].X.toarray().sum(axis=1), 12 - np.minimum(expected_misses, 1) / 2)
    depth = [brentq(lambda t, count=count: (1 - np.exp(-alpha * t)).sum() - count, 0, 1e3) for count in counts]
    scores = lamb.get.scores(planted, key=KEY)["mine"][tau.index]
    np.testing.assert_allclose(scores, np.log2(1 + depth / tau), atol=0.005)


def test_a_results_own_sets_get_its_scores_from_its_layer_and_batches(planted):
    planted.layers["counts"], planted.X = planted.X * 3, None
    lamb.tl.coherent_sets(planted, layer="counts", threshold=2, batch_key="side", max_rounds=1)
    lamb.tl.score_sets(planted, planted)
    np.testing.assert_allclose(lamb.get.scores(planted, key=KEY), lamb.get.scores(planted), rtol=1e-6)


def test_halving_the_counts_barely_moves_a_score():
    rng = np.random.default_rng(0)
    adata, truth = scenarios.programs(rng, 1000, size=100)
    both = ad.concat([adata, scenarios.thinned(rng, adata, 0.5)], index_unique="-")
    lamb.tl.score_sets(both, {"program": truth[0]})
    full, half = lamb.get.scores(both, key=KEY)["program"].to_numpy().reshape(2, -1)
    assert abs((full - half).mean()) < 0.1 * full.std()
    assert np.corrcoef(full, half)[0, 1] > 0.95


def test_detecting_a_whole_set_never_scores_below_expectation():
    alpha = np.append(np.full(5, 8), np.ones(200))
    adata = lamb.datasets.simulate(n_cells=500, n_genes=205, correlations=[], alpha=alpha, tau="high", rng=0)
    lamb.tl.score_sets(adata, {"common": adata.var_names[:5]})
    full = adata.X[:, :5].getnnz(axis=1) == 5
    assert lamb.get.scores(adata, key=KEY)["common"][full].between(0.999, 2.5).all()


def test_coverage_and_names_that_cannot_be_columns(planted, tmp_path):
    sets = {"a/b": ["gene_1", "gene_2", "gene_2"], "a_b": ["gene_3", "x", "y"], "_index": "gene_4", 7: ["z"]}
    with pytest.warns(UserWarning, match="Low coverage.*'a_b: 1 of 3', '7: 0 of 1'"):
        lamb.tl.score_sets(planted, sets)
    for kind in ("h5ad", "zarr"):
        read = saved_and_read(planted, tmp_path, kind)
        np.testing.assert_allclose(lamb.get.sets(read, key=KEY)["coverage"], [1, 1 / 3, 1, 0])
        missing = lamb.get.scores(read, key=KEY).isna().all()
        assert missing.to_dict() == {"a/b": False, "a_b": False, "_index": False, "7": True}


@pytest.mark.parametrize(
    ("genes", "match"),
    [
        (["ENSG00000099999"], "sets have Ensembl ids"),
        (["ENSG00000000007"], r"var\['ids'\] has the sets' names"),
        (["CD3D"], "another species"),
        ([], "gene names"),
    ],
)
def test_no_match_names_the_likely_cause(planted, genes, match):
    planted.var["ids"] = [f"ENSG{k:011}" for k in range(300)]
    with refused(planted, ValueError, match):
        lamb.tl.score_sets(planted, {"mine": genes})


def test_refuses_to_replace_a_search(searched):
    with refused(searched, ValueError, "another `key_added`"):
        lamb.tl.score_sets(searched, {"mine": ["gene_1"]}, key_added="lamb")
    with refused(searched, TypeError, "dict"):
        lamb.tl.score_sets(searched, ["gene_1"])


@pytest.mark.filterwarnings("ignore:Low coverage")
def test_pbmc3ks_sets_transfer(pbmc, data):
    sets = lamb.get.coherent_sets(pbmc)

    def auc(adata, marker, chosen):
        name = next(name for name, genes in sets.items() if marker in genes[:10])
        return roc_auc_score(chosen, lamb.get.scores(adata, key=KEY)[name])

    with others_warnings_ignored():
        other = sc.datasets.pbmc68k_reduced()
    lamb.tl.score_sets(other, pbmc, use_raw=True)
    labels = other.obs["bulk_labels"]
    assert auc(other, "MS4A1", labels == "CD19+ B") > 0.9
    assert auc(other, "GZMB", labels == "CD56+ NK") > 0.9
    assert auc(other, "FCN1", labels == "CD14+ Monocyte") > 0.8
    kang = ad.read_h5ad(data / "kang_ifnb.h5ad")
    lamb.tl.score_sets(kang, pbmc)
    assert auc(kang, "IFIT1", kang.obs["condition"] == "stim") > 0.95
