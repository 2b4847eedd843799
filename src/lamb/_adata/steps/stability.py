"""Repeating a search on random subsets of its cells."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lamb._adata.input import fitting
from lamb._adata.steps.searching import Search
from lamb._adata.store.additions import Additions
from lamb._adata.store.following import covariates_like, selection_of
from lamb._adata.store.result import Result
from lamb._blocks.run.progress import progress_bar
from lamb._core.search.overlap import jaccard

#: A set has returned if its best match has this Jaccard index.
_LEAST_JACCARD = 0.5


def resample(
    result: Result, n_resamples: int, fraction: float, rng: np.random.Generator, n_jobs: int | None
) -> Additions:
    """See `lamb.tl.set_stability`."""
    search = Search.stored(result.params)
    selection = selection_of(result)
    genes = selection.counts.genes
    gene_of_member = genes.get_indexer(pd.Index(result.members["gene"]))
    if n_absent := int((gene_of_member < 0).sum()):
        raise ValueError(f"{n_absent:,} members are no longer in the data. Use the AnnData from before it was subset.")
    member_rows = [np.flatnonzero(result.members["set"] == name) for name in result.ids]
    original = [gene_of_member[own] for own in member_rows]

    rows = np.flatnonzero(selection.cell_mask)
    covariates = covariates_like(result, result.adata, rows)
    best_jaccard = np.zeros((n_resamples, len(original)))
    member_returned = np.zeros((n_resamples, len(gene_of_member)))
    with (
        fitting.loaded(selection, n_jobs, covariates=covariates) as cells,
        progress_bar("Resampling", n_resamples, "search") as bar,
    ):
        for draw in range(n_resamples if original else 0):
            drawn = rng.permutation(len(rows)) < fraction * len(rows)
            fit = fitting.fit_part(selection, cells, rows, drawn)
            # The empty set comes first, so that it is the match of a set that nothing overlaps.
            found = [np.empty(0, np.int64)]
            found += [genes.get_indexer(fit.genes[new.genes]) for new in _with_kept_seeds(search, fit).run(fit).sets]
            overlap = jaccard(original, found)
            best_jaccard[draw] = overlap.max(axis=1)
            for own, match in zip(member_rows, overlap.argmax(axis=1), strict=True):
                member_returned[draw, own] = np.isin(gene_of_member[own], found[match])
            bar.update()
    return Additions(
        sets={"stability": (best_jaccard >= _LEAST_JACCARD).mean(axis=0), "jaccard": best_jaccard.mean(axis=0)},
        members={"stability": member_returned.mean(axis=0)},
        entries={"set_stability": {"n_resamples": n_resamples, "fraction": fraction}},
    )


def _with_kept_seeds(search: Search, fit: fitting.Fitted) -> Search:
    """Drop the seeds that have become too rare."""
    if search.seeds is None:
        return search
    kept = ([gene for gene in seed if gene in fit.genes] for seed in search.seeds)
    return replace(search, seeds=[seed for seed in kept if seed])
