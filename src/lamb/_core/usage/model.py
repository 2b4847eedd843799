"""The model, and how counts enter it.

Cell j of batch g has the rate  μⱼₖ = aⱼ₀ b_gk + Σₛ aⱼₛ wₛₖ  for gene k, with amounts a ≥ 0 and spectra b, w ≥ 0.
A count x enters as y = 1 − (1 − p)ˣ: the chance that the gene is still detected if each count is kept with
probability p. Poisson counts then follow the threshold model at any depth, E y = 1 − exp(−cₖ μⱼₖ), and the fit
maximises

    Σⱼₖ [ y log(1 − exp(−c μ)) − (1 − y) c μ ] / c.

A gene with m counts in the cells that detect it has p = 1 / (2 m) and c = p √m, so μ is its counts over √m.
A gene that never has more than one count has p = c = 1, and y is 1 where it is detected.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lamb._core.usage import constants


class Detections(NamedTuple):
    """Some cells as the model reads them."""

    #: The three arrays of y as a CSR matrix of cells × genes.
    starts: np.ndarray
    genes: np.ndarray
    chances: np.ndarray
    batch: np.ndarray
    #: Each cell's Σ y / c, which is about the sum of its counts over √m.
    totals: np.ndarray


class Spectra(NamedTuple):
    """A model as the plain arrays that kernels take."""

    #: c.
    saturation: np.ndarray
    #: b, batches × genes.
    background: np.ndarray
    #: The three arrays of w as a CSR matrix of genes × columns.
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    #: The same by columns: where each column starts, its genes, and their positions in `weights`.
    column_starts: np.ndarray
    column_genes: np.ndarray
    column_entries: np.ndarray


class Scale(NamedTuple):
    """How badly a model describes its own cells, with a row for each sign of `lamb._core.usage.unexplained`."""

    #: The lowest and the highest log depth that was seen.
    depth_ranges: np.ndarray
    #: The coefficients of polynomials in the log depth. All are zero for a sign that is not used.
    means: np.ndarray
    log_spreads: np.ndarray
    #: The median and the standard deviation of the combined signs.
    total: np.ndarray


class Profiles(NamedTuple):
    """What groups of a model's own cells have in its most variable genes. See `lamb._core.usage.profiles`."""

    #: Groups × columns: the mean of the roots of the cells' shares.
    centres: np.ndarray
    #: Positions among the model's genes.
    genes: np.ndarray
    #: Groups × those genes: the counts over their fitted means.
    factors: np.ndarray
    #: Each of those genes' weight, and the deviance that is expected of it in the mean cell.
    weights: np.ndarray
    typical_noise: np.ndarray

    def take_genes(self, genes: np.ndarray) -> "Profiles":
        """Follow a model that keeps some of its genes."""
        _, kept, positions = np.intersect1d(self.genes, genes, assume_unique=True, return_indices=True)
        factors = self.factors[:, kept]
        return Profiles(self.centres, positions, factors, self.weights[kept], self.typical_noise[kept])


@dataclass(frozen=True)
class Model:
    """Everything that turns a cell's counts into usages. Column 0 is the background, and column s + 1 is set s."""

    #: Each gene's m; 0 for a gene that is read as binary.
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
    #: How many of them. It is stored, so that a model gives the same usages in every release.
    n_nearest: int = field(default_factory=lambda: constants.NEAREST_ANCHORS)
    #: Both are None in the models of version 0.2.
    scale: Scale | None = None
    profiles: Profiles | None = None
    #: Whether the data are binary, although the model was fitted to counts.
    reads_bits: bool = False

    @property
    def is_fixed(self) -> bool:
        """Whether the spectra are another tool's. Such a model has one batch, and no anchors."""
        return len(self.anchors) == 0

    @property
    def most_counts(self) -> float:
        """The highest count that is read: 1 if the model was fitted to binary data."""
        return math.inf if self.typical_count.any() else 1.0

    @cached_property
    def counts_per_rate(self) -> np.ndarray:
        """Each gene's √m."""
        return np.sqrt(np.maximum(self.typical_count, 1), dtype=np.float64)

    @cached_property
    def thinning(self) -> np.ndarray:
        """Each gene's p."""
        is_binary = self.reads_bits | (self.typical_count == 0)
        return np.where(is_binary, 1, constants.THINNED_COUNT / np.maximum(self.typical_count, 1))

    @cached_property
    def spectra(self) -> Spectra:
        weights = self.weights
        entries = sparse.csr_array((np.arange(weights.nnz), weights.indices, weights.indptr), weights.shape)
        by_column = entries.tocsc()
        saturation = self.thinning * np.sqrt(np.maximum(self.typical_count, 1))
        return Spectra(
            saturation=saturation.astype(np.float32),
            background=np.ascontiguousarray(self.background, np.float32),
            starts=weights.indptr.astype(np.uint32),
            columns=weights.indices.astype(np.uint32),
            weights=weights.data.astype(np.float32),
            column_starts=by_column.indptr.astype(np.uint32),
            column_genes=by_column.indices.astype(np.uint32),
            column_entries=by_column.data.astype(np.uint32),
        )

    @cached_property
    def masses(self) -> np.ndarray:
        """The sum of each spectrum over the genes, as batches × columns."""
        weights = self.weights
        of_sets = np.bincount(weights.indices, weights.data, weights.shape[1])
        masses = np.tile(of_sets, (len(self.background), 1))
        masses[:, 0] = self.background.sum(axis=1, dtype=np.float64)
        return masses.astype(np.float32)

    def take_genes(self, genes: np.ndarray) -> Self:
        """Keep some genes. The spectra are not scaled up again, so the amounts keep their scale."""
        return replace(
            self,
            typical_count=self.typical_count[genes],
            background=self.background[:, genes],
            weights=self.weights[genes],
            profiles=None if self.profiles is None else self.profiles.take_genes(genes),
        )

    def shares(self, amounts: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """Turn amounts into shares of each cell, free of its batch's gains."""
        amounts = amounts / self.gains[batch]
        return amounts / np.maximum(amounts.sum(axis=1, keepdims=True), np.finfo(np.float32).tiny)
