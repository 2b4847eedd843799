"""Counts with strong programs and nothing else, and subtle programs to plant under them or in real cells."""

from dataclasses import dataclass

import numpy as np
from scenarios import names, wrap
from scipy import sparse


def strong_programs(rng, n_cells=5000, n_genes=1500, *, activity="graded", spread=1.0, dispersion=0.0, log_mean=-2):
    """Four programs of 80 genes, each with its own response. Given the activities, all genes are independent."""
    rate = np.outer(rng.lognormal(0, 0.45, n_cells), rng.lognormal(log_mean, 1.3, n_genes)).astype(np.float32)
    log_activity = {
        "graded": rng.normal(0, spread, (n_cells, 4)),
        "on and off": 2.3 * (rng.random((n_cells, 4)) < [0.05, 0.1, 0.2, 0.4]),
        "types": 3.0 * (rng.integers(5, size=(n_cells, 1)) == np.arange(4)),
    }[activity]
    folds = np.exp(np.repeat(log_activity, 80, axis=1) * rng.uniform(0.5, 1.5, 320))
    rate[:, :320] *= folds / np.sqrt(folds.mean(axis=0))
    if dispersion:
        rate *= rng.gamma(1 / dispersion, dispersion, rate.shape)
    return wrap(rng.poisson(rate)), [names(range(first, first + 80)) for first in range(0, 320, 80)]


def added_programs(rng, n_cells=6000, n_genes=2000):
    """Four weaker programs of 80 genes, which add to their genes' rates: little in most cells, and much in a few."""
    rate = np.outer(rng.lognormal(0, 0.45, n_cells), rng.lognormal(-2, 1.3, n_genes))
    folds = 1 + np.repeat(rng.lognormal(0, 1, (n_cells, 4)), 80, axis=1) * rng.uniform(0.5, 1.5, 320) ** 2
    rate[:, :320] *= folds / np.sqrt(folds.mean(axis=0))
    return wrap(rng.poisson(rate)), [names(range(first, first + 80)) for first in range(0, 320, 80)]


#: Options of `strong_programs`.
HARD_NULLS = {
    "graded": {},
    "very strong": {"spread": 1.8},
    "overdispersed": {"dispersion": 0.5},
    "on and off": {"activity": "on and off"},
    "exclusive types": {"activity": "types", "dispersion": 0.3},
    "deep": {"log_mean": 0, "dispersion": 0.2},
}


@dataclass(frozen=True)
class Program:
    """Some genes that are `fold` times as high in a `fraction` of the cells."""

    n_genes: int
    fold: float
    fraction: float
    #: The range of the genes' detection rates, before planting.
    detection: tuple[float, float] = (0.1, 0.6)
    #: Whether all its cells are of the commonest type.
    in_one_type: bool = False


def plant(rng, adata, programs):
    """Thin each program's genes outside its cells. Return a new AnnData, and each program's genes and cells."""
    counts = sparse.csc_matrix(adata.X, dtype=np.int64, copy=True)
    detection = counts.getnnz(axis=0) / adata.n_obs
    owner = np.full(adata.n_vars, -1)
    kept = np.ones((len(programs) + 1, adata.n_obs))
    truth = {}
    for position, (name, program) in enumerate(programs.items()):
        low, high = program.detection
        eligible = np.flatnonzero((owner < 0) & (low < detection) & (detection <= high))
        genes = rng.permutation(eligible)[: min(program.n_genes, len(eligible) // 2)]
        owner[genes] = position
        cells = np.arange(adata.n_obs)
        if program.in_one_type:
            types = adata.obs["cell_type"]
            cells = np.flatnonzero(types == types.value_counts().idxmax())
        n_active = min(round(program.fraction * adata.n_obs), len(cells) // 2)
        is_active = np.isin(np.arange(adata.n_obs), rng.permutation(cells)[:n_active])
        kept[position, ~is_active] = 1 / program.fold
        truth[name] = (set(adata.var_names[genes]), is_active)
    # The last row of `kept` serves the genes of no program.
    counts.data = rng.binomial(counts.data, kept[np.repeat(owner, np.diff(counts.indptr)), counts.indices])
    counts.eliminate_zeros()
    planted = adata.copy()
    planted.X = counts.tocsr().astype(np.float32)
    return planted, truth
