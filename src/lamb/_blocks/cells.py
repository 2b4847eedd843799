"""The interface through which the mathematics reaches the data."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from lamb._blocks.block import Block


def add(first: Any, second: Any) -> Any:
    """Add two blocks' results: numbers, arrays, or tuples of them."""
    if isinstance(first, tuple):
        return tuple(add(a, b) for a, b in zip(first, second, strict=True))
    return first + second


class Cells(ABC):
    """Blocks of cells, wherever they are kept. Every pass is a function of one block, and an addition.

    The functions may run in other processes: give module-level functions, or partials of them.
    """

    def __init__(self, blocks: list[Any], sizes: list[int], n_genes: int) -> None:
        self._blocks = blocks
        self._sizes = sizes
        self.n_genes = n_genes

    @property
    def n_cells(self) -> int:
        return sum(self._sizes)

    @abstractmethod
    def collect(self, function: Callable[[Block], Any]) -> list[Any]:
        """Return each block's result."""

    @abstractmethod
    def sum_each(
        self,
        function: Callable[[Block, Any], Any],
        jobs: Sequence[Any],
        then: Callable[[Any, Any], Any] | None = None,
        description: str | None = None,
    ) -> list[Any]:
        """For each job, sum ``function(block, job)`` over the blocks, all in one pass.

        ``then(total, job)`` runs where the total was made, and takes its place: it keeps large totals short-lived.
        """

    @abstractmethod
    def run_each(
        self, function: Callable[[Any], Any], jobs: Sequence[Any], description: str | None = None
    ) -> list[Any]:
        """Run jobs that need no cells in this process's threads."""

    @abstractmethod
    def _replace_blocks(self, function: Callable[[Block, Any], Block], arguments: Sequence[Any]) -> None:
        """Replace block i by ``function(block, arguments[i])``."""

    def sum(self, function: Callable[[Block], Any]) -> Any:
        return self.sum_each(partial(_ignoring_job, function), [None])[0]

    def gather(self, function: Callable[[Block], np.ndarray]) -> np.ndarray:
        """Stack results that have a row per cell."""
        return np.concatenate(self.collect(function))

    def copy(self) -> Self:
        """Make a copy that shares the blocks, and is not affected by changes to this one."""
        other = copy.copy(self)
        other._blocks = list(self._blocks)
        return other

    def update(self, function: Callable[[Block], Block]) -> None:
        """Replace each block by one with the same cells and genes."""
        self._replace_blocks(partial(_ignoring_job, function), [None] * len(self._blocks))

    def attach(self, **arrays: np.ndarray) -> None:
        """Give the blocks their rows of some arrays."""
        parts = zip(*map(self._split, arrays.values()), strict=True)
        self._replace_blocks(_attach, [dict(zip(arrays, part, strict=True)) for part in parts])

    def take_genes(self, genes: np.ndarray) -> None:
        self._replace_blocks(Block.take_genes, [genes] * len(self._blocks))
        self.n_genes = len(genes)

    def take_cells(self, keep: np.ndarray) -> None:
        parts = self._split(keep)
        self._blocks = [block for block, part in zip(self._blocks, parts, strict=True) if part.any()]
        parts = [part for part in parts if part.any()]
        self._sizes = [int(part.sum()) for part in parts]
        self._replace_blocks(Block.take_cells, parts)

    def _split(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, np.cumsum(self._sizes)[:-1])


def _ignoring_job(function: Callable[[Block], Any], block: Block, _job: None) -> Any:
    return function(block)


def _attach(block: Block, arrays: dict[str, np.ndarray]) -> Block:
    return block.attach(**arrays)
