"""The interface through which the mathematics reaches the data."""

from __future__ import annotations

import copy
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Self, TypeAlias, TypeVar, cast, overload

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.bits.packing import Matrix, Share, Tally, block_ranges, shares

Job = TypeVar("Job")
Result = TypeVar("Result")
Total = TypeVar("Total")
#: How an executor refers to a block or to a block's result: by the thing itself, or by one of Dask's untyped tasks.
Handle: TypeAlias = Any
#: A function of a block and of its rows of the matrix.
OfValues: TypeAlias = Callable[[Block, sparse.csr_array], Result]


def add_up(parts: Iterable[Total]) -> Total:
    """Add blocks' results in order: numbers, arrays, or tuples of them. A named tuple keeps its type."""
    rest = iter(parts)
    total = next(rest)
    # The first sum is new, so the later ones can overwrite it without changing any part.
    for position, part in enumerate(rest):
        total = _add(operator.iadd if position else operator.add, total, part)
    return total


def _add(plus: Callable[[Total, Total], Total], first: Total, second: Total) -> Total:
    if isinstance(first, tuple) and isinstance(second, tuple):
        make: Callable[..., Total] = getattr(first, "_make", tuple)  # type: ignore[arg-type]
        return make(_add(plus, a, b) for a, b in zip(first, second, strict=True))
    return plus(first, second)


class Cells(ABC):
    """Blocks of cells, wherever they are kept. Every pass is a function of one block, and an addition.

    The functions may run in other processes: give module-level functions, or partials of them.
    The blocks' sizes depend on the number of cells alone, so no result depends on masks, storage or threads.
    """

    def __init__(
        self, matrix: Matrix, threshold: float, cell_mask: np.ndarray, gene_mask: np.ndarray, n_threads: int
    ) -> None:
        #: How many threads of this process a pass uses. Lower it to save memory.
        self.n_threads = n_threads
        self._matrix = matrix
        # Where the blocks' cells and genes are in the matrix.
        self._rows = np.flatnonzero(cell_mask)
        self._columns = np.flatnonzero(gene_mask)
        self._blocks, tally = self._pack(threshold)
        #: What the detected values were like, among the cells and genes that were read.
        self.tally = tally
        self._levels_hidden_above: float | None = None

    @property
    def n_cells(self) -> int:
        return len(self._rows)

    @property
    def n_genes(self) -> int:
        return len(self._columns)

    @property
    def n_blocks(self) -> int:
        return len(self._blocks)

    @abstractmethod
    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        """Return each block's result."""

    @overload
    def sum_each(
        self,
        function: Callable[[Block, Job], Total],
        jobs: Sequence[Job],
        then: None = None,
        description: str | None = None,
    ) -> list[Total]: ...

    @overload
    def sum_each(
        self,
        function: Callable[[Block, Job], Total],
        jobs: Sequence[Job],
        then: Callable[[Total, Job], Result],
        description: str | None = None,
    ) -> list[Result]: ...

    def sum_each(
        self,
        function: Callable[[Block, Job], Total],
        jobs: Sequence[Job],
        then: Callable[[Total, Job], object] | None = None,
        description: str | None = None,
    ) -> Sequence[object]:
        """For each job, sum ``function(block, job)`` over the blocks, all in one pass.

        ``then(total, job)`` runs where the total was made, and takes its place: it keeps large totals short-lived.
        """
        return self._sum_each(function, jobs, then or _first, description)

    @abstractmethod
    def run_each(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], description: str | None = None
    ) -> list[Result]:
        """Run jobs that need no cells in this process's threads."""

    def run_both(self, first: Callable[[], Result], second: Callable[[], Total]) -> tuple[Result, Total]:
        """Run two functions that need no cells, side by side if there are threads."""
        functions: list[Callable[[], object]] = [first, second]
        return cast(tuple[Result, Total], tuple(self.run_each(operator.call, functions)))

    def sum(self, function: Callable[[Block], Total]) -> Total:
        return self.sum_each(partial(_ignoring_job, function), [None])[0]

    def gather(self, function: Callable[[Block], np.ndarray]) -> np.ndarray:
        """Stack results that have a row per cell."""
        return np.concatenate(self.collect(function))

    def collect_values(self, function: OfValues[Result]) -> list[Result]:
        """Read the matrix again, and return ``function(block, values)`` for each block.

        `values` has the block's cells as rows, and its genes as columns.
        It is float32 CSR with sorted indices and no stored zero, whatever the storage, and the function may keep it.
        """
        return self._results(self._with_values(self._as_shown(function), self._columns))

    def sum_values(self, function: OfValues[Total]) -> Total:
        """Sum over the blocks what `collect_values` would return."""
        return self._total(self._with_values(self._as_shown(function), self._columns))

    def map_values(self, function: OfValues[Block]) -> Self:
        """Make new cells of the blocks that `collect_values` would return, and leave these as they are.

        The new blocks must hold the same cells and genes.
        """
        other = copy.copy(self)
        other._blocks = self._keep(self._with_values(self._as_shown(function), self._columns))
        return other

    def hide_levels(self, threshold: float) -> None:
        """Make all later passes over values, also of copies, see one and the same value wherever a gene is detected."""
        self._levels_hidden_above = threshold

    @property
    def levels_are_hidden(self) -> bool:
        return self._levels_hidden_above is not None

    def _as_shown(self, function: OfValues[Result]) -> OfValues[Result]:
        threshold = self._levels_hidden_above
        return function if threshold is None else partial(_without_levels, function, threshold)

    def copy(self) -> Self:
        """Make a copy that shares the blocks, and is not affected by changes to this one."""
        other = copy.copy(self)
        other._blocks = list(self._blocks)
        return other

    def without_bits(self, columns: np.ndarray) -> Self:
        """Make a copy with the same cells and no bits, whose passes over values read these columns of the matrix."""
        other = self.copy()
        other.take_genes(np.empty(0, np.int64))
        other._columns = np.asarray(columns)
        return other

    def update(self, function: Callable[[Block], Block]) -> None:
        """Replace each block by one with the same cells and genes."""
        self._replace_blocks(partial(_ignoring_job, function), [None] * self.n_blocks)

    def attach(self, **arrays: np.ndarray) -> None:
        """Hand the blocks their rows of some arrays."""
        parts = [{name: array[cells] for name, array in arrays.items()} for cells in block_ranges(self.n_cells)]
        self._replace_blocks(_attach, parts)

    def take_genes(self, genes: np.ndarray) -> None:
        self._replace_blocks(Block.take_genes, [genes] * self.n_blocks)
        self._columns = self._columns[genes]

    def take_cells(self, keep: np.ndarray) -> None:
        """Keep some cells, in the blocks that they would have had alone."""
        kept = np.flatnonzero(keep)
        if len(kept) < self.n_cells:
            sizes = [cells.stop - cells.start for cells in block_ranges(self.n_cells)]
            self._regroup([shares(sizes, kept[cells]) for cells in block_ranges(len(kept))])
            self._rows = self._rows[kept]

    @abstractmethod
    def _pack(self, threshold: float) -> tuple[list[Handle], Tally]:
        """Read the matrix into blocks."""

    @abstractmethod
    def _sum_each(
        self,
        function: Callable[[Block, Job], Total],
        jobs: Sequence[Job],
        then: Callable[[Total, Job], Result],
        description: str | None,
    ) -> list[Result]: ...

    @abstractmethod
    def _replace_blocks(self, function: Callable[[Block, Job], Block], arguments: Sequence[Job]) -> None:
        """Replace block i by ``function(block, arguments[i])``."""

    @abstractmethod
    def _regroup(self, plan: Sequence[Sequence[Share]]) -> None:
        """Replace the blocks by one for each list of shares of them."""

    @abstractmethod
    def _with_values(self, function: OfValues[object], columns: np.ndarray) -> Iterable[Handle]:
        """Describe ``function(block, values)`` for each block, to be finished by one of the next three."""

    @abstractmethod
    def _results(self, handles: Iterable[Handle]) -> list[Handle]: ...

    @abstractmethod
    def _total(self, handles: Iterable[Handle]) -> Handle: ...

    @abstractmethod
    def _keep(self, handles: Iterable[Handle]) -> list[Handle]: ...


def _first(total: Total, _job: object) -> Total:
    return total


def _ignoring_job(function: Callable[[Block], Result], block: Block, _job: None) -> Result:
    return function(block)


def _without_levels(function: OfValues[Result], threshold: float, block: Block, values: sparse.csr_array) -> Result:
    # A whole number above the threshold, since the function may apply the threshold again.
    return function(block, (values > threshold) * np.float32(2 * np.ceil(threshold) + 1))


def _attach(block: Block, arrays: dict[str, np.ndarray]) -> Block:
    return block.attach(**arrays)
