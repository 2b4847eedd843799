from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import fitting, options
from lamb._adata.input.selection import select
from lamb._adata.steps.searching import Search
from lamb._adata.store import reading, writing
from lamb._blocks.run.progress import progress_bar
from lamb._core.search.overlap import jaccard

#: A set has returned if its best match has this Jaccard index.
_RETURNED = 0.5


def set_stability(
    adata: AnnData,
    *,
    n_resamples: int = 10,
    fraction: float = 0.632,
    rng: int | np.random.Generator | None = None,
    key: str = "lamb",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Measure how often each set and member returns when the search is repeated on part of the cells.

    Cells are drawn without replacement, because the genes of a repeated cell would form a set.

    Parameters
    ----------
    adata
        An AnnData with sets, and the counts that they were found in.
    n_resamples
        How many times to search, each with the stored options.
    fraction
        The part of the cells in each search. The default is the part that a bootstrap sample holds.
    rng
        A seed or a generator.
    key
        The result's `key_added`.
    n_jobs
        As in :func:`~lamb.tl.coherent_sets`.

    Returns
    -------
    pandas.DataFrame
        A row per ``set``: ``stability``, the part of the searches in which a set had a Jaccard index of at least 0.5
        with it, and ``jaccard``, the mean index of its best match. Both become columns of ``uns[key]["sets"]``.
        ``uns[key]["members"]`` gets ``stability`` too: how often the best match held the gene.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.set_stability(adata, n_resamples=3, rng=0)["stability"].tolist()
    [1.0]
    """
    reading.record(adata, key, "searches")
    search = Search.stored(reading.params(adata, key))
    writing.check_writable(adata, key)
    params = {
        "n_resamples": options.whole_number("n_resamples", n_resamples, 1),
        "fraction": options.number("fraction", fraction, 0, 1),
    }
    selection = select(adata, reading.stored_source(adata, key, same_subset=True))
    sets, members = (reading.stored_table(adata, key, name) for name in ("sets", "members"))
    genes = selection.counts.genes
    if absent := int((~members["gene"].isin(genes)).sum()):
        raise ValueError(f"{absent:,} members are no longer in the data. Use the AnnData from before it was subset.")
    positions = genes.get_indexer(pd.Index(members["gene"]))
    original = [positions[members["set"] == name] for name in sets["set"]]

    rng, rows = np.random.default_rng(rng), np.flatnonzero(selection.cell_mask)
    covariates = reading.stored_covariates(adata, key, rows)
    best, held = np.zeros((n_resamples, len(sets))), np.zeros((n_resamples, len(members)))
    with (
        fitting.loaded(selection, n_jobs, covariates=covariates) as cells,
        progress_bar("Resampling", n_resamples, "search") as bar,
    ):
        for r in range(n_resamples if original else 0):
            fit = fitting.fit_part(selection, cells, rows, rng.permutation(len(rows)) < fraction * len(rows))
            found = [genes.get_indexer(fit.genes[s.genes]) for s in _with_kept_seeds(search, fit).run(fit).sets]
            found.insert(0, np.empty(0, np.int64))  # The match of a set that nothing touches.
            overlap = jaccard(original, found)
            best[r] = overlap.max(axis=1)
            held[r] = np.concatenate([np.isin(a, found[b]) for a, b in zip(original, overlap.argmax(1), strict=True)])
            bar.update()

    added = {"stability": (best >= _RETURNED).mean(axis=0), "jaccard": best.mean(axis=0)}
    writing.amend(adata, key, sets=added, members={"stability": held.mean(axis=0)}, set_stability=params)
    return reading.with_labels(sets[["set"]].assign(**added), adata, key)


def _with_kept_seeds(search: Search, fit: fitting.Fitted) -> Search:
    """Drop the seeds that have become too rare."""
    if search.seeds is None:
        return search
    kept = ([gene for gene in seed if gene in fit.genes] for seed in search.seeds)
    return replace(search, seeds=[seed for seed in kept if seed])
