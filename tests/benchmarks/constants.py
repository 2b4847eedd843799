"""Halve and double each tuning constant of the default method, and search noise, planted sets and labelled data.

python tests/benchmarks/constants.py [NAME=value ...]

With arguments, only those values are tried. Prints the table of docs/constants.md.
"""

import harness  # isort: skip

import sys
from unittest import mock

import numpy as np
import pandas as pd
import scenarios
import scoring
from internals import Fit
from nested import nested
from scenarios import SETTINGS, planted_sets, recovery

import lamb
from lamb._core.search.refined import constants, method
from lamb._core.stats.multiple_testing import MultipleTest

DEFAULTS = {name: value for name, value in vars(constants).items() if name.isupper()}
#: The last constant that each costly step depends on. Its result is reused while none up to that one has changed.
STEPS = {"strong_pairs": "PARTNERS", "principal_axes": "POWER_STEPS", "walk": "NEARLY_MET", "settle": "POOLED_PART"}
#: Values that turn a rule off, where neither half nor double does.
OFF = {
    "CELLS_PER_DEGREE": 1,
    "VARIMAX_STEPS": 0,
    "NEAREST_GENES": 0,
    "LEAST_PART": 0,
    "STRICT_SLACK": 1,
    "FAINT_VARIANCE": 0,
    "OWN_PART": -100,
    "BACKGROUND_PART": 100,
    "ECHO_INSIDE": 0,
    "REMAINDER_PART": -100,
}


def simulated(rng, **shape):
    adata = lamb.datasets.simulate(rng=rng, **shape)
    return adata, planted_sets(adata)


def rare_members(rng):
    rates = {"alpha": rng.lognormal(-4.7, 1.2, 3000), "tau": rng.lognormal(0, 0.5, 5000)}
    return simulated(rng, n_cells=5000, n_genes=3000, correlations=[0.45, 0.6, 0.7], set_size=300, **rates)


def nested_programs(rng):
    adata, genes = nested(rng)
    return adata, list(genes.values())


HARD = [
    lambda rng: simulated(rng, n_cells=8000, correlations=[0.15, 0.3, 0.5, 0.7, 0.85], set_size=150),
    lambda rng: simulated(rng, n_cells=3000, n_genes=200, correlations=[0.5], set_size=100),
    lambda rng: simulated(rng, n_cells=600, n_genes=900, correlations=[0.9] * 40, set_size=6, alpha="high"),
    lambda rng: scenarios.sharing(rng, 2000, 800),
    lambda rng: scenarios.rare_type(rng, 8000, 400, n_rare=40),
    rare_members,
    scenarios.blurred_echoes,
    scenarios.exclusive_types,
    nested_programs,
]


def trial(kind, which):
    """Make a matrix, and the function that judges its sets, which are given as columns of it."""
    if kind == "labelled":
        adata = harness.real(which)
        values, labels = scoring.logged(adata), scoring.labels_of(adata)
        return adata, lambda sets: {"AP": scoring.matched_precision(scoring.list_scores(values, sets), labels)}
    rng = np.random.default_rng(which)
    if kind == "noise":
        adata = (
            simulated(rng, correlations=[], **SETTINGS[which])[0]
            if which < 9
            else scenarios.overdispersed(rng, 20_000, 600)
        )
        return adata, lambda sets: {"noise": len(sets)}
    if kind == "weak":
        adata, truth = simulated(rng, correlations=[0.16, 0.2, 0.3], **SETTINGS[which])
        return adata, lambda sets: {"recall": recovery([*map(scenarios.names, sets)], truth)[:, 1].mean()}
    adata, truth = HARD[which](rng)

    def judge(sets):
        leading = [scenarios.names(genes[:10]) for genes in sets]
        found = {max(range(len(truth)), key=lambda t: len(genes & truth[t])) for genes in leading}
        return {"missed": len(truth) - len(found), "extra": len(sets) - len(found)}

    return adata, judge


def search(fit, change, results):
    def reusing(name):
        step, upstream = getattr(method, name), list(DEFAULTS)[: list(DEFAULTS).index(STEPS[name]) + 1]

        def wrapped(residuals, *rest):
            key = name, hash(residuals.loadings.tobytes())
            if not change:
                results[key] = step(residuals, *rest)
            return results[key] if key in results and change.keys().isdisjoint(upstream) else step(residuals, *rest)

        return wrapped

    options = {"test": MultipleTest("by", 0.05), "min_size": 4, "max_iter": 100, "tightness": 0.75, "max_rounds": 4}
    with (
        mock.patch.multiple(constants, **DEFAULTS | change),
        mock.patch.multiple(method, **{s: reusing(s) for s in STEPS}),
    ):
        return [
            fit.genes[s.genes]
            for s in method.find_sets(fit.cells, fit.alpha, seeds=None, covariates=None, **options).sets
        ]


def one_matrix(job):
    kind, which, changes = job
    adata, judge = trial(kind, which)
    fit, results, rows = Fit(adata.X), {}, []
    fit.cells.n_threads = 1
    for change in [{}, *changes]:
        sets = search(fit, change, results)
        label = " ".join(f"`{name}` = {value:g}" for name, value in change.items()) or "defaults"
        rows.append({"change": label, "data": which, "sets": len(sets) * (kind == "labelled"), **judge(sets)})
    return pd.DataFrame(rows)


def main():
    words = [word.split("=") for word in sys.argv[1:]]
    changes = [{name: type(DEFAULTS[name])(float(value))} for name, value in words] or [
        {name: type(value)(other)}
        for name, value in DEFAULTS.items()
        for other in (value / 2, value * 2, OFF.get(name))
        if other is not None
    ]
    matrices = {"labelled": scoring.LABELLED[::-1], "hard": range(len(HARD)), "noise": range(11), "weak": range(9)}
    jobs = [(kind, which, changes) for kind, every in matrices.items() for which in every]
    rows = pd.concat(harness.on_all_cores(one_matrix, jobs))
    by_change = rows.groupby("change", sort=False)
    precision = rows.dropna(subset="AP").pivot(index="change", columns="data", values="AP")
    table = by_change[["noise", "missed", "extra", "sets"]].sum().astype(int).join(by_change[["recall", "AP"]].mean())
    table["worst"] = (precision - precision.loc["defaults"]).min(axis=1)
    for change, row in table.iterrows():
        counts = f"{row.noise:.0f} | {row.recall:.2f} | {row.missed:.0f} | {row.extra:.0f} | {row.sets:.0f}"
        print(f"| {change} | {counts} | {row.AP:.3f} | {row.worst:+.2f} |")


if __name__ == "__main__":
    main()
