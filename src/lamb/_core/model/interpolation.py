"""Sums of smooth functions of α·τ from a few dozen nodes, in O(n + d) instead of O(n·d)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel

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
    n_batches: int
    #: The first of each cell's six depths, as a row of a (batches · depths) × columns array; and its weights on them.
    rows: np.ndarray
    weights: np.ndarray

    def at_cells(self, by_depth: np.ndarray) -> np.ndarray:
        """Interpolate functions of depth, given as depths × columns or for each batch, at the cells."""
        if by_depth.ndim == 2:
            by_depth = np.tile(by_depth, (self.n_batches, 1, 1))
        out = np.empty((len(self.rows), by_depth.shape[2]))
        _interpolate(self.rows, self.weights, by_depth.reshape(self.n_batches * len(self.rate), -1), out)
        return out

    def sum_over_cells(self, table: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum a function times `values` by batch and node. The genes' weights times this give ``F.T @ values``."""
        return self.sum_powers([table], values)[0]

    def sum_powers(self, tables: Sequence[np.ndarray], values: np.ndarray) -> list[np.ndarray]:
        """Do `sum_over_cells` for the first table and `values`, the second and their squares, and so on."""
        by_depth = np.zeros((self.n_batches * len(self.rate), len(tables) * values.shape[1]))
        _spread_powers(self.rows, self.weights, np.ascontiguousarray(values, np.float64), by_depth)
        by_power = by_depth.reshape(self.n_batches, len(self.rate), len(tables), values.shape[1])
        shape = self.n_batches * self.rate.shape[1], values.shape[1]
        return [(table.T @ by_power[:, :, i]).reshape(shape) for i, table in enumerate(tables)]

    def sum_over_genes(self, table: np.ndarray, node_values: np.ndarray) -> np.ndarray:
        """Compute ``F @ values`` from ``node_values = weights.T @ values``."""
        return self.at_cells(table @ node_values.reshape(self.n_batches, table.shape[1], node_values.shape[1]))


@kernel
def _interpolate(rows: np.ndarray, weights: np.ndarray, by_depth: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(rows)):
        first = np.uint64(rows[j])
        for m in range(out.shape[1]):
            total = 0.0
            for i in range(_ORDER):
                total += weights[j, i] * by_depth[first + np.uint64(i), m]
            out[j, m] = total


@kernel
def _spread_powers(rows: np.ndarray, weights: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    width, powers = values.shape[1], np.empty(out.shape[1])
    for j in range(len(rows)):
        for m in range(width):
            powers[m] = values[j, m]
        for first in range(width, len(powers), max(width, 1)):
            for m in range(width):
                powers[np.uint64(first + m)] = powers[np.uint64(first - width + m)] * values[j, m]
        for i in range(_ORDER):
            row, weight = np.uint64(rows[j] + i), weights[j, i]
            for m in range(len(powers)):
                out[row, m] += weight * powers[m]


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
        steps = np.arange(index[:, 0].min(), index[:, -1].max() + 1)
        rate = np.exp(_DEPTH_STEP * steps)[:, None] * self.rates
        first = index[:, 0] + (len(steps) * block["batch"] - steps[0])
        return NodeTable(rate, -np.expm1(-rate), self.n_batches, first, weights)


def rate_nodes(alpha: np.ndarray) -> tuple[RateNodes, sparse.csr_array]:
    """Choose nodes that cover the genes × batches rates, and return the genes' weights on them."""
    genes, batches = np.nonzero(alpha)
    index, weights = lagrange_weights(np.log(alpha[genes, batches]), _RATE_STEP)
    rates = np.exp(_RATE_STEP * np.arange(index.min(), index.max() + 1))
    columns = index - index.min() + len(rates) * batches[:, None]
    shape = (len(alpha), alpha.shape[1] * len(rates))
    matrix = sparse.csr_array((weights.ravel(), (np.repeat(genes, _ORDER), columns.ravel())), shape=shape)
    return RateNodes(rates, alpha.shape[1]), matrix
