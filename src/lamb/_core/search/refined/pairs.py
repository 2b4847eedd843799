"""Each gene's strongest partners, from one pass that holds no genes × genes matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from lamb._blocks.jit.compiler import kernel
from lamb._core.model.residuals import Residuals
from lamb._core.model.tails import normal_score
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations, Strip, Tile

#: A row's largest ψ is found in whole steps of 1 / this, since the largest of some floats is not vectorised.
_STEPS = np.float32(2**20)


@dataclass(frozen=True)
class Pairs:
    """Significant pairs, strongest first, as of a basis with `n_basis` columns.

    A pair has z = ψ √n and the skewness √n Σ Uₖ³ Σ Uₗ³, as if all cells had one depth.
    """

    first: np.ndarray
    second: np.ndarray
    association: np.ndarray
    n_genes: int
    n_basis: int

    @cached_property
    def graph(self) -> sparse.csr_array:
        """The symmetric genes × genes matrix of the pairs' associations."""
        half = sparse.csr_array((self.association, (self.first, self.second)), shape=(self.n_genes, self.n_genes))
        return (half + half.T).tocsr()

    def given(self, residuals: Residuals) -> Pairs:
        """Keep the pairs that remain significant after what has been projected out since."""
        loadings = np.ascontiguousarray(residuals.loadings[:, self.n_basis :])
        association = self.association.copy()
        root_n, least_z = np.sqrt(residuals.cells.n_cells), _least_z(self.n_genes)
        _project(self.first, self.second, association, loadings, residuals.cubes, root_n, least_z)
        return _ranked(self.first, self.second, association, residuals)


def strong_pairs(residuals: Residuals, associations: Associations) -> Pairs:
    """Pair each gene with its `PARTNERS` best significant partners among the rarer genes."""
    cells = residuals.cells
    best = partial(_partners, residuals.cubes, np.sqrt(cells.n_cells), _least_z(cells.n_genes), constants.PARTNERS)
    found = associations.strips(residuals, np.arange(cells.n_genes), best, "Pairing genes")
    first, second, association = map(np.concatenate, zip(*found, strict=True))
    return _ranked(first, second, association, residuals)


def _ranked(first: np.ndarray, second: np.ndarray, association: np.ndarray, residuals: Residuals) -> Pairs:
    kept = np.flatnonzero(association > 0)
    order = kept[np.argsort(-association[kept], kind="stable")]
    return Pairs(first[order], second[order], association[order], *residuals.loadings.shape)


def _least_z(n_genes: int) -> float:
    return float(-ndtri(2 * constants.CHANCE_PAIRS / n_genes))


def _partners(
    cubes: np.ndarray, root_n: float, least_z: float, most: int, strip: Strip
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = strip.counts.shape[1], most
    partners, association = np.zeros(shape, np.int64), np.zeros(shape)
    for tile in strip.tiles():
        _keep_best(tile, cubes[strip.start :], root_n, least_z, partners, association)
    genes, slots = np.nonzero(association > 0)
    return strip.start + genes, strip.start + partners[genes, slots], association[genes, slots]


@kernel
def _keep_best(
    tile: Tile, cubes: np.ndarray, root_n: float, least_z: float, partners: np.ndarray, association: np.ndarray
) -> None:
    width, most = partners.shape
    bar, psi = np.empty(width, np.float32), np.empty(width, np.float32)
    least_cubes, most_cubes, column_scale = np.inf, -np.inf, tile.column_scale
    for gene in range(width):
        bar[gene] = max(least_z / root_n, association[gene, most - 1])
        least_cubes, most_cubes = min(least_cubes, cubes[gene]), max(most_cubes, cubes[gene])
    for row in range(len(tile.counts)):
        other, counts, expected, scale = tile.first + row, tile.counts[row], tile.expected[row], tile.row_scale[row]
        highest = np.int32(0)
        for gene in range(width):
            psi[gene] = (np.float32(counts[gene]) - expected[gene]) * scale * column_scale[gene]
            steps = np.int32(psi[gene] * _STEPS + np.float32(1))
            highest = max(highest, steps if psi[gene] > bar[gene] else np.int32(0))
        # Most rows end here: not even their best pair would pass with the least skewness.
        least_skew = min(cubes[other] * least_cubes, cubes[other] * most_cubes) * root_n
        if not highest or normal_score(highest / _STEPS * root_n, least_skew) <= least_z:
            continue
        for gene in range(min(other, width)):
            if psi[gene] <= bar[gene]:
                continue
            if normal_score(psi[gene] * root_n, cubes[other] * cubes[gene] * root_n) > least_z:
                slot = most - 1
                while slot and association[gene, slot - 1] < psi[gene]:
                    partners[gene, slot] = partners[gene, slot - 1]
                    association[gene, slot] = association[gene, slot - 1]
                    slot -= 1
                partners[gene, slot], association[gene, slot] = other, psi[gene]
                bar[gene] = max(bar[gene], association[gene, most - 1])


@kernel
def _project(
    first: np.ndarray,
    second: np.ndarray,
    association: np.ndarray,
    loadings: np.ndarray,
    cubes: np.ndarray,
    root_n: float,
    least_z: float,
) -> None:
    for i in range(len(first)):
        psi = association[i]
        for q in range(loadings.shape[1]):
            psi -= loadings[first[i], q] * loadings[second[i], q]
        z, skew = psi * root_n, cubes[first[i]] * cubes[second[i]] * root_n
        association[i] = psi * (z > least_z and normal_score(z, skew) > least_z)
