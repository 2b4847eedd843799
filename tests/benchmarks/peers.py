"""lamb beside cNMF, ICA and Hotspot on all labelled data: matched average precision, and time.

pip install --group peers .  (Python 3.11)
python tests/benchmarks/peers.py [cnmf] [ica] [hotspot] [lamb_default] [lamb_auto] [tables]

Each method's part keeps its results in build/peers, and `tables` prints them. The peers run only where they have no
result yet; lamb always runs. cNMF and ICA get their number of programs from the labels, which a user does not have.
"""

import harness  # isort: skip

import contextlib
import io
import json
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
import scenarios
import scoring
from scipy import stats
from sklearn.decomposition import FastICA

import lamb

RESULTS = harness.output_folder(Path(__file__).resolve().parents[2] / "build" / "peers")
VARIABLE_GENES = 2000


class Programs(NamedTuple):
    """Ranked gene names per program, and a table of cells by programs that may leave cells out."""

    genes: list
    cells: pd.DataFrame


def n_programs(adata):
    return max(12, scoring.labels_of(adata).nunique() + 6)


def expressed(adata):
    kept = adata[:, (adata.X > 0).getnnz(axis=0) >= 10]
    kept = kept[(kept.X > 0).getnnz(axis=1) > 0]
    return ad.AnnData(kept.X.astype(np.float64), obs=kept.obs[[]], var=kept.var[[]])


def standardised(counts):
    logged = sc.pp.log1p(sc.pp.normalize_total(counts, copy=True), copy=True)
    if logged.n_vars > VARIABLE_GENES:
        sc.pp.highly_variable_genes(logged, n_top_genes=VARIABLE_GENES, subset=True)
    return ad.AnnData(sc.pp.scale(logged.X.toarray(), max_value=10), obs=logged.obs[[]], var=logged.var[[]])


def by_cnmf(adata, k=None):
    from cnmf import cNMF

    k, counts = k or n_programs(adata), expressed(adata)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.h5ad"
        counts.write_h5ad(path)
        model = cNMF(folder, "benchmark")
        model.prepare(str(path), [k], n_iter=10, num_highvar_genes=min(VARIABLE_GENES, counts.n_vars), seed=1)
        model.factorize()
        model.combine()
        model.consensus(k, show_clustering=False)
        usage, *_, top_genes = model.load_results(k, density_threshold=0.5)
    return Programs(top_genes.T.to_numpy().tolist(), usage.set_axis(counts.obs_names))


def by_ica(adata):
    k, values = n_programs(adata), standardised(expressed(adata))
    components, axes, *_ = sc.pp.pca(values.X, n_comps=k, return_info=True)
    model = FastICA(k, max_iter=500, random_state=0)
    sources = model.fit_transform(components)
    upright = np.sign(stats.skew(sources))  # A component has no sign; its long tail is taken to be the program.
    order = np.argsort(-upright * (axes.T @ model.mixing_), axis=0)
    return Programs([values.var_names[genes] for genes in order.T], pd.DataFrame(upright * sources, values.obs_names))


def by_hotspot(adata):
    from hotspot import Hotspot

    counts = expressed(adata)
    counts.obsm["pca"] = sc.pp.pca(standardised(counts).X, n_comps=20)
    counts.X = counts.X.tocsc()
    model = Hotspot(counts, model="danb", latent_obsm_key="pca")
    model.create_knn_graph(n_neighbors=30, weighted_graph=False)
    informative = model.compute_autocorrelations().query("FDR < 0.05").nlargest(500, "Z").index
    pairs = model.compute_local_correlations(informative)
    module = model.create_modules(min_gene_threshold=15)
    modules = [genes.index for label, genes in module.groupby(module) if label != -1]
    ranked = [pairs.loc[genes, genes].sum().nlargest(len(genes)).index for genes in modules]
    return Programs(ranked, model.calculate_module_scores())


def by_lamb(adata, **options):
    lamb.tl.coherent_sets(adata, **options)
    return Programs(list(lamb.get.coherent_sets(adata).values()), lamb.get.usage(adata))


def measure(method, adata):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        wall, cpu = time.perf_counter(), time.process_time()
        found = method(adata)
        times = {"wall seconds": time.perf_counter() - wall, "CPU seconds": time.process_time() - cpu}
    labels, positions = scoring.labels_of(adata), [adata.var_names.get_indexer(genes) for genes in found.genes]
    return {
        "sets": len(found.genes),
        "genes": scoring.matched_precision(scoring.list_scores(scoring.logged(adata), positions), labels),
        "cells": scoring.matched_precision(found.cells.reindex(adata.obs_names), labels),
        **times,
    }


def run(label, method, *, again=False, compiles=False):
    RESULTS.mkdir(parents=True, exist_ok=True)
    if compiles:
        small = scenarios.programs(np.random.default_rng(0), 300, 500, n_programs=12)[0]
        small.obs["cell_type"] = "all"
        measure(method, small)
    for name in harness.few(scoring.LABELLED):
        path = RESULTS / f"{label}.{name}.json"
        if again or not path.exists():
            path.write_text(json.dumps({"data": name, "method": label, **measure(method, harness.real(name))}))
        print(path.read_text(), flush=True)


def cnmf():
    harness.require("cnmf")
    run("cNMF", by_cnmf)


def ica():
    run("ICA", by_ica)


def hotspot():
    harness.require("hotspot")
    run("Hotspot", by_hotspot, compiles=True)


def lamb_default():
    run("lamb", by_lamb, again=True, compiles=True)


def lamb_auto():
    run("auto", partial(by_lamb, threshold="auto"), again=True, compiles=True)


def tables():
    rows = pd.DataFrame([json.loads(path.read_text()) for path in RESULTS.glob("*.json")])
    if rows.empty:
        raise harness.Unavailable("No method has a result yet.")
    for column in rows.columns.drop(["data", "method"]):
        table = rows.pivot(index="data", columns="method", values=column).reindex(scoring.LABELLED)
        table.loc["mean"] = table.mean(skipna=False)
        print(f"\n{column}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    harness.run_parts([cnmf, ica, hotspot, lamb_default, lamb_auto, tables])
