from collections.abc import Sequence
from typing import Literal

import numpy as np
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import INPUT, documented
from lamb._adata.genesets.seeds import Seeds, matched_seeds
from lamb._adata.input.columns import Mask, covariate_names
from lamb._adata.input.selection import Source, select
from lamb._adata.input.threshold import AUTO, Threshold
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.discovery import discover
from lamb._adata.steps.searching import Search
from lamb._adata.store import writing
from lamb._adata.store.following import input_options


@keeps_warnings
@documented(INPUT)
def coherent_sets(
    adata: AnnData,
    *,
    method: Literal["refined", "paper"] = "refined",
    layer: str | None = None,
    use_raw: bool = False,
    threshold: Threshold = presets.ZERO,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    min_cells: int = 10,
    batch_key: str | Sequence[str] | None = None,
    depth: str | None = None,
    gene_symbols: str | None = None,
    covariates: str | Sequence[str] | None = None,
    fdr: float = 0.05,
    correction: Literal["by", "bh", "bonferroni"] = "by",
    min_size: int | None = None,
    seeds: Seeds | None = None,
    tightness: float = 0.75,
    max_rounds: int = 4,
    variance: Literal["pooled", "per_gene"] = "pooled",
    max_iter: int = 100,
    key_added: str = "lamb",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Find sets of genes that are detected together more often than each cell's depth explains.

    By default only zero against non-zero matters to the search. Counts and log-normalised values give the same sets.
    Give all genes: there is no need to select variable ones. The sets' :doc:`usages </usages>` are then fitted
    together.

    Parameters
    ----------
    adata
        Cells × genes: in memory, backed, lazy, or with a Dask array.
    method
        ``"refined"`` is calibrated for single-cell data; ``"paper"`` is the method as published.
    fdr
        The significance level of the tests in each update.
    correction
        Benjamini–Yekutieli, Benjamini–Hochberg or Bonferroni. Outside panels, the members of sets from levels are
        chosen by Benjamini–Hochberg under ``"by"`` too.
    min_size
        The fewest genes in a set's core. None is 4 for ``"refined"``, and 2 for ``"paper"`` and for the levels of
        a panel.
    seeds
        Gene names, or gene lists in any form of :doc:`/gene_lists`; None searches everything. ``"paper"``
        searches from these alone. ``"refined"`` adds them to its own seeds, and reports the set that holds each best.
    tightness
        A core gene needs this fraction of the core's mean association. Higher gives smaller, more specific
        cores. ``"refined"`` only.
    max_rounds
        The most rounds of searching. The first finds the main sets, the second those under them, and the rest subtle
        programs. 1 is the quick way to the main sets alone. ``"refined"`` only.
    variance
        The paper's σ² (``"pooled"``) or its s² (``"per_gene"``, slower). ``"paper"`` only.
    max_iter
        Give up a search that has not settled after this many updates.
    key_added
        Where the result goes. An earlier result under this key is replaced whole.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. With ``key_added="lamb"`` these are written:

        ``var["lamb_alpha"]``
            Each gene's rate, NaN if it was left out. With `batch_key` the cell-weighted mean, and
            the rates per batch in ``varm["lamb_alpha"]``.
        ``obs["lamb_tau"]``
            Each cell's depth, with mean 1, NaN if it was left out.
        ``obsm["lamb_scores"]``
            Cells × sets: 0 where no gene of the set is detected, 1 where as many are as the depth predicts,
            2 at three times that rate.
        ``obsm["lamb_usage"]``
            Cells × sets: how much of a cell each set explains, given the others. See :func:`lamb.get.usage`.
        ``obs["lamb_unexplained"]``
            How badly all sets together describe each cell. :doc:`/storage` lists every slot.
        ``uns["lamb"]``
            The tables ``"sets"`` and ``"members"``, ``"params"``, and an account of the run.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> list(lamb.get.coherent_sets(adata))
    ['set_0', 'set_1']
    """
    given = input_options(locals())
    keys = writing.check_writable(adata, key_added, copy)
    given["threshold"] = presets.threshold(threshold, method=method)
    selection = select(adata, Source(**given))
    search = Search(
        method=method,
        covariates=covariate_names(adata, covariates, np.flatnonzero(selection.cell_mask)) or None,
        fdr=fdr,
        correction=correction,
        min_size=min_size,
        seeds=matched_seeds(seeds, selection),
        tightness=tightness,
        max_rounds=max_rounds,
        variance=variance,
        max_iter=max_iter,
    ).checked()
    if given["threshold"] == AUTO and search.method == "paper":
        raise ValueError("method='paper' has no threshold='auto'. Give a number, or use method='refined'.")
    return discover(selection, search, keys, n_jobs).write(copy)
