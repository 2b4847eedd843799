"""The tools that follow a search: scores, transfer, tests, comparisons and stability.

python tests/benchmarks/findings.py [halving] [transfer] [random_lists] [donor_effects] [deeper_group] [stability]
"""

import harness  # isort: skip

import warnings

import anndata as ad
import numpy as np
import scanpy as sc
import scenarios
from scipy import stats
from sklearn.metrics import roc_auc_score

import lamb

GIVEN = "lamb_given"


def pbmc3k():
    return lamb.tl.coherent_sets(harness.real("pbmc3k"), copy=True)


def halving():
    """Score pbmc3k's cells beside copies of them with half of the counts."""
    adata = pbmc3k()
    both = ad.concat([adata, scenarios.thinned(np.random.default_rng(0), adata, 0.5)], index_unique="-")
    lamb.tl.score_sets(both, adata)
    ours = lamb.get.scores(both, key=GIVEN).to_numpy()
    plain = np.column_stack([both[:, genes].X.toarray().astype(bool).mean(axis=1) for genes in lists(adata).values()])
    for name, scores in (("lamb's score", ours), ("fraction detected", plain)):
        full, half = np.split(scores, 2)
        shift = np.abs((full - half).mean(axis=0)) / full.std(axis=0)
        agreement = stats.pearsonr(full, half).statistic
        print(f"{name}: mean shift {np.median(shift):.2f} sd in the median set, {shift.max():.2f} at most;", end=" ")
        print(f"correlation {np.median(agreement):.2f} in the median set, {agreement.min():.2f} at least")


def lists(adata):
    return lamb.get.coherent_sets(adata)


def transfer():
    source, blood, kang = pbmc3k(), sc.datasets.pbmc68k_reduced(), harness.real("kang_ifnb")
    warnings.filterwarnings("ignore", "Low coverage")
    lamb.tl.score_sets(blood, source, use_raw=True)
    lamb.tl.score_sets(kang, source)
    for adata, column, label, marker in (
        (blood, "bulk_labels", "CD19+ B", "MS4A1"),
        (blood, "bulk_labels", "CD56+ NK", "GZMB"),
        (blood, "bulk_labels", "CD14+ Monocyte", "FCN1"),
        (kang, "condition", "stim", "IFIT1"),
    ):
        holding = (name for name, genes in lists(source).items() if marker in genes[:10])
        if (name := next(holding, None)) is None:
            print(f"No set has {marker} among its first ten genes.")
            continue
        area = roc_auc_score(adata.obs[column] == label, lamb.get.scores(adata, key=GIVEN)[name])
        print(f"{label} by the set of {marker}: AUROC {area:.3f}")


def random_lists():
    rng = np.random.default_rng(0)
    noise = {
        "the model": lamb.datasets.simulate(n_cells=1500, correlations=[], rng=rng),
        "overdispersed": scenarios.overdispersed(rng, 1500),
    }
    for name, adata in noise.items():
        usable = adata.var_names[adata.X.getnnz(axis=0) >= 10]
        chosen = {i: rng.choice(usable, rng.integers(4, 50), replace=False) for i in range(harness.size(3000, 20))}
        p = lamb.tl.test_sets(adata, chosen)["pval"]
        print(f"{name}: {np.mean(p < 0.05):.3f} below 0.05, {np.mean(p < 0.01):.3f} below 0.01,", end=" ")
        print(f"Kolmogorov–Smirnov distance {stats.kstest(p, 'uniform').statistic:.3f}")


def donor_effects():
    matrices = [scenarios.donors(seed) for seed in harness.few(range(20))]
    for unit, sample_key in (("donors", "donor"), ("cells", None)):
        p = [lamb.tl.rank_sets_groups(adata, "treated", sample_key=sample_key, key=GIVEN)["pval"] for adata in matrices]
        print(f"{unit} as units: {np.mean(np.array(p) < 0.05):.3f} below 0.05")


def deeper_group():
    """Thin a random half of pbmc3k's cells, and compare the halves."""
    adata, rng = pbmc3k(), np.random.default_rng(0)
    adata.obs["deep"] = rng.random(adata.n_obs) < 0.5
    for fraction in (0.5, 0.3):
        mixed = scenarios.thinned(rng, adata, np.where(adata.obs["deep"], 1, fraction))
        lamb.tl.score_sets(mixed, adata)
        result = lamb.tl.rank_sets_groups(mixed, "deep", reference="False", key=GIVEN)
        called, largest = (result["pval_adj"] < 0.05).sum(), result["effect"].abs().max()
        print(f"thinned to {fraction}: {called} of {len(result)} sets differ; |effect| ≤ {largest:.2f}")


def stability():
    adata = lamb.datasets.simulate(n_cells=300, n_genes=500, correlations=[0.7, 0.22], set_size=30, rng=0)
    lamb.tl.coherent_sets(adata)
    print(
        "planted at 0.7 and 0.22:",
        lamb.tl.set_stability(adata, n_resamples=harness.size(50, 2), rng=0)["stability"].tolist(),
    )


if __name__ == "__main__":
    harness.run_parts([halving, transfer, random_lists, donor_effects, deeper_group, stability])
