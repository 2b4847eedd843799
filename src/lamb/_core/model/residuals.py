"""The residuals U = X − θ on unit-norm columns, less their projection on a growing basis.

U is never formed: X is bits, and sums of θ come from interpolation nodes.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.bits.kernels import list_cells, room_for_cells
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._core.model.depth_points import LEAST_GENE_VARIANCE
from lamb._core.model.exponentials import expm1
from lamb._core.model.interpolation import NodeTable, RateNodes, rate_nodes

Features = Callable[[Block], np.ndarray]
#: Sums × genes.
Weights: TypeAlias = np.ndarray | sparse.csr_array


@dataclass(frozen=True)
class Signals:
    """Some weighted sums of U's columns, in a form that any block can evaluate for its cells."""

    nodes: RateNodes
    weights: Weights
    node_values: np.ndarray
    projection: np.ndarray

    def __call__(self, block: Block, table: NodeTable | None = None) -> np.ndarray:
        """Evaluate them, as cells × sums."""
        table = table or self.nodes.table(block)
        values = table.sum_over_genes(table.theta, self.node_values)
        values += block["basis"] @ self.projection
        detected = block.set_sums(self.weights).T if sparse.issparse(self.weights) else block.cell_sums(self.weights.T)
        return np.subtract(detected, values, out=values)


class ProductSums(NamedTuple):
    """The two parts of ``U.T @ values``: that of X for each gene, and that of θ at the nodes."""

    detected: np.ndarray
    expected: np.ndarray


@dataclass(frozen=True)
class Columns:
    """What turns a block's sums into values per gene."""

    nodes: RateNodes
    #: The weights on the nodes of each distinct row of α, and which of those each gene has.
    node_weights: sparse.csr_array
    rate_of: np.ndarray
    norm: np.ndarray
    #: How much more a gene varies than the model says, and at least 1.
    misfit: np.ndarray

    def products(self, sums: ProductSums) -> np.ndarray:
        """Compute ``U.T @ values`` from the total of `product_sums`."""
        precision = sums.detected.dtype
        products = sums.detected - (self.node_weights @ sums.expected).astype(precision).take(self.rate_of, axis=0)
        return np.multiply(products, (1 / self.norm[:, None]).astype(precision), out=products)

    @cached_property
    def gene_weights(self) -> sparse.csr_array:
        """Each gene's weights on the nodes."""
        return self.node_weights[self.rate_of] if self.node_weights.shape[0] < len(self.rate_of) else self.node_weights

    @cached_property
    def genes_by_rate(self) -> sparse.csr_array:
        """The genes × distinct rates indicator matrix."""
        n_genes = len(self.rate_of)
        return sparse.csr_array((np.ones(n_genes, np.float32), self.rate_of, np.arange(n_genes + 1)))


def product_sums(block: Block, table: NodeTable, values: np.ndarray, precision: type = np.float64) -> ProductSums:
    """Compute a block's part of ``U.T @ values``."""
    return ProductSums(block.gene_sums(values.astype(precision, copy=False)), table.sum_over_cells(table.theta, values))


class Residuals:
    """U, and an orthonormal basis of cell vectors that is projected out of it. The blocks hold the basis."""

    def __init__(self, cells: Cells, alpha: np.ndarray) -> None:
        self.cells, self.alpha = cells.copy(), alpha
        self.cells.update(_prepared)
        # Genes are in order of their count, which decides their rate unless there are batches.
        is_new = np.append(True, (alpha[1:] != alpha[:-1]).any(axis=1))
        (nodes, weights), rate_of = rate_nodes(alpha[is_new]), np.cumsum(is_new) - 1
        sums = cells.sum(partial(_moment_sums, nodes, alpha))
        squares, cubes, variance, sensitivity = (weights @ sums.at_nodes)[rate_of].T
        # A gene that its batches explain completely has no residual; the floor keeps rounding error from posing as one.
        squares = np.maximum(squares + sums.added_squares, LEAST_GENE_VARIANCE)
        variance = np.maximum(variance, LEAST_GENE_VARIANCE)
        # The squares scatter around the variance by up to its root; only an excess beyond that is misfit.
        misfit = np.maximum((squares - np.sqrt(variance)) / variance, 1)
        self.columns = Columns(nodes, weights, rate_of, np.sqrt(squares), misfit)
        #: Each column's sum of cubes.
        self.cubes = (sums.added_cubes - cubes) / squares**1.5
        #: How much each column's sum falls when log τ rises by one.
        self.sensitivity = np.maximum(sensitivity, 1e-9) / self.columns.norm
        #: ``U.T @ basis``.
        self.loadings = np.empty((cells.n_genes, 0))
        #: How much of each gene's own column each vector of the basis holds.
        self.own_weights = np.empty((cells.n_genes, 0), np.float32)
        #: Each column's squared norm after the projection.
        self.remaining = np.ones(cells.n_genes)
        #: How many of the basis's first columns are depth terms and covariates. The rest are structure in the genes.
        self.n_nuisance = 0

    def copy(self) -> Self:
        """Make a copy whose basis can grow apart from this one's."""
        other = copy.copy(self)
        other.cells = self.cells.copy()
        return other

    def among(self, keep: np.ndarray) -> "Residuals":
        """Make the residuals of some of the cells, given the same depth terms and covariates."""
        cells = self.cells.copy()
        cells.take_cells(keep)
        cells.update(partial(_with_nuisance_aside, self.n_nuisance))
        other = Residuals(cells, self.alpha)
        other.project_out(_nuisance)
        other.n_nuisance = other.loadings.shape[1]
        return other

    def signals(self, weights: Weights) -> Signals:
        """Describe ``U @ weights.T`` after the projection, for dense or sparse sums × genes weights."""
        columns = self.columns
        if isinstance(weights, np.ndarray):
            scaled = weights * (1 / columns.norm).astype(weights.dtype)
            node_values = columns.node_weights.T @ (columns.genes_by_rate.T @ scaled.T)
        else:
            scaled = weights.copy()
            scaled.data = scaled.data / columns.norm[scaled.indices]
            node_values = (scaled @ columns.gene_weights).toarray().T
        projection = (weights @ self.loadings.astype(weights.dtype, copy=False)).T
        # The basis has single precision, and a product with any other would convert all of it.
        return Signals(columns.nodes, scaled, node_values, projection.astype(np.float32))

    def marginal_signals(self, weights: Weights) -> Signals:
        """Describe the same sums given only the depth terms and covariates."""
        signals = self.signals(weights)
        signals.projection[self.n_nuisance :] = 0
        return signals

    def loadings_without(self, genes: np.ndarray, freed: np.ndarray | None) -> np.ndarray:
        """Return some genes' loadings, less their part along the unit vector `freed` among the basis's columns."""
        loadings = self.loadings[genes]
        return loadings if freed is None else loadings - np.outer(loadings @ freed, freed)

    def times(self, signals: Signals, precision: type = np.float64) -> np.ndarray:
        """Compute ``U.T @ signals`` after the projection."""
        return self.columns.products(self.cells.sum(partial(_signal_sums, signals, precision)))

    def project_out_sums(self, weights: Weights) -> None:
        """Add to the basis whatever is new in some sums of U's columns."""
        signals = self.signals(weights)
        dense = weights if isinstance(weights, np.ndarray) else weights.astype(np.float32).toarray()
        # Sums of residuals are centred, so their products lose little in single precision, which is twice as fast.
        self.project_out(signals, dense.T - self.own_weights @ signals.projection, np.float32)

    def project_out(
        self, features: Features, own_weights: np.ndarray | None = None, precision: type = np.float64
    ) -> None:
        """Add to the basis whatever is new in some functions of the cells, which hold this much of each column."""
        sums = self.cells.sum(partial(_feature_sums, self.columns.nodes, features, precision))
        transform = whitening(sums.gram - sums.overlap.T @ sums.overlap, sums.gram.diagonal())
        self.cells.update(partial(_extend_basis, features, sums.overlap, transform))
        added = (self.columns.products(sums.products) - self.loadings @ sums.overlap) @ transform
        self.loadings = np.hstack([self.loadings, added])
        own = np.zeros(added.shape) if own_weights is None else own_weights @ transform
        self.own_weights = np.hstack([self.own_weights, own], dtype=np.float32)
        self.remaining = self.remaining - np.einsum("kq,kq->k", added, added)


def whitening(gram: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Find W with Wᵀ gram W = I, without the directions that are negligible beside the squared norms `scale`."""
    unit = 1 / np.sqrt(np.maximum(scale, 1e-12))
    values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
    return unit[:, None] * vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])


def thetas(block: Block, alpha: np.ndarray) -> np.ndarray:
    """Compute θ exactly, as genes × cells, for a few genes' rates."""
    theta = (alpha if alpha.shape[1] == 1 else alpha[:, block["batch"]]) * -block["tau"]
    return np.negative(np.expm1(theta, out=theta), out=theta)


def latent_association(cells: Cells, alpha: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """Compute UᵀU for some genes."""
    gram = cells.sum(partial(_gram, alpha, genes))
    norm = np.sqrt(np.maximum(gram.diagonal(), LEAST_GENE_VARIANCE))
    return gram / norm / norm[:, None]


def _gram(alpha: np.ndarray, genes: np.ndarray, block: Block) -> np.ndarray:
    raw = np.vstack([block.dense(genes[part]) - thetas(block, alpha[genes[part]]) for part in spans(len(genes), 512)])
    return raw @ raw.T


def _prepared(block: Block) -> Block:
    return block.with_cell_lists().attach(basis=np.empty((block.n_cells, 0), np.float32))


def _with_nuisance_aside(n_nuisance: int, block: Block) -> Block:
    return block.attach(nuisance=block["basis"][:, :n_nuisance])


def _nuisance(block: Block) -> np.ndarray:
    return block["nuisance"].astype(np.float64)


class _MomentSums(NamedTuple):
    """What a gene's detections add to Σ (X − θ)² and Σ (X − θ)³; and Σ θ², Σ θ³, Σ θ(1 − θ) and Σ ∂θ / ∂ log τ."""

    added_squares: np.ndarray
    added_cubes: np.ndarray
    at_nodes: np.ndarray


def _moment_sums(nodes: RateNodes, alpha: np.ndarray, block: Block) -> _MomentSums:
    table, ones = nodes.table(block), np.ones((block.n_cells, 1))
    theta = table.theta
    smooth = theta**2, theta**3, theta * (1 - theta), table.rate * (1 - theta)
    at_nodes = np.hstack([table.sum_over_cells(term, ones) for term in smooth])
    squares, cubes = _detected_moments(block.bits, alpha, block["tau"], block["batch"]).T
    return _MomentSums(squares, cubes, at_nodes)


@kernel
def _detected_moments(bits: np.ndarray, alpha: np.ndarray, tau: np.ndarray, batch: np.ndarray) -> np.ndarray:
    out = np.zeros((len(bits), 2))
    cells, rate = room_for_cells(bits), np.empty(len(tau))
    for k in range(len(bits)):
        count, squares, cubes = list_cells(bits[k], cells), 0.0, 0.0
        # Two loops, so that the one with the arithmetic is vectorised.
        for i in range(count):
            rate[i] = alpha[k, np.uint32(batch[cells[i]])] * tau[cells[i]]
        for i in range(count):
            miss = 1 / (1 + expm1(rate[i]))
            squares += 2 * miss - 1
            cubes += 1 - 3 * miss * (1 - miss)
        out[k, 0], out[k, 1] = squares, cubes
    return out


def _signal_sums(signals: Signals, precision: type, block: Block) -> ProductSums:
    table = signals.nodes.table(block)
    return product_sums(block, table, signals(block, table), precision)


class _FeatureSums(NamedTuple):
    """The features' products with U, with the basis, and with one another."""

    products: ProductSums
    overlap: np.ndarray
    gram: np.ndarray


def _feature_sums(nodes: RateNodes, features: Features, precision: type, block: Block) -> _FeatureSums:
    values = features(block)
    products = product_sums(block, nodes.table(block), values, precision)
    return _FeatureSums(products, block["basis"].T @ values, values.T @ values)


def _extend_basis(features: Features, overlap: np.ndarray, transform: np.ndarray, block: Block) -> Block:
    new = (features(block) - block["basis"] @ overlap) @ transform
    return block.attach(basis=np.hstack([block["basis"], new], dtype=np.float32))
