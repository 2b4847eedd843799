"""Halve and double each tuning constant, and measure what changes. Prints the tables of docs/constants.md.

python tests/benchmarks/constants.py [search] [usages] [levels] [tree] [NAME[=value] ...] [data=NAME,NAME]

With names of constants, only those are varied, and only to the values that are given. `data` chooses the labelled data.
The constants are those of every module called `constants` in `lamb._core`. Those without a part of their own belong to
`search`.
"""

import harness  # isort: skip

import importlib
import pkgutil
import sys
import warnings
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import scenarios
import scoring
import subtle
from hidden_programs import plant
from internals import Fit
from nested import PROGRAMS, nested
from nested import SETTINGS as NESTED_SETTINGS
from scenarios import SETTINGS, planted_sets, recovery
from usage_model import correlations, drawn

import lamb
from lamb._core.tree.nesting import parents

PART_OF_PACKAGE = {"usage": "usages", "levels": "levels", "tree": "tree"}
#: Values that turn a rule off, where neither half nor double does.
OFF = {
    "CELLS_PER_DEGREE": 1,
    "VARIMAX_STEPS": 0,
    "NEAREST_GENES": 0,
    "LEAST_OF_BEST": 0,
    "STRICT_SLACK": 1,
    "FAINT_VARIANCE": 0,
    "MOST_AXES": 0,
    "MARGINAL_COHESION": 0,
    "OWN_VARIANCE": -100,
    "BACKGROUND_FRACTION": 100,
    "LEFT_BY_PROJECTION": 0,
}


def simulated(rng, **shape):
    adata = lamb.datasets.simulate(rng=rng, **shape)
    return adata, planted_sets(adata)


def nested_programs(rng):
    adata, genes = nested(rng)
    return adata, list(genes.values())


HARD = [
    lambda rng: simulated(rng, n_cells=3000, n_genes=200, correlations=[0.5], set_size=100),
    lambda rng: simulated(rng, n_cells=600, n_genes=900, correlations=[0.9] * 40, set_size=6, alpha="high"),
    lambda rng: scenarios.sharing(rng, 2000, 800),
    lambda rng: scenarios.rare_type(rng, 8000, 400, n_rare=40),
    scenarios.blurred_echoes,
    scenarios.exclusive_types,
    nested_programs,
]


class Change(NamedTuple):
    module: str
    name: str
    value: float

    @property
    def default(self):
        return getattr(importlib.import_module(self.module), self.name)


def modules_of(part):
    for module in pkgutil.walk_packages(lamb._core.__path__, "lamb._core."):
        *_, package, name = module.name.split(".")
        if name == "constants" and PART_OF_PACKAGE.get(package, "search") == part:
            yield importlib.import_module(module.name)


def other_values(name, default):
    values = [default / 2, default * 2]
    if 0 < default < 1:  # A fraction's odds are halved and doubled, so that it stays one.
        values = [float(f"{odds / (1 + odds):.2g}") for odds in np.multiply(default / (1 - default), [0.5, 2])]
    return values + ([OFF[name]] if name in OFF else [])


def changes_of(part):
    """List the changes that the command line asks for, or all."""
    chosen = [word.partition("=") for word in sys.argv[1:] if word[0].isupper()]
    changes = []
    for module in modules_of(part):
        for name, default in vars(module).items():
            if not name.isupper() or not isinstance(default, int | float):
                continue
            texts = [text for chosen_name, _, text in chosen if chosen_name == name]
            if chosen and not texts:
                continue
            values = [float(text) for text in texts if text] or other_values(name, default)
            changes += [Change(module.__name__, name, type(default)(value)) for value in values]
    if not changes:
        raise harness.Unavailable("None of the chosen constants is in this part.")
    return harness.few(changes, 2)


def labelled(*usual):
    """List the labelled data that the command line asks for, or the usual. Without real data, simulations remain."""
    chosen = [word.removeprefix("data=").split(",") for word in sys.argv[1:] if word.startswith("data=")]
    return [] if scenarios.DATA is None else harness.few(chosen[0] if chosen else usual)


def run_trial(job):
    """Prepare one trial, which returns a function that measures, and call that under each change."""
    number, trial, changes = job
    warnings.filterwarnings("ignore", category=lamb.LambWarning)
    measure = trial()
    rows = []
    for position, change in enumerate([None, *changes]):
        with mock.patch(f"{change.module}.{change.name}", change.value) if change else nullcontext():
            rows.append({"change": position, "trial": number, **measure()})
    return pd.DataFrame(rows)


def sweep(changes, trials, totals, means):
    """Tabulate the measures, with the defaults in row 0. `worst` is the largest loss of AP on one data set."""
    jobs = [(number, trial, changes) for number, trial in enumerate(trials)]
    rows = pd.concat(harness.on_all_cores(run_trial, jobs, n_tiny=len(jobs)))
    rows = rows.reindex(columns=["change", "trial", *totals, *means])
    by_change = rows.groupby("change")
    table = by_change[totals].sum().astype(int).join(by_change[means].mean())
    if "AP" in means:
        precision = rows.pivot(index="change", columns="trial", values="AP")
        table["worst"] = (precision - precision.loc[0]).min(axis=1)
    return table


def cells_of_row(row, formats):
    return [format(row[column], spec).replace("-0.00", "0.00").replace("-", "−") for column, spec in formats.items()]


def print_by_constant(changes, table, formats):
    """Print a row for each constant, with its results side by side in the order of its values."""
    print("| Constant | Values |", " | ".join(formats), "|")
    print("|---" * (2 + len(formats)) + "|")
    print("| defaults | |", " | ".join(cells_of_row(table.loc[0], formats)), "|")
    idle = []
    for name in dict.fromkeys(change.name for change in changes):
        own = {position: change for position, change in enumerate(changes, 1) if change.name == name}
        rows = [cells_of_row(table.loc[position], formats) for position in own]
        if all(row == cells_of_row(table.loc[0], formats) for row in rows):
            idle.append(f"`{name}`")
            continue
        columns = zip(*rows, strict=True)
        results = " | ".join(", ".join(texts) if len(set(texts)) > 1 else texts[0] for texts in columns)
        values = ", ".join(f"{change.value:.10g}" for change in own.values())
        print(f"| `{name}` = {next(iter(own.values())).default:.10g} | {values} | {results} |")
    print(f"\nThese change no figure: {', '.join(idle)}.")


def found_lists(adata, **options):
    lamb.tl.coherent_sets(adata, n_jobs=1, **options)
    return list(lamb.get.coherent_sets(adata).values())


def usage_precision(adata):
    return scoring.matched_precision(lamb.get.usage(adata), scoring.labels_of(adata))


def search_labelled(name):
    """Plant the subtle programs in labelled cells, so that one search is measured by both."""
    adata, truth = plant(np.random.default_rng(0), harness.real(name), subtle.PROGRAMS)

    def measure():
        lists = found_lists(adata)
        n_found = sum(max(subtle.purities(genes, lists), default=0) >= 0.5 for genes, _ in truth.values())
        return {"found": n_found, "sets": len(lists), "AP": usage_precision(adata)}

    return measure


def search_noise(seed):
    adata = scenarios.overdispersed(np.random.default_rng(seed), harness.size(2000, 300), 600)
    return lambda: {"noise": len(found_lists(adata))}


def search_weak(seed):
    adata, truth = simulated(np.random.default_rng(seed), correlations=[0.16, 0.2, 0.3], **SETTINGS[seed])
    return lambda: {"recall": recovery([set(genes) for genes in found_lists(adata)], truth)[:, 1].mean()}


def search_hard(seed):
    adata, truth = HARD[seed](np.random.default_rng(seed))

    def measure():
        leading = [set(genes[:10]) for genes in found_lists(adata)]
        found = {max(range(len(truth)), key=lambda t: len(genes & truth[t])) for genes in leading}
        return {"missed": len(truth) - len(found), "extra": len(leading) - len(found)}

    return measure


def search():
    changes = changes_of("search")
    trials = [partial(search_labelled, name) for name in labelled("pbmc3k", "paul15")]
    trials += [partial(search_hard, seed) for seed in harness.few(range(len(HARD)))]
    trials += [partial(search_noise, seed) for seed in harness.few(range(2))]
    trials += [partial(search_weak, seed) for seed in harness.few(range(0, len(SETTINGS), 4))]
    table = sweep(changes, trials, ["noise", "missed", "extra", "found", "sets"], ["recall", "AP"])
    formats = dict.fromkeys(["noise", "missed", "extra", "found", "sets"], ".0f") | {"recall": ".2f", "AP": ".3f"}
    print_by_constant(changes, table, formats)


def usages_labelled(name):
    adata = lamb.tl.coherent_sets(harness.real(name), n_jobs=1, copy=True)

    def measure():
        lamb.tl.fit_usage(adata, n_jobs=1)
        return {"AP": usage_precision(adata)}

    return measure


def usages_planted():
    """Fit more cells than the sample holds, in two batches, of which one has a program's genes as ambient RNA."""
    adata = drawn(n_cells=harness.size(8000, 400), batch_effect="ambient")
    truth = adata.obsm["truth"]
    second = (adata.obs["batch"] == "b").to_numpy()

    def measure():
        lamb.tl.fit_usage(adata, sets=adata.uns["lists"], batch_key="batch", key_added="lamb", n_jobs=1)
        usage = lamb.get.usage(adata).to_numpy()
        on = truth[:, 0] > 0
        return {
            "truth": correlations(usage, truth).mean(),
            "off": usage[truth == 0].mean() / usage[truth > 0].mean(),
            "batch": usage[on & second, 0].mean() / usage[on & ~second, 0].mean(),
        }

    return measure


def usages():
    changes = changes_of("usages")
    trials = [partial(usages_labelled, name) for name in labelled("pbmc3k", "paul15", "starmap_mpfc")]
    table = sweep(changes, [*trials, usages_planted], [], ["truth", "off", "batch", "AP"])
    print_by_constant(changes, table, {"truth": ".3f", "off": ".3f", "batch": ".2f", "AP": ".3f", "worst": ".2f"})


def levels_labelled(name):
    adata = harness.real(name)
    return lambda: {"sets": len(found_lists(adata, threshold="auto")), "AP": usage_precision(adata)}


def levels_noise():
    """Draw a deep panel of independent, overdispersed genes."""
    rng = np.random.default_rng(0)
    means = np.outer(rng.lognormal(0, 0.5, 2000), rng.lognormal(1, 1.5, 150))
    adata = scenarios.wrap(rng.poisson(rng.gamma(3, means / 3)))
    return lambda: {"noise": len(found_lists(adata, threshold="auto"))}


def levels():
    changes = changes_of("levels")
    trials = [partial(levels_labelled, name) for name in labelled("starmap_mpfc", "buettner_cellcycle")]
    table = sweep(changes, [*trials, levels_noise], ["noise", "sets"], ["AP"])
    print_by_constant(changes, table, {"noise": ".0f", "sets": ".0f", "AP": ".3f", "worst": ".2f"})


def tree_of(adata, cores):
    """Fit the thresholds once, and return the function that finds the parents of these lists."""
    fit = Fit(adata.X)
    located = [pd.Index(adata.var_names[fit.genes]).get_indexer(list(core)) for core in cores]
    return partial(parents, fit.cells, fit.alpha[:, 0], [core[core >= 0] for core in located])


def tree_labelled(name):
    adata = lamb.tl.coherent_sets(harness.real(name), n_jobs=1, copy=True)
    find = tree_of(adata, lamb.get.coherent_sets(adata, core_only=True).values())
    usual = find()

    def measure():
        found = find()
        return {"links": (found >= 0).sum(), "moved": (found != usual).sum()}

    return measure


def tree_planted(setting):
    adata, genes = nested(np.random.default_rng(0), **setting)
    find = tree_of(adata, map(sorted, genes.values()))
    planted = [list(PROGRAMS).index(parent) if parent else -1 for parent, *_ in PROGRAMS.values()]
    return lambda: {"wrong": (find() != planted).sum()}


def tree():
    changes = changes_of("tree")
    trials = [partial(tree_labelled, name) for name in labelled("pbmc3k", "paul15", "starmap_mpfc")]
    trials += [partial(tree_planted, setting) for setting in harness.few(NESTED_SETTINGS)]
    table = sweep(changes, trials, ["wrong", "links", "moved"], [])
    print_by_constant(changes, table, {"wrong": ".0f", "links": ".0f", "moved": ".0f"})


if __name__ == "__main__":
    harness.run_parts(
        [search, usages, levels, tree], [word for word in sys.argv[1:] if word.isalpha() and word.islower()]
    )
