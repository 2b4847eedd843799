"""A set's activity in a cell, on a scale that does not depend on the cell's depth."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.block import Block
from lamb._blocks.cells import Cells
from lamb._core.search import set_matrix

_LOG_DEPTHS = np.arange(-18, 22, 0.1)


def activity_scores(cells: Cells, alpha: np.ndarray, sets: Sequence[np.ndarray]) -> np.ndarray:
    """Give log₂(1 + t / τ) for each cell and set, where t is the depth that would explain the set's detections.

    So 0 is nothing detected, 1 is what the cell's depth predicts, and 2 is three times that rate. Thinning a
    cell's counts scales t and τ alike.
    """
    curves = [[_expected_count(rates) for rates in alpha[genes].T] for genes in sets]
    return cells.gather(partial(_score_block, set_matrix(sets, cells.n_genes), curves))


def detection_ratio(scores: np.ndarray, tau: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Turn one set's scores into genes detected over genes expected, given the members' rates."""
    curve = _expected_count(alpha)
    return _count_at(curve, tau * (np.exp2(scores) - 1)) / _count_at(curve, tau)


def _expected_count(alpha: np.ndarray) -> np.ndarray:
    """Give Σ θ(α t) on the grid of depths t."""
    return -np.expm1(-np.outer(np.exp(_LOG_DEPTHS), alpha)).sum(axis=1)


def _count_at(curve: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(np.maximum(depth, 1e-300)), _LOG_DEPTHS, np.log(curve)))


def _score(curve: np.ndarray, count: np.ndarray, tau: np.ndarray) -> np.ndarray:
    most = curve[-1]
    if not most:  # The batch detects none of the genes.
        return np.zeros(len(tau))
    # Detecting every gene would need an infinite t. It counts as half the expected misses, half a gene at most.
    count = np.minimum(count, most - np.minimum(most - _count_at(curve, tau), 1) / 2)
    depth = np.exp(np.interp(np.log(np.maximum(count, 1e-300)), np.log(curve), _LOG_DEPTHS))
    ratio = np.where(count > most - 1e-9, 1, depth / tau)
    return np.log2(1 + ratio * (count > 0))


def _score_block(members: sparse.csr_array, curves: list[list[np.ndarray]], block: Block) -> np.ndarray:
    counts = block.set_sums(members)
    scores = np.empty((block.n_cells, len(curves)), np.float32)
    for batch, rows in block.batches():
        for s, by_batch in enumerate(curves):
            scores[rows, s] = _score(by_batch[batch], counts[s, rows], block["tau"][rows])
    return scores
