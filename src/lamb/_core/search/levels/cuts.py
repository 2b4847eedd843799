"""Each gene's cut: the grade up to which it counts as high. It is chosen from the gene's own counts alone."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.model.sampling import Sample, draw_sample, sampling_chances
from lamb._core.search.levels import constants
from lamb._core.search.levels.count_model import CountModel, fit_counts
from lamb._core.search.levels.grades import N_GRADES, grade

_NO_CUT = -1


@dataclass(frozen=True)
class CutCells:
    """Blocks with every gene, in which the bits of the genes that are `cut` say "high for this cell"."""

    cells: Cells
    cut: np.ndarray
    #: Tells genes apart by their counts.
    gene_hashes: np.ndarray
    size: np.ndarray
    tau: np.ndarray


def cut_genes(
    cells: Cells,
    batch: np.ndarray,
    *,
    eligible: np.ndarray,
    in_size: np.ndarray,
    min_cells: int,
    tau: np.ndarray | None = None,
    size: np.ndarray | None = None,
) -> CutCells:
    """Cut those of the `eligible` genes whose counts say more than their zeros. Reads the matrix twice.

    The cells' sizes are fitted from the genes `in_size` unless they are given, and stand in for τ unless that is.
    """
    given = {name: values / values.mean() for name, values in (("tau", tau), ("size", size)) if values is not None}
    batch = batch.astype(np.int32)
    cells = cells.copy()
    cells.attach(batch=batch, **given)
    sample = _draw(cells, batch)
    counts = sample.counts
    gene_hashes = sample.totals.hashes
    sample_batch = batch[sample.rows]
    sample_given = {name: values[sample.rows] for name, values in given.items()}
    model = fit_counts(counts, sample_batch, int(batch.max()) + 1, in_size, sample_given.get("size"))

    fewest_high = max(_fewest_high_cells(len(sample.rows)), min_cells)
    n_above_one = np.bincount(counts.indices[counts.data > 1], minlength=cells.n_genes)
    eligible = eligible & (n_above_one >= fewest_high)
    sizes, taus = _depths(model, counts, sample_given)
    grades = grade(counts, model, gene_hashes, eligible, sample_batch, sizes, taus)
    tally_row = np.where(eligible, np.cumsum(eligible) - 1, -1)
    tally = _tally(counts.indptr, counts.indices, counts.data, grades, tally_row, sample_batch, sizes, model.mean)
    cuts = np.full(cells.n_genes, _NO_CUT)
    cuts[eligible] = _choose(tally.cumsum(axis=1), fewest_high, len(sample.rows))

    cells = cells.map_values(partial(_apply, model, gene_hashes, cuts))
    size, tau = cells.gather(_depth_columns).T
    return CutCells(cells, cuts != _NO_CUT, gene_hashes, size, tau)


def _draw(cells: Cells, batch: np.ndarray) -> Sample:
    detections = cells.sum(Block.gene_counts)
    n_wanted = max(constants.SAMPLE_COUNTS * cells.n_cells / detections.sum(), constants.FEWEST_SAMPLE_CELLS)
    chances = sampling_chances(batch, n_wanted, constants.CELLS_PER_BATCH, constants.MOST_CELLS_FOR_BATCHES)
    # Until the genes have hashes, their numbers of detections tell them apart.
    return draw_sample(cells, chances, detections.astype(np.uint64))


def _fewest_high_cells(n_cells: int) -> float:
    fewest = min(constants.FEWEST_HIGH_CELLS, int(constants.SMALL_DATA_HIGH_FRACTION * n_cells))
    return max(fewest, constants.LEAST_HIGH_FRACTION * n_cells)


def _choose(tally: np.ndarray, fewest_high: float, n_cells: int) -> np.ndarray:
    """Choose the cut at which "high" correlates best with the gene's counts, given the cells' sizes.

    For each gene and cut, `tally` has the number of high cells, their counts O, and the counts E that their sizes
    predict. For a gene with T counts in all, the correlation is in proportion to (O − E) / √(E (T − E)).
    """
    n_high, observed, expected = np.moveaxis(tally, 2, 0)
    # The last cut keeps every detection.
    total = observed[:, -1:]
    n_detected = n_high[:, -1]
    allowed = (n_high >= fewest_high) & (n_high <= n_cells / 2)
    spread = np.sqrt(np.maximum(expected * (total - expected), 1e-12))
    correlation = np.where(allowed, np.maximum(observed - expected, 0) / spread, 0)

    best = correlation.max(axis=1, keepdims=True)
    nearly_best = correlation >= (1 - constants.CORRELATION_SLACK) * best
    still_rare = n_high <= constants.RARE_HIGH_FRACTION * n_cells
    acceptable = (correlation > 0) & ((correlation == best) | (nearly_best & still_rare))
    # Of those, the cut that keeps the most cells is taken.
    cut = N_GRADES - 1 - acceptable[:, ::-1].argmax(axis=1)
    n_kept = n_high[np.arange(len(cut)), cut]
    drops_enough = n_kept <= (1 - constants.LEAST_DROPPED_FRACTION) * n_detected
    return np.where(acceptable.any(axis=1) & drops_enough, cut, _NO_CUT)


def _depths(model: CountModel, counts: sparse.csr_array, given: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' sizes and their τ."""
    size = given["size"] if "size" in given else model.sizes(counts)
    return size, given.get("tau", size)


def _depth_columns(block: Block) -> np.ndarray:
    return np.column_stack([block["size"], block["tau"]])


def _apply(
    model: CountModel, gene_hashes: np.ndarray, cuts: np.ndarray, block: Block, values: sparse.csr_array
) -> Block:
    counts = as_counts(values).counts
    is_cut = cuts != _NO_CUT
    size, tau = _depths(model, counts, block.per_cell)
    grades = grade(counts, model, gene_hashes, is_cut, block["batch"], size, tau)
    bits = np.where(is_cut[:, None], np.uint64(0), block.bits)
    _set_high(counts.indptr, counts.indices, grades, cuts, bits)
    return block.with_bits(bits).attach(size=size, tau=tau)


@kernel
def _tally(
    starts: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    grades: np.ndarray,
    tally_row: np.ndarray,
    batch: np.ndarray,
    size: np.ndarray,
    mean: np.ndarray,
) -> np.ndarray:
    """Sum the cells, their counts and their expected counts, for each gene with a `tally_row` and each grade."""
    out = np.zeros((tally_row.max() + 1, N_GRADES, 3))
    for j in range(len(size)):
        for i in range(starts[j], starts[j + 1]):
            row = tally_row[genes[i]]
            if row >= 0:
                out[row, grades[i], 0] += 1
                out[row, grades[i], 1] += counts[i]
                out[row, grades[i], 2] += size[j] * mean[batch[j], genes[i]]
    return out


@kernel
def _set_high(starts: np.ndarray, genes: np.ndarray, grades: np.ndarray, cuts: np.ndarray, bits: np.ndarray) -> None:
    for j in range(len(starts) - 1):
        for i in range(starts[j], starts[j + 1]):
            if grades[i] <= cuts[genes[i]]:
                bits[genes[i], j >> 6] |= np.uint64(1) << np.uint64(j & 63)
