"""What a batch does beyond its own background: it can inflate a set's genes in all of its cells alike."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lamb._core.arrays import ratio_or_zero, weighted_quantile
from lamb._core.usage import constants
from lamb._core.usage.model import Model
from lamb._core.usage.spectra import Training, learn_spectra

#: Keeps divisions and logarithms finite where a batch has nothing of a set.
_TINY = 1e-30


def gains(model: Model, training: Training, amounts: np.ndarray) -> np.ndarray:
    """Estimate each batch's factor on each column, relative to the pooled batches.

    A set has a factor only as far as two things agree: its genes' rates in the background, and its usage in the cells
    that use it. Ambient RNA moves the first alone, a stronger program the second alone, and more cells of a type
    neither. The background's factor keeps a few genes that flood one batch from diluting its usages.
    """
    n_batches = len(model.background)
    if n_batches == 1:
        return np.ones_like(model.gains)
    sizes = _background_totals(training, amounts, n_batches)
    mean_background = np.average(model.background, axis=0, weights=sizes)
    factors = np.ones(model.gains.shape)
    for batch, background in enumerate(model.background):
        factors[batch, 0] = 1 / weighted_quantile(background / mean_background, mean_background)

    # A set's genes count by their weights here, as they do in its usage.
    gene_ratios = model.background * factors[:, :1] / mean_background
    in_background = np.ones(factors.shape)
    np.divide(gene_ratios @ model.weights, model.masses, where=model.masses > 0, out=in_background)

    # The mean share of a set, with each cell counting by its amount of that set.
    amounts = amounts / factors[training.batch]
    cell_totals = np.maximum(amounts.sum(axis=1, keepdims=True), _TINY)
    set_totals = training.by_batch(amounts, n_batches)
    share_where_used = training.by_batch(amounts**2 / cell_totals, n_batches) / (set_totals + _TINY)
    odds_where_used = share_where_used / np.maximum(1 - share_where_used, 1e-9)

    # The median with zero is the smaller of the two shifts if they have the same sign, and zero otherwise.
    shifts = [_centred_logs(ratios[:, 1:], sizes) for ratios in (in_background, odds_where_used)]
    factors[:, 1:] = np.exp(np.median([np.zeros_like(shifts[0]), *shifts], axis=0))
    return factors.astype(np.float32)


def _background_totals(training: Training, amounts: np.ndarray, n_batches: int) -> np.ndarray:
    """Sum the background's amounts in each batch, as weights for a mean over the batches."""
    return training.by_batch(amounts[:, 0], n_batches) + 1e-9


def _centred_logs(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(values, _TINY))
    return logs - np.average(logs, axis=0, weights=sizes)


def pooled(model: Model) -> Model:
    """Make the model of an average batch."""
    if model.is_fixed:
        return model
    background = np.average(model.background * model.gains[:, :1], axis=0, weights=model.batch_sizes)
    return replace(
        model,
        background=background[None].astype(np.float32),
        gains=np.ones_like(model.gains[:1]),
        batch_sizes=model.batch_sizes.sum(keepdims=True),
    )


def count_detections(counts: sparse.csr_array, batch: np.ndarray, n_batches: int) -> np.ndarray:
    """Count the cells of each batch that detect each gene, as batches × genes."""
    n_genes = counts.shape[1]
    entries = np.repeat(batch.astype(np.int64) * n_genes, np.diff(counts.indptr)) + counts.indices
    return np.bincount(entries, minlength=n_batches * n_genes).reshape(n_batches, n_genes).astype(np.int32)


def are_the_same(model: Model, training: Training, namesakes: np.ndarray) -> bool:
    """Tell whether a sample's batches are the model's `namesakes`, or only share their names, as "0" and "1" do.

    The answer is one for all, since a batch that is like its namesake by chance must stay on the scale of the others.
    """
    z = _evidence_for_namesakes(model, training, namesakes)
    is_large = len(training.batch) >= constants.FEWEST_CELLS_TO_CONFIRM * len(namesakes)
    needed = constants.CONFIRMING_Z if is_large else -constants.CONFIRMING_Z
    return bool(z.sum() / np.sqrt(len(z)) > needed and z.min() > -constants.CONTRADICTING_Z)


def _evidence_for_namesakes(model: Model, training: Training, namesakes: np.ndarray) -> np.ndarray:
    """Give each batch a z for how much better its namesake's background describes it than the pooled one does.

    The difference in log-likelihood is taken from its slope halfway between the two. The genes are the replicates,
    because other cell types or another protocol move each of them by much more than counting noise.
    """
    own = model.background[namesakes]
    mean = pooled(model).background
    mean = mean * own.sum(axis=1, keepdims=True) / mean.sum()
    halfway = replace(model, background=(own + mean) / 2, gains=model.gains[namesakes])
    observed = training.credits(halfway, training.first_estimate(halfway)).background
    expected = halfway.background * observed.sum(axis=1, keepdims=True) / own.sum(axis=1, keepdims=True)
    by_gene = (observed - expected) * _beyond_the_sets(model, ratio_or_zero(own - mean, halfway.background))
    return ratio_or_zero(by_gene.sum(axis=1), np.linalg.norm(by_gene, axis=1))


def _beyond_the_sets(model: Model, changes: np.ndarray) -> np.ndarray:
    """Take from relative changes of the background, batches × genes, what a change in the sets' usages could mimic."""
    background = pooled(model).background[0].astype(np.float64)
    relative_weights = sparse.diags_array(ratio_or_zero(np.ones(1), background)) @ model.weights
    products = (model.weights.T @ relative_weights).toarray()
    amounts = np.linalg.lstsq(products, model.weights.T @ changes.T, rcond=None)[0]
    return changes - (relative_weights @ amounts).T


def for_new_batches(model: Model, training: Training, n_batches: int) -> Model:
    """Adapt a model of one batch to how some new batches differ from each other.

    What they have in common is left in their usages: it cannot be told from their being other cells.
    """
    several = replace(
        model,
        background=np.repeat(model.background, n_batches, axis=0),
        gains=np.repeat(model.gains, n_batches, axis=0),
    )
    fitted = learn_spectra(several, training, fixed_weights=True)
    amounts = training.first_estimate(fitted)
    factors = gains(fitted, training, amounts)
    backgrounds = fitted.background * factors[:, :1]
    mean_background = np.average(backgrounds, axis=0, weights=_background_totals(training, amounts, n_batches))
    shifted = model.background + backgrounds - mean_background
    lowest = constants.LEAST_BACKGROUND_FRACTION * model.background * backgrounds / mean_background
    background = np.maximum(shifted, lowest) / factors[:, :1]
    return replace(several, background=background.astype(np.float32), gains=factors)
