"""From a piece of a count matrix to bits, and from pieces to blocks."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from lamb._blocks import kernels
from lamb._blocks.block import BLOCK_CELLS, Block, empty_bits, spans

NEGATIVE = "negative"
NOT_FINITE = "not finite"
_ENTRIES_AT_ONCE = 1 << 22


def block_ranges(n_cells: int) -> list[slice]:
    """Split cells evenly into blocks. The split ignores the thread count, so that no result depends on it."""
    n_blocks = max(-(-n_cells // BLOCK_CELLS), 2 if n_cells > 1000 else 1)
    return [slice(*ends) for ends in pairwise(n_cells * i // n_blocks for i in range(n_blocks + 1))]


def sliceable(matrix: Any) -> Any:
    """Widen a sparse matrix of half precision, which scipy can hold but not slice."""
    if sparse.issparse(matrix) and matrix.dtype == np.float16:
        return type(matrix)((matrix.data.astype(np.float32), matrix.indices, matrix.indptr), shape=matrix.shape)
    return matrix


def pack(values: Any, threshold: float, cell_mask: np.ndarray, gene_mask: np.ndarray) -> Block:
    """Pack ``values > threshold`` for the chosen cells and genes of a dense or sparse matrix, which is not changed."""
    values = _without_duplicates(values) if sparse.issparse(values) else np.asarray(values)
    if not cell_mask.all():
        values = values[np.flatnonzero(cell_mask)]
    if not gene_mask.all():
        values = values[:, np.flatnonzero(gene_mask)]
    n_cells, n_genes = values.shape
    bits = empty_bits(n_genes, n_cells)
    if not sparse.issparse(values):
        for genes in spans(n_genes, _ENTRIES_AT_ONCE // max(n_cells, 1) + 1):
            packed = np.packbits(threshold < values[:, genes].T, axis=1, bitorder="little")
            bits.view(np.uint8)[genes, : packed.shape[1]] = packed
        return Block(bits, n_cells, flaws=_flaws(values))
    detected = values.data > threshold
    major = np.repeat(np.arange(len(values.indptr) - 1, dtype=np.int32), np.diff(values.indptr))[detected]
    minor = values.indices[detected].astype(np.int32, copy=False)
    kernels.set_bits(*((minor, major) if values.format == "csr" else (major, minor)), bits)
    return Block(bits, n_cells, flaws=_flaws(values.data))


def assemble(grid: Sequence[Sequence[Block]], first: int, n_cells: int) -> Block:
    """Cut `n_cells` cells, from number `first`, out of a grid of pieces: cells down the grid, genes across."""
    if len(grid) == len(grid[0]) == 1 and grid[0][0].n_cells == n_cells:
        return grid[0][0]
    bits = empty_bits(sum(piece.n_genes for piece in grid[0]), n_cells)
    offset = -first
    for row in grid:
        words = slice(max(-offset, 0) // 64, -(-min(n_cells - offset, row[0].n_cells) // 64))
        target = offset + np.arange(64 * words.start, 64 * words.stop)
        target[target >= n_cells] = -1
        kernels.move_cells(np.concatenate([piece.bits[:, words] for piece in row]), target, bits)
        offset += row[0].n_cells
    return Block(bits, n_cells, flaws=frozenset().union(*(piece.flaws for row in grid for piece in row)))


def _without_duplicates(values: Any) -> Any:
    if values.format not in ("csr", "csc"):
        values = values.astype(np.float64).tocsr()
    if not values.has_canonical_format:
        # Duplicates add up, and could overflow a small integer type.
        data = values.data.astype(np.float64 if values.dtype.kind in "iu" else values.dtype)
        values = type(values)((data, values.indices.copy(), values.indptr.copy()), shape=values.shape)
        values.sum_duplicates()
    return values


def _flaws(values: np.ndarray) -> frozenset[str]:
    if values.size == 0:
        return frozenset()
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        return frozenset({NOT_FINITE})
    return frozenset({NEGATIVE} if low < 0 else ())
