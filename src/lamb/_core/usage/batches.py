"""What a batch does beyond its own background: it can inflate a set's genes in all of its cells alike."""

from dataclasses import replace

import numpy as np

from lamb._core.usage.model import Model
from lamb._core.usage.spectra import Training, learn_spectra

#: What is left of a gene's background where a new batch has so little of it that the difference would be negative.
_LEAST_BACKGROUND = 0.1


def gains(model: Model, training: Training, amounts: np.ndarray) -> np.ndarray:
    """Estimate each batch's factor on each column, relative to the pooled batches.

    A set has a factor only as far as two things agree: its genes' rates in the background, and its level in the cells
    that use it. Ambient RNA moves the first alone, a stronger program the second alone, and more cells of a type
    neither. The background's factor keeps a few genes that flood one batch from diluting its usages.
    """
    n_batches = len(model.background)
    if n_batches == 1:
        return np.ones_like(model.gains)
    sizes = training.by_batch(amounts[:, 0], n_batches)
    mean = np.average(model.background, axis=0, weights=sizes + 1e-9)
    factors = np.ones(model.gains.shape)
    factors[:, 0] = [1 / _weighted_median(background / mean, mean) for background in model.background]

    amounts = amounts / factors[training.batch]
    total = np.maximum(amounts.sum(axis=1, keepdims=True), 1e-30)
    # Genes that a set holds weigh by its weights, as they do in its usage.
    ratios = model.background * factors[:, :1] / mean
    floor = np.divide(ratios @ model.weights, model.masses, where=model.masses > 0, out=np.ones(factors.shape))
    level = training.by_batch(amounts**2 / total, n_batches) / (training.by_batch(amounts, n_batches) + 1e-30)
    odds = level / np.maximum(1 - level, 1e-9) + 1e-30
    logs = [np.log(np.maximum(part[:, 1:], 1e-30)) for part in (floor, odds)]
    floor, level = (part - np.average(part, axis=0, weights=sizes + 1e-9) for part in logs)
    factors[:, 1:] = np.exp(np.median([np.zeros_like(floor), floor, level], axis=0))
    return factors.astype(np.float32)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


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
    own = learn_spectra(several, training, fixed_weights=True)
    amounts = training.first_estimate(own)
    factors = gains(own, training, amounts)
    theirs = own.background * factors[:, :1]
    mean = np.average(theirs, axis=0, weights=training.by_batch(amounts[:, 0], n_batches) + 1e-9)
    shifted = np.maximum(model.background + theirs - mean, _LEAST_BACKGROUND * model.background * theirs / mean)
    return replace(several, background=(shifted / factors[:, :1]).astype(np.float32), gains=factors)
