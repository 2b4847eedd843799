"""The default method on labelled public data.

python tests/benchmarks/real_data.py [rna] [other_kinds]
"""

import harness  # isort: skip

import time

import numpy as np
import pandas as pd
import scoring

import lamb


def lists_of(adata, **options):
    lamb.tl.coherent_sets(adata, **options)
    return list(lamb.get.coherent_sets(adata).values())


def rna():
    """Score all cells, and sets found in random 85% of them, which shows how much of a figure is luck."""
    rows = {}
    for name, column in harness.few(scoring.RNA.items()):
        adata = harness.real(name)
        rows[name] = scoring.summary(adata, lists_of(adata), column)
        for seed in harness.few(range(3)):
            part = np.random.default_rng(seed).random(adata.n_obs) < 0.85
            lists = lists_of(adata, mask_obs=part)
            rows[name][f"AP, part {seed}"] = scoring.summary(adata, lists, column)["label AP"]
    table = pd.DataFrame(rows).T
    print(pd.concat([table, table.agg(["mean", "sum"])]).round(3).to_string())


def other_kinds():
    for name, column, min_cells in (("atac_granja_bmmc", "cell_type", 100), ("newsgroups", "newsgroup", 120)):
        adata, start = harness.real(name), time.perf_counter()
        lists = [genes[: scoring.N_GENES] for genes in lists_of(adata, min_cells=harness.size(min_cells, 10))]
        seconds = time.perf_counter() - start
        precision = scoring.label_precision(adata, lists, column).mean()
        print(f"{name}: {len(lists)} sets in {seconds:.0f} s, label AP {precision:.3f}", flush=True)


if __name__ == "__main__":
    harness.run_parts([rna, other_kinds])
