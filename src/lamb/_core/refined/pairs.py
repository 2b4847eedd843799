"""Each gene's strongest partners, from one pass that holds no genes × genes matrix."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from lamb._blocks.block import Block, spans
from lamb._blocks.jit import kernel
from lamb._core.interpolation import RateNodes
from lamb._core.refined.residuals import Residuals, whitening
from lamb._core.refined.tails import normal_score, normal_scores

_PARTNERS = 48
_GENES_AT_ONCE = 128
#: Chance gives about this many pairs per gene. Weaker ones would not survive a corrected test.
_CHANCE_PAIRS = 0.01


@dataclass(frozen=True)
class Pairs:
    """Significantly associated pairs, as of a basis with `n_basis` columns."""

    first: np.ndarray
    second: np.ndarray
    association: np.ndarray
    n_basis: int

    def given(self, residuals: Residuals) -> "Pairs":
        """Give the pairs that remain significant after what has been projected out since."""
        association = self.association.copy()
        for loading in residuals.loadings.T[self.n_basis :].copy():
            association -= loading[self.first] * loading[self.second]
        n_cells, cubes = residuals.cells.n_cells, residuals.cubes
        third = cubes[self.first] * cubes[self.second] / n_cells
        keep = normal_scores(association, np.full(len(third), 1 / n_cells), third) > _least_z(len(cubes))
        return Pairs(self.first[keep], self.second[keep], association[keep], residuals.loadings.shape[1])


def strong_pairs(residuals: Residuals) -> Pairs:
    """Pair each gene with its best partners among the rarer genes.

    The counts XᵀX take integer additions only. Regressing X on smooth functions of τ stands in for subtracting θ,
    which is close enough to choose seeds by.
    """
    cells = residuals.cells
    products, gram = cells.sum(partial(_smooth_sums, residuals.columns.nodes))
    expected = (products @ whitening(gram, gram.diagonal())).astype(np.float32)
    select = partial(_best_partners, expected, 1 / residuals.columns.norm, residuals.cubes, cells.n_cells)
    found = cells.sum_each(_count_together, spans(cells.n_genes, _GENES_AT_ONCE), select, "Pairing genes")
    first, second, association = map(np.concatenate, zip(*found, strict=True))
    return Pairs(first, second, association, residuals.loadings.shape[1])


def _least_z(n_genes: int) -> float:
    return float(-ndtri(2 * _CHANCE_PAIRS / n_genes))


def _smooth_sums(nodes: RateNodes, block: Block) -> tuple[np.ndarray, np.ndarray]:
    others = block["batch"][:, None] == np.arange(1, nodes.n_batches)
    shifts = (others * block["tau"][:, None] ** power for power in (0, 0.5, 1))
    smooth = np.hstack([block["basis"], nodes.theta(block)[:, ::5], *shifts])
    return block.gene_sums(smooth), smooth.T @ smooth


def _count_together(block: Block, genes: slice) -> np.ndarray:
    # Genes are in order of falling count, so each pair costs its rarer gene's detections.
    counts = block.take_genes(slice(genes.start, None)).gene_sums(block.dense(genes).T.astype(np.uint16))
    return counts.astype(np.uint32)


def _best_partners(
    expected: np.ndarray, scale: np.ndarray, cubes: np.ndarray, n_cells: int, counts: np.ndarray, genes: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rest = slice(genes.start, None)
    partners, association = _keep_best(
        counts, expected[rest] @ expected[genes].T, scale[rest], cubes[rest], np.sqrt(n_cells), _least_z(len(scale))
    )
    found = np.nonzero(association > 0)
    return genes.start + found[0], genes.start + partners[found], association[found]


@kernel
def _keep_best(
    counts: np.ndarray, expected: np.ndarray, scale: np.ndarray, cubes: np.ndarray, root_n: float, least_z: float
) -> tuple[np.ndarray, np.ndarray]:
    width = counts.shape[1]
    partners, association = np.zeros((width, _PARTNERS), np.int64), np.zeros((width, _PARTNERS))
    bar = np.zeros(width)
    for other in range(len(counts)):
        for gene in range(min(other, width)):
            psi = (counts[other, gene] - expected[other, gene]) * scale[other] * scale[gene]
            if psi * root_n <= least_z or psi <= bar[gene]:
                continue
            if normal_score(psi * root_n, cubes[other] * cubes[gene] * root_n) > least_z:
                slot = _PARTNERS - 1
                while slot and association[gene, slot - 1] < psi:
                    partners[gene, slot], association[gene, slot] = (
                        partners[gene, slot - 1],
                        association[gene, slot - 1],
                    )
                    slot -= 1
                partners[gene, slot], association[gene, slot] = other, psi
                bar[gene] = association[gene, _PARTNERS - 1]
    return partners, association
