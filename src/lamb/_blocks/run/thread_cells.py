"""Passes over blocks that this process holds."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.bits import slices
from lamb._blocks.bits.block import Block, empty_bits, spans
from lamb._blocks.bits.packing import Share, Tally, block_ranges, join_cells, sliceable
from lamb._blocks.run import resources
from lamb._blocks.run.cells import Cells, Job, OfValues, Result, Total, add_up
from lamb._blocks.run.thread_pool import in_threads

#: A stored value takes eight bytes, three times over while columns are turned into rows.
_BYTES_PER_TRANSPOSED_VALUE = 24


class ThreadCells(Cells):
    """Blocks in memory, worked on by threads."""

    def run_each(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], description: str | None = None
    ) -> list[Result]:
        return list(in_threads(function, jobs, self.n_threads, description))

    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        return self.run_each(function, self._blocks)

    def _pack(self, threshold: float) -> tuple[list[Block], Tally]:
        matrix = self._matrix = sliceable(self._matrix)
        ranges = block_ranges(self.n_cells)
        if not slices.by_columns(matrix):
            pack = partial(slices.pack_slices, matrix, threshold, columns=self._columns)
            pieces = self.run_each(pack, [self._rows[cells] for cells in ranges], "Reading")
            return [piece.block for piece in pieces], add_up(piece.tally for piece in pieces)
        # A matrix that is stored by columns is read a few genes at a time, and each read adds to every block.
        block_cells = np.split(np.arange(self.n_cells), [cells.start for cells in ranges[1:]])
        bits = [empty_bits(self.n_genes, len(cells)) for cells in block_cells]

        def fill(columns: np.ndarray) -> tuple[frozenset[str], Tally]:
            piece, tally = slices.pack_slices(matrix, threshold, self._rows, columns)
            genes = np.searchsorted(self._columns, columns)
            for target, cells in zip(bits, block_cells, strict=True):
                target[genes] = join_cells([piece], [cells]).bits
            return piece.flaws, tally

        reads = self.run_each(fill, slices.runs(matrix, self._columns), "Reading")
        flaws = frozenset().union(*(flaws for flaws, _ in reads))
        blocks = [Block(part, len(cells), flaws=flaws) for part, cells in zip(bits, block_cells, strict=True)]
        return blocks, add_up(tally for _, tally in reads)

    def _sum_each(
        self,
        function: Callable[[Block, Job], Total],
        jobs: Sequence[Job],
        then: Callable[[Total, Job], Result],
        description: str | None,
    ) -> list[Result]:
        stop = threading.Event()

        def total(job: Job, n_threads: int = 1, shown: str | None = None) -> Result:
            def part(block: Block) -> Total:
                if stop.is_set():
                    raise CancelledError
                return function(block, job)

            # However the work is shared out, the blocks are added in the same order, and so give the same bits.
            return then(add_up(in_threads(part, self._blocks, n_threads, shown)), job)

        n_threads = self.n_threads
        n_whole = self._n_whole_jobs(len(jobs))
        results = list(in_threads(total, jobs[:n_whole], n_threads, description, stop))
        stop.clear()
        return results + [total(job, n_threads, description) for job in jobs[n_whole:]]

    def _n_whole_jobs(self, n_jobs: int) -> int:
        """Choose how many jobs get a thread each. The threads share the blocks of the rest, so that none is idle."""
        enough_to_share = 4 * self.n_threads
        if n_jobs == 1 or n_jobs < enough_to_share <= self.n_blocks:
            return 0
        has_lone_last_job = n_jobs % self.n_threads == 1
        return n_jobs - 1 if has_lone_last_job else n_jobs

    def _replace_blocks(self, function: Callable[[Block, Job], Block], arguments: Sequence[Job]) -> None:
        # One by one, so that the old and the new bits are never both held whole.
        def replace(i: int) -> None:
            self._blocks[i] = function(self._blocks[i], arguments[i])

        self.run_each(replace, range(self.n_blocks))

    def _regroup(self, plan: Sequence[Sequence[Share]]) -> None:
        old = dict(enumerate(self._blocks))
        self._blocks = []

        def join(parts: Sequence[Share]) -> Block:
            return join_cells([old[part.piece] for part in parts], [part.cells for part in parts])

        for parts, block in zip(plan, in_threads(join, plan, self.n_threads), strict=True):
            self._blocks.append(block)
            for part in parts[:-1]:  # The next block may still need the last.
                del old[part.piece]

    def _with_values(self, function: OfValues[Result], columns: np.ndarray) -> Iterator[Result]:
        matrix = self._matrix
        ranges = block_ranges(self.n_cells)

        def apply(read: Callable[[slice], sparse.csr_array], i: int) -> Result:
            return function(self._blocks[i], read(ranges[i]))

        def by_rows(cells: slice) -> sparse.csr_array:
            return slices.pick_slices(matrix, self._rows[cells], columns)

        def of_stripe(stripe: sparse.csr_array, first: int, cells: slice) -> sparse.csr_array:
            return stripe[cells.start - first : cells.stop - first]

        if not slices.by_columns(matrix):
            yield from in_threads(partial(apply, by_rows), range(self.n_blocks), self.n_threads, "Reading")
            return
        # Any row costs a sweep over all columns, so each sweep serves as many blocks as half of the memory holds.
        needed = _BYTES_PER_TRANSPOSED_VALUE * slices.n_stored(matrix) * self.n_cells / matrix.shape[0]
        step = int(self.n_blocks * resources.available_memory() / 2 / max(needed, 1))
        for group in spans(self.n_blocks, max(step, 1)):
            first = ranges[group.start].start
            stop = ranges[group.stop - 1].stop
            read = partial(of_stripe, by_rows(slice(first, stop)), first)
            yield from in_threads(partial(apply, read), range(self.n_blocks)[group], self.n_threads, "Reading")
            del read  # The stripe is freed before the next one is read.

    def _results(self, handles: Iterable[Result]) -> list[Result]:
        return list(handles)

    def _total(self, handles: Iterable[Total]) -> Total:
        return add_up(handles)

    def _keep(self, handles: Iterable[Block]) -> list[Block]:
        return list(handles)
