"""``threshold="auto"``: sets in noise, and what it gains and costs on labelled data.

python tests/benchmarks/levels.py [noise] [odd_noise] [labelled]
"""

import harness  # isort: skip

import time
import warnings

import anndata as ad
import numpy as np
from scipy import sparse
from scoring import LABELLED, labels_of, matched_precision

import lamb

#: Cells, genes, the mean of the genes' log means, and how many matrices.
SHAPES = [
    (300, 6000, 3, 30),
    (300, 6000, 0, 20),
    (3000, 3000, 0, 10),
    (2000, 500, 1, 40),
    (10_000, 150, 0, 50),
    (10_000, 150, 3, 50),
    (3000, 30, 3, 100),
    (100_000, 800, 0, 2),
]
ODD_SHAPES = [(400, 1500, 2, 5), (5000, 100, 1, 5), (3000, 30, 2, 5)]


def independent_counts(rng, n_cells, n_genes, log_mean, spread=0.5, log_shape=1, shift=1):
    """Draw negative binomial genes that share nothing but the cells' sizes."""
    means = np.outer(rng.lognormal(0, spread, n_cells), rng.lognormal(log_mean, 1.5, n_genes)) * shift
    shape = rng.lognormal(log_shape, 0.8, n_genes)
    return rng.poisson(rng.gamma(shape, means / shape))


def log_normalised(values):
    return np.log1p(1e4 * values / np.maximum(values.sum(axis=1, keepdims=True), 1))


def found_by(values, obs=None, **options):
    """Tell whether zeros, and whether levels, gave any set."""
    adata = ad.AnnData(sparse.csr_matrix(values.astype(np.float32)), obs)
    lamb.tl.coherent_sets(adata, threshold="auto", n_jobs=1, **options)
    return np.isin(["zeros", "levels"], lamb.get.sets(adata)["found_by"])


def noise():
    print("cells, genes, log mean, matrices; those with a set from zeros, from levels")
    for *shape, repeats in harness.size(SHAPES, [(300, 100, 2, 2)]):
        drawn = (independent_counts(np.random.default_rng(seed), *shape) for seed in range(repeats))
        hits = sum(found_by(log_normalised(counts) if i % 2 else counts) for i, counts in enumerate(drawn))
        print(*shape, repeats, *hits, flush=True)


def odd_noise():
    def batches(rng, *shape):
        batch = np.arange(shape[0]) % 3
        counts = independent_counts(rng, *shape, shift=rng.lognormal(0, 0.7, (3, shape[1]))[batch])
        return found_by(counts, {"batch": batch.astype(str)}, batch_key="batch")

    def per_length(rng, *shape):
        return found_by(log_normalised(independent_counts(rng, *shape) / rng.lognormal(0, 0.6, shape[1])))

    kinds = {
        "three batches": batches,
        "sizes over 100-fold": lambda rng, *shape: found_by(independent_counts(rng, *shape, spread=1.2)),
        "very overdispersed": lambda rng, *shape: found_by(independent_counts(rng, *shape, log_shape=-1)),
        "Poisson": lambda rng, *shape: found_by(independent_counts(rng, *shape, log_shape=8)),
        "binary": lambda rng, *shape: found_by(independent_counts(rng, *shape) > 3),
        "log TPM": per_length,
    }
    warnings.filterwarnings("ignore", ".* cells are left out")
    print("kind, cells, genes, matrices; those with a set from zeros, from levels")
    for name, kind in kinds.items():
        for *shape, repeats in harness.size(ODD_SHAPES, [(300, 40, 2, 1)]):
            hits = sum(kind(np.random.default_rng(seed), *shape) for seed in range(repeats))
            print(name, *shape[:2], repeats, *hits, sep=", ", flush=True)


def labelled():
    warnings.filterwarnings("ignore", ".*threshold='auto'")
    lamb.tl.coherent_sets(harness.real("starmap_mpfc"), threshold="auto")  # Compiles.
    print("data; sets, matched AP of the usages, and CPU seconds, with threshold=0 and with 'auto'")
    for name in harness.few(LABELLED):
        adata, row = harness.real(name), []
        for threshold in (0, "auto"):
            start = time.process_time()
            lamb.tl.coherent_sets(adata, threshold=threshold, n_jobs=1)
            seconds, usage = time.process_time() - start, lamb.get.usage(adata)
            row.append(f"{usage.shape[1]} {matched_precision(usage, labels_of(adata)):.3f} {seconds:.1f}")
        print(name, *row, sep=" | ", flush=True)


if __name__ == "__main__":
    harness.run_parts([noise, odd_noise, labelled])
