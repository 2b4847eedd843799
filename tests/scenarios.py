"""Data with a known truth, and scoring against it, for the tests and the benchmarks."""

import itertools
import os
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, stats

import lamb

LEVELS = ("low", "medium", "high")
SETTINGS = [{"alpha": alpha, "tau": tau} for alpha, tau in itertools.product(LEVELS, LEVELS)]
DATA = Path(os.environ["LAMB_DATA"]) if os.environ.get("LAMB_DATA") else None


def wrap(values, **obs):
    n, d = values.shape
    return ad.AnnData(
        sparse.csr_matrix(values, dtype=np.float32),
        obs=pd.DataFrame(obs, index=[f"cell_{j}" for j in range(n)]),
        var=pd.DataFrame(index=[f"gene_{k}" for k in range(d)]),
    )


def names(positions):
    return {f"gene_{k}" for k in positions}


def planted_sets(adata):
    return [set(genes.index) for _, genes in adata.var.groupby("set", observed=True)]


def found_sets(adata, **options):
    lamb.tl.coherent_sets(adata, **options)
    return [set(genes) for genes in lamb.get.coherent_sets(adata).values()]


def recovery(found, truth):
    """Precision and recall, a row per true set, of the found set that is nearest by Jaccard index."""
    rows = []
    for true in truth:
        best = max(found, key=lambda genes: len(genes & true) / len(genes | true), default=set())
        rows.append([len(best & true) / max(len(best), 1), len(best & true) / len(true)])
    return np.array(rows)


def rates(rng, n_cells, n_genes):
    return np.outer(rng.gamma(2, 0.25, n_cells), 2 * rng.beta(2, 2, n_genes))


def overdispersed(rng, n_cells, n_genes=1500):
    """Independent negative binomial counts, whose zeros the threshold model does not fit."""
    expression, dispersion = rng.lognormal(-2, 1.5, n_genes), rng.lognormal(0, 1.2, n_genes)
    parts = []
    for depth in np.array_split(rng.lognormal(0, 0.7, n_cells), n_cells // 5000 + 1):
        zero = np.exp(-np.log1p(np.outer(depth, expression * dispersion)) / dispersion)
        parts.append(sparse.csr_matrix(rng.random(zero.shape) >= zero))
    return wrap(sparse.vstack(parts))


def blurred_echoes(rng):
    """Strong sets whose rarest genes are associated given them, too weakly for their rates to give that away."""
    rates = {"alpha": rng.lognormal(-3.5, 1.2, 2000), "tau": rng.lognormal(0, 0.5, 10_000)}
    shape = {"n_cells": 10_000, "n_genes": 2000, "correlations": [0.5, 0.55, 0.6, 0.65, 0.7], "set_size": 200}
    adata = lamb.datasets.simulate(**shape, **rates, rng=rng)
    return adata, planted_sets(adata)


def weak_to_saturated(rng):
    """Five sets of common genes, in enough cells for a background. The strongest has cells that detect all of it."""
    adata = lamb.datasets.simulate(n_cells=8000, correlations=[0.15, 0.3, 0.5, 0.7, 0.85], set_size=150, rng=rng)
    return adata, planted_sets(adata)


def exclusive_types(rng, n_cells=20_000):
    """Three types and other cells, so many that a type's members stay associated given its core."""
    kind, rate = rng.integers(4, size=n_cells), np.outer(rng.lognormal(0, 0.4, n_cells), rng.lognormal(-3, 1, 1000))
    markers = np.arange(120).reshape(3, 40)
    for which, genes in enumerate(markers):
        rate[np.ix_(kind == which, genes)] *= 6
    return wrap(rng.poisson(rate)), [names(genes) for genes in markers]


def sharing(rng, n_cells, n_genes=2000, size=100, rho=0.5):
    """Two sets with a fifth of their genes in common, which follow both."""
    first, second = np.arange(size), np.arange(size) + size * 4 // 5
    share = np.zeros((2, n_genes))
    share[0, first] = share[1, second] = 1
    share *= rho / np.maximum(share.sum(axis=0), 1)
    latent = rng.normal(size=(n_cells, 2)) @ np.sqrt(share)
    latent += rng.normal(size=latent.shape) * np.sqrt(1 - share.sum(axis=0))
    return wrap(stats.norm.logsf(latent) > -rates(rng, n_cells, n_genes)), [names(first), names(second)]


def rare_type(rng, n_cells, n_genes=2000, n_rare=100, size=15):
    """Markers that are all but off outside a few cells."""
    rate = rates(rng, n_cells, n_genes)
    rate[:n_rare, :size] *= 3
    rate[n_rare:, :size] *= 0.03
    return wrap(rng.poisson(rate)), [names(range(size))]


def shifted_batch(rng, n_cells, n_genes=2000, size=100):
    """One planted set, and the last 60 genes at four times their rate in one of three batches."""
    batch = rng.integers(3, size=n_cells)
    rate = rates(rng, n_cells, n_genes)
    rate[batch == 0, -60:] *= 4
    latent = rng.normal(size=rate.shape)
    latent[:, :size] = np.sqrt(0.5) * (latent[:, :size] + rng.normal(size=(n_cells, 1)))
    adata = wrap(stats.norm.logsf(latent) > -rate, batch=pd.Categorical.from_codes(batch, ["a", "b/c", "d"]))
    return adata, [names(range(size))]


def programs(rng, n_cells, n_genes=1500, size=40, n_programs=3):
    """Counts with log-normal program activity: a truth that does not come from the threshold model."""
    rate = np.outer(rng.lognormal(0, 0.4, n_cells), rng.lognormal(-1.2, 0.8, n_genes))
    activity = rng.lognormal(-0.5, 1, (n_cells, n_programs))
    rate[:, : size * n_programs] *= np.repeat(activity, size, axis=1)
    adata = wrap(rng.poisson(rate))
    adata.obsm["activity"] = activity
    return adata, [names(range(s * size, (s + 1) * size)) for s in range(n_programs)]


def thinned(rng, adata, fraction):
    """Keep each count of a CSR matrix with a probability, one for all cells or one per cell."""
    out = adata.copy()
    chance = np.repeat(np.broadcast_to(fraction, adata.n_obs), np.diff(adata.X.indptr))
    out.X.data = rng.binomial(adata.X.data.astype(int), chance).astype(adata.X.dtype)
    return out


def donors(seed, effect=1, paired=False, n_sets=100):
    """Six donors with their own level of each scored set, and a treatment that multiplies the first by `effect`."""
    rng = np.random.default_rng(seed)
    donor = np.repeat(np.arange(6), 100)
    treated = np.arange(600) % 2 == 0 if paired else donor < 3
    rate = rates(rng, 600, 10 * n_sets) * np.repeat(rng.lognormal(0, 0.3, (6, n_sets))[donor], 10, axis=1)
    rate[treated, :10] *= effect
    adata = wrap(rng.poisson(rate), donor=donor, treated=treated)
    lamb.tl.score_sets(adata, {s: adata.var_names[10 * s : 10 * s + 10] for s in range(n_sets)})
    return adata
