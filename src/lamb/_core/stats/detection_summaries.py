"""Plain summaries of detection, with no correction for depth."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.arrays import set_matrix
from lamb._core.model.interpolation import RateNodes, rate_nodes


def fraction_detected(cells: Cells, sets: Sequence[np.ndarray]) -> np.ndarray:
    """Compute, for each cell and set, the fraction of the set's genes that is detected."""
    counts = cells.gather(partial(_set_counts, set_matrix(sets, cells.n_genes)))
    return counts / np.array([len(genes) or np.nan for genes in sets])


def correlation(cells: Cells, genes: np.ndarray) -> np.ndarray:
    """Compute the Pearson correlation of some genes' detection."""
    together = cells.sum(partial(_together, genes)) / cells.n_cells
    covariance = together - np.outer(together.diagonal(), together.diagonal())
    spread = np.sqrt(covariance.diagonal())
    return covariance / spread / spread[:, None]


def observed_and_fitted(cells: Cells, alpha: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute each gene's observed and fitted detection rate in each occupied bin of τ."""
    nodes, weights = rate_nodes(alpha)
    observed, at_nodes, sizes = cells.sum(partial(_by_depth, nodes, edges))
    used = sizes > 0
    return observed[:, used] / sizes[used], (weights @ at_nodes)[:, used] / sizes[used]


def _set_counts(members: sparse.csr_array, block: Block) -> np.ndarray:
    return block.set_sums(members).T


def _together(genes: np.ndarray, block: Block) -> np.ndarray:
    detected = block.dense(genes).astype(np.float64)
    return detected @ detected.T


def _by_depth(nodes: RateNodes, edges: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bins = np.eye(len(edges) + 1)[np.digitize(block["tau"], edges)]
    table = nodes.table(block)
    return block.gene_sums(bins), table.sum_over_cells(table.theta, bins), bins.sum(axis=0)
