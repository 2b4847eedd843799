"""Leaving out the genes and cells that the threshold model cannot describe."""

from dataclasses import dataclass

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells


@dataclass(frozen=True)
class Kept:
    """Which of the loaded cells and genes remain, in the blocks' order, and how many left for each reason."""

    cells: np.ndarray
    genes: np.ndarray
    left_out: dict[str, int]


def drop_uninformative(cells: Cells, min_cells: int) -> Kept:
    """Drop empty cells, and genes detected or missed in fewer than `min_cells` cells, until none is left to drop."""
    kept_cells = np.arange(cells.n_cells)
    kept_genes = np.arange(cells.n_genes)
    left_out = {"empty_cells": 0, "rare_genes": 0, "ubiquitous_genes": 0}
    while cells.n_cells and cells.n_genes:
        occupied = cells.gather(_occupied)
        if not occupied.all():
            left_out["empty_cells"] += int((~occupied).sum())
            kept_cells = kept_cells[occupied]
            cells.take_cells(occupied)
            if not cells.n_cells:
                break
        counts = cells.sum(Block.gene_counts)
        rare = counts < min_cells
        ubiquitous = ~rare & (cells.n_cells - counts < min_cells)
        if not (rare | ubiquitous).any():
            order = _order_by_content(cells)
            cells.take_genes(order)
            return Kept(kept_cells, kept_genes[order], left_out)
        left_out["rare_genes"] += int(rare.sum())
        left_out["ubiquitous_genes"] += int(ubiquitous.sum())
        informative = np.flatnonzero(~(rare | ubiquitous))
        kept_genes = kept_genes[informative]
        cells.take_genes(informative)
    return Kept(kept_cells, kept_genes, left_out)


def _occupied(block: Block) -> np.ndarray:
    any_gene = np.bitwise_or.reduce(block.bits, axis=0)
    return np.unpackbits(any_gene.view(np.uint8), count=block.n_cells, bitorder="little").astype(bool)


def _order_by_content(cells: Cells) -> np.ndarray:
    """Put the most detected genes first, with ties broken by the data, so that the input's order steers nothing."""
    return np.lexsort(-cells.sum(_fingerprints).T[::-1])


def _fingerprints(block: Block) -> np.ndarray:
    depth = block.cell_counts()
    # These are whole numbers, so their sums are exact in any order. The prime scrambles the squares and bounds them.
    return block.gene_sums(np.column_stack([np.ones_like(depth), depth, depth**2 % 65521]))
