from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks import count_checks, design
from lamb._adata.genesets.given import GeneSets, GivenSets
from lamb._adata.input import fitting
from lamb._adata.input.columns import Mask, read_covariates
from lamb._adata.input.threshold import Threshold
from lamb._adata.messages import listing, warn
from lamb._adata.steps.samples import grouping
from lamb._adata.steps.scoring import given_labels, select_with_sets, threshold_for
from lamb._adata.store.reading import STORED, stored_covariates, stored_source
from lamb._adata.store.tables import insert_labels
from lamb._blocks.run.cells import Cells
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals
from lamb._core.stats.coherence.given_sets import coherence
from lamb._core.stats.multiple_testing import adjust_present

_COLUMNS = ["set", "n_cells", "size", "coverage", "association", "z", "pval", "pval_adj"]


def test_sets(
    adata: AnnData,
    sets: GeneSets,
    *,
    groupby: str | None = None,
    key: str = "lamb",
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: Threshold = STORED,
    mask_var: Mask | None = STORED,
    mask_obs: Mask | None = None,
    min_cells: int = STORED,
    batch_key: str | Sequence[str] | None = STORED,
    depth: str | None = STORED,
    gene_symbols: str | None = STORED,
    covariates: str | Sequence[str] | None = STORED,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether given sets are coherent in these cells.

    The p-value is for the hypothesis that a set's genes are independent given each cell's depth. It is valid for
    sets that were chosen without these cells. In real data with many cells even random lists depart from
    independence a little, so read the strength too.

    Parameters
    ----------
    adata
        The cells to test in.
    sets
        Gene lists in any form of :doc:`/gene_lists`, or an AnnData whose sets are tested.
    groupby
        A column of ``obs``. Each group is fitted and tested alone, so that its detection rates do not matter.
    key
        As in :func:`~lamb.tl.score_sets`.
    mask_var
        The genes to use. After a run with a mask, by default the depths come from the run's genes, and listed genes
        outside of it are still used. None fits the depths from all genes.
    layer, use_raw, threshold, mask_obs, min_cells, batch_key, depth, gene_symbols, covariates, n_jobs
        As in :func:`~lamb.tl.coherent_sets`.

    Returns
    -------
    pandas.DataFrame
        A row per set, and per ``group`` with `groupby`: ``n_cells``, the ``size`` and ``coverage`` of the genes that
        could be used, their mean pairwise ``association``, ``z``, ``pval``, and ``pval_adj`` (Benjamini–Hochberg
        over all rows). NaN where fewer than two genes could be used. Sets that have labels get a column
        ``label``. Nothing is written to `adata`.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(correlations=[0.5], rng=0)
    >>> lists = {"planted": adata.var_names[:20], "noise": adata.var_names[-20:]}
    >>> (lamb.tl.test_sets(adata, lists)["pval_adj"] < 0.01).tolist()
    [True, False]
    """
    source = stored_source(
        adata,
        key,
        layer=layer,
        use_raw=use_raw,
        threshold=threshold_for(adata, sets, key, threshold),
        mask_var=mask_var,
        mask_obs=mask_obs,
        min_cells=min_cells,
        batch_key=batch_key,
        depth=depth,
        gene_symbols=gene_symbols,
    )
    given = select_with_sets(adata, source, sets, key)
    selection = given.selection
    rows = np.flatnonzero(selection.cell_mask)
    names = stored_covariates(adata, key, rows, covariates)
    groups = None if groupby is None else grouping(adata, groupby, rows)

    with fitting.loaded(selection, n_jobs, covariates=names) as cells:
        if groups is None:
            fit = fitting.fit(selection, cells, rows)
            count_checks.review(fit)
            design.note_nested(adata, source.batch_key, fit.rows)
            given.warn_of_low_coverage(fit.genes)
            result = _test(fit, given, names)
        else:
            result = _test_groups(cells, rows, groups, given, names)
    result = result.reindex(columns=["group", *_COLUMNS] if groupby is not None else _COLUMNS)
    result["pval_adj"] = adjust_present(result["pval"].to_numpy())
    return insert_labels(result, given_labels(sets, key))


def _test_groups(
    cells: Cells, rows: np.ndarray, groups: pd.Categorical, given: GivenSets, covariates: list[str]
) -> pd.DataFrame:
    selection = given.selection
    count_checks.check_counts(selection, cells)
    given.warn_of_low_coverage(selection.counts.genes[selection.gene_mask])
    by_group, failed = {}, {}
    for group in groups.categories:
        inside = np.asarray(groups == group)
        try:
            fit = fitting.fit_part(selection, cells, rows, inside)
        except fitting.TooLittleData as error:
            by_group[group], failed[group] = given.coverage(pd.Index([])).assign(n_cells=inside.sum()), error
            continue
        count_checks.check_cells(fit, rows[inside])
        by_group[group] = _test(fit, given, covariates)
    if failed:
        largest = max(failed, key=lambda group: (groups == group).sum())
        few = (groups == largest).sum() < 2 * selection.source.min_cells
        warn(
            f"Too {'few cells' if few else 'little'} to test in {listing(list(failed))}; their rows are NaN. "
            f"In {largest!r}: {failed[largest]}"
        )
    return pd.concat(by_group, names=["group"]).reset_index(level=0).reset_index(drop=True)


def _test(fit: fitting.Fitted, given: GivenSets, covariates: list[str]) -> pd.DataFrame:
    residuals = Residuals(fit.cells, fit.thresholds.alpha)
    remove_depth(residuals, read_covariates(fit.selection.adata, covariates, fit.rows))
    signs = [np.sign(weights) for weights in given.weights(fit.genes)] if given.weighted else None
    found = coherence(
        residuals, given.positions(fit.genes), signs, depth_genes=fit.in_mask, depth_given=fit.depth_given
    )
    return given.coverage(fit.genes).assign(
        n_cells=len(fit.rows), association=found.association, z=found.z, pval=found.pval
    )


# Keeps pytest from collecting this function in a user's tests.
test_sets.__test__ = False  # type: ignore[attr-defined]
