"""Sets in pure noise, and the p-values of noise genes against real sets.

python tests/benchmarks/calibration.py [noise] [under_programs] [echoes] [tails]
"""

import harness  # isort: skip

import warnings
from functools import partial

import numpy as np
import pandas as pd
from hidden_programs import HARD_NULLS, added_programs, strong_programs
from internals import Fit
from scenarios import SETTINGS, blurred_echoes, found_sets, overdispersed, sharing, weak_to_saturated
from scipy import sparse, stats

import lamb
from lamb._core.search.refined.profiles import profiles

LEVELS = (1e-2, 1e-3, 1e-4)
#: Matrices in which some genes of a set stay associated given its other genes.
ECHOES = {
    "mostly rare genes": blurred_echoes,
    "common genes, up to saturation": weak_to_saturated,
    "programs that add to the rates": added_programs,
    "two sets that share genes": partial(sharing, n_cells=2000, n_genes=800),
}


def pbmc_thresholds():
    adata = harness.real("pbmc3k")
    lamb.tl.fit_thresholds(adata)
    return adata.var["lamb_alpha"].dropna().to_numpy(), adata.obs["lamb_tau"].to_numpy()


def sets_in_noise(job):
    kind, seed = job
    if kind == "nine settings":
        adata = lamb.datasets.simulate(correlations=[], rng=seed, **SETTINGS[seed % 9])
    elif kind == "pbmc3k's thresholds":
        alpha, tau = pbmc_thresholds()
        shape = {"n_cells": len(tau), "n_genes": len(alpha)}
        adata = lamb.datasets.simulate(correlations=[], alpha=alpha, tau=tau, rng=seed, **shape)
    else:
        adata = overdispersed(np.random.default_rng(seed), int(kind.split()[-1]))
    return len(found_sets(adata, n_jobs=1))


def noise():
    repeats = {"nine settings": 180, "overdispersed 400": 40, "pbmc3k's thresholds": 20}
    repeats |= {"overdispersed 20000": 8, "overdispersed 100000": 2}
    for kind, count in harness.few(repeats.items(), 3):
        found = harness.on_all_cores(sets_in_noise, [(kind, seed) for seed in range(count)])
        print(f"{kind}: a set in {np.count_nonzero(found)} of {count} matrices", flush=True)


def extra_sets(job):
    kind, n_cells, threshold, seed = job
    adata, truth = strong_programs(np.random.default_rng(seed), harness.size(n_cells, 500), **HARD_NULLS[kind])
    with warnings.catch_warnings(action="ignore", category=lamb.LambWarning):
        return len(found_sets(adata, threshold=threshold, n_jobs=1)) - len(truth)


def under_programs():
    """Four strong programs, given which all genes are independent. Any fifth set is false."""
    for n_cells, threshold, repeats in ((5000, 0, 4), (5000, "auto", 2), (50_000, 0, 1)):
        jobs = [(kind, n_cells, threshold, 100 + seed) for kind in HARD_NULLS for seed in range(repeats)]
        extra = np.array(harness.on_all_cores(extra_sets, jobs))
        failed = [job[0] for job, count in zip(jobs, extra, strict=False) if count]
        print(f"{n_cells:,} cells, threshold {threshold}: not four sets in {len(failed)} of {len(extra)}", *failed)


def sets_beyond_the_planted(job):
    kind, seed = job
    adata, truth = ECHOES[kind](np.random.default_rng(seed))
    return len(found_sets(adata, n_jobs=1)) - len(truth)


def echoes():
    """Large planted sets, of which a part could come back as a set of its own."""
    for kind in harness.size(list(ECHOES), list(ECHOES)[-1:]):
        extra = harness.on_all_cores(sets_beyond_the_planted, [(kind, seed) for seed in range(1000, 1050)])
        print(f"{kind}: not the planted number of sets in {np.count_nonzero(extra)} of {len(extra)}", flush=True)


def tails():
    """Add independent genes to pbmc3k, and test them against the cores of its own sets."""
    repeats, n_noise = harness.size((40, 30_000), (1, 1000))
    adata = harness.real("pbmc3k")
    lamb.tl.coherent_sets(adata)
    first_round = lamb.get.sets(adata).query("round == 0")["set"]
    cores = [lamb.get.coherent_sets(adata, core_only=True)[name] for name in first_round]
    alpha, tau = pbmc_thresholds()
    below, total = np.zeros((len(cores), 3, len(LEVELS))), np.zeros(3)
    for seed in range(repeats):
        rates = np.random.default_rng(seed).choice(alpha, n_noise)
        added = lamb.datasets.simulate(
            n_cells=len(tau), n_genes=n_noise, correlations=[], alpha=rates, tau=tau, rng=seed
        ).X
        fit = Fit(sparse.hstack([adata.X, added], format="csr"))
        is_noise = fit.genes >= adata.n_vars
        stratum = np.digitize(added.getnnz(axis=0)[fit.genes[is_noise] - adata.n_vars], [30, 200])
        total += np.bincount(stratum, minlength=3)
        sets = [fit.positions(adata.var_names.get_indexer(core)) for core in cores]
        for s, tested in enumerate(profiles(fit.residuals(), sets)):
            p = stats.norm.sf(tested.z[is_noise])
            below[s] += np.column_stack([np.bincount(stratum, p <= level, 3) for level in LEVELS])
    ratio = below / total[:, None] / LEVELS
    columns = pd.MultiIndex.from_product([["in 10-29 cells", "30-199", "200 or more"], LEVELS])
    print(f"Observed over nominal rate, from {total.astype(int)} noise genes")
    print(pd.DataFrame(ratio.reshape(len(cores), -1), [core[0] for core in cores], columns).round(2).to_string())


if __name__ == "__main__":
    harness.run_parts([noise, under_programs, echoes, tails])
