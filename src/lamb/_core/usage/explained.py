"""How much each set explains: of each of its genes, and of the whole model's deviance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lamb._blocks.run.cells import add_up
from lamb._core.arrays import ratio_or_zero
from lamb._core.usage import kernels
from lamb._core.usage.model import Detections, Model
from lamb._core.usage.spectra import Training


@dataclass(frozen=True)
class Explained:
    """`of_genes` is genes × sets; `of_deviance` has a share per set."""

    of_genes: sparse.csr_array
    of_deviance: np.ndarray


def explain(model: Model, training: Training, amounts: np.ndarray) -> Explained:
    """Weigh each set's genes, and split the model's deviance among the sets.

    A gene's weight is f r², with f the share of its counts that the set is credited with, and r the correlation of its
    residual with the usage, within batches, or 0 if that is negative.

    A gene's deviance is what the sets gain on depth and batch alone. The background and the sets that hold it share
    it in proportion to w cov(usage, residual), their terms in the covariance of the gene with its fitted rate. A usage
    also fits noise, so each cell in which it is above its mean costs what one parameter gains by chance: p / 2.
    """
    n_batches, n_genes = model.background.shape
    weights = model.weights
    batch_amounts = training.by_batch(amounts, n_batches)
    batch_totals = batch_amounts.sum(axis=1)
    mean_shares = ratio_or_zero(batch_amounts, batch_totals[:, None])
    mean_rates = mean_shares[:, :1] * model.background + mean_shares @ weights.T

    def fit_of_part(part: Detections, rows: slice) -> kernels.GeneFit:
        fit = kernels.GeneFit(np.zeros(n_genes), np.zeros(n_genes), np.zeros(weights.nnz), np.zeros(n_genes))
        importance = training.importance[rows]
        kernels.add_gene_fit(part, model.spectra, amounts[rows], importance, mean_shares, mean_rates, fit)
        return fit

    fit = add_up(training.map(fit_of_part))
    # The gene and the column of each entry of w.
    gene = np.repeat(np.arange(n_genes), np.diff(weights.indptr))
    column = weights.indices

    cell_totals = amounts.sum(axis=1)
    deviations = ratio_or_zero(amounts, cell_totals[:, None]) - mean_shares[training.batch]
    covariance = np.maximum(fit.product, 0)
    gene_variance = fit.square + batch_totals @ mean_rates**2
    usage_variance = (training.importance * cell_totals) @ deviations**2
    r_squared = np.minimum(ratio_or_zero(covariance**2, gene_variance[gene] * usage_variance[column]), 1)
    counts_from_set = weights.data * batch_amounts.sum(axis=0)[column]
    counts_of_gene = batch_totals @ mean_rates
    gene_weights = ratio_or_zero(counts_from_set, counts_of_gene[gene]) * r_squared

    set_terms = weights.data * covariance
    mean_background = np.average(model.background, axis=0, weights=batch_totals)
    all_terms = np.bincount(gene, set_terms, n_genes) + mean_background * np.maximum(fit.background_product, 0)
    entry_deviance = np.maximum(fit.gain, 0)[gene] * ratio_or_zero(set_terms, all_terms[gene])
    cells_above_mean = training.importance @ (deviations > 0)
    by_chance = cells_above_mean * (model.thinning @ weights) / 2
    deviance = np.maximum(np.bincount(column, entry_deviance, weights.shape[1]) - by_chance, 0)[1:]
    of_genes = sparse.csr_array((gene_weights, column, weights.indptr), weights.shape)[:, 1:]
    return Explained(of_genes, ratio_or_zero(deviance, deviance.sum()))
