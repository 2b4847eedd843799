"""The reference genes: the largest group of genes that follow each cell's depth and nothing else.

Programs leak into τ, so all other genes share its error δ. If f is a factor of the residuals, such a gene's loading is
its sensitivity to depth times cov(δ, f), which is the same number for all of them. So the reference is a mode of the
loadings over the sensitivities, and each program is a cluster away from it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lamb._blocks.bits.block import Block
from lamb._core.model.depth_grid import DepthGrid
from lamb._core.model.residuals import ProductSums, Residuals, Signals, product_sums, whitening

#: Each round finds factors from this many vectors, in this many passes. Three passes calibrate as well.
_WIDTH, _PASSES = 16, 4
#: A later round looks for factors among the genes that are left. A third changes nothing with 50 programs.
_ROUNDS = 2
#: The reference holds at least this share of what the genes say about depth.
_LEAST_SHARE = 0.15
#: A group this large beside the largest can be the reference. A quarter of the genes cannot outvote the rest.
_RIVAL_SIZE = 0.4
_MAX_SHIFTS = 30
#: A factor's variance exceeds the edge of the noise by this. At 1, noise is at times taken for a program.
_MARGIN = 1.05


class _Loadings(NamedTuple):
    #: Genes × factors, in standard errors.
    z: np.ndarray
    sensitivity: np.ndarray


class _Mode(NamedTuple):
    #: cov(δ, f) for each factor, in units of log τ.
    centre: np.ndarray
    #: How far the reference genes' own values scatter around it, beyond their standard errors.
    spread: float


class _WeightedSums(NamedTuple):
    products: ProductSums
    overlap: np.ndarray


class _Gram:
    """UᵀU with the cells and then the genes scaled to equal noise, so that deep cells do not pose as factors."""

    def __init__(self, residuals: Residuals, grid: DepthGrid) -> None:
        self._residuals, self._grid = residuals, grid
        alpha, squares = residuals.alpha, residuals.columns.norm**2
        noise = sum(model.variance.T @ (1 / squares[model.part]) for model in grid.models(alpha))
        mean = noise @ grid.n_cells / grid.n_cells.sum()
        self._cell_weights = mean / (noise + mean / 10)  # Bounded, as nearly empty cells are far from normal.
        counts = np.column_stack([grid.n_cells * self._cell_weights, grid.n_cells])
        weighted, plain = np.maximum(np.vstack([model.variance @ counts for model in grid.models(alpha)]), 0.25).T
        self._scale = np.sqrt(plain / weighted)
        self.sensitivity = residuals.sensitivity * self._scale
        self.diagonal = residuals.remaining
        self.n_cells = residuals.cells.n_cells

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        residuals = self._residuals
        signals = residuals.signals((vectors.T * self._scale).astype(np.float32))
        sums = residuals.cells.sum(partial(_weighted_sums, signals, self._grid, self._cell_weights))
        return self._scale[:, None] * (residuals.columns.products(sums.products) - residuals.loadings @ sums.overlap)


def _weighted_sums(signals: Signals, grid: DepthGrid, cell_weights: np.ndarray, block: Block) -> _WeightedSums:
    table = signals.nodes.table(block)
    values = signals(block, table) * (grid.interpolation(block) @ cell_weights)[:, None]
    return _WeightedSums(product_sums(block, table, values, np.float32), block["basis"].T @ values)


def reference_weights(
    residuals: Residuals, grid: DepthGrid, candidates: np.ndarray, *, depth_given: bool
) -> np.ndarray:
    """Weigh each gene from 0 to 1 as a reference for depth. Without programs, all `candidates` get 1."""
    gram, weights = _Gram(residuals, grid), candidates.astype(np.float64)
    vectors = products = np.empty((len(weights), 0))
    for round_number in range(_ROUNDS):
        new_vectors, new_products = _factors(gram, weights > 0.25)  # Seven in eight of the genes that belong.
        if not new_vectors.size:
            break
        vectors, products = np.hstack([vectors, new_vectors]), np.hstack([products, new_products])
        inner = vectors.T @ products
        # A gene's own part in a factor is no evidence that it follows it.
        z = (products - gram.diagonal[:, None] * vectors) @ whitening(inner, inner.diagonal())
        loadings = _Loadings(np.sqrt(gram.n_cells) * z[candidates], gram.sensitivity[candidates])
        if round_number:
            mode = _nearest_mode(loadings, _mean(loadings, weights[candidates]))
        else:
            first_factor = new_products[candidates, -1] / loadings.sensitivity
            mode = _best_mode(
                loadings,
                first_factor,
                (_depth_products(residuals) * gram.sensitivity)[candidates],
                depth_given=depth_given,
            )
        weights[candidates] = _closeness(loadings, mode.centre, 2 * mode.spread)
    return weights


def _factors(gram: _Gram, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the contrasts v among some genes that vary more than noise can, weakest first, and UᵀU v for all genes.

    A block Krylov method, from a fixed start. Its eigenvalues are never too large, so that stopping early can
    miss a factor but not invent one.
    """
    known = (genes * gram.sensitivity)[:, None] / np.linalg.norm(gram.sensitivity[genes])
    products = np.empty((len(genes), 0))
    step = np.random.default_rng(0).normal(size=(len(genes), _WIDTH))
    for _ in range(_PASSES):
        step = step * genes[:, None]
        scale = np.einsum("kq,kq->q", step, step)
        step -= known @ (known.T @ step)
        step = step @ whitening(step.T @ step, scale)
        if not step.size:
            break
        known, step = np.hstack([known, step]), gram @ step
        products = np.hstack([products, step])
    values, rotation = np.linalg.eigh(known[:, 1:].T @ products)
    noise_edge = (1 + np.sqrt(genes.sum() / gram.n_cells)) ** 2  # Marchenko and Pastur's.
    rotation = rotation[:, values > _MARGIN * noise_edge]
    return known[:, 1:] @ rotation, products @ rotation


def _depth_products(residuals: Residuals) -> np.ndarray:
    """Return each gene's covariance with log τ, as an error of log τ, before the depth terms were projected out."""
    return residuals.loadings @ residuals.cells.sum(_log_depth_in_basis) / residuals.sensitivity


def _log_depth_in_basis(block: Block) -> np.ndarray:
    return np.log(block["tau"]) @ block["basis"]


def _best_mode(loadings: _Loadings, first_factor: np.ndarray, with_depth: np.ndarray, *, depth_given: bool) -> _Mode:
    """Choose between the modes near the middle of all genes, and of either half along the strongest factor.

    Genes that agree with a given depth win. Otherwise the largest group does, unless another is comparable and
    implies a depth that varies less: a program adds its own variance to that of the depth.
    """
    information = loadings.sensitivity**2 / (loadings.sensitivity**2).sum()
    origin = np.zeros(loadings.z.shape[1])
    if depth_given and _spread(loadings, _distances(loadings, origin)) == 0:
        return _nearest_mode(loadings, origin)
    low = first_factor <= _quantile(first_factor, information, 0.5)
    modes = [_nearest_mode(loadings, _median(loadings, part)) for part in (low | ~low, low, ~low) if part.any()]
    weights = np.array([_closeness(loadings, mode.centre, 2 * min(mode.spread for mode in modes)) for mode in modes])
    sizes = weights @ information
    large = np.flatnonzero(sizes >= _RIVAL_SIZE * sizes.max())
    # var(log τ + δ) − var(log τ) = var δ + 2 cov(δ, log τ).
    covariance = (weights[large] @ (loadings.sensitivity * with_depth)) / (weights[large] @ loadings.sensitivity**2)
    return modes[large[np.argmin([modes[i].centre @ modes[i].centre for i in large] + 2 * covariance)]]


def _nearest_mode(loadings: _Loadings, centre: np.ndarray) -> _Mode:
    """Move the centre to the mean of the genes around it, until it rests."""
    for _ in range(_MAX_SHIFTS):
        distances = _distances(loadings, centre)
        spread = _spread(loadings, distances)
        weights = _weights(loadings, distances, spread)
        previous, centre = centre, _mean(loadings, weights)
        variance = 1 / (weights @ loadings.sensitivity**2) + (spread / 10) ** 2
        if np.mean((centre - previous) ** 2) < variance / 10:
            break
    return _Mode(centre, spread)


def _median(loadings: _Loadings, genes: np.ndarray) -> np.ndarray:
    """Approach the geometric median of some genes, which lies in any cluster that holds half of them."""
    centre = _mean(loadings, genes)
    for _ in range(10):
        centre = _mean(loadings, genes * loadings.sensitivity / np.sqrt(1 + _distances(loadings, centre)))
    return centre


def _mean(loadings: _Loadings, weights: np.ndarray) -> np.ndarray:
    return (weights * loadings.sensitivity) @ loadings.z / (weights @ loadings.sensitivity**2)


def _distances(loadings: _Loadings, centre: np.ndarray) -> np.ndarray:
    """Return each gene's mean squared z about the centre, which is near 1 for a gene that belongs there."""
    z, sensitivity = loadings
    squares = np.einsum("kq,kq->k", z, z) - sensitivity * (2 * z @ centre - sensitivity * (centre @ centre))
    return np.maximum(squares, 0) / len(centre)


def _spread(loadings: _Loadings, distances: np.ndarray) -> float:
    """Find the least scatter that explains the least share. Half of a group lies within one standard error."""
    information = loadings.sensitivity**2
    return float(np.sqrt(max(_quantile((distances - 1) / information, information, _LEAST_SHARE / 2), 0)))


def _closeness(loadings: _Loadings, centre: np.ndarray, spread: float) -> np.ndarray:
    return _weights(loadings, _distances(loadings, centre), spread)


def _weights(loadings: _Loadings, distances: np.ndarray, spread: float) -> np.ndarray:
    """Weigh by twice the χ² tail of the distance, up to 1, with Wilson and Hilferty's cube root."""
    variance = 2 / (9 * loadings.z.shape[1])
    root = np.cbrt(distances / (1 + (spread * loadings.sensitivity) ** 2))
    return np.minimum(2 * ndtr((1 - variance - root) / np.sqrt(variance)), 1)


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
