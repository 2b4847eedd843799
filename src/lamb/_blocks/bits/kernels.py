"""Products of a packed 0/1 matrix X with dense arrays, and with itself.

``bits[k, w]`` holds gene k's detection in cells 64 w to 64 w + 63, lowest bit first.
Indices are unsigned so that numba leaves out its checks for negative ones.
"""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.bit_intrinsics import count_bits, list_bits
from lamb._blocks.jit.compiler import inline_kernel, kernel
from lamb._blocks.jit.simd import VECTOR_BYTES, load, store, zero

#: The genes that one vector holds for a cell, at two bits each.
STRIP_GENES = 4 * VECTOR_BYTES
#: Lists are copied a whole vector at a time, even past their end, because that takes one instruction and no branch.
_CELLS_PER_VECTOR = VECTOR_BYTES // 2
# The masks and shifts that take a byte apart into counters of two bits, and of four.
_EVEN_PAIRS = np.uint8(0b00110011)
_LOW_HALF = np.uint8(0b1111)
_TWO = np.uint8(2)
_FOUR = np.uint8(4)


class CellLists(NamedTuple):
    """The cells of the last ``len(starts) - 1`` genes, with room to spare at the end. They repeat the bits."""

    starts: np.ndarray
    cells: np.ndarray


def cell_lists(bits: np.ndarray, counts: np.ndarray) -> CellLists:
    """List the cells of the last genes, which have these counts."""
    starts = np.append(0, np.cumsum(counts)).astype(np.int64)
    lists = CellLists(starts, np.zeros(counts.sum() + 2 * 64, np.uint16))
    _fill_lists(bits[len(bits) - len(counts) :], lists)
    return lists


@kernel
def _fill_lists(bits: np.ndarray, lists: CellLists) -> None:
    for k in range(len(bits)):
        list_cells(bits[k], lists.cells[lists.starts[k] :])


@inline_kernel
def cells_of(bits: np.ndarray, lists: CellLists, gene: int, out: np.ndarray) -> int:
    """Write a gene's cells to `out`, from its list if it has one, and return how many there are."""
    first_listed = len(bits) + 1 - len(lists.starts)
    k = gene - first_listed
    if k < 0:
        return list_cells(bits[gene], out)
    start = lists.starts[np.uint64(k)]
    stop = lists.starts[np.uint64(k + 1)]
    source = lists.cells[start:]
    for i in range((stop - start + _CELLS_PER_VECTOR - 1) // _CELLS_PER_VECTOR):
        store(out, i, load(source, i))
    return stop - start


@kernel
def room_for_cells(bits: np.ndarray) -> np.ndarray:
    """Make an array for `list_cells`, with a little to spare."""
    if 64 * bits.shape[1] >= 2**16:
        raise ValueError("A block has too many cells.")
    return np.empty(64 * (bits.shape[1] + 1), np.uint16)


@inline_kernel
def list_cells(words: np.ndarray, out: np.ndarray) -> int:
    """Write the positions of the set bits to `out`, and return how many there are."""
    found = np.uint64(0)
    for w in range(len(words)):
        list_bits(words[w], np.uint64(64 * w), out, found)
        found += np.uint64(count_bits(words[w]))
    return np.int64(found)  # type: ignore[return-value]


@kernel
def gene_sums(bits: np.ndarray, lists: CellLists, panels: np.ndarray, out: np.ndarray, first: int, stop: int) -> None:
    """Write ``X.T @ panels[p]`` to ``out[:, p]`` for some p. A panel has a vector for each cell, and then zeros."""
    cells = room_for_cells(bits)
    n_rows = panels.shape[1]
    for k in range(len(bits)):
        found = cells_of(bits, lists, k, cells)
        # The list is padded to a multiple of four with the panel's row of zeros.
        for i in range(3):
            cells[np.uint64(found + i)] = n_rows - 1
        for p in range(first, stop):
            start = p * n_rows
            # Four sums, so that no addition waits for the one before it.
            a, b, c, d = zero(panels), zero(panels), zero(panels), zero(panels)
            for i in range(0, found, 4):
                a += load(panels, start + np.int64(cells[np.uint64(i)]))
                b += load(panels, start + np.int64(cells[np.uint64(i + 1)]))
                c += load(panels, start + np.int64(cells[np.uint64(i + 2)]))
                d += load(panels, start + np.int64(cells[np.uint64(i + 3)]))
            store(out, k * len(panels) + p, (a + b) + (c + d))


@kernel
def add_batch_sums(bits: np.ndarray, values: np.ndarray, batch: np.ndarray, out: np.ndarray) -> None:
    """Add ``X.T @ values`` over the cells of batch b to ``out[:, b]``."""
    cells = room_for_cells(bits)
    for k in range(len(bits)):
        for i in range(list_cells(bits[k], cells)):
            j = cells[i]
            for m in range(values.shape[1]):
                out[k, batch[j], m] += values[j, m]


@kernel
def add_cell_sums(bits: np.ndarray, lists: CellLists, panel: np.ndarray, out: np.ndarray) -> None:
    """Add ``X @ panel`` to `out`. Both have a vector in each row."""
    cells = room_for_cells(bits)
    for k in range(len(bits)):
        row = load(panel, k)
        for i in range(cells_of(bits, lists, k, cells)):
            store(out, cells[i], load(out, cells[i]) + row)


@kernel
def add_set_sums(bits: np.ndarray, starts: np.ndarray, genes: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add ``W @ X.T`` to `out`, for a sets × genes matrix W given by its CSR arrays."""
    cells = room_for_cells(bits)
    for s in range(len(out)):
        for entry in range(starts[s], starts[s + 1]):
            for i in range(list_cells(bits[genes[entry]], cells)):
                out[s, cells[i]] += weights[entry]


@kernel
def pair_counts(bits: np.ndarray, lists: CellLists, genes: np.ndarray, panel: np.ndarray, out: np.ndarray) -> None:
    """Write ``X[:, genes].T @ X[:, genes[:STRIP_GENES]]`` to `out`.

    `panel` must be zeros, with a vector for each cell and one more. A cell's vector gets two bits for each gene of the
    strip, which can count 3 cells. Those counts are spread over four bits, which count 15, and then over bytes.
    """
    cells = room_for_cells(bits)
    counts = np.empty(STRIP_GENES, np.uint8)
    for lane in range(out.shape[1]):
        for i in range(list_cells(bits[genes[lane]], cells)):
            panel[cells[i], lane % VECTOR_BYTES] |= 1 << 2 * (lane // VECTOR_BYTES)
    for k in range(len(genes)):
        found = cells_of(bits, lists, genes[k], cells)
        row = out[k]
        # The list is padded to a multiple of 15 with the panel's row of zeros.
        for i in range(16):
            cells[np.uint64(found + i)] = len(panel) - 1
        for lane in range(len(row)):
            row[lane] = 0
        for first in range(0, found, 255):
            a, b, c, d = zero(panel), zero(panel), zero(panel), zero(panel)
            for start in range(first, min(first + 255, found), 15):
                even, odd = zero(panel), zero(panel)
                for step in range(5):
                    i = start + 3 * step
                    three = load(panel, cells[np.uint64(i)]) + load(panel, cells[np.uint64(i + 1)])
                    three += load(panel, cells[np.uint64(i + 2)])
                    even += three & _EVEN_PAIRS
                    odd += (three >> _TWO) & _EVEN_PAIRS
                a += even & _LOW_HALF
                b += odd & _LOW_HALF
                c += even >> _FOUR
                d += odd >> _FOUR
            store(counts, 0, a)
            store(counts, 1, b)
            store(counts, 2, c)
            store(counts, 3, d)
            for lane in range(len(row)):
                row[lane] += counts[lane]
