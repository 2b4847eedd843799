"""The advice to use ``threshold="auto"``, and the warning where it cannot be trusted."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._adata.input.fitting import Fitted
from lamb._adata.input.threshold import AUTO
from lamb._adata.messages import warn
from lamb._blocks.bits.block import Block
from lamb._core.model.counts import as_counts
from lamb._core.search.levels.fitting import PANEL_GENES

#: A gene counts as detected nearly everywhere above this fraction of the cells.
_NEARLY_ALL_CELLS = 0.9
#: Zeros say little if such genes make up this fraction of the detections: about twice the most seen in droplet data.
_SATURATED_FRACTION = 0.25
#: Expression levels add to what zeros show if a detected gene has this many counts on average.
_LEAST_MEAN_COUNT = 2
#: That mean is taken in about this many cells.
_CELLS_LOOKED_AT = 500
#: Continuous values are read by their ranks in a cell. Among 30 genes that made false sets, and among 100 none.
_FEWEST_TO_RANK = 100


def advise_on_threshold(fit: Fitted) -> None:
    """Warn if a search of zeros would miss what the levels show, or if the levels cannot be read reliably."""
    threshold = fit.selection.source.threshold
    if threshold == 0:
        _suggest_auto(fit)
    elif threshold == AUTO and len(fit.genes) < _FEWEST_TO_RANK:
        totals = _sample_totals(fit)
        if totals.continuous_cells > totals.cells / 2:
            warn(
                f"The values are continuous, and among only {len(fit.genes)} genes their levels can make weak false "
                "sets. Give counts, or distrust sets with an association under 0.15."
            )


def _suggest_auto(fit: Fitted) -> None:
    n_cells = len(fit.rows)
    n_genes = int(fit.selection.depth_mask.sum())
    detections = fit.cells.sum(Block.gene_counts)
    of_dropped_genes = n_cells * fit.left_out["ubiquitous_genes"]
    saturated = detections[detections > _NEARLY_ALL_CELLS * n_cells].sum() + of_dropped_genes
    share = saturated / (detections.sum() + of_dropped_genes)
    if share >= _SATURATED_FRACTION:
        cause = f"Genes that are detected nearly everywhere make up {share:.0%} of the detections, so zeros say little"
    elif n_genes <= PANEL_GENES:
        cause = f"With only {n_genes} genes, as on an imaging panel, zeros miss many cell types"
    else:
        return
    totals = _sample_totals(fit)
    if totals.counts >= _LEAST_MEAN_COUNT * totals.detections:
        warn(f"{cause}. Give threshold='auto' to use expression levels as well.")


class _Totals(NamedTuple):
    counts: float
    detections: int
    cells: int
    continuous_cells: int


def _sample_totals(fit: Fitted) -> _Totals:
    cells = fit.cells.without_bits(np.flatnonzero(fit.selection.gene_mask))
    step = math.ceil(cells.n_cells / _CELLS_LOOKED_AT)
    cells.take_cells(np.arange(cells.n_cells) % step == 0)
    return cells.sum_values(_totals)


def _totals(block: Block, values: sparse.csr_array) -> _Totals:
    found = as_counts(values)
    return _Totals(found.counts.data.sum(dtype=np.float64), values.nnz, block.n_cells, int((~found.exact).sum()))
