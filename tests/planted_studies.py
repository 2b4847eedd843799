"""Studies and screens in which it is known which sets differ between the arms."""

import anndata as ad
import numpy as np
import pandas as pd
from scenarios import DATA, wrap

import lamb

SET_SIZE = 10


def two_arms(rng, n_donors=12, n_cells=120, n_sets=40, *, shares=(0.5, 0.5), depth=1.0, nuisance=0.0, fold=1.0):
    """Counts of donors in two arms, with two cell types that differ in every set. Each donor has its own levels.

    The treated arm has `shares[1]` of type "a" in place of `shares[0]`, `depth` times the counts, and `fold` times
    the first set in type "a". It is also older, and mostly in the second batch; both move every set by `nuisance`.
    """
    treated = np.arange(n_donors) % 2
    batch = np.where(np.arange(n_donors) < n_donors // 3, 1 - treated, treated)
    age = np.rint(50 + 10 * treated + rng.normal(0, 8, n_donors)).astype(int)
    donor_levels = rng.normal(0, 0.15, (n_donors, n_sets))
    for covariate in (batch, (age - 55) / 20):
        donor_levels += np.outer(covariate, rng.normal(0, nuisance, n_sets))

    donor = np.repeat(np.arange(n_donors), n_cells)
    is_a = rng.random(len(donor)) < np.array(shares)[treated[donor]]
    log_levels = donor_levels[donor] + rng.normal(0, 0.4, (len(donor), n_sets))
    log_levels += np.outer(is_a - 0.5, rng.choice([-1, 1], n_sets))
    log_levels[is_a & (treated[donor] == 1), 0] += np.log(fold)
    sizes = rng.lognormal(0, 0.3, len(donor)) * depth ** treated[donor]
    rates = np.outer(sizes, rng.lognormal(-1, 0.6, SET_SIZE * n_sets + 400))
    rates[:, : SET_SIZE * n_sets] *= np.repeat(np.exp(log_levels), SET_SIZE, axis=1)
    return wrap(
        rng.poisson(rates),
        donor=[f"d{d}" for d in donor],
        arm=np.array(["control", "treated"])[treated[donor]],
        dose=treated[donor] + rng.random(n_donors)[donor],
        type=np.where(is_a, "a", "b"),
        batch=np.array(["first", "second"])[batch[donor]],
        age=age[donor],
    )


def with_sets(adata, n_sets=40, tool=lamb.tl.score_sets):
    """Give the planted sets of `two_arms` to `score_sets`, or to `fit_usage`."""
    sets = {f"s{s}": adata.var_names[SET_SIZE * s : SET_SIZE * (s + 1)] for s in range(n_sets)}
    tool(adata, sets=sets, key_added="lamb", n_jobs=1)
    return adata


def screen(rng, n_cells, n_guides, n_sets, n_batches, *, n_hits=0):
    """A result with drawn usages and no counts. A twentieth of the cells are controls, and guides favour some batches.

    Every set differs between the batches. The sets run from common to rare. Each of the first `n_hits` guides
    triples one set.
    """
    small = with_sets(two_arms(rng, 2, 150, n_sets), n_sets, lamb.tl.fit_usage)
    guide = np.where(rng.random(n_cells) < 0.05, n_guides, rng.integers(n_guides, size=n_cells))
    batch = np.where(rng.random(n_cells) < 0.3, guide % n_batches, rng.integers(n_batches, size=n_cells))
    usage = rng.gamma(np.geomspace(2, 0.03, n_sets), 0.01, (n_cells, n_sets)).astype(np.float32)
    usage *= rng.lognormal(0, 0.2, (n_batches, n_sets)).astype(np.float32)[batch]
    hit = np.flatnonzero(guide < n_hits)
    usage[hit, guide[hit] % n_sets] *= 3
    obs = {
        "guide": pd.Categorical.from_codes(guide, [*(f"g{g}" for g in range(n_guides)), "control"]),
        "batch": pd.Categorical.from_codes(batch, [f"b{b}" for b in range(n_batches)]),
        "lamb_tau": rng.choice(small.obs["lamb_tau"], n_cells),
    }
    cells = pd.DataFrame(obs, index=np.arange(n_cells).astype(str))
    return ad.AnnData(obs=cells, obsm={"lamb_usage": usage}, uns=small.uns)


def with_kangs_donors(adata):
    donors = pd.read_csv(DATA / "kang_full_donors.csv", dtype=str).set_index("cell")["donor"]
    adata.obs["donor"] = donors.reindex(adata.obs_names).astype("category")
    return adata


def control_guides(adata, values):
    """Compare each non-targeting guide of the Papalexi screen with the other ones."""
    controls = adata[adata.obs["perturbation"] == "non-targeting"].copy()
    return lamb.tl.rank_sets_groups(controls, "guide", covariates="batch", values=values)
