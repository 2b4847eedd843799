"""Programs under the cell types: planted in real cells, and repeated in both halves of the untouched cells.

python tests/benchmarks/subtle.py [lamb_auto] [lamb_default] [rotated_pca] [cnmf] [data=NAME,NAME] [draws=3]

Each method runs on one thread, and prints a row for each data set.
lamb's parts also show how well `evidence` foretells that a set returns.
"""

import harness  # isort: skip

import contextlib
import io
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import peers
from hidden_programs import Program, plant
from scipy import stats
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

import lamb
from lamb._core.search.refined.axes import varimax

PROGRAMS = {
    "common": Program(50, 3, 0.2),
    "broad and weak": Program(150, 1.6, 0.3),
    "small": Program(10, 6, 0.1),
    "rare": Program(40, 20, 0.01, (0.25, 0.8)),
    "in one type": Program(40, 4, 0.08, in_one_type=True),
    "abundant": Program(25, 2, 0.2, (0.6, 1)),
}
#: Two lists are the same if their first so many genes have this Jaccard index.
LEADING_GENES = 20
SAME_LIST = 0.3
EVIDENCE_BINS = [0, 20, 100, 1000, np.inf]


def option(name, default):
    given = [word.partition("=")[2] for word in sys.argv[1:] if word.startswith(f"{name}=")]
    return given[0] if given else default


def by_lamb(adata, threshold):
    return peers.by_lamb(adata, threshold=threshold, n_jobs=1)


def by_rotated_pca(adata):
    """Rotate the first 100 principal axes of all but the rarest genes. Each gives a list.

    Square roots, less their trend in depth, find far more planted programs than logged values do.
    """
    counts = peers.expressed(adata)
    counts = counts[:, counts.X.getnnz(axis=0) > counts.n_obs / 100]
    log_depth = np.log1p(np.ravel(counts.X.sum(axis=1)))
    design = np.polynomial.legendre.legvander(stats.zscore(log_depth) / 3, 3).astype(np.float32)
    values = counts.X.astype(np.float32).sqrt().toarray()
    values -= design @ (np.linalg.pinv(design) @ values)
    values *= np.exp(-log_depth / 4)[:, None]
    values /= np.maximum(values.std(axis=0), 1e-9)
    axes = randomized_svd(values, min(100, *values.shape), n_oversamples=40, n_iter=7, random_state=0)[2].T
    for _ in range(3):
        axes = varimax(axes)
    axes *= np.sign((axes**3).sum(axis=0))
    lists = [list(counts.var_names[np.argsort(-axis)[:200]]) for axis in axes.T]
    return peers.Programs(lists, pd.DataFrame(values @ axes, counts.obs_names))


def quietly(method, adata):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return method(adata)


def purities(genes, lists):
    """Find a program's share of each list's first places: as many as it has genes, and at most 100."""
    places = max(min(len(genes), 100), 1)
    return [len(genes.intersection(ranked[:places])) / places for ranked in lists]


def planted_rows(method, adata, seed):
    """A program is found if it has half of some list's first places."""
    changed, truth = plant(np.random.default_rng(seed), adata, PROGRAMS)
    start = time.process_time()
    found = quietly(method, changed)
    seconds = time.process_time() - start
    cells = found.cells.reindex(adata.obs_names).fillna(0).to_numpy()
    for name, (genes, is_active) in truth.items():
        held = purities(genes, found.genes)
        is_found = max(held, default=0) >= 0.5
        precision = average_precision_score(is_active, cells[:, np.argmax(held)]) if is_found else 0
        yield {"program": name, "found": is_found, "cells": precision, "seconds": seconds}


def halves_table(method, adata, seed):
    """Make a row for each list of each half, which says whether it has a partner in the other half."""
    in_first = np.random.default_rng(seed).permutation(adata.n_obs) % 2 == 0
    halves = [adata[in_first].copy(), adata[~in_first].copy()]
    first, second = ([set(genes[:LEADING_GENES]) for genes in quietly(method, half).genes] for half in halves)
    jaccard = np.array([len(a & b) / len(a | b) for a in first for b in second]).reshape(len(first), len(second))
    partners = np.array(linear_sum_assignment(jaccard, maximize=True))
    partners = partners[:, jaccard[tuple(partners)] >= SAME_LIST]
    tables = []
    for half, lists, matched in zip(halves, (first, second), partners, strict=True):
        evidence = lamb.get.sets(half)["evidence"] if "lamb" in half.uns else np.nan
        tables.append(pd.DataFrame({"returns": np.isin(range(len(lists)), matched), "evidence": evidence}))
    return pd.concat(tables)


@threadpool_limits.wrap(1)
def report(method):
    seeds = harness.few(range(int(option("draws", 3))))
    all_lists = []
    for name in harness.few(option("data", "pbmc3k,paul15,kang_full,aml_vangalen").split(",")):
        adata = harness.real(name)
        planted = pd.DataFrame([row for seed in seeds for row in planted_rows(method, adata, seed)])
        lists = pd.concat([halves_table(method, adata, seed) for seed in seeds])
        all_lists.append(lists)
        missed = planted.loc[~planted["found"], "program"].value_counts().to_dict()
        print(
            f"{name}: found {planted['found'].mean():.2f}, cells {planted['cells'].mean():.2f}, "
            f"repeated {lists['returns'].sum() / 2 / len(seeds):.1f}, share {lists['returns'].mean():.2f}, "
            f"CPU seconds {planted['seconds'].min():.1f}, "
            f"AUROC of evidence {evidence_auroc(lists):.2f}; missed {missed}",
            flush=True,
        )
    lists = pd.concat(all_lists, ignore_index=True).dropna()
    if len(lists):
        by_evidence = lists.groupby(pd.cut(lists["evidence"], EVIDENCE_BINS), observed=True)["returns"]
        print(by_evidence.agg(["size", "mean"]).round(2).to_string())


def evidence_auroc(lists):
    known = lists.dropna()
    return roc_auc_score(known["returns"], known["evidence"]) if known["returns"].nunique() == 2 else np.nan


def lamb_auto():
    report(partial(by_lamb, threshold="auto"))


def lamb_default():
    report(partial(by_lamb, threshold=0))


def rotated_pca():
    report(by_rotated_pca)


def cnmf():
    harness.require("cnmf")
    report(partial(peers.by_cnmf, k=30))


if __name__ == "__main__":
    harness.run_parts([lamb_auto, lamb_default, rotated_pca, cnmf], [word for word in sys.argv[1:] if "=" not in word])
