"""Telling the sets that a correction has made from those of the cells.

A correction for depth changes a zero according to the cell's depth and the gene's abundance, whatever the gene does.
So in a set that it makes, all genes of about the same abundance move along. In a program, they do not.
"""

from collections.abc import Sequence

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.arrays import set_matrix
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals

#: Each core gene is compared with this many genes that are next to it in abundance.
_NEIGHBOURS = 20
#: A set follows abundance if those genes have this fraction of its own genes' association with it. In PBMC 3k, programs
#: have up to 0.13, except that of the ribosome, whose genes are all abundant. Sets made by a correction had 0.4 to 1.
_SHARED_FRACTION = 0.3


def follow_abundance(cells: Cells, alpha: np.ndarray, cores: Sequence[np.ndarray]) -> np.ndarray:
    """Tell for each core whether the genes of like abundance follow it nearly as its own genes do."""
    residuals = Residuals(cells, alpha)
    remove_depth(residuals)
    products = residuals.times(residuals.signals(set_matrix(cores, cells.n_genes)))
    by_abundance = np.argsort(cells.sum(Block.gene_counts), kind="stable")
    rank = np.argsort(by_abundance)
    width = min(_NEIGHBOURS + 1, cells.n_genes)
    follows = np.zeros(len(cores), bool)
    for position, core in enumerate(cores):
        association = products[:, position].copy()
        association[core] -= residuals.remaining[core]  # A core gene is compared with the rest of the core.
        first = np.clip(rank[core] - width // 2, 0, cells.n_genes - width)
        windows = by_abundance[first[:, None] + np.arange(width)]
        neighbours = windows[windows != core[:, None]]
        follows[position] = np.median(association[neighbours]) > _SHARED_FRACTION * np.median(association[core])
    return follows
