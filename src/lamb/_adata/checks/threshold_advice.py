"""The advice to use ``threshold="auto"``, and the warning where it cannot be trusted."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._adata.input.fitting import Fitted
from lamb._adata.input.threshold import AUTO
from lamb._adata.messages import warn
from lamb._blocks.bits.block import Block
from lamb._core.model.counts import as_counts

#: A gene is detected nearly everywhere in this share of the cells. Such genes are much of the data if they hold the
#: second share of the detections: about twice what droplet data has at most.
_EVERYWHERE, _MUCH = 0.9, 0.25
_SMALL_PANEL = 500
#: Levels hold much that zeros lose if a detected gene has this many counts on average, in about this many cells.
_MEAN_COUNT, _CELLS_LOOKED_AT = 2, 500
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
    n_cells, n_genes, counts = len(fit.rows), len(fit.selection.counts.genes), fit.cells.sum(Block.gene_counts)
    dropped = n_cells * fit.left_out["ubiquitous_genes"]
    share = (counts[counts > _EVERYWHERE * n_cells].sum() + dropped) / (counts.sum() + dropped)
    if share >= _MUCH:
        cause = f"Genes that are detected nearly everywhere make up {share:.0%} of the detections, so zeros say little"
    elif n_genes <= _SMALL_PANEL:
        cause = f"With only {n_genes} genes, as on an imaging panel, zeros miss many cell types"
    else:
        return
    totals = _sample_totals(fit)
    if totals.counts >= _MEAN_COUNT * totals.detections:
        warn(f"{cause}. Give threshold='auto' to use expression levels as well.")


class _Totals(NamedTuple):
    counts: float
    detections: int
    cells: int
    continuous_cells: int


def _sample_totals(fit: Fitted) -> _Totals:
    cells = fit.cells.without_bits(np.flatnonzero(fit.selection.gene_mask))
    cells.take_cells(np.arange(cells.n_cells) % -(-cells.n_cells // _CELLS_LOOKED_AT) == 0)
    return cells.sum_values(_totals)


def _totals(block: Block, values: sparse.csr_array) -> _Totals:
    found = as_counts(values)
    return _Totals(found.counts.data.sum(dtype=np.float64), values.nnz, block.n_cells, int((~found.exact).sum()))
