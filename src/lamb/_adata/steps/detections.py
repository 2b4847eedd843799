"""Summaries of a run's detections, for the plots that read the counts again."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lamb._adata.input import fitting
from lamb._adata.messages import warn
from lamb._adata.store.following import selection_of
from lamb._adata.store.result import Result
from lamb._blocks.bits.block import Block
from lamb._core.model.thresholds import tau_of
from lamb._core.stats.detection_summaries import fraction_detected, observed_and_fitted


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    """How well the threshold model describes the detections."""

    #: Per cell.
    tau: np.ndarray
    n_detected: np.ndarray
    #: Per gene.
    alpha: np.ndarray
    detection_rate: np.ndarray
    #: Detection rates per gene and third of the cells by depth.
    observed: np.ndarray
    fitted: np.ndarray
    #: Whether "detected" means above the gene's cut.
    uses_levels: bool


def summarise_fit(result: Result, n_jobs: int | None) -> FitSummary:
    """Fit the run's thresholds again, on the cells and genes that are there now."""
    with fitting.fitted(selection_of(result), n_jobs) as fit:
        tau = fit.cells.gather(tau_of)
        observed, fitted = observed_and_fitted(fit.cells, fit.thresholds.alpha, np.quantile(tau, [1 / 3, 2 / 3]))
        return FitSummary(
            tau=tau,
            n_detected=fit.cells.gather(Block.cell_counts),
            alpha=fit.thresholds.mean_alpha,
            detection_rate=fit.cells.sum(Block.gene_counts) / len(tau),
            observed=observed,
            fitted=fitted,
            uses_levels=fit.levels is not None,
        )


def detected_fractions(result: Result, ids: list[str], rows: np.ndarray, n_jobs: int | None) -> pd.DataFrame:
    """Compute the fraction of each set's genes that each of some cells detects; of a signed set, its up genes."""
    rising = result.gene_lists(rising_only=True)
    chosen_cells = np.zeros(result.adata.n_obs, bool)
    chosen_cells[rows] = True
    selection = selection_of(result, mask_obs=chosen_cells, mask_var=None, batch_key=None)
    genes = selection.counts.genes
    wanted = pd.Index([gene for name in ids for gene in rising[name]]).unique()
    if n_absent := int((~wanted.isin(genes)).sum()):
        warn(
            f"{n_absent:,} of the sets' {len(wanted):,} genes are no longer in the data. The fractions are of the rest."
        )
    selection = replace(selection, gene_mask=genes.isin(wanted))
    positions = (genes[selection.gene_mask].get_indexer(pd.Index(rising[name])) for name in ids)
    with fitting.packed(selection, n_jobs) as cells:
        return pd.DataFrame(fraction_detected(cells, [found[found >= 0] for found in positions]))
