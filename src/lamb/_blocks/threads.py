"""Passes over blocks that this process holds."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks import resources, slices
from lamb._blocks.block import Block, empty_bits, spans
from lamb._blocks.cells import Cells, Job, OfValues, Result, Total, add_up
from lamb._blocks.packing import Share, Tally, block_ranges, join_cells, sliceable
from lamb._blocks.progress import progress_bar

#: A stored value takes eight bytes, three times over while columns are turned into rows.
_BYTES_PER_TURNED_VALUE = 24


def in_threads(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    n_threads: int,
    description: str | None = None,
    stop: threading.Event | None = None,
) -> Iterator[Result]:
    """Yield each job's result in order, with few of them waiting at a time.

    `stop` is set after an error or an interrupt, for long jobs to notice. The pool lives for this call
    only, so a forked child inherits no dead threads.
    """
    with progress_bar(description, len(jobs)) as bar:
        alone = min(n_threads, len(jobs)) <= 1
        for result in map(function, jobs) if alone else _in_pool(function, jobs, n_threads, stop):
            yield result
            bar.update()


def _in_pool(
    function: Callable[[Job], Result], jobs: Sequence[Job], n_threads: int, stop: threading.Event | None
) -> Iterator[Result]:
    def run(job: Job) -> Result:
        with resources.serial_blas.hold():
            return function(job)

    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="lamb")
    running: deque[Future[Result]] = deque()
    try:
        for position in range(len(jobs)):
            ahead = jobs[position + len(running) : position + 2 * n_threads]
            running.extend(pool.submit(run, job) for job in ahead)
            yield running.popleft().result()
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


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
        members = np.split(np.arange(self.n_cells), [cells.start for cells in ranges[1:]])
        bits = [empty_bits(self.n_genes, len(cells)) for cells in members]

        def fill(columns: np.ndarray) -> tuple[frozenset[str], Tally]:
            piece, tally = slices.pack_slices(matrix, threshold, self._rows, columns)
            genes = np.searchsorted(self._columns, columns)
            for target, cells in zip(bits, members, strict=True):
                target[genes] = join_cells([piece], [cells]).bits
            return piece.flaws, tally

        found, tallies = zip(*self.run_each(fill, slices.runs(matrix, self._columns), "Reading"), strict=True)
        flaws = frozenset().union(*found)
        blocks = [Block(part, len(cells), flaws=flaws) for part, cells in zip(bits, members, strict=True)]
        return blocks, add_up(tallies)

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

        if len(jobs) < 4 * self.n_threads <= self.n_blocks or len(jobs) == 1:
            return [total(job, self.n_threads, description) for job in jobs]
        return list(in_threads(total, jobs, self.n_threads, description, stop))

    def _replace_blocks(self, function: Callable[[Block, Job], Block], arguments: Sequence[Job]) -> None:
        # One by one, so that the old and the new bits are never both held whole.
        def replace(i: int) -> None:
            self._blocks[i] = function(self._blocks[i], arguments[i])

        self.run_each(replace, range(self.n_blocks))

    def _regroup(self, plan: Sequence[Sequence[Share]]) -> None:
        old, self._blocks = dict(enumerate(self._blocks)), []

        def join(parts: Sequence[Share]) -> Block:
            return join_cells([old[part.piece] for part in parts], [part.cells for part in parts])

        for parts, block in zip(plan, in_threads(join, plan, self.n_threads), strict=True):
            self._blocks.append(block)
            for part in parts[:-1]:  # The next block may still need the last.
                del old[part.piece]

    def _with_values(self, function: OfValues[Result], columns: np.ndarray) -> Iterator[Result]:
        matrix, ranges = self._matrix, block_ranges(self.n_cells)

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
        needed = _BYTES_PER_TURNED_VALUE * slices.n_stored(matrix) * self.n_cells / matrix.shape[0]
        step = int(self.n_blocks * resources.available_memory() / 2 / max(needed, 1))
        for group in spans(self.n_blocks, max(step, 1)):
            first = ranges[group.start].start
            read = partial(of_stripe, by_rows(slice(first, ranges[group.stop - 1].stop)), first)
            yield from in_threads(partial(apply, read), range(self.n_blocks)[group], self.n_threads, "Reading")
            del read

    def _results(self, handles: Iterable[Result]) -> list[Result]:
        return list(handles)

    def _total(self, handles: Iterable[Total]) -> Total:
        return add_up(handles)

    def _keep(self, handles: Iterable[Block]) -> list[Block]:
        return list(handles)
