"""The bounded sample of cells that a model is learnt from, chosen and ordered by the cells' content alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells, add_up
from lamb._core.arrays import set_matrix
from lamb._core.model.counts import as_counts

#: The sample has about this many cells; with batches, up to the second number, for the third in each batch.
SAMPLE_CELLS, _MOST_CELLS, _CELLS_PER_BATCH = 5000, 20_000, 500
#: So that no set is too rare for the sample, this many of its strongest cells are taken, as its first genes show them.
_STRONGEST, _FIRST_GENES = 20, 30
_MOST_STRONGEST = 4000
#: Added to a cell's total, so that a nearly empty cell is not the strongest by chance.
_SHALLOW = 100


class GeneTotals(NamedTuple):
    """Sums of whole numbers over a sample's cells, so they are exact in any order."""

    detected: np.ndarray
    counts: np.ndarray
    #: Tells genes apart by their counts alone.
    fingerprint: np.ndarray


@dataclass(frozen=True)
class Sample:
    """Some cells, by rising lot. Cell i is row ``rows[i]`` of all cells, and row ``order[i]`` of `counts`."""

    counts: sparse.csr_array
    totals: GeneTotals
    order: np.ndarray
    rows: np.ndarray
    batch: np.ndarray
    #: How many cells each one stands for, with mean 1.
    importance: np.ndarray
    #: Whether each is among a set's strongest.
    is_strongest: np.ndarray


class _Survey(NamedTuple):
    lots: np.ndarray
    #: Each set's strongest cells in a block and their strengths, cells × sets.
    rows: np.ndarray
    strengths: np.ndarray


class _Fetched(NamedTuple):
    counts: sparse.csr_array
    survey: _Survey
    totals: GeneTotals


def draw_sample(cells: Cells, batch: np.ndarray, sets: Sequence[np.ndarray], threshold: float) -> Sample:
    """Take the cells whose lot, a hash of their counts, is low, and each set's strongest."""
    leaders = set_matrix([genes[:_FIRST_GENES] for genes in sets], cells.n_genes).T.tocsr()
    sizes = np.bincount(batch)
    wanted = np.maximum(SAMPLE_CELLS * sizes / len(batch), min(_CELLS_PER_BATCH, _MOST_CELLS / len(sizes)))
    chance = np.minimum(wanted / np.maximum(sizes, 1), 1)[batch]
    chosen, strongest = chance == 1, np.zeros(len(batch), bool)
    cells = cells.copy()
    cells.attach(row=np.arange(len(batch)))
    if not chosen.all():
        surveys = cells.collect_values(partial(_survey_block, leaders, threshold))
        strongest[_strongest(surveys)] = True
        chosen = strongest | (np.concatenate([survey.lots for survey in surveys]) < chance)
        cells.take_cells(chosen)
    parts = cells.collect_values(partial(_fetch, leaders, threshold))
    importance = np.where(strongest, 1, 1 / chance)
    strongest[_strongest([part.survey for part in parts])] = True
    order = np.lexsort([batch[chosen], np.concatenate([part.survey.lots for part in parts])])
    rows = np.flatnonzero(chosen)[order]
    return Sample(
        sparse.vstack([part.counts for part in parts], format="csr"),
        add_up(part.totals for part in parts),
        order,
        rows,
        batch[rows],
        importance[rows] / importance[rows].mean(),
        strongest[rows],
    )


def _survey_block(leaders: sparse.csr_array, threshold: float, block: Block, values: sparse.csr_array) -> _Survey:
    return _survey(leaders, as_counts(values, threshold).counts, block["row"])


def _fetch(leaders: sparse.csr_array, threshold: float, block: Block, values: sparse.csr_array) -> _Fetched:
    counts = as_counts(values, threshold).counts
    survey = _survey(leaders, counts, block["row"])
    totals = GeneTotals(*np.zeros((3, counts.shape[1])))
    _add_gene_totals(counts.indptr, counts.indices, counts.data, np.floor(survey.lots * 2**16), totals)
    return _Fetched(counts, survey, totals)


def _survey(leaders: sparse.csr_array, counts: sparse.csr_array, rows: np.ndarray) -> _Survey:
    total, in_sets = np.zeros(len(rows)), np.zeros((len(rows), leaders.shape[1]))
    _add_cell_totals(counts.indptr, counts.indices, counts.data, leaders.indptr, leaders.indices, total, in_sets)
    lots = _hashed(np.column_stack([np.diff(counts.indptr), total, in_sets]))
    strengths = (in_sets + lots[:, None] / 1000) / (total[:, None] + _SHALLOW)
    best = _largest(strengths)
    return _Survey(lots, rows[best], np.take_along_axis(strengths, best, axis=0))


@kernel
def _add_cell_totals(
    starts: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    set_starts: np.ndarray,
    sets: np.ndarray,
    total: np.ndarray,
    in_sets: np.ndarray,
) -> None:
    """Add up ⌊4 √count⌋, a whole number that no single gene dominates: over all genes, and over each set's."""
    damped, leading = np.empty(len(set_starts)), np.empty(len(set_starts), np.uint32)
    for j in range(len(total)):
        own, values = genes[starts[j] : starts[j + 1]], counts[starts[j] : starts[j + 1]]
        of_cell, n_leading = 0.0, np.uint64(0)
        for i in range(len(values)):
            damped[i] = np.floor(4 * np.sqrt(values[i]))
            of_cell += damped[i]
        total[j] += of_cell
        for i in range(len(own)):  # Few genes are in a set, so they are listed first, without a branch.
            leading[n_leading] = i
            n_leading += np.uint64(set_starts[np.uint32(own[i])] < set_starts[np.uint32(own[i] + 1)])
        for i in leading[:n_leading]:
            for e in range(set_starts[own[i]], set_starts[own[i] + 1]):
                in_sets[j, sets[e]] += damped[i]


@kernel
def _add_gene_totals(
    starts: np.ndarray, genes: np.ndarray, counts: np.ndarray, marks: np.ndarray, out: GeneTotals
) -> None:
    for j in range(len(marks)):
        for i in range(starts[j], starts[j + 1]):
            out.detected[genes[i]] += 1
            out.counts[genes[i]] += counts[i]
            out.fingerprint[genes[i]] += marks[j] * counts[i]


def _strongest(surveys: Sequence[_Survey]) -> np.ndarray:
    rows, strengths = (np.concatenate(parts) for parts in zip(*((s.rows, s.strengths) for s in surveys), strict=True))
    return np.take_along_axis(rows, _largest(strengths), axis=0).ravel()


def _largest(strengths: np.ndarray) -> np.ndarray:
    n_cells, n_sets = strengths.shape
    count = min(_STRONGEST, _MOST_STRONGEST // max(n_sets, 1), n_cells)
    return np.argpartition(-strengths, count - 1, axis=0)[:count]


def _hashed(numbers: np.ndarray) -> np.ndarray:
    """Map each row of whole numbers into [0, 1)."""
    state = np.zeros(len(numbers), np.uint64)
    for column in numbers.astype(np.uint64).T:
        for _ in range(2):
            state = (state + column + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
    return (state >> np.uint64(11)) / 2.0**53
