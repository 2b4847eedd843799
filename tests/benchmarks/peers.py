"""Hotspot and cNMF beside lamb: time from counts to gene lists, and the lists' scores.

pip install ".[peers]"  (Python 3.11)
python tests/benchmarks/peers.py [compare]

Every method first runs on a small matrix, so that no time includes compiling.
"""

import harness  # isort: skip

import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path

import anndata as ad
import joblib
import numpy as np
import pandas as pd
import scanpy as sc
import scenarios
import scoring
from cnmf import cNMF
from hotspot import Hotspot
from real_data import lists_of

VARIABLE_GENES = 2000


def expressed(adata):
    kept = adata[:, (adata.X > 0).getnnz(axis=0) >= 10]
    return ad.AnnData(kept.X.astype(np.float64), obs=kept.obs[[]], var=kept.var[[]])


def principal_components(counts):
    logged = sc.pp.log1p(sc.pp.normalize_total(counts, copy=True), copy=True)
    sc.pp.highly_variable_genes(logged, n_top_genes=VARIABLE_GENES, subset=True)
    return sc.pp.pca(sc.pp.scale(logged.X.toarray()), n_comps=20)


def hotspot(adata):
    """Modules of at least 15 among the 500 most autocorrelated genes, on 30 neighbours in 20 components."""
    counts, cores = expressed(adata), joblib.cpu_count()
    counts.obsm["pca"] = principal_components(counts)
    counts.X = counts.X.tocsc()
    model = Hotspot(counts, model="danb", latent_obsm_key="pca")
    model.create_knn_graph(n_neighbors=30, weighted_graph=False)
    informative = model.compute_autocorrelations(jobs=cores).query("FDR < 0.05").nlargest(500, "Z").index
    pairs = model.compute_local_correlations(informative, jobs=cores)
    module = model.create_modules(min_gene_threshold=15)
    modules = [genes.index for label, genes in module.groupby(module) if label != -1]
    return [pairs.loc[genes, genes].sum().nlargest(len(genes)).index for genes in modules]


def cnmf(adata, n_programs=12):
    """The consensus of 20 restarts at one number of programs."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.h5ad"
        expressed(adata).write_h5ad(path)
        model = cNMF(folder, "benchmark")
        model.prepare(str(path), n_programs, n_iter=20, num_highvar_genes=min(VARIABLE_GENES, adata.n_vars), seed=1)
        model.factorize()
        model.combine()
        model.consensus(n_programs, show_clustering=False)
        *_, top_genes = model.load_results(n_programs, density_threshold=0.5)
    return top_genes.T.to_numpy().tolist()


def timed(method, adata):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        return method(adata), time.perf_counter() - start


def compare():
    methods = {"lamb": lists_of, "Hotspot": hotspot, "cNMF": cnmf}
    small = scenarios.programs(np.random.default_rng(0), 300, 500, n_programs=12)[0]
    for method in methods.values():
        timed(method, small)
    rows = {}
    for name, column in scoring.RNA.items():
        adata = harness.real(name)
        for label, method in methods.items():
            lists, seconds = timed(method, adata)
            rows[name, label] = {"seconds": seconds, **scoring.summary(adata, lists, column)}
    table = pd.DataFrame(rows).T
    print(table.round(3), table.groupby(level=1).agg({"label AP": "mean", "enriched": "sum"}).round(3), sep="\n\n")


if __name__ == "__main__":
    harness.run_parts([compare])
