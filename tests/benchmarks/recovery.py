"""Planted sets, found with default arguments.

python tests/benchmarks/recovery.py [weak_sets] [hard_cases]
"""

import harness  # isort: skip

import numpy as np
import pandas as pd
import scenarios
from scenarios import SETTINGS, found_sets, planted_sets, recovery

import lamb

CORRELATIONS = [0.125, 0.16, 0.2, 0.3, 0.5]


def one_setting(seed):
    adata = lamb.datasets.simulate(correlations=CORRELATIONS, rng=seed, **SETTINGS[seed % 9])
    return recovery(found_sets(adata, n_jobs=1), planted_sets(adata))


def weak_sets():
    """The paper's nine settings, five matrices each."""
    medians = np.median(harness.on_all_cores(one_setting, range(45)), axis=0)
    print(pd.DataFrame(medians, CORRELATIONS, ["precision", "recall"]).T.round(2))


def simulated(rng, **shape):
    adata = lamb.datasets.simulate(rng=rng, **shape)
    return adata, planted_sets(adata)


FIVE = {"correlations": [0.15, 0.3, 0.5, 0.7, 0.85], "set_size": 150}
CASES = {
    "five sets, 8,000 cells": lambda rng: simulated(rng, n_cells=8000, **FIVE),
    "five sets, 50,000 cells": lambda rng: simulated(rng, n_cells=50_000, **FIVE),
    "two sets sharing a fifth": lambda rng: scenarios.sharing(rng, 3000),
    "15 genes in 0.5% of 20,000 cells": lambda rng: scenarios.rare_type(rng, 20_000),
    "half of a 200-gene panel": lambda rng: simulated(rng, n_cells=3000, n_genes=200, correlations=[0.5], set_size=100),
    "one set beside a batch shift": lambda rng: scenarios.shifted_batch(rng, 3000),
}


def one_case(job):
    name, seed = job
    adata, truth = CASES[name](np.random.default_rng(seed))
    found = found_sets(adata, batch_key="batch" if "batch" in adata.obs else None, n_jobs=1)
    return len(found) == len(truth), *recovery(found, truth).min(axis=0)


def hard_cases(repeats=4):
    for name in harness.size(CASES, ["half of a 200-gene panel"]):
        exact, precision, recall = np.array(harness.on_all_cores(one_case, [(name, s) for s in range(repeats)])).T
        print(
            f"{name}: the right number of sets in {exact.sum():.0f} of {repeats}; "
            f"least precision {precision.min():.2f}, least recall {recall.min():.2f}",
            flush=True,
        )


if __name__ == "__main__":
    harness.run_parts([weak_sets, hard_cases])
