"""Recurrence, the tree and traits, against planted truths, nulls and a real cohort."""

import time
from unittest import mock

import numpy as np
import pandas as pd
from harness import few, real, run_parts, size
from nested import PROGRAMS, SETTINGS, nested
from planted_cohorts import cohort, graded_donors
from scenarios import overdispersed
from scipy import stats

import lamb
from lamb._core.stats import recurrence as recurring

COHERENT = np.array([[1, 1, 1, 1, 1], [1, 1, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 0]], bool)


def timed(function, *args, **options):
    start = time.process_time()
    result = function(*args, **options)
    print(f"{function.__name__}: {time.process_time() - start:.1f} s of CPU")
    return result


def uniformity(name, pval):
    pval = np.ravel(pval)[np.isfinite(np.ravel(pval))]
    below = ", ".join(f"{(pval < level).mean():.4f} below {level}" for level in (0.05, 0.001))
    print(f"{name}: {len(pval):,} p-values, {below}, KS distance {stats.kstest(pval, 'uniform').statistic:.3f}")


def random_lists(adata, rng, genes, count=100):
    lists = {f"r{i}": rng.choice(genes, (5, 10, 50)[i % 3], replace=False) for i in few(range(count), 3)}
    lamb.tl.score_sets(adata, lists, key_added="random")
    lamb.tl.set_recurrence(adata, "donor", key="random", n_jobs=1)
    status, adjusted = (lamb.get.recurrence(adata, value=value, key="random") for value in ("status", "pval_adj"))
    significant, coherent = (adjusted <= 0.01).sum().sum(), (status == "coherent").sum().sum()
    print(f"random lists: of {status.size:,} pairs, {significant} are significant and {coherent} coherent")
    return lamb.get.recurrence(adata, value="pval", key="random")


def random_traits(adata, rng, count, per_cell=False, **options):
    donor = pd.factorize(adata.obs["donor"])[0]
    draws = rng.lognormal(size=(adata.n_obs, size(count, 2)))
    adata.obs = adata.obs[["donor", "lamb_tau"]].join(
        pd.DataFrame(draws if per_cell else draws[donor], adata.obs_names).add_prefix("x")
    )
    return lamb.tl.associate_sets(adata, list(adata.obs)[2:], **options)["pval"]


def recurrence():
    rng = np.random.default_rng(0)
    for n_genes in few([200, 2000]):
        adata = overdispersed(rng, 3750, n_genes)
        adata.obs["donor"] = np.repeat(np.arange(10), [50, 100, 200, 400, 1125] * 2)
        uniformity(f"noise, {n_genes} genes", random_lists(adata, rng, adata.var_names, 300))
    for fold, n_cells in few([(6, 250), (6, 80), (2, 250), (2, 80)]):
        statuses = []
        for _ in few(range(5)):
            adata, lists = cohort(rng, (n_cells,) * 5, fold=fold, depths=[1, 0.5, 2, 1, 1])
            lamb.tl.score_sets(adata, lists, key_added="lamb")
            lamb.tl.set_recurrence(adata, "donor", n_jobs=1)
            statuses.append(lamb.get.recurrence(adata).to_numpy())
        found = [
            pd.Series(np.array(statuses)[:, mask].ravel()).value_counts().to_dict() for mask in (COHERENT, ~COHERENT)
        ]
        print(f"{fold / 0.6:.1f}-fold, {n_cells} cells a sample: planted {found[0]}, others {found[1]}")


def traits():
    rng = np.random.default_rng(0)
    for n_donors in few([4, 8, 20]):
        adata = graded_donors(rng, n_donors, depth_spread=0.4)
        uniformity(f"{n_donors} donors", random_traits(adata, rng, 300, sample_key="donor"))
        uniformity(f"{n_donors} donors, within", random_traits(adata, rng, 300, per_cell=True, sample_key="donor"))
    uniformity("cells", random_traits(adata, rng, 300, per_cell=True))
    uniformity("cells, for a trait of donors", random_traits(adata, rng, 100))
    studies = [graded_donors(rng, 20, depth_spread=0.6, donor_spread=0) for _ in few(range(10))]
    uniformity("the donors' depth", [lamb.tl.associate_sets(a, "depth", sample_key="donor")["pval"] for a in studies])
    uniformity("the cells' depth", [lamb.tl.associate_sets(a, "lamb_tau")["pval"] for a in studies])


def tree():
    planted = {name: parent for name, (parent, *_) in PROGRAMS.items()}
    for setting in few(SETTINGS):
        right = {"given": 0, "searched": 0}
        for seed in few(range(3)):
            adata, genes = nested(np.random.default_rng(seed), **setting)
            lamb.tl.score_sets(adata, {name: sorted(part) for name, part in genes.items()}, key_added="given")
            lamb.tl.fit_usage(adata, key="given")
            lamb.tl.coherent_sets(adata, key_added="searched", n_jobs=1)
            for key in right:
                cores = lamb.get.coherent_sets(adata, key=key, core_only=True)
                program = {name: max(genes, key=lambda p: len(genes[p] & set(core))) for name, core in cores.items()}
                sets = adata.uns[key]["sets"]
                links = {(program[s], program.get(p, "")) for s, p in zip(sets["set"], sets["parent"], strict=True)}
                right[key] += len(links & planted.items())
        print(f"{setting}: of {3 * len(planted)} programs, in their planted place: {right}")


def constants():
    """Change one constant of recurrence at a time, and count the planted statuses that are still right."""
    study, lists = cohort(np.random.default_rng(0), (250,) * 5, n_genes=3000, fold=3, depths=[1, 0.5, 2, 1, 1])
    lamb.tl.score_sets(study, lists, key_added="lamb")
    for name, values in {"_BEST_GENES": (50, 300), "_LEAST_RECOVERED": (0.4, 0.7)}.items():
        for value in few(values):
            with mock.patch.object(recurring, name, value):
                lamb.tl.set_recurrence(study, "donor", n_jobs=1)
            print(f"{name} = {value}: {np.mean((lamb.get.recurrence(study) == 'coherent') == COHERENT):.0%} right")


def aml():
    adata, rng = real("aml_vangalen"), np.random.default_rng(0)
    lamb.tl.coherent_sets(adata)
    counts = timed(lamb.tl.set_recurrence, adata, "donor", n_jobs=1)
    sets = counts.assign(genes=[", ".join(genes[:4]) for genes in lamb.get.coherent_sets(adata).values()])
    print(sets.assign(parent=adata.uns["lamb"]["sets"]["parent"]).to_string())
    timed(lamb.pl.network, adata, n_jobs=1, show=False)
    genes = adata.uns["lamb"]["genes"]
    random_lists(adata, rng, genes.nlargest(1000, "alpha")["gene"])
    random_lists(adata, rng, genes["gene"])
    for values in ("scores", "usage"):
        uniformity(values, timed(random_traits, adata, rng, 200, sample_key="donor", values=values))


if __name__ == "__main__":
    run_parts([recurrence, traits, tree, constants, aml])
