"""Products of a packed 0/1 matrix X with dense arrays.

``bits[k, w]`` holds gene k's detection in cells 64 w to 64 w + 63, lowest bit first.
Indices are unsigned so that numba leaves out its checks for negative ones.
"""

import numpy as np

from lamb._blocks.jit import add_rows, kernel, lowest_bit

_ONE = np.uint64(1)
# This many words of cells keep their part of a panel in the level 2 cache.
_CACHED_WORDS = 32


@kernel
def list_cells(words: np.ndarray, out: np.ndarray) -> int:
    """Write the positions of the set bits to `out`, and return how many there are."""
    found = np.uint64(0)
    for w in range(len(words)):
        word = words[w]
        while word:
            out[found] = np.uint64(64 * w) + lowest_bit(word)
            word &= word - _ONE
            found += _ONE
    return np.int64(found)  # type: ignore[return-value]


@kernel
def add_gene_sums(bits: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    """Add ``X.T @ panels[p]`` to ``out[:, p]``, for panels with rows of `PANEL_BYTES`."""
    cells = np.empty(64 * bits.shape[1], np.uint32)
    for p in range(len(panels)):
        for start in range(0, bits.shape[1], _CACHED_WORDS):
            panel = panels[p, 64 * start :]
            for k in range(len(bits)):
                add_rows(panel, cells, list_cells(bits[k, start : start + _CACHED_WORDS], cells), out[k, p])


@kernel
def add_cell_sums(bits: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Add ``X @ values`` to `out`."""
    cells = np.empty(64 * bits.shape[1], np.uint32)
    for k in range(len(bits)):
        for i in range(list_cells(bits[k], cells)):
            j = cells[i]
            for m in range(values.shape[1]):
                out[j, m] += values[k, m]


@kernel
def add_set_sums(bits: np.ndarray, starts: np.ndarray, genes: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add ``W @ X.T`` to `out`, for a sets × genes matrix W given by its CSR arrays."""
    cells = np.empty(64 * bits.shape[1], np.uint32)
    for s in range(len(out)):
        for entry in range(starts[s], starts[s + 1]):
            for i in range(list_cells(bits[genes[entry]], cells)):
                out[s, cells[i]] += weights[entry]


@kernel
def set_bits(genes: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
    """Mark each (gene, cell) pair as detected."""
    for i in range(len(genes)):
        out[genes[i], cells[i] >> 6] |= _ONE << np.uint64(cells[i] & 63)


@kernel
def move_cells(bits: np.ndarray, target: np.ndarray, out: np.ndarray) -> None:
    """Copy cell j to position ``target[j]`` of `out`, unless that is negative."""
    cells = np.empty(64 * bits.shape[1], np.uint32)
    for k in range(len(bits)):
        for i in range(list_cells(bits[k], cells)):
            j = target[cells[i]]
            if j >= 0:
                out[k, j >> 6] |= _ONE << np.uint64(j & 63)
