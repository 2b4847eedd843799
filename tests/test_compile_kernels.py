"""After `compile_kernels`, no call has anything left to compile."""

import logging
import subprocess
import sys
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
from scipy import sparse

import lamb
from lamb._blocks.jit.substitutes import SUBSTITUTES


def test_no_call_needs_more_code(tmp_path):
    # In a process of its own, because this one holds whatever the other tests have needed.
    done = subprocess.run([sys.executable, __file__], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, ""), done.stdout + done.stderr


def loaded():
    kernels = [function for function in SUBSTITUTES if hasattr(function, "signatures")]
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}


def storages(counts):
    for dtype in (np.float64, np.int32, np.int64, np.uint16, np.bool_):
        yield counts.astype(dtype)
        yield np.asfortranarray(counts.toarray().astype(dtype))
    yield counts.tocsc()
    yield np.broadcast_to(counts.toarray(), counts.shape)
    wide = sparse.csr_array(counts)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    yield wide
    yield counts.multiply(np.linspace(0.5, 2, counts.shape[1])).tocsr().log1p()


def make_calls():
    rng = np.random.default_rng(1)
    adata = lamb.datasets.simulate(n_cells=1100, n_genes=90, correlations=[0.9] * 3, set_size=12, tau="high", rng=1)
    adata.X = sparse.csr_matrix(adata.X, dtype=np.float32)
    adata.X.data += rng.poisson(1, adata.X.nnz)
    adata.obs["donor"] = rng.choice(list("abcd"), adata.n_obs)
    adata.obs["depth"] = np.asarray(adata.X.sum(axis=1)).ravel().astype(int)
    adata.obsm["spatial"] = rng.integers(999, size=(adata.n_obs, 2))
    few = adata[:200].copy()
    for matrix in storages(few.X):
        lamb.tl.coherent_sets(ad.AnnData(matrix), max_rounds=1)
    few.write_h5ad("few.h5ad")
    lamb.tl.coherent_sets(ad.read_h5ad("few.h5ad", backed="r"), threshold="auto")
    genes = list(adata.var_names[:12])
    for options in [
        {"method": "paper", "batch_key": "donor"},
        {"method": "paper", "seeds": genes[:1], "threshold": 1},
        {"seeds": [genes], "depth": "depth", "covariates": "donor", "tightness": 0, "min_size": 3},
        {"threshold": "auto", "batch_key": "donor", "mask_obs": rng.random(adata.n_obs) < 0.8},
        {},
    ]:
        lamb.tl.coherent_sets(adata, **options)
        lamb.tl.test_sets(adata, {"mine": genes})
        lamb.tl.score_sets(adata, {"mine": genes})
        lamb.tl.set_recurrence(adata, "donor")
        lamb.tl.latent_association(adata, genes=genes)
    lamb.tl.annotate_sets(adata, libraries={"mine": genes})
    lamb.tl.set_stability(adata, n_resamples=2, rng=0)
    lamb.tl.spatial_sets(adata, library_key="donor")
    lamb.tl.call_cells(adata)
    lamb.tl.rank_sets_groups(adata, "donor")
    lamb.get.best_set(adata, genes)
    lamb.get.network(adata)
    lamb.io.write_reference(adata, Path("reference.h5ad"))
    lamb.tl.fit_usage(few[:, 5:].copy(), sets=Path("reference.h5ad"))
    lamb.tl.fit_usage(few[:20].copy(), sets=adata)
    lamb.tl.edit_sets(adata, drop="set_0")


if __name__ == "__main__":
    # A kernel that falls back to numba's own compiler says so, at this level.
    handler = logging.StreamHandler(sys.stdout)
    handler.addFilter(lambda record: "the slow way" in record.getMessage())
    logging.getLogger("lamb").addHandler(handler)
    logging.getLogger("lamb").setLevel(logging.DEBUG)
    warnings.simplefilter("error", lamb.LambWarning)
    lamb.compile_kernels()
    before = loaded()
    assert before
    warnings.simplefilter("ignore", lamb.LambWarning)
    make_calls()
    for signature in sorted(loaded() - before):
        print(signature)
