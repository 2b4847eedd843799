"""Sums of smooth functions of α·τ from a few dozen nodes, in O(n + d) instead of O(n·d)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel

#: A value is interpolated from this many nodes, half of them on either side.
N_NODES = 6
_NODES_BEFORE = N_NODES // 2 - 1
_INVERSE_DENOMINATORS = tuple(
    1 / math.prod(node - other for other in range(N_NODES) if other != node) for node in range(N_NODES)
)
#: The distance between nodes in log α. Sums are then good to a few millionths.
_RATE_STEP = 0.2
#: The same in log τ. It adds nothing to that error.
_DEPTH_STEP = 0.1


def lagrange_weights(points: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Find each point's first node i and its weights w, such that f(point) ≈ Σₘ wₘ f((i + m) · step)."""
    first_nodes = np.empty(len(points), np.int64)
    weights = np.empty((len(points), N_NODES))
    _lagrange(points / step, first_nodes, weights)
    return first_nodes, weights


@kernel
def _lagrange(points: np.ndarray, first_nodes: np.ndarray, weights: np.ndarray) -> None:
    for i in range(len(points)):
        first = np.int64(np.floor(points[i])) - _NODES_BEFORE
        first_nodes[i] = first
        offset = points[i] - first
        # The distances to the nodes before each node, and then to those after it.
        product = 1.0
        for node in range(N_NODES):
            weights[i, node] = product * _INVERSE_DENOMINATORS[node]
            product *= offset - node
        product = 1.0
        for node in range(N_NODES - 1, -1, -1):
            weights[i, node] *= product
            product *= offset - node


@dataclass(frozen=True)
class Interpolation:
    """Where some cells lie between `n_points` points. Each cell has weights on `N_NODES` consecutive ones."""

    first_points: np.ndarray
    weights: np.ndarray
    n_points: int

    def at_cells(self, values: np.ndarray) -> np.ndarray:
        """Turn values with a row per point into values with a row per cell."""
        columns = _as_columns(values)
        out = np.zeros((len(self.weights), columns.shape[1]))
        _interpolate(self.first_points, self.weights, columns, out)
        return out.reshape(len(out), *values.shape[1:])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Spread values with a row per cell over the points, so that Σ f(point) · sum ≈ Σ f(cell) · value."""
        return self.power_sums(_as_columns(values), 1).reshape(self.n_points, *values.shape[1:])

    def power_sums(self, values: np.ndarray, n_powers: int) -> np.ndarray:
        """Compute the `sums` of cells × columns, of their squares and so on, as points × powers × columns."""
        out = np.zeros((self.n_points, n_powers * values.shape[1]))
        _spread_powers(self.first_points, self.weights, _as_columns(values), out)
        return out.reshape(self.n_points, n_powers, values.shape[1])


def _as_columns(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float64).reshape(len(values), math.prod(values.shape[1:]))


@kernel
def _interpolate(first_points: np.ndarray, weights: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(first_points)):
        for i in range(N_NODES):
            point = np.uint64(first_points[j] + i)
            weight = weights[j, i]
            for m in range(out.shape[1]):
                out[j, m] += weight * values[point, m]


@kernel
def _spread_powers(first_points: np.ndarray, weights: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    width = values.shape[1]
    # A cell's values, then their squares, and so on.
    powers = np.empty(out.shape[1])
    for j in range(len(first_points)):
        for m in range(width):
            powers[m] = values[j, m]
        for first in range(width, len(powers), max(width, 1)):
            for m in range(width):
                powers[np.uint64(first + m)] = powers[np.uint64(first - width + m)] * values[j, m]
        for i in range(N_NODES):
            point = np.uint64(first_points[j] + i)
            weight = weights[j, i]
            for m in range(len(powers)):
                out[point, m] += weight * powers[m]


@dataclass(frozen=True)
class DepthGrid:
    """Depths at consecutive multiples of `step` in log τ. There is a *point* for each batch and depth, batch by batch.

    Grids with the same step agree on any cell that they both cover.
    """

    step: float
    first_node: int
    n_depths: int
    n_batches: int

    @classmethod
    def covering(cls, tau: np.ndarray, step: float, n_batches: int) -> Self:
        """Make the smallest grid that has all the nodes of these depths."""
        positions = np.log(tau) / step
        lowest = math.floor(positions.min())
        highest = math.floor(positions.max())
        return cls(step, lowest - _NODES_BEFORE, highest - lowest + N_NODES, n_batches)

    @property
    def depths(self) -> np.ndarray:
        return np.exp(self.step * (self.first_node + np.arange(self.n_depths)))

    def interpolation(self, block: Block) -> Interpolation:
        """Locate a block's cells, which the grid must cover."""
        first_nodes, weights = lagrange_weights(np.log(block["tau"]), self.step)
        first_points = first_nodes - self.first_node + self.n_depths * block["batch"]
        return Interpolation(first_points, weights, self.n_batches * self.n_depths)

    def first_points(self, block: Block) -> np.ndarray:
        return self.interpolation(block).first_points


@dataclass(frozen=True)
class NodeTable:
    """The threshold model at each rate node and a few depths, between which a block's cells lie.

    A *table* has a function F of α·τ as depths × nodes, like `rate` and `theta`.
    """

    rate: np.ndarray
    theta: np.ndarray
    n_batches: int
    interpolation: Interpolation

    def at_cells(self, by_depth: np.ndarray) -> np.ndarray:
        """Interpolate functions of depth, given as depths × columns or for each batch, at the cells."""
        if by_depth.ndim == 2:
            by_depth = np.tile(by_depth, (self.n_batches, 1, 1))
        return self.interpolation.at_cells(by_depth.reshape(self.interpolation.n_points, by_depth.shape[2]))

    def sum_over_cells(self, table: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum a function times `values` by batch and node. The genes' weights times this give ``F.T @ values``."""
        return self.sum_powers([table], values)[0]

    def sum_powers(self, tables: Sequence[np.ndarray], values: np.ndarray) -> list[np.ndarray]:
        """Do `sum_over_cells` for the first table and `values`, the second and their squares, and so on."""
        n_depths, n_nodes = self.rate.shape
        n_columns = values.shape[1]
        sums = self.interpolation.power_sums(values, len(tables))
        sums = sums.reshape(self.n_batches, n_depths, len(tables), n_columns)
        shape = (self.n_batches * n_nodes, n_columns)
        return [(table.T @ sums[:, :, power]).reshape(shape) for power, table in enumerate(tables)]

    def sum_over_genes(self, table: np.ndarray, node_values: np.ndarray) -> np.ndarray:
        """Compute ``F @ values`` from ``node_values = weights.T @ values``."""
        return self.at_cells(table @ node_values.reshape(self.n_batches, table.shape[1], node_values.shape[1]))


@dataclass(frozen=True)
class RateNodes:
    """Rates at which a function of α·τ is evaluated in place of at every gene's α.

    For a cell of batch b, f(α[k, b] τ) ≈ Σᵣ weights[k, b R + r] f(rates[r] τ), if f(0) = 0.
    """

    rates: np.ndarray
    n_batches: int

    def table(self, block: Block) -> NodeTable:
        """Tabulate the model for a block."""
        grid = DepthGrid.covering(block["tau"], _DEPTH_STEP, self.n_batches)
        rate = grid.depths[:, None] * self.rates
        return NodeTable(rate, -np.expm1(-rate), self.n_batches, grid.interpolation(block))


def rate_nodes(alpha: np.ndarray) -> tuple[RateNodes, sparse.csr_array]:
    """Choose nodes that cover the genes × batches rates, and return the genes' weights on them."""
    n_genes, n_batches = alpha.shape
    genes, batches = np.nonzero(alpha)
    first_nodes, weights = lagrange_weights(np.log(alpha[genes, batches]), _RATE_STEP)
    nodes = first_nodes[:, None] + np.arange(N_NODES)
    rates = np.exp(_RATE_STEP * np.arange(nodes.min(), nodes.max() + 1))
    columns = nodes - nodes.min() + len(rates) * batches[:, None]
    entries = (np.repeat(genes, N_NODES), columns.ravel())
    matrix = sparse.csr_array((weights.ravel(), entries), shape=(n_genes, n_batches * len(rates)))
    return RateNodes(rates, n_batches), matrix
