"""Calls against labels, depth, planted programs and nulls, and what their constants do.

python tests/benchmarks/calls.py [labels] [depth] [transfer] [shapes] [nulls] [constants]
"""

import harness  # isort: skip

import time
import warnings
from functools import cache
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
from planted_states import ABSENT, GRADIENTS, STATES, f1, label_f1, planted
from scenarios import thinned

import lamb
from lamb._adata.steps import cuts
from lamb._core.stats import calls as rules

LABELLED = ("pbmc3k", "baron_human", "hashing_lines")
VARIED = {
    "_LOWEST_CUT": (0.1, 0.25),
    "_BANDWIDTH": (0.05, 0.1),
    "_HIGHEST_VALLEY": (0.5, 0.7),
    "_HIGHEST_GAP": (0.4, 0.6),
    "_LEAST_VALLEY_Z": (1, 3),
    "_MOST_EXCESS": (2, 6),
    "_LEAST_PREDICTED": (0.7, 0.9),
    "_LEAST_GAIN": (0.15, 0.3),
    "_MOST_PREDICTED_EXCESS": (10, 25),
}


def called(adata, key="lamb"):
    """Return the calls and each set's states."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No cell is on")
        lamb.tl.call_cells(adata, key=key)
    return lamb.get.calls(adata, key=key), lamb.get.sets(adata, key=key).set_index("set")["states"]


@cache
def searched(name, threshold):
    """Also return what the cuts were learnt from."""
    with mock.patch.object(cuts, "learn_cuts", wraps=cuts.learn_cuts) as learning:
        adata = lamb.tl.coherent_sets(harness.real(name), threshold=threshold, copy=True)
    return adata, learning.call_args.args


def labels():
    rows = {}
    for name in harness.few(LABELLED):
        for threshold in harness.few((0, "auto")):
            adata, (usage, supported) = searched(name, threshold)
            calls, states = called(adata)
            types = adata.obs["cell_type"]
            start = time.process_time()
            rules.learn_cuts(usage, supported)
            seconds = time.process_time() - start
            otsu = [rules.otsu_split(np.sort(column[np.isfinite(column)])) for column in usage.T]
            table = pd.crosstab(adata.obs["lamb_top"], types)
            rows[name, threshold] = {
                "sets": len(states),
                "two states": (states == rules.TWO_STATES).sum(),
                "F1": label_f1(calls, types),
                "two states alone": label_f1(calls & (states == rules.TWO_STATES), types),
                "Otsu": label_f1(usage > otsu, types),
                "top's main label": table.max(axis=1).sum() / types.notna().sum(),
                "seconds for the cuts": seconds,
            }
    print(pd.DataFrame(rows).T.round(3).to_string())


def depth():
    """Thin half of the cells and search, then call that half again at its full depth."""
    rows = {}
    for name in harness.few(LABELLED):
        for fraction in harness.few((1 / 2, 1 / 4)):
            rng = np.random.default_rng(0)
            adata = harness.real(name)
            half = rng.random(adata.n_obs) < 0.5
            mixed = lamb.tl.coherent_sets(thinned(rng, adata, np.where(half, fraction, 1)), copy=True)
            shallow, states = called(mixed)
            deep, _ = called(lamb.tl.fit_usage(adata[half].copy(), sets=mixed, copy=True))
            for kind, ids in states.groupby(states).groups.items():
                change = shallow.loc[half, ids].mean() - deep[ids].mean()
                rows[name, fraction, kind] = {
                    "sets": len(ids),
                    "on, thinned": shallow.loc[half, ids].mean().mean(),
                    "on, whole": deep[ids].mean().mean(),
                    "largest change": change.abs().max(),
                    "same call": (shallow.loc[half, ids] == deep[ids]).mean().mean(),
                }
    print(pd.DataFrame(rows).T.round(3).to_string())


def transfer():
    """Call T cells alone for the B cell set: mapped to a reference of other cells, and with usages of their own."""
    adata = harness.real("pbmc3k")
    held_out = np.arange(adata.n_obs) % 2 == 0
    reference = lamb.tl.coherent_sets(adata[~held_out].copy(), copy=True)
    t_cells = adata[held_out & adata.obs["cell_type"].isin(["Naive CD4 T", "Memory CD4 T", "CD8 T"])].copy()
    b_set = lamb.get.best_set(reference, "CD79A").iloc[0]
    lamb.tl.fit_usage(t_cells, sets=reference)
    print(f"{t_cells.n_obs} T cells, mapped: {called(t_cells)[0][b_set].mean():.2%} are on")
    with warnings.catch_warnings(action="ignore", category=lamb.LambWarning):
        lamb.tl.fit_usage(t_cells)
    calls, states = called(t_cells)
    print(f"refitted: {calls[b_set].mean():.2%} are on, and the set is '{states[b_set]}'")


def shapes():
    rows = []
    for strength, options in {"30 genes, 8-fold": {}, "15 genes, 5-fold": {"set_size": 15, "fold": 5}}.items():
        for seed in harness.few(range(5)):
            adata, lists = planted(STATES | GRADIENTS | ABSENT, seed, harness.size(2000, 300), 1000, **options)
            lamb.tl.fit_usage(adata, sets=lists)
            calls, states = called(adata, "lamb_given")
            for name in lists:
                row = {"program": strength, "shape": name, "on": calls[name].mean()}
                row |= {kind: states[name] == kind for kind in (rules.TWO_STATES, rules.GRADIENT, rules.NO_SIGNAL)}
                rows.append(row | ({"F1": f1(calls[name], adata.obs[name] > 0)[0]} if name in STATES else {}))
    print(pd.DataFrame(rows).groupby(["program", "shape"], sort=False).mean().round(3).to_string())


def nulls():
    """Give lists of random genes to real cells, and to counts without any program."""
    rng = np.random.default_rng(0)
    data = {f"noise, {n_cells} cells": planted({}, 0, n_cells, 1000)[0] for n_cells in harness.few((200, 2000))}
    data |= {name: harness.real(name) for name in harness.few((*LABELLED, "paul15"))}
    for name, adata in data.items():
        genes = adata.var_names[np.ravel((adata.X > 0).sum(axis=0)) >= 20]
        sizes = [3, 10, 30, 100] * harness.size(25, 2)
        lists = {f"random_{i}": list(rng.choice(genes, size, replace=False)) for i, size in enumerate(sizes)}
        calls, _ = called(lamb.tl.fit_usage(ad.AnnData(adata.X, var=adata.var), sets=lists, copy=True), "lamb_given")
        print(f"{name}: {calls.any().sum()} of {len(lists)} lists are on in any cell", flush=True)


def constants():
    rows = {}
    changes = [("defaults", {}), *((f"{name}={value}", {name: value}) for name in VARIED for value in VARIED[name])]
    for title, change in harness.few(changes, 2):
        rows[title] = {"two states": 0}
        for name in harness.few(LABELLED):
            adata, (usage, supported) = searched(name, 0)
            with mock.patch.dict(vars(rules), change):
                found = rules.learn_cuts(usage, supported)
            rows[title][name] = label_f1(usage > found.cut, adata.obs["cell_type"])
            rows[title]["two states"] += (found.states == rules.TWO_STATES).sum()
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    harness.run_parts([labels, depth, transfer, shapes, nulls, constants])
