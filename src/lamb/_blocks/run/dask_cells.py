"""Passes over blocks that a Dask scheduler holds."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Generic
from uuid import uuid4

import dask
import numpy as np
from dask.base import get_scheduler
from dask.delayed import Delayed, delayed
from scipy import sparse

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.bits.packing import (
    Matrix,
    Packed,
    Share,
    Tally,
    block_ranges,
    join_cells,
    join_packed,
    pack_and_tally,
    pick,
    shares,
)
from lamb._blocks.run.blas import serial_blas
from lamb._blocks.run.cells import Cells, Handle, Job, OfValues, Result, Total, add_up
from lamb._blocks.run.thread_pool import in_threads

#: One task adds up this many results.
_FAN_IN = 8
#: How Python refuses work for threads: after the main thread has ended, or at the system's limit on threads.
_NO_THREADS = re.compile("cannot schedule new futures|can't (start|create) new thread")


def on_cluster(matrix: Matrix) -> bool:
    """Tell whether a Dask array would be computed by the workers of a distributed client."""
    scheduler = get_scheduler(collections=[matrix])
    # A client's scheduler is its method `get`.
    client = getattr(scheduler, "__self__", None)
    return hasattr(client, "scheduler_info")


def bytes_per_chunk(matrix: Matrix) -> float:
    """Estimate the memory of the largest chunk. A sparse one is taken to be a tenth full, which is usual."""
    size = math.prod(matrix.chunksize)
    if sparse.issparse(matrix._meta):
        return size * (matrix.dtype.itemsize + 8) / 10
    return size * matrix.dtype.itemsize


class DaskCells(Cells):
    """Blocks persisted on the user's scheduler.

    Each block descends from the user's array by tasks, and nothing is scattered, so the scheduler can
    rebuild the blocks of a worker that dies.
    """

    def run_each(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], description: str | None = None
    ) -> list[Result]:
        return list(in_threads(function, jobs, self.n_threads, description))

    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        shared = _constant(function)
        return self._results(_task(_call, shared, block) for block in self._blocks)

    def _pack(self, threshold: float) -> tuple[list[Delayed], Tally]:
        """Pack each chunk where it is, then regroup the bits into the blocks that an in-memory run has."""

        def strip(chunks: list[Delayed], rows: Delayed, columns: list[Delayed]) -> Delayed:
            pairs = zip(chunks, columns, strict=True)
            return _task(_join_strip, [_task(pack_and_tally, chunk, threshold, rows, genes) for chunk, genes in pairs])

        strips, plan = self._strips(strip, self._columns)
        bits = [_task(getattr, strip, "block") for strip in strips]
        tallies = [_task(getattr, strip, "tally") for strip in strips]
        tally, *blocks = self._keep([_summed(tallies), *(_joined(join_cells, bits, parts) for parts in plan)])
        return blocks, self._results([tally])[0]

    def _with_values(self, function: OfValues[object], columns: np.ndarray) -> list[Delayed]:
        ascending, inverse = np.unique(columns, return_inverse=True)
        order = _constant(inverse)
        shared = _constant(function)

        def strip(chunks: list[Delayed], rows: Delayed, columns: list[Delayed]) -> Delayed:
            pairs = zip(chunks, columns, strict=True)
            return _task(_join_columns, [_task(pick, chunk, rows, genes) for chunk, genes in pairs], order)

        strips, plan = self._strips(strip, ascending)
        pairs = zip(self._blocks, plan, strict=True)
        return [_task(_call, shared, block, _joined(_join_rows, strips, parts)) for block, parts in pairs]

    def _strips(
        self, strip: Callable[[list[Delayed], Delayed, list[Delayed]], Delayed], columns: np.ndarray
    ) -> tuple[list[Delayed], list[list[Share]]]:
        """Make a strip of the wanted cells and genes from each row of chunks, and list each block's shares of them."""
        chunks = self._matrix.to_delayed()
        row_shares = shares(self._matrix.chunks[0], self._rows)
        column_shares = shares(self._matrix.chunks[1], columns) or [Share(0, columns)]
        genes = [_constant(part.cells) for part in column_shares]
        strips = [
            strip([chunks[i, part.piece] for part in column_shares], _constant(rows), genes) for i, rows in row_shares
        ]
        sizes = [len(part.cells) for part in row_shares]
        return strips, [shares(sizes, np.arange(cells.start, cells.stop)) for cells in block_ranges(self.n_cells)]

    def _sum_each(
        self,
        function: Callable[[Block, Job], Total],
        jobs: Sequence[Job],
        then: Callable[[Total, Job], Result],
        description: str | None,
    ) -> list[Result]:
        shared = _constant(function)
        finish = _constant(then)
        finished = []
        for job in map(_constant, jobs):
            total = _summed([_task(_call, shared, block, job) for block in self._blocks])
            finished.append(_task(_call, finish, total, job))
        return self._results(finished)

    def _replace_blocks(self, function: Callable[[Block, Job], Block], arguments: Sequence[Job]) -> None:
        shared = _constant(function)
        pairs = zip(self._blocks, map(_constant, arguments), strict=True)
        self._blocks = self._keep(_task(_call, shared, block, argument) for block, argument in pairs)

    def _regroup(self, plan: Sequence[Sequence[Share]]) -> None:
        self._blocks = self._keep(_joined(join_cells, self._blocks, parts) for parts in plan)

    def _results(self, handles: Iterable[Delayed]) -> list[Handle]:
        return self._run(dask.compute, list(handles))

    def _total(self, handles: Iterable[Delayed]) -> Handle:
        return self._results([_summed(list(handles))])[0]

    def _keep(self, handles: Iterable[Delayed]) -> list[Delayed]:
        return self._run(dask.persist, list(handles))

    def _run(self, schedule: Callable[..., Sequence[Handle]], tasks: list[Delayed]) -> list[Handle]:
        """Compute or persist tasks. A local scheduler gets our number of threads, or fewer if Dask is set so."""
        if on_cluster(self._matrix):
            return list(schedule(*tasks))
        n_workers = min(self.n_threads, dask.config.get("num_workers", None) or self.n_threads)
        try:
            return list(schedule(*tasks, num_workers=n_workers))
        except RuntimeError as error:
            if not _NO_THREADS.search(str(error)):
                raise
            # No task changes its input, so it is safe to run them all again.
            return list(schedule(*tasks, scheduler="synchronous"))


class _Opaque(Generic[Result]):
    """Keeps Dask from reading tuples and strings in a value as tasks and keys."""

    def __init__(self, value: Result) -> None:
        self.value = value

    def __call__(self) -> Result:
        return self.value


def _constant(value: object) -> Delayed:
    """Put a value in the graph once, however many tasks use it."""
    return delayed(_Opaque(value), name="lamb-constant", pure=False)(dask_key_name=f"lamb-constant-{uuid4().hex}")


def _task(function: Callable[..., object], *arguments: object) -> Delayed:
    # A key of our own: with `delayed_pure` set, Dask would hash every argument.
    name = f"lamb_{function.__name__.lstrip('_')}"
    return delayed(function, name=name, pure=False)(*arguments, dask_key_name=f"{name}-{uuid4().hex}")


def _joined(join: Callable[..., object], pieces: Sequence[Delayed], parts: Sequence[Share]) -> Delayed:
    return _task(join, [pieces[part.piece] for part in parts], _constant([part.cells for part in parts]))


def _summed(parts: list[Delayed]) -> Delayed:
    while len(parts) > 1:
        parts = [_task(_add_all, *parts[group]) for group in spans(len(parts), _FAN_IN)]
    return parts[0]


def _call(function: Callable[..., Result], *arguments: object) -> Result:
    with serial_blas.hold():
        return function(*arguments)


def _add_all(*parts: Total) -> Total:
    return add_up(parts)


def _join_strip(pieces: list[Packed]) -> Packed:
    return join_packed(pieces, same_cells=True)


def _join_columns(pieces: list[sparse.csr_array], order: np.ndarray) -> sparse.csr_array:
    return sparse.hstack(pieces, format="csr")[:, order].sorted_indices()


def _join_rows(pieces: list[sparse.csr_array], chosen: list[np.ndarray]) -> sparse.csr_array:
    return sparse.vstack([piece[rows] for piece, rows in zip(pieces, chosen, strict=True)], format="csr")
