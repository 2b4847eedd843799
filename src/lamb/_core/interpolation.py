"""Sums of smooth functions of α·τ from a few dozen nodes, in O(n + d) instead of O(n·d)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lamb._blocks.block import Block
from lamb._blocks.jit import kernel

_ORDER = 6
#: In log α and log τ. Sums are then good to a few millionths, and the second step adds nothing to that.
_RATE_STEP, _DEPTH_STEP = 0.2, 0.1


def lagrange_weights(points: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Find i and w such that f(point) ≈ Σ w f(i · step), with six nodes around each point."""
    nodes, weights = np.empty((len(points), _ORDER), np.int64), np.empty((len(points), _ORDER))
    _lagrange(points / step, nodes, weights)
    return nodes, weights


@kernel
def _lagrange(points: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> None:
    for i in range(len(points)):
        first = int(np.floor(points[i])) - (_ORDER // 2 - 1)
        for node in range(_ORDER):
            above, below = 1.0, 1.0
            for other in range(_ORDER):
                if other != node:
                    above *= points[i] - (first + other)
                    below *= node - other
            nodes[i, node], weights[i, node] = first + node, above * (1 / below)


@dataclass(frozen=True)
class NodeTable:
    """The threshold model at each node and a few depths, between which a block's cells lie.

    A *table* has a function F of α·τ as depths × nodes, like `rate` and `theta`.
    """

    rate: np.ndarray
    theta: np.ndarray
    #: Cells × (batches · depths): each cell's weights on the depths, in its batch.
    to_cells: sparse.csr_array

    def at_cells(self, by_depth: np.ndarray) -> np.ndarray:
        """Interpolate functions of depth, given as depths × columns or for each batch, at the cells."""
        shape = self.to_cells.shape[1] // len(self.rate), *by_depth.shape[-2:]
        return self.to_cells @ np.broadcast_to(by_depth, shape).reshape(self.to_cells.shape[1], -1)

    def sum_over_cells(self, table: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum a function times `values` by batch and node. The genes' weights times this give ``F.T @ values``."""
        by_depth = (self.to_cells.T @ values).reshape(-1, len(table), values.shape[1])
        return (table.T @ by_depth).reshape(-1, values.shape[1])

    def sum_over_genes(self, table: np.ndarray, node_values: np.ndarray) -> np.ndarray:
        """Compute ``F @ values`` from ``node_values = weights.T @ values``."""
        return self.at_cells(table @ node_values.reshape(-1, table.shape[1], node_values.shape[1]))


@dataclass(frozen=True)
class RateNodes:
    """Rates at which a function of α·τ is evaluated in place of at every gene's α.

    For a cell of batch b, f(α[k, b] τ) ≈ Σᵣ weights[k, b R + r] f(rates[r] τ), if f(0) = 0.
    """

    rates: np.ndarray
    n_batches: int

    def table(self, block: Block) -> NodeTable:
        """Tabulate the model for a block. All blocks take their depths from one grid, so they agree on any cell."""
        index, weights = lagrange_weights(np.log(block["tau"]), _DEPTH_STEP)
        steps = np.arange(index.min(), index.max() + 1)
        index += (len(steps) * block["batch"] - steps[0])[:, None]
        arrays = weights.ravel(), index.ravel(), np.arange(0, index.size + 1, _ORDER)
        rate = np.outer(np.exp(_DEPTH_STEP * steps), self.rates)
        return NodeTable(rate, -np.expm1(-rate), sparse.csr_array(arrays, (len(index), self.n_batches * len(steps))))


def rate_nodes(alpha: np.ndarray) -> tuple[RateNodes, sparse.csr_array]:
    """Choose nodes that cover the genes × batches rates, and return the genes' weights on them."""
    genes, batches = np.nonzero(alpha)
    index, weights = lagrange_weights(np.log(alpha[genes, batches]), _RATE_STEP)
    rates = np.exp(_RATE_STEP * np.arange(index.min(), index.max() + 1))
    columns = index - index.min() + len(rates) * batches[:, None]
    shape = (len(alpha), alpha.shape[1] * len(rates))
    matrix = sparse.csr_array((weights.ravel(), (np.repeat(genes, _ORDER), columns.ravel())), shape=shape)
    return RateNodes(rates, alpha.shape[1]), matrix
