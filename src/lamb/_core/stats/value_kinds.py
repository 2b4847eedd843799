"""Telling from a sample of cells whether a matrix holds counts, and if not, what it does hold."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.footprint import CHECKED_CELLS, CHECKED_VALUES
from lamb._core.model.counts import unrounded_counts
from lamb._core.model.detection_sampling import choose_by_detections, draws_of
from lamb._core.stats.count_signs import cell_of_entry, find_signs

#: The sample has at least this many cells, however many values those hold.
_FEWEST_CELLS = 250
#: A sign counts if this fraction of the cells show it, and at least this many. In counts, up to 0.6% were seen to.
_SIGN_FRACTION = 0.02
_SIGN_CELLS = 8
#: A cell that detects under this fraction of the genes may hold large counts, whose unit normalising has lost. So the
#: lack of a unit is judged in the other cells only. The fraction is kept between the two numbers of genes.
_SPARSE_CELL = 0.05
_FEWEST_FOR_A_UNIT = 5
_ENOUGH_FOR_A_UNIT = 100
#: Under this fraction of the cells may be read in another way than the rest. A real MERFISH panel has 0.2%.
_MIXED_FRACTION = 0.05


@dataclass(frozen=True)
class ValueKind:
    """What the values are, and the fraction of the cells that show it.

    ``"counts"`` may be normalised and logged. ``"uneven"`` are such counts, of which the threshold hides more in some
    cells than in others. ``"continuous"`` values have no unit. ``"distorted"`` ones have one, and show a `sign`.
    """

    name: Literal["counts", "uneven", "continuous", "distorted"]
    fraction: float = 1.0
    sign: str = ""


def sample_values(cells: Cells, columns: np.ndarray) -> sparse.csr_array:
    """Read some columns of the matrix in cells that are not empty. Their content chooses them, not their order."""
    detections = cells.sum(Block.gene_counts)
    if not detections.any():
        return sparse.csr_array((0, len(columns)), dtype=np.float32)
    wanted = int(np.clip(CHECKED_VALUES * cells.n_cells / detections.sum(), _FEWEST_CELLS, CHECKED_CELLS))
    chosen = choose_by_detections(cells, wanted, detections)
    readers = cells.without_bits(columns)
    readers.take_cells(chosen)
    # Where hardly a value is zero, many cells detect the same genes. The values then thin them out.
    return sparse.vstack(readers.collect_values(partial(_thinned, wanted / chosen.sum())), format="csr")


def _thinned(chance: float, _block: Block, values: sparse.csr_array) -> sparse.csr_array:
    # The remainder mixes the upper bits in: the lower ones of a small whole number are all zero.
    patterns = values.data.view(np.uint32).astype(np.uint64) % np.uint64(65521)
    sums = sparse.csr_array((patterns, values.indices, values.indptr), values.shape).sum(axis=1)
    return values[draws_of(sums) < chance]


def kind_of(values: sparse.csr_array, threshold: float = 0) -> ValueKind:
    """Judge a sample of cells, in which the values above `threshold` are detected."""
    kind = _kind_above(values, 0)
    if not threshold:
        return kind
    if kind.name != "counts":  # The threshold may be there to hide what stands for zero.
        return _kind_above(values, threshold)
    return ValueKind("uneven") if _cuts_unevenly(values, threshold) else kind


def _kind_above(values: sparse.csr_array, threshold: float) -> ValueKind:
    found = unrounded_counts(values, threshold)
    signs = find_signs(values, found)
    if signs and _is_common(shows_any := np.any(list(signs.values()), axis=0)):
        return ValueKind("distorted", shows_any.mean(), max(signs, key=lambda name: signs[name].sum()))
    enough = np.clip(_SPARSE_CELL * values.shape[1], _FEWEST_FOR_A_UNIT, _ENOUGH_FOR_A_UNIT)
    ranked = found.ranked[np.diff(found.counts.indptr) >= enough]
    if not _is_common(ranked) or ranked.mean() < _MIXED_FRACTION:
        return ValueKind("counts")
    if ranked.mean() > 1 - _MIXED_FRACTION:
        return ValueKind("continuous", ranked.mean())
    # Cells that are read in two ways would differ in all their genes.
    return ValueKind("distorted", ranked.mean(), "the values have no unit, unlike those of the other cells")


def _is_common(flags: np.ndarray) -> bool:
    return bool(flags.any() and flags.sum() >= max(_SIGN_FRACTION * len(flags), min(_SIGN_CELLS, len(flags))))


def _cuts_unevenly(values: sparse.csr_array, threshold: float) -> bool:
    """Tell whether a count that the threshold hides in some cells is detected in others."""
    counts = unrounded_counts(values).counts
    cell = cell_of_entry(counts)
    whole = np.rint(counts.data)
    detected = values.data > np.float32(threshold)
    largest_hidden = np.zeros(counts.shape[0], whole.dtype)
    np.maximum.at(largest_hidden, cell[~detected], whole[~detected])
    smallest_detected = np.full(counts.shape[0], np.inf, whole.dtype)
    np.minimum.at(smallest_detected, cell[detected], np.maximum(whole[detected], 1))
    candidates = np.unique(largest_hidden)
    return any(_is_common(largest_hidden >= count) and _is_common(smallest_detected <= count) for count in candidates)
