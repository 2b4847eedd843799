"""The usages of new cells under a model that was learnt from others."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.usage import batches
from lamb._core.usage.measured_genes import measured_genes
from lamb._core.usage.model import Model
from lamb._core.usage.sampling import choose_training_cells
from lamb._core.usage.solving import Solved, solve_cells
from lamb._core.usage.spectra import Training

#: Stands for a batch that the model has not seen.
NEW = -1


@dataclass(frozen=True)
class Transfer:
    """What a model says of new cells, and what it made of their batches and genes."""

    solved: Solved
    #: Batches × the model's genes: False where zeros were filled in, so that the gene was left out.
    measured: np.ndarray
    #: Whether each batch was confirmed as the model's of the same name.
    is_known: np.ndarray


def transfer(
    model: Model, cells: Cells, genes: np.ndarray, batch: np.ndarray, namesakes: np.ndarray, threshold: float = 0
) -> Transfer:
    """Compute usages with fixed weights. The model's genes are the cells' `genes`.

    For each of the cells' batches, `namesakes` has the model's batch of the same name, or `NEW`.
    """
    n_batches = len(namesakes)
    surveyed = cells.copy()
    surveyed.attach(usage_batch=batch)
    detections, n_with_counts = surveyed.sum_values(partial(_survey, n_batches, threshold))
    model = replace(model, reads_bits=not n_with_counts)
    measured = measured_genes(model, detections[:, genes], np.bincount(batch, minlength=n_batches))

    # Batches with the same genes are solved together.
    groups: dict[bytes, list[int]] = {}
    for number, is_measured in enumerate(measured):
        groups.setdefault(is_measured.tobytes(), []).append(number)
    solved = Solved.unknown(cells.n_cells, model.weights.shape[1] - 1)
    is_known = np.zeros(n_batches, bool)
    for group in map(np.array, groups.values()):
        kept = np.flatnonzero(measured[group[0]])
        query = _Query(model.take_genes(kept), cells, genes[kept], batch, threshold)
        named = group[namesakes[group] != NEW]
        is_known[named] = query.confirms(named, namesakes[named])
        query.solve(group, np.where(is_known, namesakes, NEW), solved)

    # A set is compared between batches, so it has usages in all of them or in none.
    is_missing_somewhere = (measured @ model.weights == 0).any(axis=0)
    solved.usage[:, is_missing_somewhere[1:]] = np.nan
    return Transfer(solved, measured, is_known)


@dataclass(frozen=True)
class _Query:
    """New cells, and a model of the genes that some of their batches measured."""

    model: Model
    cells: Cells
    genes: np.ndarray
    batch: np.ndarray
    threshold: float

    def confirms(self, numbers: np.ndarray, namesakes: np.ndarray) -> bool:
        """Tell whether some batches are the model's of the same names."""
        return len(numbers) > 0 and batches.are_the_same(self.model, self._training(numbers), namesakes)

    def solve(self, numbers: np.ndarray, known: np.ndarray, out: Solved) -> None:
        """Solve the cells of some batches. `known` has the model's batch, or `NEW`, for each of all batches."""
        model = self.model
        new = numbers[known[numbers] == NEW]
        for_new = batches.pooled(model)
        # The new batches follow the model's own.
        model_batch = np.where(known == NEW, len(model.background), known)
        if len(new) > 1 and not model.is_fixed:
            for_new = batches.for_new_batches(for_new, self._training(new), len(new))
            model_batch[new] += np.arange(len(new))
        model = replace(
            model,
            background=np.concatenate([model.background, for_new.background]),
            gains=np.concatenate([model.gains, for_new.gains]),
        )
        which = np.isin(self.batch, numbers)
        solve_cells(model, self.cells, which, self.genes, model_batch[self.batch], self.threshold, out)

    def _training(self, numbers: np.ndarray) -> Training:
        """Sample some batches, which are then numbered from 0."""
        which = np.isin(self.batch, numbers)
        cells = self.cells.copy()
        cells.take_cells(which)
        by_set = self.model.weights.tocsc()
        sets = [self.genes[by_set.indices[start:stop]] for start, stop in pairwise(by_set.indptr[1:])]
        sample = choose_training_cells(cells, np.searchsorted(numbers, self.batch[which]), sets, self.threshold)
        return Training.of(sample, self.model, self.genes, cells.run_each)


def _survey(n_batches: int, threshold: float, block: Block, values: sparse.csr_array) -> tuple[np.ndarray, int]:
    """Count the detections of each gene in each batch, and return 1 with them unless the data are binary."""
    counts = as_counts(values, threshold).counts
    return batches.count_detections(counts, block["usage_batch"], n_batches), int((counts.data > 1).any())
