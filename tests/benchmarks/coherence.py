"""The p-values and the power of `test_sets` when programs are present.

python tests/benchmarks/coherence.py [sizes] [designs] [weak] [power] [real]
"""

import harness  # isort: skip

import time

import numpy as np
from panels import free_lists, panel

import lamb


def report(name, list_sizes, repeats, count, options=None, **design):
    """Print how often `count` lists of free genes, in each of `repeats` matrices, are below each level."""
    repeats, count = harness.size((repeats, count), (1, 2))
    design["n_cells"] = harness.size(design["n_cells"], 200)
    tables = []
    for rng in map(np.random.default_rng, range(repeats)):
        adata = panel(rng, **design)
        lists = {name: genes for size in list_sizes for name, genes in free_lists(rng, adata, size, count).items()}
        tables.append(lamb.tl.test_sets(adata, lists, n_jobs=1, **(options or {}))["pval"].to_numpy())
    by_size = np.reshape(tables, (repeats, len(list_sizes), count)).swapaxes(0, 1)
    shares = (" / ".join(f"{100 * np.mean(p < level):.3g}" for level in (0.5, 0.05, 0.01)) for p in by_size)
    print(
        f"| {name} |", " | ".join(f"{size}: {text}" for size, text in zip(list_sizes, shares, strict=True)), flush=True
    )


def sizes():
    """A quarter of the genes are in five programs."""
    shapes = [(100, 50, 20), (200, 50, 20), (1000, 20, 50), (5000, 8, 125), (15_000, 4, 250)]
    for n_genes, repeats, count in harness.few(shapes):
        design = {"n_genes": n_genes, "programs": [n_genes // 20] * 5, "lowest_rate": min(0.15, 100 / n_genes)}
        report(n_genes, [5, max(n_genes // 25, 20), n_genes // 2], repeats, count, n_cells=2000, **design)


def designs():
    usual = {"n_cells": 2000, "n_genes": 200, "programs": [25, 25]}
    for name, change in {
        "no program": {"programs": []},
        "one program in half of the genes": {"programs": [100]},
        "eight programs in 60% of the genes": {"programs": [15] * 8},
        "200 cells": {"n_cells": 200},
        "20,000 cells": {"n_cells": 20_000},
        "overdispersed": {"dispersion": 0.5},
        "ten batches": {"n_batches": 10, "options": {"batch_key": "batch"}},
        "depth given, true": {"options": {"depth": "depth"}},
        "depth given, the total": {"options": {"depth": "total"}},
    }.items():
        repeats = 10 if name == "20,000 cells" else 25
        report(name, [5, 40, 75], repeats, 1000 // repeats, **usual | change)


def weak():
    """Programs around the strength at which they can first be told from noise."""
    for fold in (1.25, 1.5, 1.75, 2, 3):
        report(f"fold {fold}", [5, 40, 75], 25, 40, n_cells=2000, n_genes=200, programs=[25, 25], fold=fold)


def power():
    """One weak program, alone in the data."""
    for n_genes, size, fold in [(200, 10, 1.6), (200, 50, 1.3)]:
        panels = (panel(np.random.default_rng(seed), 1000, n_genes, [size], fold) for seed in harness.few(range(100)))
        p = [lamb.tl.test_sets(adata, {"mine": adata.var_names[:size]}, n_jobs=1)["pval"][0] for adata in panels]
        print(f"{size} of {n_genes} genes at fold {fold}: {np.mean(np.less(p, 0.05)):.0%} below 0.05", flush=True)


def real():
    adata, rng = harness.real("pbmc3k"), np.random.default_rng(0)
    usable = adata.var_names[adata.X.getnnz(axis=0) >= 10]
    lists = {i: rng.choice(usable, 60, replace=False) for i in range(harness.size(2000, 20))}
    ribosomal = lamb.tl.test_sets(adata, {"ribosomal": usable[usable.str.match(r"RP[LS]\d+$")]})
    start = time.process_time()
    p = lamb.tl.test_sets(adata, lists, n_jobs=1)["pval"]
    print(f"2,000 random lists: {np.mean(p < 0.05):.1%} below 0.05, in {time.process_time() - start:.1f} s of CPU")
    print(f"Ribosomal genes: z = {ribosomal['z'][0]:.0f}")


if __name__ == "__main__":
    harness.run_parts([sizes, designs, weak, power, real])
