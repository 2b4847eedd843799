"""Telling the genes that new cells never measured, and that were filled in with zeros, from those that are off."""

import numpy as np
from scipy import sparse

from lamb._core.arrays import ratio_or_zero
from lamb._core.stats.unmeasured_genes import filled_in
from lamb._core.usage import batches
from lamb._core.usage.model import Model

#: EM steps for the mixture that describes a group's totals. It need not be precise.
_MIXTURE_STEPS = 30


def measured_genes(model: Model, detections: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Tell which genes each batch measured, given in how many of its cells each was detected, as batches × genes.

    All cells are judged together first, so that the batches of one panel keep the same genes.
    """
    profiles = sparse.hstack([batches.pooled(model).background.T, model.weights[:, 1:]], format="csr")
    # A rate times √m is counts, and m of those make one detection.
    profiles = sparse.diags_array(1 / model.counts_per_rate) @ profiles

    def unmeasured(genes: np.ndarray, seen: np.ndarray, size: int) -> np.ndarray:
        expected = np.minimum(best_mixture(profiles[genes], seen[genes]), size)
        return genes[filled_in(seen[genes], expected, size)]

    measured = np.ones(detections.shape, bool)
    measured[:, unmeasured(np.arange(detections.shape[1]), detections.sum(axis=0), sizes.sum())] = False
    if len(sizes) > 1:
        for own, seen, size in zip(measured, detections, sizes, strict=True):
            own[unmeasured(np.flatnonzero(own), seen, size)] = False
    return measured


def best_mixture(profiles: sparse.csr_array, totals: np.ndarray) -> np.ndarray:
    """Predict each gene's total from the mixture of `profiles`, genes × columns, that best fits the positive totals.

    The zeros have no say, since they may have been filled in.
    """
    seen = np.flatnonzero(totals > 0)
    of_seen = profiles[seen]
    masses = of_seen.sum(axis=0)
    amounts = (masses > 0).astype(np.float64)
    for _ in range(_MIXTURE_STEPS):
        amounts *= ratio_or_zero(ratio_or_zero(totals[seen], of_seen @ amounts) @ of_seen, masses)
    return profiles @ amounts
