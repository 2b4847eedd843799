"""Fitting the spectra to a sample, by a fixed number of EM rounds from the sets as they were found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import spans
from lamb._blocks.run.cells import add_up
from lamb._core.usage import per_cell
from lamb._core.usage.em import Credits
from lamb._core.usage.model import Detections, Model
from lamb._core.usage.sampling import GeneTotals, Sample

Result = TypeVar("Result")

_ROUNDS, _STEPS_PER_ROUND = 10, 2
#: Pseudo-counts: of each entry of a spectrum, and of the pooled background in a batch's.
_SPECTRUM_COUNTS, _POOLED_COUNTS = 0.1, 3.0
_MOST_PARTS, _CELLS_PER_PAIR = 16, 1000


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
    def of(cls, sample: Sample, model: Model, genes: np.ndarray, run_each: RunEach) -> Self:
        """Read a sample, whose columns `genes` are the model's."""
        n_cells = len(sample.rows)
        rows = spans(n_cells, -(-n_cells // min(_MOST_PARTS, 2 + 2 * (n_cells // _CELLS_PER_PAIR))))

        def read(i: int) -> Detections:
            return per_cell.read(model, sample.counts, sample.order[rows[i]], genes, sample.batch[rows[i]])

        return cls(run_each(read, range(len(rows))), rows, sample.batch, sample.importance, run_each)

    def map(self, function: Callable[[Detections, slice], Result]) -> list[Result]:
        """Run ``function(part, its rows)`` on each part."""
        return self.run_each(lambda i: function(self.parts[i], self.rows[i]), range(len(self.parts)))

    def first_estimate(self, model: Model) -> np.ndarray:
        return np.concatenate(self.map(lambda part, _: per_cell.first_estimate(model, part)))

    def by_batch(self, values: np.ndarray, n_batches: int) -> np.ndarray:
        """Sum rows that belong to cells within each batch, by the cells' importance."""
        batch = self.batch
        return sparse.csr_array((self.importance, (batch, np.arange(len(batch)))), (n_batches, len(batch))) @ values

    def credits(self, model: Model, amounts: np.ndarray) -> Credits:
        """Improve the amounts in place, and sum the hidden counts."""
        parts = self.map(
            lambda part, rows: per_cell.credits(model, part, amounts[rows], self.importance[rows], _STEPS_PER_ROUND)
        )
        return add_up(parts)


def initial_model(
    totals: GeneTotals, sets: Sequence[np.ndarray], emphasis: Sequence[np.ndarray], batch_sizes: np.ndarray
) -> Model:
    """Start each spectrum at its genes' mean rates, times their `emphasis` in a set."""
    detected, total, n_genes = totals.detected, totals.counts, len(totals.counts)
    typical = np.where(total > detected, (total + 1) / (detected + 1), 0).astype(np.float32)
    rates = (total + _SPECTRUM_COUNTS) / np.sqrt(np.maximum(typical, 1))
    columns = np.repeat(np.arange(1, len(sets) + 1), [len(genes) for genes in sets])
    genes = np.concatenate(sets)
    members = sparse.csr_array((np.concatenate(emphasis) * rates[genes], (genes, columns)), (n_genes, len(sets) + 1))
    n_batches, n_columns = len(batch_sizes), len(sets) + 1
    return Model(
        typical,
        np.tile(rates / rates.sum(), (n_batches, 1)).astype(np.float32),
        _with_unit_columns(members, members.data),
        np.ones((n_batches, n_columns), np.float32),
        batch_sizes,
        np.empty((0, n_columns), np.float32),
    )


def learn_spectra(model: Model, training: Training, *, fixed_weights: bool = False) -> Model:
    """Alternate between the amounts and the spectra."""
    amounts = np.concatenate(training.map(lambda part, _: per_cell.start(model, part)))
    for _ in range(_ROUNDS):
        credits = training.credits(model, amounts)
        model = replace(model, background=_backgrounds(credits.background))
        if not fixed_weights:
            model = replace(model, weights=_with_unit_columns(model.weights, credits.weights + _SPECTRUM_COUNTS))
    return model


def _with_unit_columns(pattern: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    values = values / np.bincount(pattern.indices, values)[pattern.indices]
    return sparse.csr_array((values.astype(np.float32), pattern.indices, pattern.indptr), pattern.shape)


def _backgrounds(credits: np.ndarray) -> np.ndarray:
    """Scale the pooled background by each batch's counts over their expectation, with a gamma prior on that ratio."""
    pooled = credits.sum(axis=0) + _SPECTRUM_COUNTS
    pooled /= pooled.sum()
    if len(credits) == 1:
        return pooled[None].astype(np.float32)
    expected = np.outer(credits.sum(axis=1), pooled)
    backgrounds = pooled * (credits + _POOLED_COUNTS) / (expected + _POOLED_COUNTS)
    return (backgrounds / backgrounds.sum(axis=1, keepdims=True)).astype(np.float32)
