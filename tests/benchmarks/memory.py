"""Peak memory beside what the memory check asks for, in MB.

python tests/benchmarks/memory.py [real] [simulated]
"""

import harness  # isort: skip

import numpy as np
from panels import panel
from peaks import peak_of

import lamb


def calls(adata):
    adata.obs["part"] = [f"part_{j % 100}" for j in range(adata.n_obs)]
    genes = adata.var_names[adata.X.getnnz(axis=0) >= 10]
    lists = {f"list_{i}": list(genes[i % (len(genes) - 20) :][:20]) for i in range(harness.size(500, 5))}
    return {
        "fit_thresholds": lambda: lamb.tl.fit_thresholds(adata, key_added="fit", n_jobs=1),
        "score_sets, 500 lists": lambda: lamb.tl.score_sets(adata, lists, n_jobs=1),
        "test_sets, 100 batches": lambda: lamb.tl.test_sets(adata, lists, batch_key="part", n_jobs=1),
        "coherent_sets": lambda: lamb.tl.coherent_sets(adata, key_added="found", n_jobs=1),
        "coherent_sets, 2 threads": lambda: lamb.tl.coherent_sets(adata, key_added="found", n_jobs=2),
    }


def report(name, adata):
    small = panel(np.random.default_rng(0), 1100, 50, [15], lowest_rate=0.01)
    for call in harness.few(calls(small).values()):
        call()  # Compiling is not part of the peak.
    for what, call in calls(adata).items():
        peak = peak_of(call)
        print(f"{name} {adata.shape}, {what}: {peak.measured / 1e6:.0f} of {peak.asked / 1e6:.0f}", flush=True)


def real():
    report("pbmc3k", harness.real("pbmc3k"))


def simulated():
    report("simulated", panel(np.random.default_rng(0), harness.size(30_000, 500), 300, [20] * 3))


if __name__ == "__main__":
    harness.run_parts([real, simulated])
