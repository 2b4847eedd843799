"""The paper's residuals U = (X − θ) / √(θ(1 − θ)), a few genes of one block at a time.

Their weights are unbounded, so interpolating them would lose all precision: they are computed exactly.
"""

from functools import partial

import numpy as np

from lamb._blocks.bits.block import BLOCK_CELLS, Block, spans
from lamb._blocks.run.cells import Cells

GENES_AT_ONCE = 512
#: A pass makes this many strips of the matrix, so that no second copy of it builds up.
STRIPS_AT_ONCE = 8
#: Keeps θ below 1 − 1e-12.
_LARGEST_RATE = -np.log(1e-12)


def residuals(block: Block, alpha: np.ndarray, genes: np.ndarray | slice) -> np.ndarray:
    """Compute U for some genes, as genes × cells."""
    rate = alpha[genes][:, block["batch"]] if alpha.shape[1] > 1 else alpha[genes]
    # One array is turned, in place, from α τ into √(θ / (1 − θ)). U is its inverse if detected, and else its negative.
    root_odds = rate * block["tau"]
    np.minimum(root_odds, _LARGEST_RATE, out=root_odds)
    np.expm1(root_odds, out=root_odds)
    np.sqrt(root_odds, out=root_odds)
    detected = block.dense(genes).view(bool)
    return np.divide(1, root_odds, out=-root_odds, where=detected)


def residual_bytes(cells: Cells) -> int:
    """Estimate the memory of a thread that works on `GENES_AT_ONCE` genes: three arrays, and the unpacked bits."""
    return 26 * min(GENES_AT_ONCE, cells.n_genes) * min(BLOCK_CELLS, cells.n_cells)


def latent_association(cells: Cells, alpha: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """Compute ψ = UᵀU / n for some genes."""
    return cells.sum(partial(_products, alpha, genes, genes)) / cells.n_cells


def all_products(cells: Cells, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute UᵀU with a zero diagonal, in single precision, and the diagonal, whose entries can dwarf the rest."""
    gram = np.empty((cells.n_genes, cells.n_genes), np.float32)
    diagonal = np.empty(cells.n_genes)
    strips = spans(cells.n_genes, GENES_AT_ONCE)
    for group in spans(len(strips), STRIPS_AT_ONCE):
        jobs = strips[group]
        results = cells.sum_each(partial(_strip, alpha), jobs, _split_diagonal, "Associating genes")
        for rows, (strip, squares) in zip(jobs, results, strict=True):
            gram[rows, rows.start :] = strip
            gram[rows.start :, rows] = strip.T
            diagonal[rows] = squares
        del results  # These strips are freed before the next are made.
    return gram, diagonal


def _products(alpha: np.ndarray, first: np.ndarray, second: np.ndarray, block: Block) -> np.ndarray:
    left = residuals(block, alpha, first)
    out = np.empty((len(first), len(second)))
    for part in spans(len(second), GENES_AT_ONCE):
        out[:, part] = left @ residuals(block, alpha, second[part]).T
    return out


def _strip(alpha: np.ndarray, block: Block, rows: slice) -> np.ndarray:
    return _products(alpha, np.arange(rows.start, rows.stop), np.arange(rows.start, block.n_genes), block)


def _split_diagonal(strip: np.ndarray, _rows: slice) -> tuple[np.ndarray, np.ndarray]:
    diagonal = strip.diagonal().copy()
    np.fill_diagonal(strip, 0)
    return strip.astype(np.float32), diagonal
