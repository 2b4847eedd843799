"""The threshold model for cells in which some genes are cut by level, and the rest at zero."""

from dataclasses import dataclass

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.thresholds import Thresholds, fit_rates, tau_of
from lamb._core.search.levels.cuts import cut_genes

#: Up to this many usable genes are a panel: kits of 500 genes, with their control probes.
PANEL_GENES = 600
#: Outside panels, a gene that is detected in a smaller share of the cells is left to its zeros, which say more.
_COMMON = 0.5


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


def depth_from_zeros(zeros: Cells, in_mask: np.ndarray) -> np.ndarray | None:
    """Return the τ of a fit to zeros, unless its genes are so few that those that differ between cells set it."""
    return zeros.gather(tau_of) if in_mask.sum() > PANEL_GENES else None


def fit_levels(
    cells: Cells,
    batch: np.ndarray,
    in_mask: np.ndarray,
    min_cells: int,
    tau: np.ndarray | None,
    size: np.ndarray | None,
) -> LevelFit | None:
    """Cut the genes, drop those whose bits hardly vary, and fit the rates. No gene of `cells` may be rare.

    τ is not fitted again: the cuts are made for it. Where it is None, the cells' sizes stand in. Returns None if
    no gene is left.
    """
    is_panel = bool(in_mask.sum() <= PANEL_GENES)
    eligible = is_panel | (cells.sum(Block.gene_counts) > _COMMON * cells.n_cells)
    found = cut_genes(cells, batch, eligible=eligible, in_size=in_mask, min_cells=min_cells, tau=tau, size=size)
    cells, counts = found.cells, found.cells.sum(Block.gene_counts)
    # As in a fit to zeros: the most bits first, and ties broken by the data.
    order = np.lexsort([found.gene_hashes, -counts])
    genes = order[cells.n_cells - counts[order] >= min_cells]
    if not len(genes):
        return None
    cells.take_genes(genes)
    thresholds = fit_rates(cells, found.tau / found.tau.mean(), batch)
    return LevelFit(cells, genes, thresholds, Levels(found.cut[genes], found.size, is_panel))
