"""The size and the CPU time of a report, for the cohort and for a million cells.

python tests/benchmarks/report.py
"""

import harness  # isort: skip

import tempfile
import time
from pathlib import Path

import anndata as ad
import numpy as np

import lamb


def analysed():
    adata = harness.real("aml_vangalen")
    lamb.tl.coherent_sets(adata)
    lamb.tl.annotate_sets(adata, libraries=harness.DATA / "genesets" / "hallmark_v7.0.gmt")
    lamb.tl.call_cells(adata)
    lamb.tl.set_recurrence(adata, "donor", min_sample_size=harness.size(50, 20))
    within = harness.size("cell_type", None)
    lamb.tl.rank_sets_groups(adata, "condition", reference="healthy", sample_key="donor", within=within)
    # Random places make the pictures that compress worst.
    adata.obsm["X_umap"] = np.random.default_rng(0).random((adata.n_obs, 2))
    return adata


def redrawn(adata, n_cells):
    """Draw cells with replacement, and move each by about the distance to its neighbours. No counts are needed."""
    rng = np.random.default_rng(0)
    rows = rng.integers(adata.n_obs, size=n_cells)
    points = adata.obsm["X_umap"][rows] + rng.normal(0, adata.n_obs**-0.5, (n_cells, 2))
    obs = adata.obs.iloc[rows].set_axis(np.arange(n_cells).astype(str))
    obsm = {"lamb_usage": adata.obsm["lamb_usage"][rows], "X_umap": points}
    return ad.AnnData(obs=obs, var=adata.var, obsm=obsm, uns=adata.uns)


def measure(adata):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        start = time.process_time()
        lamb.io.write_report(adata, path)
        seconds = time.process_time() - start
        megabytes = path.stat().st_size / 1e6
    print(f"{adata.n_obs:,} cells, {len(lamb.get.sets(adata))} sets: {megabytes:.1f} MB, {seconds:.1f} s", flush=True)


def cohort():
    adata = analysed()
    measure(adata)
    measure(redrawn(adata, harness.size(1_000_000, 2000)))


if __name__ == "__main__":
    harness.run_parts([cohort])
