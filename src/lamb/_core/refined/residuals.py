"""The residuals U = X − θ on unit-norm columns, less their projection on a growing basis.

U is never formed: X is bits, and sums of θ come from interpolation nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lamb._blocks.block import Block, spans
from lamb._blocks.cells import Cells
from lamb._blocks.jit import kernel
from lamb._blocks.kernels import list_cells
from lamb._core.interpolation import RateNodes, rate_nodes

Features = Callable[[Block], np.ndarray]


@dataclass(frozen=True)
class Scores:
    """Some weighted sums of U's columns, in a form that any block can evaluate for its cells."""

    nodes: RateNodes
    weights: Any
    node_values: np.ndarray
    projection: np.ndarray

    def __call__(self, block: Block, theta: np.ndarray | None = None) -> np.ndarray:
        """Give cells × sums."""
        theta = self.nodes.theta(block) if theta is None else theta
        detected = block.set_sums(self.weights).T if sparse.issparse(self.weights) else block.cell_sums(self.weights.T)
        return detected - self.nodes.sum_over_genes(block, theta, self.node_values) - block["basis"] @ self.projection


@dataclass(frozen=True)
class Columns:
    """What turns a block's sums into values per gene."""

    nodes: RateNodes
    node_weights: sparse.csr_array
    norm: np.ndarray
    #: How much more a gene varies than the model says, and at least 1.
    misfit: np.ndarray

    def products(self, sums: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Give ``U.T @ values`` from the total of `product_sums`."""
        return (sums[0] - self.node_weights @ sums[1]) / self.norm[:, None]


def product_sums(
    nodes: RateNodes, block: Block, theta: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give a block's part of ``U.T @ values``."""
    return block.gene_sums(values), nodes.sum_over_cells(block, theta, values)


class Residuals:
    """U, and an orthonormal basis of cell vectors that is projected out of it. The blocks hold the basis."""

    def __init__(self, cells: Cells, alpha: np.ndarray) -> None:
        self.cells, self.alpha = cells.copy(), alpha
        self.cells.update(_empty_basis)
        nodes, weights = rate_nodes(alpha)
        detected, at_nodes = cells.sum(partial(_moment_sums, nodes, alpha))
        squares, cubes, variance, sensitivity = (weights @ at_nodes).T
        # A gene that its batches explain completely has no residual; the floor keeps rounding error from posing as one.
        squares = np.maximum(squares + detected[:, 0], 0.25)
        variance = np.maximum(variance, 0.25)
        # The squares scatter around the variance by up to its root; only an excess beyond that is misfit.
        misfit = np.maximum((squares - np.sqrt(variance)) / variance, 1)
        self.columns = Columns(nodes, weights, np.sqrt(squares), misfit)
        #: Each column's sum of cubes.
        self.cubes = (detected[:, 1] - cubes) / squares**1.5
        #: How much each column's sum falls when log τ rises by one.
        self.sensitivity = np.maximum(sensitivity, 1e-9) / self.columns.norm
        #: ``U.T @ basis``.
        self.loadings = np.empty((cells.n_genes, 0))

    @property
    def remaining(self) -> np.ndarray:
        """Each column's squared norm after the projection."""
        return 1 - np.einsum("kq,kq->k", self.loadings, self.loadings)

    def scores(self, weights: Any) -> Scores:
        """Give ``U @ weights.T`` after the projection, for dense or sparse sums × genes weights."""
        scaled = weights * (1 / self.columns.norm)
        node_values = scaled @ self.columns.node_weights
        if sparse.issparse(weights):
            scaled, node_values = scaled.tocsr(), node_values.toarray()
        return Scores(self.columns.nodes, scaled, node_values.T, (weights @ self.loadings).T)

    def times(self, features: Features) -> np.ndarray:
        """Give ``U.T @ features``, for features that are orthogonal to the basis."""
        return self.columns.products(self.cells.sum(partial(_feature_sums, self.columns.nodes, features))[0])

    def project_out(self, features: Features) -> None:
        """Add to the basis whatever is new in some functions of the cells."""
        sums, overlap, gram = self.cells.sum(partial(_feature_sums, self.columns.nodes, features))
        transform = whitening(gram - overlap.T @ overlap, gram.diagonal())
        self.cells.update(partial(_extend_basis, features, overlap, transform))
        self.loadings = np.hstack([self.loadings, (self.columns.products(sums) - self.loadings @ overlap) @ transform])


def whitening(gram: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Give W with Wᵀ gram W = I, without the directions that are negligible beside the squared norms `scale`."""
    unit = 1 / np.sqrt(np.maximum(scale, 1e-12))
    values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
    return unit[:, None] * vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])


def thetas(block: Block, alpha: np.ndarray) -> np.ndarray:
    """Give θ exactly, as genes × cells, for a few genes' rates."""
    return -np.expm1(-alpha[:, block["batch"]] * block["tau"])


def latent_association(cells: Cells, alpha: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """Give UᵀU for some genes."""
    gram = cells.sum(partial(_gram, alpha, genes))
    norm = np.sqrt(np.maximum(gram.diagonal(), 0.25))
    return gram / norm / norm[:, None]


def _gram(alpha: np.ndarray, genes: np.ndarray, block: Block) -> np.ndarray:
    raw = np.vstack([block.dense(genes[part]) - thetas(block, alpha[genes[part]]) for part in spans(len(genes), 512)])
    return raw @ raw.T


def _empty_basis(block: Block) -> Block:
    return block.attach(basis=np.empty((block.n_cells, 0), np.float32))


def _moment_sums(nodes: RateNodes, alpha: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    theta, ones = nodes.theta(block), np.ones((block.n_cells, 1))
    smooth = theta**2, theta**3, theta * (1 - theta), np.outer(block["tau"], nodes.rates) * (1 - theta)
    at_nodes = np.hstack([nodes.sum_over_cells(block, term, ones) for term in smooth])
    return _detected_moments(block.bits, alpha, block["tau"], block["batch"]), at_nodes


@kernel
def _detected_moments(bits: np.ndarray, alpha: np.ndarray, tau: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Sum, over a gene's detections, what each adds to Σ (X − θ)² and to Σ (X − θ)³."""
    out = np.zeros((len(bits), 2))
    cells = np.empty(64 * bits.shape[1], np.uint32)
    for k in range(len(bits)):
        for i in range(list_cells(bits[k], cells)):
            miss = np.exp(-alpha[k, batch[cells[i]]] * tau[cells[i]])
            out[k, 0] += 2 * miss - 1
            out[k, 1] += 1 - 3 * miss * (1 - miss)
    return out


def _feature_sums(nodes: RateNodes, features: Features, block: Block) -> tuple[Any, np.ndarray, np.ndarray]:
    values = features(block)
    return product_sums(nodes, block, nodes.theta(block), values), block["basis"].T @ values, values.T @ values


def _extend_basis(features: Features, overlap: np.ndarray, transform: np.ndarray, block: Block) -> Block:
    new = (features(block) - block["basis"] @ overlap) @ transform
    return block.attach(basis=np.hstack([block["basis"], new], dtype=np.float32))
