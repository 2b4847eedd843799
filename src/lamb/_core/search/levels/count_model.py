"""The model that says what count is usual: mean m = s·μ and variance m + φ·m², in a cell of size s."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

#: Steps of the alternation. The sizes need not have settled, only be nearly as precise as they can be.
_STEPS = 4


@dataclass(frozen=True)
class CountModel:
    """μ as batches × genes, each gene's φ, and its weight in a cell's size."""

    mean: np.ndarray
    dispersion: np.ndarray
    weight: np.ndarray
    #: The size of half a count, which keeps a nearly empty cell's size away from zero.
    least_size: float

    def sizes(self, counts: sparse.csr_array) -> np.ndarray:
        """Estimate each cell's size, with mean 1 in the cells that the model was fitted to."""
        return counts @ self.weight + self.least_size


def fit_counts(
    counts: sparse.csr_array, batch: np.ndarray, n_batches: int, in_size: np.ndarray, size: np.ndarray | None = None
) -> CountModel:
    """Alternate μ and φ by moments with the sizes s ∝ Σ x / (1 + φ·μ), summed over the genes `in_size`.

    These weights make s as precise as a sum can be, and leave the genes that differ most between cells almost no
    say. With a plain total, one loud marker would make all other genes low together. A given `size` is kept.
    """
    n_cells = len(batch)
    members = sparse.csr_array((np.ones(n_cells), (batch, np.arange(n_cells))), (n_batches, n_cells))
    counts = sparse.csr_array((counts.data.astype(np.float64), counts.indices, counts.indptr), counts.shape)
    squares = sparse.csr_array((counts.data**2, counts.indices, counts.indptr), counts.shape)
    totals = (members @ counts).toarray()
    pooled = np.maximum(totals.sum(axis=0), 0.5) / n_cells
    current, share = np.ones(n_cells) if size is None else size, np.zeros(len(pooled))
    for _ in range(_STEPS if size is None else 1):
        batch_sizes = members @ current
        # Each batch gets one average cell more, so that no μ is zero.
        mean = (totals + pooled) / (batch_sizes[:, None] + 1)
        fitted = batch_sizes @ mean**2
        # Σ (x − m)² / s. A gene that makes up a share of s seems to vary less by that share.
        scatter = ((1 / current) @ squares - 2 * (mean * totals).sum(axis=0) + fitted) / (1 - share)
        dispersion = np.maximum(scatter - members.sum(axis=1) @ mean, 0) / fitted
        weight = in_size / (1 + dispersion * pooled)
        share = weight * pooled / (weight @ pooled + 1)
        least = share @ weight / 2
        scale = weight @ pooled + least
        model = CountModel(mean, dispersion, weight / scale, least / scale)
        current = model.sizes(counts)
    return model
