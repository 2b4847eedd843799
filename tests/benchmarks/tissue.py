"""Sets in tissue: cortical layers, shuffled coordinates, and a million cells.

python tests/benchmarks/tissue.py [layers] [shuffled] [rare] [million]
"""

import harness  # isort: skip

import time
import tracemalloc
import warnings
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats
from scoring import matched_precision

import lamb
from lamb._core.stats.moran import Moran
from lamb._core.stats.tissue import neighbour_graph

SECTIONS = {"dlpfc_151673": None, "starmap_mpfc": "section"}


@cache
def searched(name):
    adata = harness.real(name)
    lamb.tl.coherent_sets(adata)
    return adata


def layers():
    for name, library_key in SECTIONS.items():
        adata = searched(name)
        print(name, "unsmoothed", f"{matched_precision(lamb.get.usage(adata), adata.obs['region']):.3f}")
        for options in {}, {"n_steps": 1}, {"n_steps": 4}, {"n_neighbors": 6}, {"n_neighbors": 12}, {"n_neighbors": 30}:
            lamb.tl.spatial_sets(adata, library_key=library_key, **options)
            precision = matched_precision(lamb.get.usage(adata, smoothed=True), adata.obs["region"])
            print(name, options or "defaults", f"{precision:.3f}")


def uniformity(pval):
    below = {level: round(float(np.mean(np.array(pval) < level)), 4) for level in (0.05, 0.01, 0.001)}
    return f"{len(pval):,} p-values, below {below}, KS distance {stats.kstest(pval, 'uniform').statistic:.3f}"


def shuffled(n_shuffles=200):
    rng = np.random.default_rng(0)
    for name, library_key in SECTIONS.items():
        adata, pval, pairs = searched(name).copy(), [], []
        for _ in harness.few(range(n_shuffles)):
            adata.obsm["spatial"] = rng.permutation(adata.obsm["spatial"])
            # Shuffled layers look like overlapping sections.
            with warnings.catch_warnings(action="ignore", category=lamb.LambWarning):
                lamb.tl.spatial_sets(adata, library_key=library_key)
            pval += list(lamb.get.sets(adata)["moran_pval"])
            table = lamb.get.colocation(adata).to_numpy()
            pairs += list(table[np.triu_indices_from(table, 1)])
        print(name, uniformity(pval))
        print(name, f"colocation: mean {np.mean(pairs):.4f}, standard deviation {np.std(pairs):.4f}")


def rare(n_cells=1000):
    """Usages with no pattern that are zero in most cells."""
    rng = np.random.default_rng(0)
    n_draws = harness.size(10_000, 20)
    graph = neighbour_graph(rng.random((n_cells, 2)), 18, 1)
    for n_used in 1000, 100, 20, 5:
        values = rng.gamma(2, size=(n_cells, n_draws)) * (np.arange(n_cells) < n_used)[:, None]
        moran = Moran(n_draws)
        moran.add(graph, rng.permuted(values, axis=0))
        print(f"used in {n_used} cells:", uniformity(moran.pval()))


def million(n_sets=30):
    """One section, with random usages in place of a search's."""
    n_cells = harness.size(1_000_000, 1000)
    small = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[], rng=0)
    lamb.tl.score_sets(small, {f"set_{i}": small.var_names[i::n_sets] for i in range(n_sets)}, key_added="lamb")
    rng = np.random.default_rng(0)
    adata = ad.AnnData(obs=pd.DataFrame(index=np.arange(n_cells).astype(str)), uns=small.uns)
    adata.obsm["spatial"] = rng.random((n_cells, 2))
    adata.obsm["lamb_usage"] = rng.gamma(0.3, size=(n_cells, n_sets)).astype(np.float32)
    tracemalloc.start()
    start = time.process_time()
    lamb.tl.spatial_sets(adata, n_jobs=1)
    print(f"{time.process_time() - start:.0f} s of one core, {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")


if __name__ == "__main__":
    harness.run_parts([layers, shuffled, rare, million])
