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
from lamb._core.usage import batches, per_cell
from lamb._core.usage.explained import explain
from lamb._core.usage.model import Model
from lamb._core.usage.sampling import GeneTotals, Sample, draw_sample
from lamb._core.usage.spectra import Training, initial_model, learn_spectra

#: The anchors are this many cells of the sample, and each set's strongest.
_ANCHORS = 2000
#: A weight that started at zero would stay there.
_LEAST_ASSOCIATION = 0.01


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
    sample = draw_sample(cells, batch, sets, threshold)
    genes = _modelled_genes(sample, sets, min_cells)
    place = np.zeros(cells.n_genes, np.int64)
    place[genes] = np.arange(len(genes))
    sets = [place[members] for members in sets]

    strengths = association or [np.ones(len(members)) for members in sets]
    emphasis = [np.fmax(values, _LEAST_ASSOCIATION) ** 2 for values in strengths]
    model = initial_model(GeneTotals(*(total[genes] for total in sample.totals)), sets, emphasis, np.bincount(batch))
    training = Training.of(sample, model, genes, cells.run_each)
    model = learn_spectra(model, training)
    amounts = training.first_estimate(model)
    model = replace(model, gains=batches.gains(model, training, amounts))
    is_anchor = (sample.is_strongest | (np.arange(len(amounts)) < _ANCHORS)) & amounts.any(axis=1)
    model = replace(model, anchors=model.shares(amounts, sample.batch)[is_anchor])
    training.map(lambda part, rows: per_cell.finish(model, part, amounts[rows]))
    explained = explain(model, training, amounts)

    usage, pending = np.empty((cells.n_cells, len(sets)), np.float32), np.ones(cells.n_cells, bool)
    usage[sample.rows], pending[sample.rows] = per_cell.usages(model, amounts, sample.batch), False
    del sample, training
    _solve(model, cells, pending, genes, batch, threshold, usage)
    by_set = explained.of_genes.tocsc()
    weights = [by_set[:, [s + 1]].toarray()[members, 0] for s, members in enumerate(sets)]
    return UsageFit(model, genes, usage, weights, explained.of_deviance)


def transfer(
    model: Model, cells: Cells, genes: np.ndarray, batch: np.ndarray, known: np.ndarray, threshold: float = 0
) -> np.ndarray:
    """Compute usages with fixed weights. The model's genes are the cells' `genes`.

    `known` has the model's batch for each of the cells' batches, or −1 for one that the model has not seen.
    """
    model = replace(model, reads_bits=not cells.sum_values(partial(_has_counts, threshold)))
    new = np.flatnonzero(known < 0)
    for_new = batches.pooled(model)
    if len(new) > 1:
        part, in_new = cells.copy(), known[batch] < 0
        part.take_cells(in_new)
        members = model.weights.tocsc()
        sets = [genes[members.indices[start:stop]] for start, stop in pairwise(members.indptr[1:])]
        sample = draw_sample(part, np.searchsorted(new, batch[in_new]), sets, threshold)
        for_new = batches.for_new_batches(for_new, Training.of(sample, model, genes, cells.run_each), len(new))
    known = known.copy()
    known[new] = len(model.background) + np.arange(len(new))
    model = replace(
        model,
        background=np.concatenate([model.background, for_new.background]),
        gains=np.concatenate([model.gains, for_new.gains]),
    )
    usage = np.empty((cells.n_cells, model.weights.shape[1] - 1), np.float32)
    _solve(model, cells, np.ones(cells.n_cells, bool), genes, known[batch], threshold, usage)
    return usage


def _has_counts(threshold: float, _block: Block, values: sparse.csr_array) -> int:
    return int((as_counts(values, threshold).counts.data > 1).any())


def _modelled_genes(sample: Sample, sets: Sequence[np.ndarray], min_cells: int) -> np.ndarray:
    """List the sets' genes and the others that inform, in an order that depends on the counts alone."""
    totals = sample.totals
    always_one = (totals.detected == len(sample.rows)) & (totals.counts == totals.detected)
    n_sets = np.bincount(np.concatenate(sets), minlength=len(totals.counts))
    # Genes in equally many sets are neighbours, which makes the kernels' branches predictable. Those in none come last.
    order = np.lexsort([totals.fingerprint, -n_sets])
    return order[((n_sets > 0) | (totals.detected >= min_cells) & ~always_one)[order]]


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
    parts, rows = cells.collect_values(partial(_solve_block, model, genes, threshold)), np.flatnonzero(which)
    for block in reversed(block_ranges(len(rows))):
        out[rows[block]] = parts.pop()


def _solve_block(
    model: Model, genes: np.ndarray, threshold: float, block: Block, values: sparse.csr_array
) -> np.ndarray:
    counts = as_counts(values, threshold).counts
    return per_cell.solve(model, per_cell.read(model, counts, np.arange(block.n_cells), genes, block["usage_batch"]))
