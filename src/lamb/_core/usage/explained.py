"""How much each set explains: of each of its genes, and of the whole model's deviance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lamb._blocks.run.cells import add_up
from lamb._core.usage import kernels
from lamb._core.usage.model import Detections, Model
from lamb._core.usage.spectra import Training


@dataclass(frozen=True)
class Explained:
    """`of_genes` is genes × columns, like the model's weights; `of_deviance` has a share per set."""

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
    (n_batches, n_genes), weights = model.background.shape, model.weights
    sums = training.by_batch(amounts, n_batches)
    totals = sums.sum(axis=1)
    mean_shares = _ratio(sums, totals[:, None])
    mean_rates = mean_shares[:, :1] * model.background + mean_shares @ weights.T

    def of_part(part: Detections, rows: slice) -> kernels.GeneFit:
        fit = kernels.GeneFit(np.zeros(n_genes), np.zeros(n_genes), np.zeros(weights.nnz), np.zeros(n_genes))
        kernels.add_gene_fit(
            part, model.spectra, amounts[rows], training.importance[rows], mean_shares, mean_rates, fit
        )
        return fit

    fit = add_up(training.map(of_part))
    gene, column = np.repeat(np.arange(n_genes), np.diff(weights.indptr)), weights.indices
    covariance = np.maximum(fit.product, 0)
    of_gene = fit.square + totals @ mean_rates**2
    deviations = _ratio(amounts, amounts.sum(axis=1, keepdims=True)) - mean_shares[training.batch]
    of_usage = (training.importance * amounts.sum(axis=1)) @ deviations**2
    credited = _ratio(weights.data * sums.sum(axis=0)[column], (totals @ mean_rates)[gene])
    weight = credited * np.minimum(_ratio(covariance**2, of_gene[gene] * of_usage[column]), 1)

    terms = weights.data * covariance
    of_background = np.average(model.background, axis=0, weights=totals) * np.maximum(fit.background_product, 0)
    parts = np.maximum(fit.gain, 0)[gene] * _ratio(terms, (np.bincount(gene, terms, n_genes) + of_background)[gene])
    by_chance = (training.importance @ (deviations > 0)) * (model.thinning @ weights) / 2
    deviance = np.maximum(np.bincount(column, parts, weights.shape[1]) - by_chance, 0)[1:]
    return Explained(
        sparse.csr_array((weight, column, weights.indptr), weights.shape), _ratio(deviance, deviance.sum())
    )


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
