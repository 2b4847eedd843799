"""The axes of all the structure that is left in the residuals, whether or not a set stands for it.

They are the leading eigenvectors of W (UᵀCU − its diagonal) W. The gene weights W favour the genes in which a change
of expression shows. The cell weights C give every cell the same noise, so that no deep cell becomes an axis, and the
eigenvalues of noise end at an edge that can be computed.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.resources import require_memory
from lamb._core.model.interpolation import RateNodes
from lamb._core.model.residuals import ProductSums, Residuals, Signals, product_sums
from lamb._core.search.refined import constants


@dataclass(frozen=True)
class Axes:
    """Orthonormal columns with a row per gene."""

    #: Those above the edge of the noise, rotated so that each has few genes.
    clear: np.ndarray
    #: The next ones. They are mostly noise, but a weak program leaves a trace in some.
    doubtful: np.ndarray


def gene_weights(residuals: Residuals) -> np.ndarray:
    """Weigh each gene from 0 to 1 by how well its detection shows a fold change."""
    information = residuals.sensitivity**2 / residuals.cells.n_cells
    return np.sqrt(information / (information + constants.HALF_WEIGHT_RATE))


def leading_axes(residuals: Residuals) -> Axes:
    """Find the axes by the block Lanczos method, which goes on until it has room for all that are clear."""
    operator = _Operator(residuals)
    n_genes = residuals.cells.n_genes
    # Projecting out q axes moves the ψ of unrelated genes by about √q / d, which must stay below their noise, 1 / √n.
    most_axes = min(constants.MOST_AXES, n_genes**2 // operator.n_cells, min(n_genes, operator.n_cells) // 4)
    room = min(constants.SPARE_DIMENSIONS + 2 * most_axes, n_genes)
    # The space, and for each axis its copies, loadings and signal.
    n_bytes = (4 * room + 32 * most_axes) * n_genes + 4 * most_axes * operator.n_cells
    require_memory(n_bytes, f"Finding the axes of {n_genes:,} genes", "Choose fewer with `mask_var`.")
    space = np.empty((room, n_genes), np.float32)
    projected = np.zeros((room, room))
    # A fixed start: the genes' order comes from the data alone, and so does the result.
    block = np.random.default_rng(0).standard_normal((constants.AXES, n_genes), np.float32)
    size = n_clear = 0
    while size < min(constants.SPARE_DIMENSIONS + 2 * n_clear, room):
        block = _new_directions(block[: room - size], space[:size])
        if not len(block):
            break
        rows = slice(size, size + len(block))
        space[rows] = block
        size = rows.stop
        block = operator(block)
        projected[rows, :size] = (space[:size] @ block.T).T
        values = np.linalg.eigvalsh(projected[:size, :size])
        n_clear = min(int(np.count_nonzero(values > operator.bar)), most_axes)
    vectors = np.linalg.eigh(projected[:size, :size])[1][:, ::-1][:, : n_clear + constants.DOUBTFUL_AXES]
    axes = space[:size].T @ vectors.astype(np.float32)
    return Axes(varimax(axes[:, :n_clear]), axes[:, n_clear:])


def remove_axes(residuals: Residuals, axes: np.ndarray) -> list[np.ndarray]:
    """Project out the axes' signals. Return for each the direction in the basis that is orthogonal to the others."""
    if not axes.size:
        return []
    weights = axes * gene_weights(residuals)[:, None].astype(np.float32)
    first = residuals.loadings.shape[1]
    residuals.project_out_sums(weights.T)
    directions = np.zeros((axes.shape[1], residuals.loadings.shape[1]))
    directions[:, first:] = np.linalg.pinv(residuals.loadings[:, first:].T @ weights)
    return list(directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300))


def varimax(axes: np.ndarray) -> np.ndarray:
    """Rotate orthonormal axes so that the sum of their entries' fourth powers is large."""
    axes = np.ascontiguousarray(axes)
    rotation = np.eye(axes.shape[1], dtype=np.float32)
    rotated = axes.copy()
    cubes = np.empty_like(axes)
    for _ in range(constants.VARIMAX_STEPS if axes.size else 0):
        np.multiply(np.square(rotated, out=cubes), rotated, out=cubes)
        left, _, right = np.linalg.svd(axes.T @ cubes - rotation / len(axes))
        rotation = left @ right
        np.matmul(axes, rotation, out=rotated)
    return rotated


def noise_edge(variances: np.ndarray, n_cells: int) -> float:
    """Find the largest eigenvalue that independent genes of these variances give, after the diagonal is removed.

    By the Marchenko–Pastur equation for unequal variances t, it is the minimum over x > max t of u x, where
    u² / (1 + u) = Σ t / (x − t) / n.
    """
    counts, bins = np.histogram(variances, 64, (0, variances.max()))
    t = (bins[1:] + bins[:-1]) / 2
    x = variances.max() * (1 + np.geomspace(1e-3, 1e2, 200))
    sums = (t / (x[:, None] - t)) @ counts / n_cells
    u = (sums + np.sqrt(sums**2 + 4 * sums)) / 2
    return float((u * x).min())


def _new_directions(block: np.ndarray, space: np.ndarray) -> np.ndarray:
    """Make rows orthonormal, and orthogonal to those of `space`. Drop what lies within that."""
    for _ in range(2):  # The second time removes the rounding error of the first.
        least = 1e-9 * float(np.square(block).sum(axis=1).max(initial=0))
        rest = (block - (space @ block.T).T @ space).astype(np.float64)
        values, vectors = np.linalg.eigh(rest @ rest.T)
        kept = values > least
        block = ((vectors[:, kept] / np.sqrt(values[kept])).T @ rest).astype(np.float32)
    return block


class _Operator:
    """The product with W (UᵀCU − its diagonal) W."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals = residuals
        self._cells = residuals.cells.copy()
        self._weights = gene_weights(residuals).astype(np.float32)
        self._loadings = residuals.loadings.astype(np.float32)
        self.n_cells = self._cells.n_cells

        columns = residuals.columns
        node_values = columns.gene_weights.T @ (self._weights / columns.norm)[:, None] ** 2
        noise = self._cells.gather(partial(_noise_of_cells, columns.nodes, node_values))
        # A nearly empty cell would get a weight at which its few detections make an axis.
        cell_weights = 1 / np.maximum(noise, noise.mean() / 4)
        cell_weights *= noise.sum() / (cell_weights @ noise)
        self._cells.attach(axis_weight=cell_weights)
        plain, weighted = (columns.gene_weights @ self._cells.sum(partial(_noise_of_genes, columns.nodes))).T
        variances = self._weights**2 * np.maximum(residuals.remaining, 1e-6)
        variances *= np.maximum(weighted, 1e-9) / np.maximum(plain, 1e-9)
        self._diagonal = variances.astype(np.float32)
        #: An eigenvalue above this is not noise.
        self.bar = constants.EDGE_MARGIN * noise_edge(variances, self.n_cells)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        sums = self._cells.sum(partial(_weighted_sums, self._residuals.signals(rows * self._weights)))
        products = self._residuals.columns.products(sums.products) - self._loadings @ sums.overlap
        return products.T * self._weights - rows * self._diagonal


def _noise_of_cells(nodes: RateNodes, node_values: np.ndarray, block: Block) -> np.ndarray:
    table = nodes.table(block)
    return table.sum_over_genes(table.theta * (1 - table.theta), node_values)[:, 0]


def _noise_of_genes(nodes: RateNodes, block: Block) -> np.ndarray:
    table = nodes.table(block)
    weights = np.column_stack([np.ones(block.n_cells), block["axis_weight"]])
    return table.sum_over_cells(table.theta * (1 - table.theta), weights)


class _WeightedSums(NamedTuple):
    """The weighted signals' products with U and with the basis."""

    products: ProductSums
    overlap: np.ndarray


def _weighted_sums(signals: Signals, block: Block) -> _WeightedSums:
    table = signals.nodes.table(block)
    values = signals(block, table) * block["axis_weight"][:, None]
    overlap = block["basis"].T @ values.astype(np.float32)
    return _WeightedSums(product_sums(block, table, values, np.float32), overlap)
