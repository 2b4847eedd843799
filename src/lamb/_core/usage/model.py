"""The model, and how counts enter it.

Cell j of batch g has the rate  μⱼₖ = aⱼ₀ b_gk + Σₛ aⱼₛ wₛₖ  for gene k, with amounts a ≥ 0 and spectra b, w ≥ 0.
A count x enters as y = 1 − (1 − p)ˣ: the chance that the gene is still detected if each count is kept with
probability p. Poisson counts then follow the threshold model at any depth, E y = 1 − exp(−cₖ μⱼₖ), and the fit
maximises

    Σⱼₖ [ y log(1 − exp(−c μ)) − (1 − y) c μ ] / c.

A gene with m counts in the cells that detect it has p = 1 / (2 m) and c = p √m, so μ is its counts over √m.
A gene that never has more than one count has p = c = 1, and y is its bit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

#: What a gene's typical count is thinned to. Lower follows high counts further; 0.25 to 0.5 do equally well.
_THINNED_COUNT = 0.5


class Detections(NamedTuple):
    """The arrays of y as a CSR matrix of cells × genes, each cell's batch, and its Σ y / c: about its damped counts."""

    starts: np.ndarray
    genes: np.ndarray
    chances: np.ndarray
    batch: np.ndarray
    totals: np.ndarray


class Spectra(NamedTuple):
    """What the kernels need of a model: c, b, and the arrays of w as a CSR matrix of genes × columns."""

    saturation: np.ndarray
    background: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    #: The same by columns: where each starts, and its genes and their entries.
    column_starts: np.ndarray
    column_genes: np.ndarray
    column_entries: np.ndarray


@dataclass(frozen=True)
class Model:
    """Everything that turns a cell's counts into usages. Column 0 is the background, and column s + 1 is set s."""

    #: Each gene's m; 0 for a gene that is read as a bit.
    typical_count: np.ndarray
    #: b, batches × genes.
    background: np.ndarray
    #: w, genes × columns. Each set's column adds up to 1, unless some of its genes are missing.
    weights: sparse.csr_array
    #: Batches × columns: the factor by which a batch inflates the amounts.
    gains: np.ndarray
    batch_sizes: np.ndarray
    #: The first estimates of some cells' shares, cells × columns. A cell's nearest ones are its prior.
    anchors: np.ndarray
    #: Whether the data are bits, though the model was fitted to counts.
    reads_bits: bool = False

    @cached_property
    def thinning(self) -> np.ndarray:
        """Each gene's p."""
        is_bit = self.reads_bits | (self.typical_count == 0)
        return np.where(is_bit, 1, _THINNED_COUNT / np.maximum(self.typical_count, 1))

    @cached_property
    def spectra(self) -> Spectra:
        weights = self.weights
        by_column = sparse.csr_array((np.arange(weights.nnz), weights.indices, weights.indptr), weights.shape).tocsc()
        return Spectra(
            (self.thinning * np.sqrt(np.maximum(self.typical_count, 1))).astype(np.float32),
            np.ascontiguousarray(self.background, np.float32),
            self.weights.indptr.astype(np.uint32),
            self.weights.indices.astype(np.uint32),
            self.weights.data.astype(np.float32),
            *(array.astype(np.uint32) for array in (by_column.indptr, by_column.indices, by_column.data)),
        )

    @cached_property
    def masses(self) -> np.ndarray:
        """Batches × columns: Σₖ of each spectrum."""
        weights = self.weights
        masses = np.tile(np.bincount(weights.indices, weights.data, weights.shape[1]), (len(self.background), 1))
        masses[:, 0] = self.background.sum(axis=1, dtype=np.float64)
        return masses.astype(np.float32)

    def take_genes(self, genes: np.ndarray) -> Self:
        """Keep some genes. The spectra are not scaled up again, so the amounts keep their scale."""
        return replace(
            self,
            typical_count=self.typical_count[genes],
            background=self.background[:, genes],
            weights=self.weights[genes],
        )

    def shares(self, amounts: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """Turn amounts into shares of each cell, free of its batch's gains."""
        amounts = amounts / self.gains[batch]
        return amounts / np.maximum(amounts.sum(axis=1, keepdims=True), np.finfo(np.float32).tiny)
