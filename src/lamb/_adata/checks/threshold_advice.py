"""The advice to use ``threshold="auto"``."""

import numpy as np

from lamb._adata.input.fitting import Fitted
from lamb._adata.messages import warn
from lamb._blocks.bits.block import Block
from lamb._core.model.counts import as_counts
from lamb._core.search.levels.fitting import is_panel
from lamb._core.stats.value_kinds import sample_values

#: A gene counts as detected nearly everywhere above this fraction of the cells.
_NEARLY_ALL_CELLS = 0.9
#: Zeros say little if such genes make up this fraction of the detections: about twice the most seen in droplet data.
_SATURATED_FRACTION = 0.25
#: Expression levels add to what zeros show if a detected gene has this many counts on average.
_LEAST_MEAN_COUNT = 2


def advise_on_threshold(fit: Fitted) -> None:
    """Warn if a search of zeros would miss what the levels show."""
    if fit.selection.source.threshold != 0:
        return
    n_cells = len(fit.rows)
    n_genes = int(fit.selection.depth_mask.sum())
    n_usable = int(fit.in_mask.sum()) + fit.left_out["ubiquitous_genes"]
    detections = fit.cells.sum(Block.gene_counts)
    of_dropped_genes = n_cells * fit.left_out["ubiquitous_genes"]
    saturated = detections[detections > _NEARLY_ALL_CELLS * n_cells].sum() + of_dropped_genes
    fraction = saturated / (detections.sum() + of_dropped_genes)
    if fraction >= _SATURATED_FRACTION:
        cause = (
            f"Genes that are detected nearly everywhere make up {fraction:.0%} of the detections, so zeros say little"
        )
    elif is_panel(n_usable):
        cause = f"With only {n_genes} genes, as on an imaging panel, zeros miss many cell types"
    else:
        return
    sample = sample_values(fit.cells, np.flatnonzero(fit.selection.gene_mask))
    if as_counts(sample).counts.data.mean(dtype=np.float64) >= _LEAST_MEAN_COUNT:
        warn(f"{cause}. Give threshold='auto' to use expression levels as well.")
