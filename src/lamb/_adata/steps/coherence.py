"""Testing whether given sets are coherent."""

import numpy as np
import pandas as pd

from lamb._adata.checks import count_checks, design
from lamb._adata.genesets.given import GivenSets
from lamb._adata.input import fitting
from lamb._adata.input.columns import read_covariates
from lamb._adata.messages import listing, warn
from lamb._adata.steps.samples import grouping
from lamb._blocks.run.cells import Cells
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals
from lamb._core.stats.coherence.given_sets import coherence
from lamb._core.stats.multiple_testing import adjust_present

_COLUMNS = ["set", "n_cells", "size", "coverage", "association", "z", "pval", "pval_adj"]


def coherence_table(given: GivenSets, groupby: str | None, covariates: list[str], n_jobs: int | None) -> pd.DataFrame:
    """Make the table of `lamb.tl.test_sets`."""
    given.report_unused_sizes()
    selection = given.selection
    rows = np.flatnonzero(selection.cell_mask)
    groups = None if groupby is None else grouping(selection.adata, groupby, rows)
    with fitting.loaded(selection, n_jobs, covariates=covariates) as cells:
        if groups is None:
            fit = fitting.fit(selection, cells, rows)
            count_checks.review(fit)
            design.warn_of_nested(selection.adata, selection.source.batch_key, fit.rows)
            given.warn_of_low_coverage(fit.genes)
            table = _test(fit, given, covariates).reindex(columns=_COLUMNS)
        else:
            table = _test_groups(cells, rows, groups, given, covariates).reindex(columns=["group", *_COLUMNS])
    table["pval_adj"] = adjust_present(table["pval"].to_numpy())
    return table


def residuals_of(fit: fitting.Fitted, covariates: list[str]) -> Residuals:
    """Take the residuals of a fit, free of depth and of the covariates."""
    residuals = Residuals(fit.cells, fit.thresholds.alpha)
    remove_depth(residuals, read_covariates(fit.selection.adata, covariates, fit.rows))
    return residuals


def _test_groups(
    cells: Cells, rows: np.ndarray, groups: pd.Categorical, given: GivenSets, covariates: list[str]
) -> pd.DataFrame:
    selection = given.selection
    count_checks.check_counts(selection, cells)
    given.warn_of_low_coverage(selection.counts.genes[selection.gene_mask])
    tables = {}
    failures = {}
    for group in groups.categories:
        inside = np.asarray(groups == group)
        try:
            fit = fitting.fit_part(selection, cells, rows, inside)
        except fitting.TooLittleData as error:
            tables[group] = given.coverage(pd.Index([])).assign(n_cells=inside.sum())
            failures[group] = error
            continue
        count_checks.check_cells(fit, rows[inside])
        tables[group] = _test(fit, given, covariates)
    if failures:
        largest = max(failures, key=lambda group: (groups == group).sum())
        has_few_cells = (groups == largest).sum() < 2 * selection.source.min_cells
        warn(
            f"Too {'few cells' if has_few_cells else 'little'} to test in {listing(list(failures))}; their rows are "
            f"NaN. In {largest!r}: {failures[largest]}"
        )
    return pd.concat(tables, names=["group"]).reset_index(level=0).reset_index(drop=True)


def _test(fit: fitting.Fitted, given: GivenSets, covariates: list[str]) -> pd.DataFrame:
    signs = [np.sign(weights) for weights in given.weights(fit.genes)] if given.weighted else None
    found = coherence(
        residuals_of(fit, covariates),
        given.positions(fit.genes),
        signs,
        depth_genes=fit.in_mask,
        depth_given=fit.depth_given,
    )
    return given.coverage(fit.genes).assign(
        n_cells=len(fit.rows), association=found.association, z=found.z, pval=found.pval
    )
