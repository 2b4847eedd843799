"""From cells and gene lists to a model and its usages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lamb._blocks.bits.block import spans
from lamb._blocks.run.cells import Cells
from lamb._core.model.sampling import GeneTotals
from lamb._core.usage import batches, constants, per_cell, profiles, unexplained
from lamb._core.usage.explained import Explained, explain
from lamb._core.usage.model import Detections, Model, Scale
from lamb._core.usage.sampling import TrainingCells, choose_training_cells
from lamb._core.usage.solving import Solved, solve_cells, solve_rows, solved
from lamb._core.usage.spectra import Training, initial_model, learn_spectra
from lamb._core.usage.unexplained import Signs

#: The threads share the thinned cells in parts of this many.
_THINNED_PER_PART = 200


@dataclass(frozen=True)
class SampleFit:
    """A model of the cells' `genes`, and the solved `amounts` of the sample that it was learnt from."""

    model: Model
    genes: np.ndarray
    sample: TrainingCells
    training: Training
    amounts: np.ndarray
    #: Each cell's squared distance from its nearest anchors.
    distances: np.ndarray
    explained: Explained


@dataclass(frozen=True)
class UsageFit:
    """A model of the cells' `genes`, and what it says."""

    model: Model
    genes: np.ndarray
    #: Cells × sets.
    usage: np.ndarray
    unexplained: np.ndarray
    explained: Explained
    #: The cells of the sample. All others are NaN until `solve_others` fills them in.
    sample_rows: np.ndarray


def fit_sample(
    cells: Cells,
    sets: Sequence[np.ndarray],
    batch: np.ndarray,
    *,
    association: Sequence[np.ndarray] | None = None,
    threshold: float = 0,
    min_cells: int = 10,
) -> SampleFit:
    """Learn the spectra on a sample, and solve its cells.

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
    return solve_sample(model, genes, sample, training, amounts)


def solve_sample(
    model: Model, genes: np.ndarray, sample: TrainingCells, training: Training, amounts: np.ndarray
) -> SampleFit:
    """Solve a sample from its first estimates, the `amounts`."""
    distances = np.concatenate(training.map(lambda part, rows: per_cell.finish(model, part, amounts[rows])))
    return SampleFit(model, genes, sample, training, amounts, distances, explain(model, training, amounts))


def calibrate(fit: SampleFit, cells: Cells) -> UsageFit:
    """Learn how well the model describes a typical cell, and put the sample on that scale. Other cells get NaN."""
    genes, sample, amounts = fit.genes, fit.sample, fit.amounts
    some = np.flatnonzero((np.arange(len(amounts)) < constants.SCALE_CELLS) | sample.is_strongest)
    learnt = profiles.learn(fit.model, sample.counts, sample.order[some], genes, amounts[some], sample.batch[some])
    model = replace(fit.model, profiles=learnt)

    def measure(part: Detections, rows: slice) -> Signs:
        stored_rows = sample.order[rows]
        return unexplained.measure(model, sample.counts, stored_rows, genes, part, amounts[rows], fit.distances[rows])

    signs = _joined(fit.training.map(measure))
    model = replace(model, scale=_scale(model, cells, genes, sample, signs))

    out = Solved.unknown(cells.n_cells, amounts.shape[1] - 1)
    out.usage[sample.rows], out.unexplained[sample.rows] = solved(model, amounts, signs, sample.batch)
    return UsageFit(model, genes, out.usage, out.unexplained, fit.explained, sample.rows)


def solve_others(found: UsageFit, cells: Cells, batch: np.ndarray, threshold: float) -> None:
    """Fill in the cells that `calibrate` left."""
    unsolved = np.ones(cells.n_cells, bool)
    unsolved[found.sample_rows] = False
    solve_cells(found.model, cells, unsolved, found.genes, batch, threshold, Solved(found.usage, found.unexplained))


def _scale(model: Model, cells: Cells, genes: np.ndarray, sample: TrainingCells, signs: Signs) -> Scale:
    """Learn how badly the model describes the sample's first cells, which are a random subset, at any depth."""
    first = slice(constants.SCALE_CELLS)
    rows = np.arange(math.ceil(len(sample.rows[first]) / constants.CELLS_PER_THINNED_COPY))
    counts = unexplained.thinned(sample.counts[sample.order[rows]][:, genes])

    def signs_of(part: slice) -> Signs:
        return solve_rows(model, counts, rows[part], np.arange(len(genes)), sample.batch[rows[part]])[1]

    of_thinned = _joined(cells.run_each(signs_of, spans(len(rows), _THINNED_PER_PART)))
    return unexplained.learn_scale(Signs(signs.values[first], signs.depths[first]), of_thinned)


def _joined(parts: Sequence[Signs]) -> Signs:
    return Signs(*map(np.concatenate, zip(*parts, strict=True)))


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
