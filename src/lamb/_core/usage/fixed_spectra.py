"""Usages of spectra that another tool has fitted, as cNMF does.

They span whole cells, so no background is learnt. In its place stands what all spectra have in common, for the cells
that have none of the programs.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lamb._blocks.run.cells import Cells
from lamb._core import logger
from lamb._core.arrays import ratio_or_zero
from lamb._core.model.sampling import GeneTotals
from lamb._core.usage import batches, constants
from lamb._core.usage.fitting import UsageFit, calibrate, solve_others, solve_sample
from lamb._core.usage.measured_genes import best_mixture, measured_genes
from lamb._core.usage.model import Model
from lamb._core.usage.sampling import TrainingCells, choose_training_cells
from lamb._core.usage.spectra import Training, typical_counts


def fit_fixed_spectra(
    cells: Cells, spectra: sparse.csr_array, batch: np.ndarray, threshold: float = 0
) -> tuple[UsageFit, np.ndarray]:
    """Solve every cell under `spectra`, the cells' genes × sets. Also list the genes left out as not measured."""
    sample = choose_training_cells(cells, batch, leading_genes(spectra), threshold)
    spectra = _in_counts(spectra, sample)
    order = np.argsort(sample.totals.hashes, kind="stable")
    weighted = order[spectra.sum(axis=1)[order] > 0]

    sizes = np.bincount(sample.batch)
    detections = batches.count_detections(sample.counts, sample.batch[np.argsort(sample.order)], len(sizes))
    is_measured = measured_genes(_model(spectra, weighted, sample), detections[:, weighted], sizes).all(axis=0)
    genes = weighted[is_measured]

    model = _model(spectra, genes, sample)
    sample = replace(sample, batch=np.zeros_like(sample.batch))
    training = Training.of(sample, model, genes, cells.run_each)
    found = calibrate(solve_sample(model, genes, sample, training, training.first_estimate(model)), cells)
    solve_others(found, cells, np.zeros_like(batch), threshold)
    return found, weighted[~is_measured]


def spectra_of(model: Model) -> sparse.csr_array:
    """Give back a model's spectra in counts, as genes × sets."""
    return sparse.diags_array(model.counts_per_rate) @ model.weights[:, 1:] @ sparse.diags_array(model.gains[0, 1:])


def leading_genes(spectra: sparse.csr_array) -> list[np.ndarray]:
    """List the genes in which each spectrum most exceeds the mean of all."""
    shares = _with_unit_sums(spectra).tocsc()
    mean = shares.mean(axis=1)
    excesses = (shares[:, [s]].toarray()[:, 0] - mean for s in range(shares.shape[1]))
    return [np.argsort(-excess, kind="stable")[: constants.LEADING_GENES] for excess in excesses]


def _in_counts(spectra: sparse.csr_array, sample: TrainingCells) -> sparse.csr_array:
    """Read spectra as counts, or as counts over each gene's standard deviation, whichever fits the genes' totals.

    cNMF writes both kinds, and starCAT's references are of the second. The wrong one fits many times worse.
    """
    importance = sample.importance[np.argsort(sample.order)]
    fractions = (
        sparse.diags_array(ratio_or_zero(np.ones(1), sample.counts.sum(axis=1, dtype=np.float64))) @ sample.counts
    )
    means = importance @ fractions / importance.sum()
    deviations = np.sqrt(np.maximum(importance @ fractions.power(2) / importance.sum() - means**2, 0))
    rescaled = sparse.diags_array(deviations) @ spectra

    genes = np.flatnonzero(rescaled.sum(axis=1) > 0)
    # Damping keeps a few very high genes from deciding.
    damping = 1 / np.sqrt(np.maximum(typical_counts(sample.totals)[genes], 1))
    totals = means[genes] * damping

    def divergence(candidate: sparse.csr_array) -> float:
        fitted = best_mixture(sparse.diags_array(damping) @ _with_unit_sums(candidate[genes]), totals)
        return float(totals @ np.log(totals / fitted))

    if divergence(spectra) <= divergence(rescaled):
        logger.info("The spectra are read in units of expression.")
        return spectra
    logger.info("The spectra are read in units of each gene's standard deviation, which is taken from these cells.")
    return rescaled


def _model(spectra: sparse.csr_array, genes: np.ndarray, sample: TrainingCells) -> Model:
    """Make the model of some genes. Its gains undo the damping, so that a usage is a share of the plain counts."""
    typical_count = typical_counts(GeneTotals(*(total[genes] for total in sample.totals)))
    damped = sparse.diags_array(1 / np.sqrt(np.maximum(typical_count, 1))) @ _with_unit_sums(spectra[genes])
    sets = _with_unit_sums(damped)
    common = damped[:, np.flatnonzero(damped.sum(axis=0))].min(axis=1).toarray().ravel()
    common = ratio_or_zero(common, common @ np.sqrt(np.maximum(typical_count, 1)))
    gains = np.concatenate([[common.sum()], damped.sum(axis=0)])
    weights = sparse.hstack([sparse.csr_array((len(genes), 1)), sets], format="csr")
    return Model(
        typical_count=typical_count,
        background=ratio_or_zero(common, common.sum())[None].astype(np.float32),
        weights=weights.sorted_indices().astype(np.float32),
        gains=np.where(gains > 0, gains, 1)[None].astype(np.float32),
        batch_sizes=np.array([len(sample.rows)]),
        anchors=np.empty((0, len(gains)), np.float32),
    )


def _with_unit_sums(spectra: sparse.csr_array) -> sparse.csr_array:
    return spectra @ sparse.diags_array(ratio_or_zero(np.ones(1), spectra.sum(axis=0)))
