"""Labels, flags and matches in noise and on real data, and a catalogue's cost, for docs/measurements."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from harness import few, real, run_parts, size
from scenarios import DATA, overdispersed, wrap

import lamb
from lamb._adata.genesets.universes import Family, Universe
from lamb._core.stats.enrichment import overlaps

KEY = "lamb_given"


def random_lists(rng, genes, n_lists, sizes=(10, 200)):
    return {k: rng.choice(genes, rng.integers(*sizes), replace=False) for k in range(n_lists)}


def null_labels():
    """Test results of 30 random sets against GO, as `annotate_sets` does."""
    adata, rng = lamb.tl.coherent_sets(real("pbmc3k"), copy=True), np.random.default_rng(0)
    universe = Universe(adata.uns["lamb"]["genes"]["gene"], {})
    terms = universe.positions(Family.read(DATA / "genesets" / "go_bp_2021.gmt", "lamb", "go", None), "go")
    n_genes = len(universe.genes)
    results = (list(random_lists(rng, n_genes, 30, (5, 51)).values()) for _ in range(size(300, 3)))
    labelled = [len(overlaps(sets, terms, np.zeros(n_genes), 0.05).first) > 0 for sets in results]
    print(f"results with any term: {sum(labelled)} of {len(labelled)}")


def null_matches():
    """Match 200 random lists, drawn from all genes or the most detected, to a real run."""
    adata, rng = lamb.tl.coherent_sets(real("pbmc3k"), copy=True), np.random.default_rng(0)
    genes = adata.uns["lamb"]["genes"].sort_values("alpha", ascending=False)["gene"].to_numpy()
    for among in (len(genes), 3000, 1000, 500):
        runs = [lamb.tl.match_sets(random_lists(rng, genes[:among], 200), adata) for _ in range(size(40, 1))]
        print(f"from the top {among} genes, calls with any match: {sum(r['match'].notna().any() for r in runs)} of 40")


def null_flags():
    """Flag random lists: by their scores in overdispersed noise, and by their names among a real data set's."""
    rng, names = np.random.default_rng(0), real("aml_vangalen").var_names
    for n_cells in few([200, 2000]):
        adata = overdispersed(rng, n_cells, size(4000, 500))
        adata.var_names = rng.choice(names, adata.n_vars, replace=False)
        adata.obs["batch"] = rng.choice(list("abcd"), n_cells, p=[0.6, 0.25, 0.1, 0.05])
        lamb.tl.score_sets(adata, random_lists(rng, adata.var_names, size(2000, 30), (4, 60)))
        lamb.tl.annotate_sets(adata, key=KEY)
        print(n_cells, "cells, flags on 2,000 lists:", adata.uns[KEY]["flag_evidence"]["flag"].value_counts().to_dict())


def planted_flags():
    """Search a program that lies in one of three batches and one that does not, with and without `batch_key`."""
    rng, batch = np.random.default_rng(0), np.repeat(list("abc"), 500)
    mean = np.outer(rng.lognormal(0, 0.4, 1500), rng.uniform(0.1, 0.6, 600))
    shared = rng.random(1500) < np.repeat([0.03, 0.3, 0.6], 500)
    for k, on in enumerate([(batch == "b") & (rng.random(1500) < 0.3), shared]):
        mean[:, 30 * k : 30 * k + 30] *= np.where(on, 5, 0.2)[:, None]
    adata = wrap(rng.poisson(mean), batch=batch)
    for batch_key in (None, "batch"):
        lamb.tl.coherent_sets(adata, batch_key=batch_key)
        lamb.tl.annotate_sets(adata)
        print(batch_key, lamb.get.sets(adata)[["label", "flags"]].to_numpy().tolist())


def real_flags():
    adata = lamb.tl.coherent_sets(real("aml_vangalen"), copy=True)
    start = time.process_time()
    lamb.tl.annotate_sets(adata, libraries=DATA / "genesets" / "3ca_metaprograms_v2023.2.gmt", batch_key="donor")
    sets = lamb.get.sets(adata)
    print(f"{time.process_time() - start:.1f} s; {len(sets)} sets, {(sets['term'] != '').sum()} with a term")
    print(adata.uns["lamb"]["flag_evidence"]["flag"].value_counts().to_dict())


def conditions():
    """Search the conditions of kang_full apart, and see whether each cell type's best sets are matched."""
    adata, runs, best = real("kang_full"), [], []
    for _, cells in adata.obs.groupby("condition", observed=True):
        runs.append(run := lamb.tl.coherent_sets(adata[cells.index].copy(), copy=True))
        types = pd.get_dummies(run.obs["cell_type"])
        best.append(types.apply(lambda kind, run=run: lamb.get.scores(run).corrwith(kind.astype(float))))
    table = lamb.tl.match_sets(*runs).dropna(subset="match")
    table["type"], table["match_type"] = (
        fit.idxmax(axis=1)[table[side]].to_numpy() for fit, side in zip(best, ("set", "match"), strict=True)
    )
    print(table.to_string())
    partner = table.set_index("set")["match"]
    for kind, name in best[0].idxmax().items():
        r = best[1][kind].get(partner.get(name), np.nan)
        print(f"{kind}: {name}, r = {best[0][kind].max():.2f}; its match, r = {r:.2f}")
    print(f"{len(table)} matches of {len(best[0])} and {len(best[1])} sets;", end=" ")
    print(f"{(table['type'] == table['match_type']).sum()} follow the same cell type most")


def catalogue():
    """Score all of GO."""
    adata = real("pbmc3k")
    terms = DATA / "genesets" / size("go_bp_2021.gmt", "hallmark_v7.0.gmt")
    lamb.tl.score_sets(adata, {"warm": adata.var_names})
    for n_batches in few([1, 10, 100]):
        adata.obs["batch"] = (np.arange(adata.n_obs) % n_batches).astype(str)
        start = time.process_time()
        lamb.tl.score_sets(adata, terms, batch_key="batch", n_jobs=1)
        print(f"{n_batches} batches: {time.process_time() - start:.1f} s of CPU")
    tracemalloc.start()
    lamb.tl.score_sets(adata, terms, n_jobs=1)
    result = lamb.get.scores(adata, key=KEY).to_numpy()
    print(f"peak {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB for {result.shape} scores")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Low coverage")
    run_parts([null_labels, null_matches, null_flags, planted_flags, real_flags, conditions, catalogue])
