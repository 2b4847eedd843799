"""The model that says what count is usual: mean m = s·μ and variance m + φ·m², in a cell of size s."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lamb._core.arrays import group_sums
from lamb._core.search.levels import constants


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
    say. With a plain total, one very high marker would make all other genes low together. A given `size` is kept.
    """
    n_cells = len(batch)
    counts = sparse.csr_array((counts.data.astype(np.float64), counts.indices, counts.indptr), counts.shape)
    squares = sparse.csr_array((counts.data**2, counts.indices, counts.indptr), counts.shape)
    cells_per_batch = np.bincount(batch, minlength=n_batches)
    totals = group_sums(counts, batch, n_batches)
    pooled_mean = np.maximum(totals.sum(axis=0), 0.5) / n_cells
    sizes = np.ones(n_cells) if size is None else size
    # The fraction of s that each gene makes up. A gene seems to vary less by that fraction.
    share = np.zeros(len(pooled_mean))
    for _ in range(constants.SIZE_STEPS if size is None else 1):
        batch_sizes = group_sums(sizes, batch, n_batches)
        # Each batch gets one average cell more, so that no μ is zero.
        mean = (totals + pooled_mean) / (batch_sizes[:, None] + 1)
        # Σ (x − m)² / s is expected to be Σ μ + φ Σ s μ².
        squared_means = batch_sizes @ mean**2
        scatter = ((1 / sizes) @ squares - 2 * (mean * totals).sum(axis=0) + squared_means) / (1 - share)
        dispersion = np.maximum(scatter - cells_per_batch @ mean, 0) / squared_means
        weight = in_size / (1 + dispersion * pooled_mean)
        share = weight * pooled_mean / (weight @ pooled_mean + 1)
        half_count = share @ weight / 2
        mean_size = weight @ pooled_mean + half_count
        model = CountModel(mean, dispersion, weight / mean_size, half_count / mean_size)
        sizes = model.sizes(counts)
    return model
