"""A set's activity in a cell, on a scale that does not depend on the cell's depth."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from lamb._blocks.block import Block
from lamb._blocks.cells import Cells
from lamb._core.search import set_matrix

_LOG_DEPTHS = np.arange(-18, 20, 0.1)


def activity_scores(cells: Cells, alpha: np.ndarray, sets: Sequence[np.ndarray]) -> np.ndarray:
    """Give log₂(1 + t / τ) for each cell and set, where t is the depth that would explain the set's detections.

    So 0 is nothing detected, 1 is what the cell's depth predicts, and 2 is three times that rate. Thinning a
    cell's counts scales t and τ alike.
    """
    depths = [[_depth_by_count(rates) for rates in alpha[genes].T] for genes in sets]
    return cells.gather(partial(_score_block, set_matrix(sets, cells.n_genes), depths))


def detection_ratio(scores: np.ndarray, tau: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Turn one set's scores into genes detected over genes expected, given the members' rates."""
    curve = _expected_count(alpha)

    def expected(depth: np.ndarray) -> np.ndarray:
        log_depth = np.log(np.maximum(depth, np.exp(_LOG_DEPTHS[0])))
        return np.exp(np.interp(log_depth, _LOG_DEPTHS, np.log(curve)))

    return expected(tau * (np.exp2(scores) - 1)) / expected(tau)


def _expected_count(alpha: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.outer(np.exp(_LOG_DEPTHS), alpha)).sum(axis=1)


def _depth_by_count(alpha: np.ndarray) -> np.ndarray:
    """Give the t that solves Σ θ(α t) = count, for each possible count; all genes count as half a gene fewer."""
    alpha = alpha[alpha > 0]
    if not len(alpha):
        return np.zeros(1)
    counts = np.minimum(np.arange(1, len(alpha) + 1), len(alpha) - 0.5)
    return np.append(0, np.exp(np.interp(np.log(counts), np.log(_expected_count(alpha)), _LOG_DEPTHS)))


def _score_block(members: sparse.csr_array, depths: list[list[np.ndarray]], block: Block) -> np.ndarray:
    counts = block.set_sums(members).astype(np.int64)
    scores = np.empty((block.n_cells, len(depths)), np.float32)
    for batch, rows in block.batches():
        for s, by_batch in enumerate(depths):
            scores[rows, s] = np.log2(1 + by_batch[batch][counts[s, rows]] / block["tau"][rows])
    return scores
