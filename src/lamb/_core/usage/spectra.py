"""Fitting the spectra to a sample, by a fixed number of EM rounds from the sets as they were found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import spans
from lamb._blocks.run.cells import add_up
from lamb._core.arrays import group_sums
from lamb._core.model.sampling import GeneTotals
from lamb._core.usage import constants, per_cell
from lamb._core.usage.em import Credits
from lamb._core.usage.model import Detections, Model
from lamb._core.usage.sampling import TrainingCells

Result = TypeVar("Result")

#: The threads share a sample in parts of at most about this many cells, until there are `_MOST_PARTS`.
_CELLS_PER_PART = 500
_MOST_PARTS = 16


class RunEach(Protocol):
    """`Cells.run_each`."""

    def __call__(self, function: Callable[[int], Result], jobs: Sequence[int], /) -> list[Result]: ...


@dataclass(frozen=True)
class Training:
    """A sample as a model reads it, in parts that do not depend on the number of threads."""

    parts: list[Detections]
    rows: list[slice]
    batch: np.ndarray
    importance: np.ndarray
    run_each: RunEach

    @classmethod
    def of(cls, sample: TrainingCells, model: Model, genes: np.ndarray, run_each: RunEach) -> Self:
        """Read a sample, whose columns `genes` are the model's."""
        n_cells = len(sample.rows)
        # An even number of parts keeps two threads equally busy.
        n_parts = min(2 * (n_cells // (2 * _CELLS_PER_PART) + 1), _MOST_PARTS)
        rows = spans(n_cells, math.ceil(n_cells / n_parts))

        def read(i: int) -> Detections:
            return per_cell.read(model, sample.counts, sample.order[rows[i]], genes, sample.batch[rows[i]])

        return cls(run_each(read, range(len(rows))), rows, sample.batch, sample.importance, run_each)

    def map(self, function: Callable[[Detections, slice], Result]) -> list[Result]:
        """Run ``function(part, its rows)`` on each part."""
        return self.run_each(lambda i: function(self.parts[i], self.rows[i]), range(len(self.parts)))

    def first_estimate(self, model: Model) -> np.ndarray:
        """Estimate every cell's amounts from its own counts alone."""
        return np.concatenate(self.map(lambda part, _: per_cell.first_estimate(model, part)))

    def by_batch(self, values: np.ndarray, n_batches: int) -> np.ndarray:
        """Sum the cells' rows of `values` within each batch, weighted by the cells' importance."""
        return group_sums(values, self.batch, n_batches, self.importance)

    def credits(self, model: Model, amounts: np.ndarray) -> Credits:
        """Improve the amounts in place, and sum the hidden counts."""

        def of_part(part: Detections, rows: slice) -> Credits:
            return per_cell.credits(model, part, amounts[rows], self.importance[rows], constants.STEPS_PER_ROUND)

        return add_up(self.map(of_part))


def typical_counts(totals: GeneTotals) -> np.ndarray:
    """Find each gene's m: its mean count where it is detected, or 0 if that is never above one."""
    has_counts = totals.counts > totals.detected
    return np.where(has_counts, (totals.counts + 1) / (totals.detected + 1), 0).astype(np.float32)


def initial_model(
    totals: GeneTotals, sets: Sequence[np.ndarray], emphasis: Sequence[np.ndarray], batch_sizes: np.ndarray
) -> Model:
    """Start each spectrum at its genes' mean rates, times their `emphasis` in a set."""
    n_genes = len(totals.counts)
    n_batches = len(batch_sizes)
    n_columns = len(sets) + 1
    typical_count = typical_counts(totals)
    rates = (totals.counts + constants.SPECTRUM_PSEUDOCOUNT) / np.sqrt(np.maximum(typical_count, 1))
    genes = np.concatenate(sets)
    columns = np.repeat(np.arange(1, n_columns), [len(members) for members in sets])
    weights = sparse.csr_array((np.concatenate(emphasis) * rates[genes], (genes, columns)), (n_genes, n_columns))
    return Model(
        typical_count=typical_count,
        background=np.tile(rates / rates.sum(), (n_batches, 1)).astype(np.float32),
        weights=_with_unit_columns(weights, weights.data),
        gains=np.ones((n_batches, n_columns), np.float32),
        batch_sizes=batch_sizes,
        anchors=np.empty((0, n_columns), np.float32),
    )


def learn_spectra(model: Model, training: Training, *, fixed_weights: bool = False) -> Model:
    """Alternate between the amounts and the spectra."""
    amounts = np.concatenate(training.map(lambda part, _: per_cell.start(model, part)))
    for _ in range(constants.ROUNDS):
        credits = training.credits(model, amounts)
        model = replace(model, background=_backgrounds(credits.background))
        if not fixed_weights:
            weights = _with_unit_columns(model.weights, credits.weights + constants.SPECTRUM_PSEUDOCOUNT)
            model = replace(model, weights=weights)
    return model


def _with_unit_columns(pattern: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """Put `values` in place of the entries of `pattern`, scaled so that each column adds up to 1."""
    values = values / np.bincount(pattern.indices, values)[pattern.indices]
    return sparse.csr_array((values.astype(np.float32), pattern.indices, pattern.indptr), pattern.shape)


def _backgrounds(credits: np.ndarray) -> np.ndarray:
    """Scale the pooled background by each batch's counts over their expectation, with a gamma prior on that ratio."""
    pooled = credits.sum(axis=0) + constants.SPECTRUM_PSEUDOCOUNT
    pooled /= pooled.sum()
    if len(credits) == 1:
        return pooled[None].astype(np.float32)
    expected = np.outer(credits.sum(axis=1), pooled)
    backgrounds = pooled * (credits + constants.BATCH_PSEUDOCOUNT) / (expected + constants.BATCH_PSEUDOCOUNT)
    return (backgrounds / backgrounds.sum(axis=1, keepdims=True)).astype(np.float32)
