"""Cells that a reference does not know, the size of a reference file, and cNMF's spectra as a reference.

python tests/benchmarks/transfer.py [unknown_types] [files] [spectra]

`spectra` needs the package cnmf.
"""

import harness  # isort: skip

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import numpy as np
import pandas as pd
from scenarios import thinned
from scipy.stats import mannwhitneyu, spearmanr
from usage_model import correlations

import lamb

LEFT_OUT = {
    "pbmc3k": [["B"], ["NK"], ["CD14+ Mono"], ["FCGR3A+ Mono"], ["DC"]],
    "baron_human": [["beta"], ["delta"], ["ductal"]],
    "kang_full": [["B", "B Activated"], ["NK"], ["CD16 Mono"]],
    "hashing_lines": [["KG1"]],
    "paul15": [["Basophils"]],
}
N_PROGRAMS = {"pbmc3k": 9, "baron_human": 16}


def auroc(high, low):
    return mannwhitneyu(high, low).statistic / (len(high) * len(low))


def unknown_types():
    """Search up to 4,500 cells without one type, and map that type with held-out cells of the others."""
    rows = {}
    for name, choices in harness.few(LEFT_OUT.items()):
        rng = np.random.default_rng(0)
        adata = harness.real(name)
        adata = adata[adata.obs["cell_type"].notna()]
        adata = adata[rng.permutation(adata.n_obs)[:4500]].copy()
        held_out = np.arange(adata.n_obs) < min(600, adata.n_obs // 4)
        for types in harness.few(choices):
            unknown = adata.obs["cell_type"].isin(types).to_numpy()
            reference = lamb.tl.coherent_sets(adata[~unknown & ~held_out], copy=True)
            parts = {"known": adata[held_out & ~unknown].copy(), "new": adata[unknown][:150].copy()}
            parts |= {f"thin {kind}": thinned(rng, part, 1 / 3) for kind, part in parts.items()}
            mapped = lamb.tl.fit_usage(ad.concat(parts, label="part", index_unique="-"), sets=reference, copy=True)
            values = dict(list(mapped.obs.groupby("part", observed=True)["lamb_unexplained"]))
            rows[name, types[0]] = {
                "AUROC": auroc(values["new"], values["known"]),
                "new thinned": auroc(values["thin new"], values["known"]),
                "known thinned": auroc(values["new"], values["thin known"]),
                "all thinned": auroc(values["thin new"], values["thin known"]),
                "null: thinned or not": auroc(values["thin known"], values["known"]),
                "null: with depth": spearmanr(values["known"], np.ravel(parts["known"].X.sum(axis=1)))[0],
                "known above 3": (values["known"] > 3).mean(),
            }
    print(pd.DataFrame(rows).T.round(3).to_string())


def files():
    for name in harness.few(["pbmc3k", "aml_vangalen"]):
        adata = harness.real(name)
        lamb.tl.coherent_sets(adata, batch_key="donor" if "donor" in adata.obs else None)
        with TemporaryDirectory() as folder:
            path = Path(folder, "reference.h5ad")
            lamb.io.write_reference(adata, path)
            print(f"{name}: {len(lamb.get.sets(adata))} sets, {path.stat().st_size / 1e6:.1f} MB")


def spectra():
    harness.require("cnmf")
    from cnmf import cNMF

    for name, k in harness.few(N_PROGRAMS.items()):
        adata = harness.real(name)
        adata = adata[:, np.ravel((adata.X > 0).sum(axis=0)) >= 3].copy()
        adata.X = adata.X.astype(np.float64)
        with TemporaryDirectory() as folder:
            adata.write_h5ad(Path(folder, "counts.h5ad"))
            run = cNMF(output_dir=folder, name="run")
            run.prepare(str(Path(folder, "counts.h5ad")), components=[k], n_iter=8, seed=1, max_NMF_iter=200)
            run.factorize()
            run.combine()
            run.consensus(k=k, density_threshold=0.5, show_clustering=False)
            compare_with_cnmf(adata, Path(folder, "run"))


def compare_with_cnmf(adata, folder):
    theirs = pd.read_csv(next(folder.glob("*.usages.*.txt")), sep="\t", index_col=0)
    theirs = theirs.div(theirs.sum(axis=1), axis=0)
    for kind in ("gene_spectra_tpm", "starcat_spectra", "spectra", "gene_spectra_score"):
        start = time.process_time()
        lamb.tl.fit_usage(adata, sets=next(folder.glob(f"*.{kind}.*.txt")))
        seconds = time.process_time() - start
        found = correlations(lamb.get.usage(adata, key="lamb_given"), theirs)
        print(f"{len(found)} programs, {kind}: median {np.median(found):.3f}, least {found.min():.2f}, {seconds:.1f} s")


if __name__ == "__main__":
    harness.run_parts([unknown_types, files, spectra])
