"""Choosing the executor for a matrix, and as many threads as the memory allows."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lamb._blocks.bits import slices
from lamb._blocks.bits.block import Block
from lamb._blocks.bits.packing import Matrix
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.footprint import Work
from lamb._blocks.run.resources import require_memory, thread_count, threads_that_fit
from lamb._blocks.run.thread_cells import ThreadCells
from lamb._blocks.run.thread_pool import kept_helpers


def is_dask(matrix: Matrix) -> bool:
    """Tell a Dask array without importing Dask."""
    return "dask.array" in sys.modules and isinstance(matrix, sys.modules["dask.array"].Array)


@contextmanager
def load_cells(
    matrix: Matrix,
    threshold: float,
    cell_mask: np.ndarray,
    gene_mask: np.ndarray,
    n_jobs: int | None,
    work: Work | None = None,
) -> Iterator[Cells]:
    """Pack the chosen cells and genes of any supported matrix, and keep BLAS serial while they are in use.

    Raises a `MemoryError` if `work` cannot fit even with one thread: before reading if the shape shows that, and
    otherwise right after it.
    """
    work = work or Work(associating=True)
    n_threads = thread_count(n_jobs)
    n_cells = int(cell_mask.sum())
    n_genes = int(gene_mask.sum())
    for_error = work.describe(n_cells, n_genes), work.remedy()
    executor: type[Cells] = ThreadCells
    if is_dask(matrix):
        from lamb._blocks.run import dask_cells

        executor = dask_cells.DaskCells
        local = not dask_cells.on_cluster(matrix)
        per_read = dask_cells.bytes_per_chunk(matrix)
    else:
        local = True
        per_read = slices.bytes_per_read(matrix)
    if local:
        shared, per_thread = work.reading(n_cells, n_genes)
        n_threads = threads_that_fit(n_threads, shared, per_thread + per_read, *for_error)
    else:  # The workers hold the blocks, and only the results come here.
        require_memory(work.per_cell * n_cells, *for_error)
    with kept_helpers():
        cells = executor(matrix, threshold, cell_mask, gene_mask, n_threads)
        if local:
            counts = cells.sum(Block.gene_counts)
            footprint = work.analysis(n_cells, int(np.count_nonzero(counts)), int(counts.sum()))
            cells.n_threads = threads_that_fit(n_threads, *footprint, *for_error)
        yield cells
