from collections.abc import Sequence
from typing import Literal

import numpy as np
from anndata import AnnData

from lamb._adata.checks import count_checks, design
from lamb._adata.checks.threshold_advice import advise_on_threshold
from lamb._adata.genesets.seeds import Seeds, matched_seeds
from lamb._adata.input import fitting
from lamb._adata.input.columns import Mask, covariate_names
from lamb._adata.input.selection import Source, select
from lamb._adata.input.threshold import AUTO, Threshold
from lamb._adata.messages import listing
from lamb._adata.steps import usages
from lamb._adata.steps.searching import Search
from lamb._adata.store import tables, writing
from lamb._core import logger
from lamb._core.model.scores import activity_scores
from lamb._core.tree.nesting import parents

#: How many columns per cell the memory check expects of a search: a score and a usage for each of 50 sets.
_USUAL_COLUMNS = 100


def coherent_sets(
    adata: AnnData,
    *,
    method: Literal["refined", "paper"] = "refined",
    layer: str | None = None,
    use_raw: bool = False,
    threshold: Threshold = 0,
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

    Only zero against non-zero matters to the search, so counts and log-normalised values give the same sets. Give all
    genes: there is no need to select variable ones. The sets' :doc:`usages </usages>` are then fitted together.

    Parameters
    ----------
    adata
        Cells × genes: in memory, backed, lazy, or with a Dask array.
    method
        ``"refined"`` is calibrated for single-cell data; ``"paper"`` is the method as published.
    layer
        The layer that holds the counts. None is ``X``.
    use_raw
        Take the counts from ``adata.raw``.
    threshold
        A gene is detected in a cell where its value is above this. ``"auto"`` finds the same sets as 0, and adds
        those that only expression levels show. Use it for imaging panels and deeply read cells: see :doc:`/levels`.
    mask_var
        The genes to use: a boolean array or Series, or the name of such a column of ``var``.
    mask_obs
        The cells to use, likewise.
    min_cells
        Leave out genes that are detected, or missed, in fewer cells.
    batch_key
        A column of ``obs``, or several, whose combinations are the batches. Each gene gets a rate per batch, so that
        a shift between batches is no association. A condition that is made of whole batches is removed with them.
    depth
        A column of ``obs`` with each cell's size, such as its total counts, to use in place of the fitted depth.
    gene_symbols
        A column of ``var`` whose values name the genes in `seeds`, and in what :mod:`lamb.get` and later tools show.
    covariates
        Numeric or categorical columns of ``obs`` whose effect is removed before the search. Whole numbers with
        few distinct values count as categories. ``"refined"`` only.
    fdr
        The level of the tests in each update.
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
        The most searches; each later one looks under the sets found before. ``"refined"`` only.
    variance
        The paper's σ² (``"pooled"``) or its s² (``"per_gene"``, slower). ``"paper"`` only.
    max_iter
        Give up a search that has not settled after this many updates.
    key_added
        Where the result goes. An earlier result under this key is replaced whole.
    n_jobs
        The number of threads. None uses all the cores that the process may use. It never changes the result.
    copy
        Write to a copy of `adata`, and return that.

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
    keys = writing.check_writable(adata, key_added, copy)
    source = Source(layer, use_raw, threshold, mask_var, mask_obs, min_cells, batch_key, depth, gene_symbols)
    selection = select(adata, source)
    columns = covariate_names(adata, covariates, np.flatnonzero(selection.cell_mask)) or None
    starts = matched_seeds(seeds, selection)
    search = Search(
        method, columns, fdr, correction, min_size, starts, tightness, max_rounds, variance, max_iter
    ).checked()
    if threshold == AUTO and search.method == "paper":
        raise ValueError("method='paper' has no threshold='auto'. Give a number, or use method='refined'.")

    fewest = min(search.min_size, 4)
    with fitting.fitted(selection, n_jobs, fewest_genes=fewest, n_sets=_USUAL_COLUMNS, covariates=columns or []) as fit:
        count_checks.check_size(fit)
        count_checks.review(fit)
        if search.method == "refined":
            advise_on_threshold(fit)
        design.note_nested(adata, batch_key, fit.rows)
        design.note_nested_in_covariates(adata, columns or [], fit.rows)
        found = search.run(fit)
        scores = activity_scores(fit.cells, fit.thresholds.alpha, [s.genes for s in found.sets])
        above = parents(fit.cells, fit.thresholds.mean_alpha, [s.genes[s.core] for s in found.sets])
        slots = writing.result_slots(
            fit,
            keys,
            search.params(fit),
            sets=tables.sets_table(found.sets, fit.symbols, above),
            members=tables.members_table(found.sets, fit.genes),
            effective_number=found.effective_number,
            searches=dict(found.outcomes),
            **tables.candidate_tables(found.candidates, len(found.sets)),
        )
        slots = usages.with_usages(writing.with_scores(slots, fit, keys, scores), fit, keys)

    if unsettled := found.outcomes["max_iter"]:
        logger.warning("%d searches had not settled after max_iter=%d updates, and were dropped.", unsettled, max_iter)
    if search.method == "refined" and search.seeds:
        held = set(slots["uns", keys.key]["members"]["gene"])
        if alone := [", ".join(seed) for seed in search.seeds if held.isdisjoint(seed)]:
            logger.warning("No set holds the seeds %s.", listing(alone))
    if found.sets:
        logger.info("Found %d coherent sets.", len(found.sets))
    else:
        logger.warning("No coherent sets found in %d cells and %d genes.", len(fit.rows), len(fit.genes))
    return writing.write(adata, keys, slots, copy)
