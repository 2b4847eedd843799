"""The bounded sample of cells from which the cuts are learnt, chosen by the cells' content."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.model.hashes import hash_cells, hash_genes

#: The sample holds about this many non-zero counts, but no fewer cells than this.
_COUNTS, _CELLS = 1 << 22, 2000
#: Each batch gives this many cells for its means, as long as that adds no more than the second number in all.
_CELLS_PER_BATCH, _MOST_FOR_BATCHES = 100, 10_000


@dataclass(frozen=True)
class Sample:
    """The counts of the cells that were `drawn`, and a hash of each gene's."""

    counts: sparse.csr_array
    drawn: np.ndarray
    gene_hashes: np.ndarray


def draw_sample(cells: Cells, batch: np.ndarray) -> Sample:
    """Take the cells whose hash is low. The blocks must hold `batch`."""
    detections, sizes = cells.sum(Block.gene_counts), np.bincount(batch)
    overall = max(_COUNTS / detections.sum(), _CELLS / cells.n_cells)
    chance = np.maximum(overall, min(_CELLS_PER_BATCH, _MOST_FOR_BATCHES / len(sizes)) / np.maximum(sizes, 1))
    # Until the genes have hashes, their numbers of detections tell them apart.
    parts, hashes, drawn = zip(*cells.collect_values(partial(_draw, detections.astype(np.uint64), chance)), strict=True)
    counts = sparse.vstack(parts, format="csr")
    return Sample(counts, np.concatenate(drawn), hash_genes(counts, np.concatenate(hashes)))


def _draw(
    gene_hashes: np.ndarray, chance: np.ndarray, block: Block, values: sparse.csr_array
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    counts = as_counts(values).counts
    hashes = hash_cells(counts, gene_hashes)
    drawn = hashes * 2.0**-64 <= chance[block["batch"]]
    return counts if drawn.all() else counts[drawn], hashes[drawn], drawn
