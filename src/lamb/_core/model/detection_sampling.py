"""A choice of cells that depends only on which genes they detect, and so needs no counts to be read."""

from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells

#: A large odd number, whose multiples serve as hashes.
_MULTIPLIER = 2654435761
_HASH_RANGE = 1 << 32


def choose_by_detections(cells: Cells, n_cells: int, gene_counts: np.ndarray) -> np.ndarray:
    """Mark about `n_cells` cells that are not empty, whatever the order of cells and genes.

    `gene_counts` is the number of cells that detect each gene. Cells that detect the same genes are chosen together.
    """
    # Whole numbers add up exactly, in any order.
    sums = cells.gather(partial(_weighted_detections, sparse.csr_array(gene_counts[None].astype(np.float64))))
    draws = np.where(sums > 0, draws_of(sums), 1)
    return (draws <= np.sort(draws)[:n_cells][-1]) & (sums > 0)


def draws_of(whole_numbers: np.ndarray) -> np.ndarray:
    """Hash whole numbers to draws in [0, 1)."""
    return whole_numbers.astype(np.uint64) * np.uint64(_MULTIPLIER) % np.uint64(_HASH_RANGE) / _HASH_RANGE


def _weighted_detections(weights: sparse.csr_array, block: Block) -> np.ndarray:
    return block.set_sums(weights)[0]
