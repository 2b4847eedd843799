"""Each gene's cut: the grade up to which its bit is set. It is chosen from the gene's own counts alone."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.search.levels.count_model import CountModel, fit_counts
from lamb._core.search.levels.grades import N_GRADES, grade
from lamb._core.search.levels.sample import draw_sample

#: A bit is set in this many cells at least, or no pair could be significant; in a small data set, in a quarter.
_FEWEST_HIGH, _LEAST_SHARE = 50, 0.005
#: The best cut of a long-tailed marker keeps only the loudest of its cells. So a cut that keeps under `_RARE` of the
#: cells is lowered towards that share, as long as the bit has `_NEARLY` of its best correlation with the counts.
_RARE, _NEARLY = 0.08, 0.9
#: A cut that keeps more than this share of a gene's detections says nothing new.
_MOST_KEPT = 0.75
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
    cells, batch = cells.copy(), batch.astype(np.int32)
    cells.attach(batch=batch, **given)
    sample = draw_sample(cells, batch)
    counts, n_batches, batch = sample.counts, int(batch.max()) + 1, batch[sample.drawn]
    given = {name: values[sample.drawn] for name, values in given.items()}
    model = fit_counts(counts, batch, n_batches, in_size, given.get("size"))

    fewest = max(min(_FEWEST_HIGH, len(batch) // 4), _LEAST_SHARE * len(batch), min_cells)
    eligible = eligible & (np.bincount(counts.indices[counts.data > 1], minlength=cells.n_genes) >= fewest)
    sizes, taus = _depths(model, counts, given)
    grades = grade(counts, model, sample.gene_hashes, eligible, batch, sizes, taus)
    place = np.where(eligible, np.cumsum(eligible) - 1, -1)
    tally = _tally(counts.indptr, counts.indices, counts.data, grades, place, batch, sizes, model.mean)
    cuts = np.full(cells.n_genes, _NO_CUT)
    cuts[eligible] = _choose(tally.cumsum(axis=1), fewest, len(batch))

    cells = cells.map_values(partial(_apply, model, sample.gene_hashes, cuts))
    size, tau = cells.gather(_depth_columns).T
    return CutCells(cells, cuts != _NO_CUT, sample.gene_hashes, size, tau)


def _choose(tally: np.ndarray, fewest: float, n_cells: int) -> np.ndarray:
    """Choose the cut whose bit correlates best with the gene's counts, given the cells' sizes.

    For each gene and cut, `tally` has the number of cells kept, their counts O, and the counts E that their
    sizes predict. For a gene with T counts in all, the correlation is in proportion to (O − E) / √(E (T − E)).
    """
    high, total, expected = np.moveaxis(tally, 2, 0)
    allowed = (high >= fewest) & (high <= n_cells / 2)
    spread = np.sqrt(np.maximum(expected * (total[:, -1:] - expected), 1e-12))
    gain = np.where(allowed, np.maximum(total - expected, 0) / spread, 0)
    best = gain.max(axis=1, keepdims=True)
    good = (gain > 0) & ((gain == best) | ((gain >= _NEARLY * best) & (high <= _RARE * n_cells)))
    lowest = N_GRADES - 1 - good[:, ::-1].argmax(axis=1)
    is_news = high[np.arange(len(high)), lowest] <= _MOST_KEPT * high[:, -1]
    return np.where(good.any(axis=1) & is_news, lowest, _NO_CUT)


def _depths(model: CountModel, counts: sparse.csr_array, given: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    size = given["size"] if "size" in given else model.sizes(counts)
    return size, given.get("tau", size)


def _depth_columns(block: Block) -> np.ndarray:
    return np.column_stack([block["size"], block["tau"]])


def _apply(
    model: CountModel, gene_hashes: np.ndarray, cuts: np.ndarray, block: Block, values: sparse.csr_array
) -> Block:
    counts, is_cut = as_counts(values).counts, cuts != _NO_CUT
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
    place: np.ndarray,
    batch: np.ndarray,
    size: np.ndarray,
    mean: np.ndarray,
) -> np.ndarray:
    """Sum the cells, their counts and their expected counts, for each gene with a `place` and each grade."""
    out = np.zeros((place.max() + 1, N_GRADES, 3))
    for j in range(len(size)):
        for i in range(starts[j], starts[j + 1]):
            row = place[genes[i]]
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
