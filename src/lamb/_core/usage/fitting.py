"""From cells and gene lists to usages, and from a fitted model to the usages of new cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.bits.packing import block_ranges
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.model.sampling import GeneTotals
from lamb._core.usage import batches, constants, per_cell
from lamb._core.usage.explained import explain
from lamb._core.usage.model import Model
from lamb._core.usage.sampling import TrainingCells, choose_training_cells
from lamb._core.usage.spectra import Training, initial_model, learn_spectra


@dataclass(frozen=True)
class UsageFit:
    """A model of the cells' `genes`, and what it says."""

    model: Model
    genes: np.ndarray
    #: Cells × sets.
    usage: np.ndarray
    #: For each set, how much of each member it explains.
    weights: list[np.ndarray]
    explained: np.ndarray


def fit_usages(
    cells: Cells,
    sets: Sequence[np.ndarray],
    batch: np.ndarray,
    *,
    association: Sequence[np.ndarray] | None = None,
    threshold: float = 0,
    min_cells: int = 10,
) -> UsageFit:
    """Learn the spectra on a sample, then solve every cell.

    `sets` holds positions among the cells' genes. A set's spectrum starts on the members with the highest
    `association`, so that it stays the program that was found where several sets could explain the same cells.
    """
    sample = choose_training_cells(cells, batch, sets, threshold)
    genes = _modelled_genes(sample, sets, min_cells)
    position = np.zeros(cells.n_genes, np.int64)
    position[genes] = np.arange(len(genes))
    sets = [position[members] for members in sets]

    association = association or [np.ones(len(members)) for members in sets]
    emphasis = [np.fmax(values, constants.LEAST_ASSOCIATION) ** 2 for values in association]
    totals = GeneTotals(*(total[genes] for total in sample.totals))
    model = initial_model(totals, sets, emphasis, np.bincount(batch))
    training = Training.of(sample, model, genes, cells.run_each)
    model = learn_spectra(model, training)

    amounts = training.first_estimate(model)
    model = replace(model, gains=batches.gains(model, training, amounts))
    model = replace(model, anchors=_anchors(model, sample, amounts))
    training.map(lambda part, rows: per_cell.finish(model, part, amounts[rows]))
    explained = explain(model, training, amounts)

    usage = np.empty((cells.n_cells, len(sets)), np.float32)
    usage[sample.rows] = per_cell.usages(model, amounts, sample.batch)
    unsolved = np.ones(cells.n_cells, bool)
    unsolved[sample.rows] = False
    # The sample's memory is freed before the other cells are read.
    del sample, training
    _solve(model, cells, unsolved, genes, batch, threshold, usage)

    by_set = explained.of_genes.tocsc()
    weights = [by_set[:, [s + 1]].toarray()[members, 0] for s, members in enumerate(sets)]
    return UsageFit(model, genes, usage, weights, explained.of_deviance)


def transfer(
    model: Model, cells: Cells, genes: np.ndarray, batch: np.ndarray, known: np.ndarray, threshold: float = 0
) -> np.ndarray:
    """Compute usages with fixed weights. The model's genes are the cells' `genes`.

    `known` has the model's batch for each of the cells' batches, or −1 for one that the model has not seen.
    """
    has_counts = cells.sum_values(partial(_has_counts, threshold))
    model = replace(model, reads_bits=not has_counts)
    new_batches = np.flatnonzero(known < 0)
    for_new = batches.pooled(model)
    if len(new_batches) > 1:
        in_new_batch = known[batch] < 0
        new_cells = cells.copy()
        new_cells.take_cells(in_new_batch)
        by_set = model.weights.tocsc()
        sets = [genes[by_set.indices[start:stop]] for start, stop in pairwise(by_set.indptr[1:])]
        sample = choose_training_cells(new_cells, np.searchsorted(new_batches, batch[in_new_batch]), sets, threshold)
        training = Training.of(sample, model, genes, cells.run_each)
        for_new = batches.for_new_batches(for_new, training, len(new_batches))

    # The new batches follow the model's own.
    model_batch = known.copy()
    model_batch[new_batches] = len(model.background) + np.arange(len(new_batches))
    model = replace(
        model,
        background=np.concatenate([model.background, for_new.background]),
        gains=np.concatenate([model.gains, for_new.gains]),
    )
    usage = np.empty((cells.n_cells, model.weights.shape[1] - 1), np.float32)
    _solve(model, cells, np.ones(cells.n_cells, bool), genes, model_batch[batch], threshold, usage)
    return usage


def _has_counts(threshold: float, _block: Block, values: sparse.csr_array) -> int:
    """Return 1 if any count is above one, and 0 for binary data."""
    return int((as_counts(values, threshold).counts.data > 1).any())


def _modelled_genes(sample: TrainingCells, sets: Sequence[np.ndarray], min_cells: int) -> np.ndarray:
    """List the sets' genes and the other informative ones, in an order that depends on the counts alone."""
    totals = sample.totals
    n_sets = np.bincount(np.concatenate(sets), minlength=len(totals.counts))
    always_one = (totals.detected == len(sample.rows)) & (totals.counts == totals.detected)
    informative = (totals.detected >= min_cells) & ~always_one
    is_modelled = (n_sets > 0) | informative
    # Genes in equally many sets are neighbours, which makes the kernels' branches predictable. Those in none come last.
    order = np.lexsort([totals.hashes, -n_sets])
    return order[is_modelled[order]]


def _anchors(model: Model, sample: TrainingCells, amounts: np.ndarray) -> np.ndarray:
    """Take the shares of the sample's first cells, which are a random subset, and of each set's strongest."""
    is_among_first = np.arange(len(amounts)) < constants.ANCHORS
    is_anchor = (is_among_first | sample.is_strongest) & amounts.any(axis=1)
    return model.shares(amounts, sample.batch)[is_anchor]


def _solve(
    model: Model,
    cells: Cells,
    which: np.ndarray,
    genes: np.ndarray,
    batch: np.ndarray,
    threshold: float,
    out: np.ndarray,
) -> None:
    """Write some cells' usages to their rows of `out`."""
    if not which.any():
        return
    cells = cells.copy()
    cells.take_cells(which)
    cells.attach(usage_batch=batch[which])
    parts = cells.collect_values(partial(_solve_block, model, genes, threshold))
    rows = np.flatnonzero(which)
    # Each part is dropped once it is copied, so that the usages are never held twice.
    for block in reversed(block_ranges(len(rows))):
        out[rows[block]] = parts.pop()


def _solve_block(
    model: Model, genes: np.ndarray, threshold: float, block: Block, values: sparse.csr_array
) -> np.ndarray:
    counts = as_counts(values, threshold).counts
    detections = per_cell.read(model, counts, np.arange(block.n_cells), genes, block["usage_batch"])
    return per_cell.solve(model, detections)
