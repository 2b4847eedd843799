"""The cores of one round, side by side: the genes that they share, and what they explain of one another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lamb._core.arrays import set_matrix
from lamb._core.model.residuals import Residuals, whitening
from lamb._core.search.refined import constants
from lamb._core.search.refined.profiles import Profile

#: The positions of the stronger cores that a core is tested given.
Rivals = tuple[int, ...]


class Contest:
    """Everything here comes from the cores' profiles, without a pass over the cells."""

    def __init__(self, residuals: Residuals, cores: Sequence[Profile]) -> None:
        self._cores = cores
        self._remaining = residuals.remaining
        self._sizes = np.array([len(core.genes) for core in cores])
        self._cohesion = np.array([core.cohesion for core in cores])
        self._held = set_matrix([core.genes for core in cores], residuals.cells.n_genes)
        self._shared = (self._held @ self._held.T).toarray()
        #: Whether two cores are variants of one program.
        self.variants = self._shared >= constants.SAME_SET * np.minimum.outer(self._sizes, self._sizes)
        # Uₖ·S for each core's signal S and each gene k of any core, and Sᵢ·Sⱼ.
        self._used = np.unique(self._held.indices)
        self._with_used = np.array([self._products(position)[self._used] for position in range(len(cores))])
        self._gram = self._held[:, self._used] @ self._with_used.T

    def lies_inside(self, others: Sequence[np.ndarray]) -> np.ndarray:
        """Tell for each core whether one of the `others` has `INSIDE` of its genes."""
        shared = (self._held @ set_matrix(others, self._held.shape[1]).T).toarray()
        return (shared >= constants.INSIDE * self._sizes[:, None]).any(axis=1)

    def is_blend(self, position: int, eligible: np.ndarray) -> bool:
        """Tell whether a core has two tighter variants that share no gene, hold `BLEND_SIZE` of it each, and differ.

        They differ if 1 − r² ≥ `BLEND_DIFFERENCE`, where r is the mean ψ between them over the root of their cohesions.
        """
        is_large = self._shared[position] >= constants.BLEND_SIZE * self._sizes[position]
        is_tighter = self._cohesion > self._cohesion[position]
        parts = np.flatnonzero(self.variants[position] & is_large & is_tighter & eligible)
        pairs = np.ix_(parts, parts)
        between = self._gram[pairs] / np.outer(self._sizes[parts], self._sizes[parts])
        difference = 1 - np.maximum(between, 0) ** 2 / np.outer(self._cohesion[parts], self._cohesion[parts])
        return bool(((self._shared[pairs] == 0) & (difference >= constants.BLEND_DIFFERENCE)).any())

    def rivals(self, position: int, stronger: Sequence[int], *, either_sign: bool) -> Rivals:
        """Choose the `stronger` cores that rise with a core. One from an axis is given the other axes already."""
        if self._cores[position].freed is not None:
            return ()
        return tuple(other for other in stronger if either_sign or self._gram[position, other] > 0)

    def slopes(self, genes: np.ndarray, rivals: Rivals) -> np.ndarray:
        """Regress the residuals of some of the cores' genes on the rivals' signals."""
        loadings, transform = self._loadings(genes, rivals)
        return loadings @ transform.T

    def given(self, position: int, rivals: Rivals) -> Profile:
        """Take from a core's associations what its rivals explain. The cumulants stay as they are."""
        core = self._cores[position]
        own, transform = self._loadings(core.genes, rivals)
        explained = np.zeros(len(core.association))
        for rival, slope in zip(rivals, transform @ own.mean(axis=0), strict=True):
            explained += slope * self._products(rival)
        explained[core.genes] = (explained[core.genes] * len(own) - (own**2).sum(axis=1)) / (len(own) - 1)
        return replace(core, association=core.association - explained)

    def _products(self, position: int) -> np.ndarray:
        """Compute Uₖ·S for every gene k, where S is the sum of a core's columns."""
        core = self._cores[position]
        products = core.association * len(core.genes)
        products[core.genes] += self._remaining[core.genes] - core.association[core.genes]
        return products

    def _loadings(self, genes: np.ndarray, rivals: Rivals) -> tuple[np.ndarray, np.ndarray]:
        """Find some genes' loadings on an orthonormal basis of the rivals' signals, and the map to that basis."""
        rows = np.array(rivals, np.int64)
        gram = self._gram[np.ix_(rows, rows)]
        transform = whitening(gram, gram.diagonal())
        return self._with_used[rows, np.searchsorted(self._used, genes)[:, None]] @ transform, transform
