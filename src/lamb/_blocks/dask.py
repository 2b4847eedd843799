"""Passes over blocks that a Dask scheduler holds."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.delayed import Delayed, delayed

from lamb._blocks.block import Block, spans
from lamb._blocks.cells import Cells, add
from lamb._blocks.packing import assemble, block_ranges, pack
from lamb._blocks.threads import in_threads

_FAN_IN = 8


class DaskCells(Cells):
    """Blocks persisted on the user's scheduler.

    Each block descends from the user's array by tasks, and nothing is scattered, so the scheduler can
    rebuild the blocks of a worker that dies.
    """

    def __init__(
        self, matrix: Any, threshold: float, cell_mask: np.ndarray, gene_mask: np.ndarray, n_threads: int
    ) -> None:
        """Pack each chunk where it is, then regroup the bits into the blocks that an in-memory run has."""
        self._n_threads = n_threads
        rows, columns = ([slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))] for sizes in matrix.chunks)
        chunks = matrix.to_delayed()
        gene_masks = [_constant(gene_mask[genes]) for genes in columns]
        grid = [
            [_task(pack, chunks[i, k], threshold, cell_mask[cells], mask) for k, mask in enumerate(gene_masks)]
            for i, cells in enumerate(rows)
        ]
        before = np.concatenate([[0], np.cumsum(cell_mask)])
        starts, stops = before[[cells.start for cells in rows]], before[[cells.stop for cells in rows]]
        blocks, sizes = [], []
        for cells in block_ranges(len(cell_mask)):
            first, last = before[cells.start], before[cells.stop]
            if last > first:
                touched = np.flatnonzero(np.minimum(stops, last) > np.maximum(starts, first))
                sizes.append(int(last - first))
                blocks.append(_task(assemble, [grid[i] for i in touched], int(first - starts[touched[0]]), sizes[-1]))
        super().__init__(list(dask.persist(*blocks)), sizes, int(gene_mask.sum()))

    def run_each(
        self, function: Callable[[Any], Any], jobs: Sequence[Any], description: str | None = None
    ) -> list[Any]:
        return list(in_threads(function, jobs, self._n_threads, description))

    def collect(self, function: Callable[[Block], Any]) -> list[Any]:
        shared = _constant(function)
        return list(dask.compute(*(_task(_call, shared, block) for block in self._blocks)))

    def sum_each(
        self,
        function: Callable[[Block, Any], Any],
        jobs: Sequence[Any],
        then: Callable[[Any, Any], Any] | None = None,
        description: str | None = None,
    ) -> list[Any]:
        shared, finish = _constant(function), _constant(then)
        totals = []
        for job in map(_constant, jobs):
            parts = [_task(_call, shared, block, job) for block in self._blocks]
            while len(parts) > 1:
                parts = [_task(_add_all, *parts[group]) for group in spans(len(parts), _FAN_IN)]
            totals.append(parts[0] if then is None else _task(_call, finish, parts[0], job))
        return list(dask.compute(*totals))

    def _replace_blocks(self, function: Callable[[Block, Any], Block], arguments: Sequence[Any]) -> None:
        shared = _constant(function)
        pairs = zip(self._blocks, map(_constant, arguments), strict=True)
        self._blocks = list(dask.persist(*(_task(_call, shared, block, argument) for block, argument in pairs)))


class _Opaque:
    """Keeps Dask from reading tuples and strings in a value as tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


def _constant(value: Any) -> Delayed:
    """Put a value in the graph once, however many tasks use it."""
    return delayed(_Opaque(value), name="lamb-constant", pure=False)(dask_key_name=f"lamb-constant-{uuid4().hex}")


def _task(function: Callable[..., Any], *arguments: Any) -> Delayed:
    # A key of our own: with `delayed_pure` set, Dask would hash every argument.
    name = f"lamb{function.__name__}"
    return delayed(function, name=name, pure=False)(*arguments, dask_key_name=f"{name}-{uuid4().hex}")


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _add_all(*parts: Any) -> Any:
    return reduce(add, parts)
