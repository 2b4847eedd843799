"""What a batch does beyond its own background: it can inflate a set's genes in all of its cells alike."""

from dataclasses import replace

import numpy as np

from lamb._core.arrays import weighted_quantile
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
    background = np.average(model.background * model.gains[:, :1], axis=0, weights=model.batch_sizes)
    return replace(
        model,
        background=background[None].astype(np.float32),
        gains=np.ones_like(model.gains[:1]),
        batch_sizes=model.batch_sizes.sum(keepdims=True),
    )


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
