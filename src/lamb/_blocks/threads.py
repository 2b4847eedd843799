"""Passes over blocks that this process holds."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import nullcontext
from functools import reduce
from typing import Any

import numpy as np

from lamb._blocks.block import Block, spans
from lamb._blocks.cells import Cells, add
from lamb._blocks.packing import assemble, block_ranges, pack, sliceable
from lamb._blocks.progress import progress_bar

_COLUMNS_AT_ONCE = 256


def in_threads(
    function: Callable[[Any], Any],
    jobs: Sequence[Any],
    n_threads: int,
    description: str | None = None,
    stop: threading.Event | None = None,
) -> Iterator[Any]:
    """Yield each job's result in order, with few of them waiting at a time.

    `stop` is set after an error or an interrupt, for long jobs to notice. The pool lives for this call
    only, so a forked child inherits no dead threads.
    """
    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="lamb")
    running: deque[Future] = deque()
    try:
        with progress_bar(description, len(jobs)) if description else nullcontext() as bar:
            for position in range(len(jobs)):
                ahead = jobs[position + len(running) : position + 2 * n_threads]
                running.extend(pool.submit(function, job) for job in ahead)
                yield running.popleft().result()
                if bar is not None:
                    bar.update()
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


class ThreadCells(Cells):
    """Blocks in memory, worked on by threads."""

    def __init__(
        self, matrix: Any, threshold: float, cell_mask: np.ndarray, gene_mask: np.ndarray, n_threads: int
    ) -> None:
        """Read a matrix, in memory or on disk, in slices along the axis that it is stored by."""
        self._n_threads, matrix = n_threads, sliceable(matrix)
        ranges = [rows for rows in block_ranges(len(cell_mask)) if cell_mask[rows].any()]
        sizes = [int(cell_mask[rows].sum()) for rows in ranges]
        if getattr(matrix, "format", None) == "csc":
            pieces = self.run_each(
                lambda genes: pack(matrix[:, genes], threshold, cell_mask, gene_mask[genes]),
                spans(len(gene_mask), _COLUMNS_AT_ONCE),
                "Reading",
            )
            firsts = np.cumsum(sizes) - sizes
            blocks = self.run_each(lambda i: assemble([pieces], firsts[i], sizes[i]), range(len(sizes)))
        else:
            blocks = self.run_each(
                lambda rows: pack(matrix[rows], threshold, cell_mask[rows], gene_mask), ranges, "Reading"
            )
        super().__init__(blocks, sizes, int(gene_mask.sum()))

    def run_each(
        self, function: Callable[[Any], Any], jobs: Sequence[Any], description: str | None = None
    ) -> list[Any]:
        return list(in_threads(function, jobs, self._n_threads, description))

    def collect(self, function: Callable[[Block], Any]) -> list[Any]:
        return self.run_each(function, self._blocks)

    def sum_each(
        self,
        function: Callable[[Block, Any], Any],
        jobs: Sequence[Any],
        then: Callable[[Any, Any], Any] | None = None,
        description: str | None = None,
    ) -> list[Any]:
        stop = threading.Event()

        def total(job: Any, by_block: bool = False) -> Any:
            def part(block: Block) -> Any:
                if stop.is_set():
                    raise CancelledError
                return function(block, job)

            # Both ways add the blocks in the same order, and so give the same bits.
            parts = in_threads(part, self._blocks, self._n_threads) if by_block else map(part, self._blocks)
            result = reduce(add, parts)
            return result if then is None else then(result, job)

        if len(jobs) < 4 * self._n_threads <= len(self._blocks) or len(jobs) == 1:
            return [total(job, by_block=True) for job in jobs]
        return list(in_threads(total, jobs, self._n_threads, description, stop))

    def _replace_blocks(self, function: Callable[[Block, Any], Block], arguments: Sequence[Any]) -> None:
        # One by one, so that the old and the new bits are never both held whole.
        def replace(i: int) -> None:
            self._blocks[i] = function(self._blocks[i], arguments[i])

        self.run_each(replace, range(len(self._blocks)))
