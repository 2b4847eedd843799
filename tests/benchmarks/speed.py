"""Time and memory, against one dense float32 U.T @ U on the same cores.

python tests/benchmarks/speed.py [start_up] [pbmc3k] [pbmc3k_paper] [large] [million] [atac] [threads] [traffic]

Run each part in a process of its own, so that memory freed by one does not hide the next one's peak.
`million` writes a 10 GB file to LAMB_SCRATCH (default: the temporary folder), and reuses it.
"""

import harness  # isort: skip

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import psutil
from scenarios import planted_sets, recovery
from scipy.optimize import brentq

import lamb


def baseline(n_cells, n_genes):
    """Time the product on a part, and scale it by cells × genes²."""
    u = np.random.default_rng(0).random((min(n_cells, 10_000), min(n_genes, 15_000)), np.float32)
    times = []
    for _ in range(2):
        start = time.perf_counter()
        u.T @ u
        times.append(time.perf_counter() - start)
    return min(times) * n_cells * n_genes**2 / (u.shape[0] * u.shape[1] ** 2)


def measure(adata, **options):
    """Give a warm run's seconds, and the memory in use before it and at its peak, in GB."""
    warm_up = lamb.datasets.simulate(n_cells=300, n_genes=300, set_size=20, rng=0)
    lamb.tl.coherent_sets(warm_up, **options)
    process, done = psutil.Process(), threading.Event()
    used = [process.memory_info().rss]

    def watch():
        while not done.wait(0.02):
            used.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    lamb.tl.coherent_sets(adata, **options)
    done.set()
    return time.perf_counter() - start, used[0] / 1e9, max(used) / 1e9


def report(adata, **options):
    seconds, before, peak = measure(adata, **options)
    shape = int(adata.obs["lamb_tau"].notna().sum()), len(adata.uns["lamb"]["genes"])
    b = baseline(*shape)
    found = [set(genes) for genes in lamb.get.coherent_sets(adata).values()]
    print(f"{shape[0]:,} × {shape[1]:,}: {seconds:.1f} s = {seconds / b:.3f} B (B = {b:.1f} s), {len(found)} sets")
    print(f"peak {peak - before:.2f} GB above the input, {peak:.2f} GB in all")
    if "set" in adata.var:
        scores = recovery(found, planted_sets(adata))
        print("precision and recall: median", np.median(scores, axis=0).round(3), "least", scores.min(axis=0).round(3))


def planted(n_cells, n_genes, density, set_size=100, seed=0):
    """Thirty sets of correlation 0.2 to 0.7, with log-normal rates and depths. All seeds share the rates."""
    rng = np.random.default_rng(0)
    shape, depths = rng.lognormal(0, 1.2, n_genes), rng.lognormal(0, 0.5, 200)
    scale = brentq(lambda s: -np.expm1(-s * np.outer(depths, shape)).mean() - density, 1e-6, 10)
    rng = np.random.default_rng([1, seed])
    return lamb.datasets.simulate(
        n_cells=n_cells,
        n_genes=n_genes,
        correlations=np.linspace(0.2, 0.7, 30),
        set_size=set_size,
        alpha=scale * shape,
        tau=rng.lognormal(0, 0.5, n_cells),
        rng=rng,
    )


def million_file():
    path = Path(os.environ.get("LAMB_SCRATCH", tempfile.gettempdir())) / "lamb_million.h5ad"
    if not path.exists():
        partial = path.with_suffix(".partial")
        with h5py.File(partial, "w") as file:
            for seed in range(10):
                part = planted(100_000, 15_000, 0.08, seed=seed)
                if seed:
                    ad.io.sparse_dataset(file["X"]).append(part.X)
                else:
                    ad.io.write_elem(file, "X", part.X, dataset_kwargs={"chunks": (1 << 18,)})
            ad.io.write_elem(file, "var", part.var)
            ad.io.write_elem(file, "obs", ad.AnnData(shape=(1_000_000, 0)).obs)
        partial.rename(path)
    return path


def start_up():
    timed = "import time; {}; t = time.perf_counter(); {}; print(round(time.perf_counter() - t, 2))"
    run = "lamb.tl.coherent_sets(lamb.datasets.simulate(n_cells=300, n_genes=300, set_size=20, rng=0))"
    with tempfile.TemporaryDirectory() as cache:
        for what, code in (
            ("import lamb after scanpy", timed.format("import scanpy", "import lamb")),
            ("first call, compiling", timed.format("import lamb", run)),
            ("first call of a later process", timed.format("import lamb", run)),
        ):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache, "TQDM_DISABLE": "1"}
            print(what, subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip(), "s")


def pbmc3k():
    report(harness.real("pbmc3k"))


def pbmc3k_paper():
    report(harness.real("pbmc3k"), method="paper")


def large():
    report(planted(100_000, 15_000, 0.08))


def million():
    report(ad.read_h5ad(million_file(), backed="r"))


def atac():
    report(planted(20_000, 150_000, 0.02, set_size=300))


def threads():
    data = ("pbmc3k", harness.real("pbmc3k"), 5), ("30,000 × 15,000", planted(30_000, 15_000, 0.08), 1)
    for name, adata, repeats in data:
        one, two = np.median([[measure(adata, n_jobs=n_jobs)[0] for n_jobs in (1, 2)] for _ in range(repeats)], axis=0)
        print(f"{name}: {one:.1f} s with one thread, {two:.1f} s with two, {one / two:.2f} times faster")


def traffic():
    """Count the passes of a run, and the bytes of sums that one block contributes to them."""
    from dask.sizeof import sizeof

    from lamb._blocks.threads import ThreadCells

    original, passes, sizes = ThreadCells.sum_each, [], []

    def counting(cells, function, jobs, *rest, **options):
        def weighed(block, job):
            result = function(block, job)
            sizes.append(sizeof(result) / len(cells._blocks))
            return result

        passes.append(1)
        return original(cells, weighed, jobs, *rest, **options)

    ThreadCells.sum_each = counting
    lamb.tl.coherent_sets(planted(30_000, 15_000, 0.08))
    ThreadCells.sum_each = original
    print(f"{len(passes)} passes; each block's sums total {sum(sizes) / 1e9:.2f} GB")


if __name__ == "__main__":
    harness.run_parts([start_up, pbmc3k, pbmc3k_paper, large, million, atac, threads, traffic])
