"""The cells that a model is learnt from: a sample of bounded size, and each set's strongest cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.bits.packing import block_ranges
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._core.arrays import set_matrix
from lamb._core.model.counts import as_counts
from lamb._core.model.hashes import hash_cells, hash_genes
from lamb._core.model.sampling import GeneTotals, cell_draws, draw_sample, sampling_chances
from lamb._core.usage import constants


@dataclass(frozen=True)
class TrainingCells:
    """The chosen cells, ordered by their draws, so that no sum over them depends on the input's order.

    Cell i is row ``rows[i]`` of all cells, and row ``order[i]`` of `counts`.
    """

    counts: sparse.csr_array
    totals: GeneTotals
    order: np.ndarray
    rows: np.ndarray
    batch: np.ndarray
    #: How many cells each one stands for, scaled to mean 1.
    importance: np.ndarray
    #: Whether each is among some set's strongest cells.
    is_strongest: np.ndarray


class _Strongest(NamedTuple):
    """Each set's strongest among some cells. Both arrays are cells × sets."""

    rows: np.ndarray
    strengths: np.ndarray


def choose_training_cells(
    cells: Cells, batch: np.ndarray, sets: Sequence[np.ndarray], threshold: float
) -> TrainingCells:
    """Draw a sample from each batch, and add each set's strongest cells."""
    leading = set_matrix([genes[: constants.LEADING_GENES] for genes in sets], cells.n_genes).T.tocsr()
    gene_labels = _labels_by_membership(sets, cells.n_genes)
    chances = sampling_chances(
        batch, constants.SAMPLE_CELLS, constants.CELLS_PER_BATCH, constants.MOST_CELLS_FOR_BATCHES
    )
    if (chances == 1).all():
        sample = draw_sample(cells, chances, gene_labels, threshold)
        parts = block_ranges(cells.n_cells)
        candidates = [_strongest(leading, sample.counts[part], sample.rows[part], sample.draws[part]) for part in parts]
        is_strongest = _is_strongest(candidates, cells.n_cells)
    else:
        # The strongest cells are known only once all were seen, so the chosen ones are read in a second pass.
        numbered = cells.copy()
        numbered.attach(row=np.arange(cells.n_cells))
        surveys = numbered.collect_values(partial(_survey, leading, gene_labels, threshold))
        draws = np.concatenate([draws for draws, _ in surveys])
        is_strongest = _is_strongest([candidates for _, candidates in surveys], cells.n_cells)
        chances[is_strongest] = 1
        sample = draw_sample(cells, np.where(draws <= chances, chances, 0), gene_labels, threshold)

    order = np.lexsort([batch[sample.rows], sample.draws])
    rows = sample.rows[order]
    importance = 1 / chances[rows]
    importance /= importance.mean()
    return TrainingCells(sample.counts, sample.totals, order, rows, batch[rows], importance, is_strongest[rows])


def most_training_cells(n_batches: int) -> int:
    """Estimate the size of the largest sample, for the memory that it takes."""
    for_batches = min(constants.CELLS_PER_BATCH * n_batches, constants.MOST_CELLS_FOR_BATCHES) if n_batches > 1 else 0
    return constants.SAMPLE_CELLS + for_batches + constants.MOST_STRONGEST_CELLS


def _labels_by_membership(sets: Sequence[np.ndarray], n_genes: int) -> np.ndarray:
    """Label each gene by a hash of the sets that hold it, which is known without a pass over the cells."""
    membership = set_matrix(sets, n_genes)
    arrays = membership.data.astype(np.float32), membership.indices.astype(np.int32), membership.indptr.astype(np.int32)
    # The types are those of counts, so that the same kernel serves.
    return hash_genes(sparse.csr_array(arrays, membership.shape), np.arange(len(sets), dtype=np.uint64))


def _survey(
    leading: sparse.csr_array, gene_labels: np.ndarray, threshold: float, block: Block, values: sparse.csr_array
) -> tuple[np.ndarray, _Strongest]:
    """Find the draws of a block's cells, and each set's strongest among them."""
    counts = as_counts(values, threshold).counts
    draws = cell_draws(hash_cells(counts, gene_labels))
    return draws, _strongest(leading, counts, block["row"], draws)


def _strongest(leading: sparse.csr_array, counts: sparse.csr_array, rows: np.ndarray, draws: np.ndarray) -> _Strongest:
    """Rank cells by the fraction of their damped counts that each set's `leading` genes, genes × sets, hold."""
    total = np.zeros(len(rows))
    in_sets = np.zeros((len(rows), leading.shape[1]))
    _add_damped_counts(counts.indptr, counts.indices, counts.data, leading.indptr, leading.indices, total, in_sets)
    # The sums are whole numbers, so a thousandth of the draw only breaks ties.
    strengths = (in_sets + draws[:, None] / 1000) / (total[:, None] + constants.STRENGTH_PSEUDOCOUNT)
    best = _largest(strengths)
    return _Strongest(rows[best], np.take_along_axis(strengths, best, axis=0))


def _is_strongest(candidates: Sequence[_Strongest], n_cells: int) -> np.ndarray:
    """Mark each set's strongest among all cells, given those of each part."""
    rows = np.concatenate([part.rows for part in candidates])
    strengths = np.concatenate([part.strengths for part in candidates])
    is_strongest = np.zeros(n_cells, bool)
    is_strongest[np.take_along_axis(rows, _largest(strengths), axis=0)] = True
    return is_strongest


def _largest(strengths: np.ndarray) -> np.ndarray:
    """Locate the largest few in each column."""
    n_cells, n_sets = strengths.shape
    count = min(constants.STRONGEST_CELLS, constants.MOST_STRONGEST_CELLS // max(n_sets, 1), n_cells)
    return np.argpartition(-strengths, count - 1, axis=0)[:count]


@kernel
def _add_damped_counts(
    starts: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    set_starts: np.ndarray,
    sets: np.ndarray,
    total: np.ndarray,
    in_sets: np.ndarray,
) -> None:
    """Add up ⌊4 √count⌋ for each cell, over all genes and over each set's.

    The root keeps a single gene from dominating, and whole numbers add up exactly in any order.
    """
    damped = np.empty(len(set_starts))
    members = np.empty(len(set_starts), np.uint32)
    for j in range(len(total)):
        start = np.uint64(starts[j])
        n_detected = starts[j + 1] - starts[j]
        of_cell = 0.0
        for i in range(n_detected):
            damped[i] = np.floor(4 * np.sqrt(counts[start + np.uint64(i)]))
            of_cell += damped[i]
        total[j] += of_cell
        # Few genes are in a set, so they are listed first, without a branch.
        n_members = np.uint64(0)
        for i in range(n_detected):
            k = genes[start + np.uint64(i)]
            members[n_members] = i
            n_members += np.uint64(set_starts[np.uint32(k)] < set_starts[np.uint32(k + 1)])
        for member in range(n_members):
            k = genes[start + members[member]]
            for entry in range(set_starts[k], set_starts[k + 1]):
                in_sets[j, sets[entry]] += damped[members[member]]
