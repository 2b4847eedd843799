"""The threshold model for cells in which some genes are cut by level, and the rest at zero."""

from dataclasses import dataclass

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.thresholds import Thresholds, fit_rates, tau_of
from lamb._core.search.levels import constants
from lamb._core.search.levels.cuts import cut_genes


@dataclass(frozen=True)
class Zeros:
    """The same data fitted with every cut at zero. `rows` and `genes` locate it in the fit with levels."""

    cells: Cells
    alpha: np.ndarray
    rows: np.ndarray
    genes: np.ndarray


@dataclass(frozen=True)
class Levels:
    """What a search needs to know of a fit with levels."""

    #: Whether each gene's bit says "high for this cell", rather than "detected".
    cut: np.ndarray
    size: np.ndarray
    is_panel: bool
    #: None if too few genes have zeros.
    zeros: Zeros | None = None


@dataclass(frozen=True)
class LevelFit:
    """Fitted blocks, which hold these of the given `genes`."""

    cells: Cells
    genes: np.ndarray
    thresholds: Thresholds
    levels: Levels


def is_panel(n_genes: int) -> bool:
    """Tell whether this many usable genes, which pass `mask_var` and are not rare, are a targeted panel."""
    return n_genes <= constants.PANEL_GENES


def depth_from_zeros(zeros: Cells, in_mask: np.ndarray) -> np.ndarray | None:
    """Return the τ of a fit to zeros. With no more genes than a panel it would follow the cell types: return None."""
    return None if is_panel(int(in_mask.sum())) else zeros.gather(tau_of)


def fit_levels(
    cells: Cells,
    batch: np.ndarray,
    in_mask: np.ndarray,
    min_cells: int,
    tau: np.ndarray | None,
    size: np.ndarray | None,
) -> LevelFit | None:
    """Cut the genes, drop those that are still detected nearly everywhere, and fit the rates.

    No gene of `cells` may be rare. τ is not fitted again: the cuts are made for it. Where it is None, the cells' sizes
    stand in. Returns None if no gene is left.
    """
    on_panel = is_panel(int(in_mask.sum()))
    is_common = cells.sum(Block.gene_counts) > constants.COMMON_FRACTION * cells.n_cells
    eligible = on_panel | is_common
    found = cut_genes(cells, batch, eligible=eligible, in_size=in_mask, min_cells=min_cells, tau=tau, size=size)
    cells = found.cells
    counts = cells.sum(Block.gene_counts)
    # As in a fit to zeros, the commonest genes come first, and the data break ties.
    order = np.lexsort([found.gene_hashes, -counts])
    genes = order[cells.n_cells - counts[order] >= min_cells]
    if not len(genes):
        return None
    cells.take_genes(genes)
    thresholds = fit_rates(cells, found.tau / found.tau.mean(), batch)
    return LevelFit(cells, genes, thresholds, Levels(found.cut[genes], found.size, on_panel))
