"""The figures of docs/measurements/comparisons.md: null simulations, two real studies, and a large screen's time.

python tests/benchmarks/comparisons.py [nulls] [few_samples] [skewed] [kang] [papalexi] [large_screen]
"""

import harness  # isort: skip

import itertools
import time
import warnings
from unittest import mock

import numpy as np
from planted_studies import control_guides, screen, two_arms, with_kangs_donors, with_sets
from scipy import stats

import lamb
from lamb._core.stats.linear_model import Moments, mean_difference

KINDS = ("scores", "usage")
KNOCK_OUTS = ["IFNGR1", "IFNGR2", "JAK2", "STAT1"]


def uniformity(name, pval):
    pval = np.ravel(pval)
    pval = pval[np.isfinite(pval)]
    below = ", ".join(f"{(pval < level).mean():.2%} below {level}" for level in (0.5, 0.05, 0.001))
    print(f"{name}: {len(pval):,} p-values, {below}, KS distance {stats.kstest(pval, 'uniform').statistic:.3f}")


def nulls():
    """Twelve donors in two arms, which differ in something other than their sets."""
    rng = np.random.default_rng(0)
    trials = {
        "shares of 30% and 70%": ({"shares": (0.3, 0.7)}, {"within": "type"}),
        "batch and age": ({"nuisance": 0.4}, {"covariates": ["batch", "age"]}),
        "half the depth": ({"depth": 0.5}, {"covariates": "log_depth"}),
    }
    for name, (differences, remedy) in harness.few(trials.items()):
        studies = [with_sets(two_arms(rng, **differences), tool=lamb.tl.fit_usage) for _ in harness.few(range(20))]
        for study in studies:
            study.obs["log_depth"] = np.log(study.obs["lamb_tau"])
        for values, options in itertools.product(KINDS, ({}, remedy)):
            shared = {"sample_key": "donor", "values": values, **options}
            groups = [lamb.tl.rank_sets_groups(a, "arm", reference="control", **shared)["pval"] for a in studies]
            uniformity(f"{name}, {values}, {options}, arm", groups)
            traits = [lamb.tl.associate_sets(a, "dose", **shared)["pval"] for a in studies]
            uniformity(f"{name}, {values}, {options}, dose", traits)


def few_samples():
    """The linear model alone, on normal values of few samples, with covariates that differ between the sides."""
    rng = np.random.default_rng(0)
    for n_first, n_second, n_covariates in ((3, 3, 1), (4, 4, 2), (3, 12, 2), (10, 10, 3)):
        for spread in (1 / 3, 1, 3):
            pval = []
            for _ in harness.few(range(100)):
                first = Moments.of(rng.normal(1, 1, (n_first, n_covariates)), rng.normal(0, spread, (n_first, 500)))
                second = Moments.of(rng.normal(0, 1, (n_second, n_covariates)), rng.normal(size=(n_second, 500)))
                estimate = mean_difference(first, second)
                pval.append(2 * stats.t.sf(np.abs(estimate.t), estimate.freedom))
            uniformity(f"{n_first} and {n_second} samples, {n_covariates} covariates, spreads {spread:.1f} to 1", pval)


def skewed():
    """Guides without any effect, of about 100 cells each, that are spread unevenly over the batches."""
    adata = screen(np.random.default_rng(0), *harness.size((100_000, 1000), (3000, 30)), 20, 8)
    adata.obs["shuffled"] = np.random.default_rng(1).permutation(adata.obs["guide"])

    def report(name, groupby, **options):
        table = lamb.tl.rank_sets_groups(adata, groupby, values="usage", **options)
        uniformity(f"{name} ({(table['pval_adj'] < 0.05).sum()} at an FDR of 5%)", table["pval"])

    report("given the batch", "guide", reference="control", covariates="batch")
    report("shuffled", "shuffled", reference="control")
    report("shuffled, against the rest", "shuffled")
    with mock.patch("lamb._adata.steps.comparing_groups._SCREEN_RATIO", np.inf):
        report("shuffled, by Welch's test alone", "shuffled", reference="control")


def kang():
    adata = with_kangs_donors(harness.real("kang_full"))
    adata = adata[adata.obs["donor"].notna()].copy()
    lamb.tl.coherent_sets(adata)
    interferon = lamb.get.members(adata).query("gene == 'ISG15'").nlargest(1, "weight")["set"].item()
    options = {"sample_key": "donor", "within": "cell_type"}
    rng = np.random.default_rng(0)
    for values in KINDS:
        start = time.process_time()
        table = lamb.tl.rank_sets_groups(adata, "condition", reference="control", values=values, **options)
        rows = table[table["set"] == interferon]
        n_risen = ((rows["pval_adj"] < 0.05) & (rows["effect"] > 0)).sum()
        print(f"{values}: ISG15's set rises in {n_risen} of {len(rows)} types; {time.process_time() - start:.1f} s")

        # Control cells are dealt to two arms, with odds that depend on their type alone.
        controls = adata[adata.obs["condition"] == "control"].copy()
        types = controls.obs["cell_type"].cat.codes.to_numpy()
        pooled = []
        by_type = []
        for _ in harness.few(range(10)):
            controls.obs["arm"] = rng.random(controls.n_obs) < rng.choice([0.3, 0.7], types.max() + 1)[types]
            shared = {"sample_key": "donor", "reference": False, "values": values}
            pooled.append(lamb.tl.rank_sets_groups(controls, "arm", **shared)["pval"])
            by_type.append(lamb.tl.rank_sets_groups(controls, "arm", within="cell_type", **shared)["pval"])
        uniformity("  only the shares differ, all cells", pooled)
        uniformity("  only the shares differ, within types", by_type)


def papalexi():
    adata = harness.real("papalexi")
    warnings.filterwarnings("ignore", "With only .* genes")
    lamb.tl.coherent_sets(adata)
    rng = np.random.default_rng(0)
    for values in KINDS:
        options = {"reference": "non-targeting", "covariates": "batch", "values": values}
        table = lamb.tl.rank_sets_groups(adata, "perturbation", **options)
        effects = table.pivot(index="set", columns="group", values="effect")[KNOCK_OUTS]
        print(
            f"{values}: the four knock-outs' effects correlate at least {effects.corr().min(axis=None):.2f};", end=" "
        )
        print(f"each lowers most {set(effects.idxmin())}")
        uniformity("  control guides", control_guides(adata, values)["pval"])
        shuffled = adata.copy()
        pval = []
        for _ in harness.few(range(20)):
            by_batch = adata.obs.groupby(["perturbation", "batch"], observed=True)["guide"]
            shuffled.obs["guide"] = by_batch.transform(rng.permutation)
            pval.append(control_guides(shuffled, values)["pval"])
        uniformity("  the same, shuffled within batches", pval)


def large_screen():
    """2,000 guides, 50 sets and a million cells."""
    n_cells, n_guides = harness.size((1_000_000, 2000), (10_000, 120))
    for n_batches in harness.few([48, 250]):
        adata = screen(np.random.default_rng(0), n_cells, n_guides, 50, n_batches, n_hits=100)
        start = time.process_time()
        table = lamb.tl.rank_sets_groups(adata, "guide", reference="control", covariates="batch", values="usage")
        called = table[table["pval_adj"] < 0.05]
        guides = called["group"].str[1:].astype(int)
        is_planted = (guides < 100) & (guides % 50 == called["set"].str[1:].astype(int))
        print(f"{n_batches} batches: {time.process_time() - start:.0f} s of CPU;", end=" ")
        print(f"{is_planted.sum()} of 100 planted effects are called, and {(~is_planted).sum()} others")


if __name__ == "__main__":
    harness.run_parts([nulls, few_samples, skewed, kang, papalexi, large_screen])
