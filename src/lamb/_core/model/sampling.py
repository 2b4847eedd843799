"""A sample of cells that depends on their counts alone: not on their order, their names, the storage or the threads.

Each cell's hash gives it a *draw* between 0 and 1. The cell is in the sample if its draw is at most its chance.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells, add_up
from lamb._core.model.counts import as_counts
from lamb._core.model.hashes import hash_cells, hash_genes


class GeneTotals(NamedTuple):
    """Sums over a sample's cells for each gene. They are whole numbers, so they are exact in any order."""

    detected: np.ndarray
    counts: np.ndarray
    #: Tells genes apart by their counts alone.
    hashes: np.ndarray


@dataclass(frozen=True)
class Sample:
    """The counts of some cells, in the order of all cells. Row i of `counts` is cell ``rows[i]``."""

    counts: sparse.csr_array
    rows: np.ndarray
    draws: np.ndarray
    totals: GeneTotals


def sampling_chances(batch: np.ndarray, n_cells: float, per_batch: float, most_for_batches: float) -> np.ndarray:
    """Give each cell the chance with which about `n_cells` are drawn, and at least `per_batch` from each batch.

    With many batches, `per_batch` is lowered so that it asks for no more than `most_for_batches` cells in all.
    """
    sizes = np.bincount(batch)
    fewest_per_batch = min(per_batch, most_for_batches / len(sizes))
    of_batch = np.maximum(n_cells / len(batch), fewest_per_batch / np.maximum(sizes, 1))
    return np.minimum(of_batch, 1)[batch]


def cell_draws(cell_hashes: np.ndarray) -> np.ndarray:
    """Turn hashes into draws. An empty cell, whose hash is 0, gets 1: it is drawn only if its chance is certain."""
    return np.where(cell_hashes == 0, 1, cell_hashes * 2.0**-64)


def draw_sample(cells: Cells, chances: np.ndarray, gene_labels: np.ndarray, threshold: float = 0) -> Sample:
    """Read the counts of the cells that are drawn. Cells with no chance are not read at all.

    `gene_labels` stand for the genes in the cells' hashes, so they must not depend on the genes' order or names.
    """
    cells = cells.copy()
    cells.attach(row=np.arange(cells.n_cells), chance=chances)
    cells.take_cells(chances > 0)
    parts = cells.collect_values(partial(_draw_from_block, gene_labels, threshold))
    return Sample(
        sparse.vstack([part.counts for part in parts], format="csr"),
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.draws for part in parts]),
        add_up(part.totals for part in parts),
    )


def _draw_from_block(gene_labels: np.ndarray, threshold: float, block: Block, values: sparse.csr_array) -> Sample:
    counts = as_counts(values, threshold).counts
    hashes = hash_cells(counts, gene_labels)
    draws = cell_draws(hashes)
    drawn = draws <= block["chance"]
    if not drawn.all():
        counts = counts[drawn]
    detected = np.zeros(counts.shape[1])
    total = np.zeros(counts.shape[1])
    _add_by_gene(counts.indices, counts.data, detected, total)
    totals = GeneTotals(detected, total, hash_genes(counts, hashes[drawn]))
    return Sample(counts, block["row"][drawn], draws[drawn], totals)


@kernel
def _add_by_gene(genes: np.ndarray, counts: np.ndarray, detected: np.ndarray, total: np.ndarray) -> None:
    for i in range(len(genes)):
        detected[np.uint64(genes[i])] += 1
        total[np.uint64(genes[i])] += counts[i]
