"""Time and memory, against one dense float32 U.T @ U on the same cores.

python tests/benchmarks/speed.py [start_up] [studies] [pbmc3k_paper] [tenfold] [large] [million] [atac] [threads]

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
import warnings
from contextlib import contextmanager

import anndata as ad
import h5py
import numpy as np
import psutil
from scenarios import planted_sets, recovery
from scipy import sparse
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

import lamb
from lamb._blocks.run.thread_cells import ThreadCells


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
    """Measure a run's seconds, and the memory in use before it and at its peak, in GB."""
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


@contextmanager
def counted_passes():
    """Count the passes over the blocks, and those of them that read the matrix. Packing it is the first of both."""
    passes, names = {"all": 1, "reading": 1}, ["collect", "_sum_each", "_replace_blocks", "_with_values"]
    originals = {name: getattr(ThreadCells, name) for name in names}

    def counting(name):
        def method(*arguments):
            passes["all"] += 1
            passes["reading"] += name == "_with_values"
            return originals[name](*arguments)

        return method

    for name in names:
        setattr(ThreadCells, name, counting(name))
    try:
        yield passes
    finally:
        for name, original in originals.items():
            setattr(ThreadCells, name, original)


def warm_up(**options):
    lamb.tl.coherent_sets(lamb.datasets.simulate(n_cells=1200, n_genes=300, set_size=20, rng=0), **options)


def report(adata, repeats=1, **options):
    """Time runs and B in turn, so that both meet the same load on the machine, and give the median of each."""
    warm_up(**options)
    runs = []
    for _ in harness.few(range(repeats)):
        with counted_passes() as passes:
            measured = measure(adata, **options)
        shape = int(adata.obs["lamb_tau"].notna().sum()), len(adata.uns["lamb"]["genes"])
        runs.append((*measured, baseline(*shape)))
    (seconds, _, _, b), (_, before, peak, _) = np.median(runs, axis=0), runs[0]
    ratios = [run[0] / run[-1] for run in runs]
    found = [set(genes) for genes in lamb.get.coherent_sets(adata).values()]
    print(f"{shape[0]:,} × {shape[1]:,}: {seconds:.1f} s = {seconds / b:.3f} B (B = {b:.1f} s), {len(found)} sets")
    print(f"single runs {min(ratios):.2f} to {max(ratios):.2f} B; ", end="")
    print(f"peak {peak - before:.2f} GB above the input, {peak:.2f} GB in all; passes: {passes}")
    if "set" in adata.var:
        scores = recovery(found, planted_sets(adata))
        print("precision and recall: median", np.median(scores, axis=0).round(3), "least", scores.min(axis=0).round(3))


def planted(n_cells, n_genes, density, set_size=100, seed=0):
    """Thirty sets of correlation 0.2 to 0.7, with log-normal rates and depths. All seeds share the rates."""
    n_cells, n_genes, set_size = harness.size((n_cells, n_genes, set_size), (200, 400, 10))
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
    path = harness.output_folder(os.environ.get("LAMB_SCRATCH", tempfile.gettempdir())) / "lamb_million.h5ad"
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
            ad.io.write_elem(file, "obs", ad.AnnData(shape=(10 * part.n_obs, 0)).obs)
        partial.rename(path)
    return path


def start_up():
    timed = "import time; {}; t = time.perf_counter(); {}; print(round(time.perf_counter() - t, 2))"
    run = "lamb.tl.coherent_sets(lamb.datasets.simulate(n_cells=300, n_genes=300, set_size=20, rng=0))"
    steps = [
        ("import lamb after scanpy", timed.format("import scanpy", "import lamb")),
        ("first call, compiling", timed.format("import lamb", run)),
        ("first call of a later process", timed.format("import lamb", run)),
    ]
    with tempfile.TemporaryDirectory() as cache:
        for what, code in harness.few(steps):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache, "TQDM_DISABLE": "1"}
            print(what, subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip(), "s")


def studies():
    for name in harness.few(["pbmc3k", "baron_human", "kang_full", "aml_vangalen"]):
        print(name, end=": ")
        adata = harness.real(name)
        lamb.tl.coherent_sets(adata.copy())  # Compiles for this type of matrix.
        report(adata, repeats=3)


def tenfold():
    """Draw counts from a rank-60 factorisation of a real study's, for as many cells as it has and for ten times."""
    from sklearn.decomposition import NMF

    real, rng = harness.real("aml_vangalen"), np.random.default_rng(0)
    totals = real.X @ np.ones(real.n_vars)
    scale = np.sqrt(np.ones(real.n_obs) @ real.X / real.n_obs)
    values = (sparse.diags(1 / totals) @ real.X @ sparse.diags(1 / np.maximum(scale, 0.1))).astype(np.float32)
    model = NMF(60, init="nndsvda", max_iter=40, tol=0, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        cells = model.fit_transform(values)
    genes = model.components_ * np.maximum(scale, 0.1)
    cells, genes = cells * genes.sum(axis=1), genes / genes.sum(axis=1, keepdims=True)
    cells *= (totals / cells.sum(axis=1))[:, None]

    def copy():
        """Draw each program's molecules, and then a gene for each."""
        rows = [np.repeat(np.arange(len(cells)), counts) for counts in rng.poisson(cells).T]
        columns = [rng.choice(len(p), len(r), p=p / p.sum()) for p, r in zip(genes.astype(float), rows, strict=True)]
        where = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_matrix((np.ones(len(where[0]), np.float32), where), shape=real.shape)

    copies = [copy() for _ in harness.few(range(10))]
    for count in harness.few([1, 10]):
        report(ad.AnnData(sparse.vstack(copies[:count], format="csr")))


def pbmc3k_paper():
    report(harness.real("pbmc3k"), method="paper")


def large():
    report(planted(100_000, 15_000, 0.08))


def million():
    report(ad.read_h5ad(million_file(), backed="r"))


def atac():
    report(planted(20_000, 150_000, 0.02, set_size=300))


def threads():
    """Also time the dense product with one thread and two, which shows how much the machine allows."""
    adata = harness.real("kang_full")
    lamb.tl.coherent_sets(adata)

    def both(n_jobs):
        with threadpool_limits(n_jobs):
            return measure(adata, n_jobs=n_jobs)[0], baseline(*harness.size((3000, 5000), (300, 500)))

    one, two = np.median([[both(n_jobs) for n_jobs in (1, 2)] for _ in harness.few(range(7))], axis=0)
    print(f"kang_full: {one[0]:.1f} s with one thread, {two[0]:.1f} s with two, {one[0] / two[0]:.2f} times faster")
    print(f"the dense product: {one[1] / two[1]:.2f} times faster")


if __name__ == "__main__":
    harness.run_parts([start_up, studies, pbmc3k_paper, tenfold, large, million, atac, threads])
