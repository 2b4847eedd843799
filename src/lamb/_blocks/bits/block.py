"""One block of cells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from lamb._blocks.bits import kernels
from lamb._blocks.jit.simd import VECTOR_BYTES, aligned_empty, aligned_zeros

BLOCK_CELLS = 4096
#: A panel has one vector for each cell of a block. This many of them stay in the level 2 cache.
_CACHED_PANELS = 2
#: The cell lists take at most this fraction of the bits' memory. In droplet data they hold three genes in four.
LISTED_BYTES = 0.2
_NO_CELL_LISTS = kernels.CellLists(np.zeros(1, np.int64), np.zeros(0, np.uint16))


def empty_bits(n_genes: int, n_cells: int) -> np.ndarray:
    """Make the bits of a genes × cells table, with nothing detected."""
    return np.zeros((n_genes, math.ceil(n_cells / 64)), np.uint64)


def spans(length: int, step: int) -> list[slice]:
    """Consecutive slices that cover ``range(length)``."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def rows_by_group(groups: np.ndarray) -> list[np.ndarray]:
    """List the ascending rows of each group that is present, in the order of the groups."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


@dataclass(frozen=True)
class Block:
    """The detection matrix X of some cells, packed by gene, with arrays that have a row per cell."""

    bits: np.ndarray
    n_cells: int
    per_cell: dict[str, np.ndarray] = field(default_factory=dict)
    #: What was wrong with the values that the bits came from.
    flaws: frozenset[str] = frozenset()
    lists: kernels.CellLists = _NO_CELL_LISTS

    def __getitem__(self, name: str) -> np.ndarray:
        return self.per_cell[name]

    def __sizeof__(self) -> int:
        # Dask places tasks, and decides what to spill, by this.
        return sum(array.nbytes for array in (self.bits, *self.lists, *self.per_cell.values()))

    @property
    def n_genes(self) -> int:
        return len(self.bits)

    def attach(self, **arrays: np.ndarray) -> Block:
        return replace(self, per_cell=self.per_cell | arrays)

    def take_genes(self, genes: np.ndarray | slice) -> Block:
        return self.with_bits(self.bits[genes])

    def with_bits(self, bits: np.ndarray) -> Block:
        return replace(self, bits=bits, lists=_NO_CELL_LISTS)

    def with_cell_lists(self) -> Block:
        """List the cells of the last genes, which are the rarest in a fit's order, for many passes to come.

        Reading a rare gene's bits takes longer than the sums over its cells do.
        """
        counts = self.gene_counts()
        most_entries = LISTED_BYTES * self.bits.nbytes / np.dtype(np.uint16).itemsize
        n_listed = np.count_nonzero(np.cumsum(counts[::-1]) <= most_entries)
        return replace(self, lists=kernels.cell_lists(self.bits, counts[self.n_genes - n_listed :]))

    def batches(self) -> Iterator[tuple[int, np.ndarray | slice]]:
        """Each batch that is present, with its rows."""
        batch = self["batch"]
        if batch.min() == batch.max():
            yield int(batch[0]), slice(None)
            return
        for rows in rows_by_group(batch):
            yield int(batch[rows[0]]), rows

    def dense(self, genes: np.ndarray | slice) -> np.ndarray:
        """Unpack some genes into a genes × cells array of 0 and 1."""
        return np.unpackbits(self.bits[genes].view(np.uint8), axis=1, count=self.n_cells, bitorder="little")

    def gene_counts(self) -> np.ndarray:
        return np.bitwise_count(self.bits).sum(axis=1, dtype=np.int64)

    def cell_counts(self) -> np.ndarray:
        return self.set_sums(sparse.csr_array(np.ones((1, self.n_genes))))[0]

    def gene_sums(self, values: np.ndarray) -> np.ndarray:
        """``X.T @ values``, in the type of `values`."""
        lanes = VECTOR_BYTES // values.itemsize
        columns = spans(values.shape[1], lanes)
        panels = aligned_zeros((len(columns), self.n_cells + 1, lanes), values.dtype)
        for panel, part in zip(panels, columns, strict=True):
            panel[:-1, : part.stop - part.start] = values[:, part]
        out = aligned_empty((self.n_genes, len(columns) * lanes), values.dtype)
        for part in spans(len(panels), _CACHED_PANELS):
            kernels.gene_sums(self.bits, self.lists, panels, out, part.start, part.stop)
        return out[:, : values.shape[1]]

    def batch_sums(self, values: np.ndarray, n_batches: int) -> np.ndarray:
        """``X.T @ values`` in each batch, as genes × batches × columns."""
        out = np.zeros((self.n_genes, n_batches, values.shape[1]))
        if self["batch"].min() == self["batch"].max():
            out[:, self["batch"][0]] = self.gene_sums(values)
        else:
            kernels.add_batch_sums(self.bits, np.ascontiguousarray(values), self["batch"], out)
        return out

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """``X @ values``, in the type of `values`."""
        lanes = VECTOR_BYTES // values.itemsize
        out = np.empty((self.n_cells, values.shape[1]), values.dtype)
        for part in spans(values.shape[1], lanes):
            width = part.stop - part.start
            panel = aligned_zeros((self.n_genes, lanes), values.dtype)
            sums = aligned_zeros((self.n_cells, lanes), values.dtype)
            panel[:, :width] = values[:, part]
            kernels.add_cell_sums(self.bits, self.lists, panel, sums)
            out[:, part] = sums[:, :width]
        return out

    def pair_counts(self, genes: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """``X[:, genes].T @ X[:, genes[:STRIP_GENES]]``, at a cost in proportion to the detections of `genes`."""
        out = np.empty((len(genes), min(len(genes), kernels.STRIP_GENES)), dtype)
        panel = aligned_zeros((self.n_cells + 1, VECTOR_BYTES), np.uint8)
        kernels.pair_counts(self.bits, self.lists, genes, panel, out)
        return out

    def set_sums(self, weights: sparse.csr_array) -> np.ndarray:
        """``weights @ X.T``, for sparse sets × genes weights."""
        out = np.zeros((weights.shape[0], self.n_cells))
        starts = weights.indptr.astype(np.int64)
        genes = weights.indices.astype(np.int64)
        kernels.add_set_sums(self.bits, starts, genes, weights.data, out)
        return out
