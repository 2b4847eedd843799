"""Passes over all cells under a fixed model."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.bits.packing import block_ranges
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.usage import per_cell, unexplained
from lamb._core.usage.model import Model


class Solved(NamedTuple):
    """What a model says of some cells."""

    #: Cells × sets.
    usage: np.ndarray
    #: NaN throughout for a model without a scale.
    unexplained: np.ndarray

    @classmethod
    def unknown(cls, n_cells: int, n_sets: int) -> Self:
        return cls(np.full((n_cells, n_sets), np.nan, np.float32), np.full(n_cells, np.nan, np.float32))


def solve_cells(
    model: Model, cells: Cells, which: np.ndarray, genes: np.ndarray, batch: np.ndarray, threshold: float, out: Solved
) -> None:
    """Solve the cells that `which` marks, into their rows of `out`. The model's genes are the cells' `genes`."""
    if not which.any():
        return
    cells = cells.copy()
    cells.take_cells(which)
    cells.attach(usage_batch=batch[which])
    parts = cells.collect_values(partial(_solve_block, model, genes, threshold))
    rows = np.flatnonzero(which)
    # Each part is dropped once it is copied, so that the usages are never held twice.
    for block in reversed(block_ranges(len(rows))):
        part = parts.pop()
        out.usage[rows[block]] = part.usage
        out.unexplained[rows[block]] = part.unexplained


def solve_rows(
    model: Model, counts: sparse.csr_array, rows: np.ndarray, genes: np.ndarray, batch: np.ndarray
) -> tuple[np.ndarray, unexplained.Signs]:
    """Find the amounts of some rows of counts, and the signs of how badly those describe them."""
    detections = per_cell.read(model, counts, rows, genes, batch)
    amounts = per_cell.first_estimate(model, detections)
    distances = per_cell.finish(model, detections, amounts)
    return amounts, unexplained.measure(model, counts, rows, genes, detections, amounts, distances)


def solved(model: Model, amounts: np.ndarray, signs: unexplained.Signs, batch: np.ndarray) -> Solved:
    """Put amounts and signs on the model's scale."""
    usage = per_cell.usages(model, amounts, batch)
    if model.scale is None:
        return Solved(usage, np.full(len(usage), np.nan, np.float32))
    return Solved(usage, unexplained.standardise(model.scale, signs))


def _solve_block(model: Model, genes: np.ndarray, threshold: float, block: Block, values: sparse.csr_array) -> Solved:
    counts = as_counts(values, threshold).counts
    batch = block["usage_batch"]
    return solved(model, *solve_rows(model, counts, np.arange(block.n_cells), genes, batch), batch)
