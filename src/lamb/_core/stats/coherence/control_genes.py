"""The control genes: the largest group of genes that follow each cell's depth and nothing else.

Programs leak into τ, so all other genes share its error δ. If f is a factor of the residuals, such a gene's loading is
its sensitivity to depth times cov(δ, f), which is the same number for all of them. So the controls are a mode of the
loadings over the sensitivities, and each program is a cluster away from it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lamb._blocks.bits.block import Block
from lamb._core.arrays import weighted_quantile
from lamb._core.model.depth_points import LEAST_GENE_VARIANCE, DepthPoints
from lamb._core.model.residuals import ProductSums, Residuals, Signals, product_sums, whitening

#: Each round finds factors from this many vectors.
_N_VECTORS = 16
#: It takes this many passes over the cells. Three calibrate as well.
_PASSES = 4
#: A later round looks for factors among the genes that are left. A third changes nothing with 50 programs.
_ROUNDS = 2
#: A gene is left for the next round above this weight, which keeps seven in eight of the true controls.
_LEAST_WEIGHT = 0.25
#: The controls hold at least this fraction of all genes' information on depth.
_LEAST_INFORMATION = 0.15
#: A group can be the controls if it is at least this large beside the largest. A quarter of the genes then cannot
#: outvote the rest.
_LEAST_RELATIVE_SIZE = 0.4
#: The searches for a mode and for a median stop after this many steps.
_MODE_STEPS = 30
_MEDIAN_STEPS = 10
#: A factor's variance exceeds the edge of the noise by this factor. At 1, noise is at times taken for a program.
_EDGE_MARGIN = 1.05


class _Loadings(NamedTuple):
    #: Genes × factors, in standard errors.
    z: np.ndarray
    sensitivity: np.ndarray


class _Mode(NamedTuple):
    #: cov(δ, f) for each factor, in units of log τ.
    centre: np.ndarray
    #: How far the control genes' own values scatter around it, beyond their standard errors.
    spread: float


class _WeightedSums(NamedTuple):
    products: ProductSums
    overlap: np.ndarray


class _Gram:
    """UᵀU with the cells and then the genes scaled to equal noise, so that deep cells do not pose as factors."""

    def __init__(self, residuals: Residuals, points: DepthPoints) -> None:
        self._residuals = residuals
        self._points = points
        alpha = residuals.alpha
        squared_norms = residuals.columns.norm**2
        # The variance of all scaled residuals in a cell at each point.
        noise = sum(model.variance.T @ (1 / squared_norms[model.part]) for model in points.models(alpha))
        mean_noise = noise @ points.n_cells / points.n_cells.sum()
        # The weights are bounded, since nearly empty cells are far from normal.
        self._cell_weights = mean_noise / (noise + mean_noise / 10)
        counts = np.column_stack([points.n_cells * self._cell_weights, points.n_cells])
        gene_variances = np.vstack([model.variance @ counts for model in points.models(alpha)])
        weighted, plain = np.maximum(gene_variances, LEAST_GENE_VARIANCE).T
        self._scale = np.sqrt(plain / weighted)
        self.sensitivity = residuals.sensitivity * self._scale
        self.diagonal = residuals.remaining
        self.n_cells = residuals.cells.n_cells

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        residuals = self._residuals
        signals = residuals.signals((vectors.T * self._scale).astype(np.float32))
        sums = residuals.cells.sum(partial(_weighted_sums, signals, self._points, self._cell_weights))
        return self._scale[:, None] * (residuals.columns.products(sums.products) - residuals.loadings @ sums.overlap)


def _weighted_sums(signals: Signals, points: DepthPoints, cell_weights: np.ndarray, block: Block) -> _WeightedSums:
    table = signals.nodes.table(block)
    values = signals(block, table) * points.interpolation(block).at_cells(cell_weights)[:, None]
    return _WeightedSums(product_sums(block, table, values, np.float32), block["basis"].T @ values)


def control_weights(
    residuals: Residuals, points: DepthPoints, candidates: np.ndarray, *, depth_given: bool
) -> np.ndarray:
    """Weigh each gene from 0 to 1 as a control for depth. Without programs, all `candidates` get 1."""
    gram = _Gram(residuals, points)
    weights = candidates.astype(np.float64)
    vectors = products = np.empty((len(weights), 0))
    for round_number in range(_ROUNDS):
        new_vectors, new_products = _factors(gram, weights > _LEAST_WEIGHT)
        if not new_vectors.size:
            break
        vectors = np.hstack([vectors, new_vectors])
        products = np.hstack([products, new_products])
        inner = vectors.T @ products
        # A gene's own contribution to a factor is left out, since it is not evidence that the gene follows it.
        z = (products - gram.diagonal[:, None] * vectors) @ whitening(inner, inner.diagonal())
        loadings = _Loadings(np.sqrt(gram.n_cells) * z[candidates], gram.sensitivity[candidates])
        if round_number:
            mode = _nearest_mode(loadings, _mean(loadings, weights[candidates]))
        else:
            first_factor = new_products[candidates, -1] / loadings.sensitivity
            with_depth = (_depth_products(residuals) * gram.sensitivity)[candidates]
            mode = _best_mode(loadings, first_factor, with_depth, depth_given=depth_given)
        weights[candidates] = _closeness(loadings, mode.centre, 2 * mode.spread)
    return weights


def _factors(gram: _Gram, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the contrasts v among some genes that vary more than noise can, weakest first, and UᵀU v for all genes.

    A block Krylov method, from a fixed start. Its eigenvalues are never too large, so that stopping early can
    miss a factor but not invent one.
    """
    # The orthonormal vectors so far. The first is depth itself, to which a contrast is orthogonal.
    known = (genes * gram.sensitivity)[:, None] / np.linalg.norm(gram.sensitivity[genes])
    products = np.empty((len(genes), 0))
    step = np.random.default_rng(0).normal(size=(len(genes), _N_VECTORS))
    for _ in range(_PASSES):
        step = step * genes[:, None]
        scale = np.einsum("kq,kq->q", step, step)
        step -= known @ (known.T @ step)
        step = step @ whitening(step.T @ step, scale)
        if not step.size:
            break
        known = np.hstack([known, step])
        step = gram @ step
        products = np.hstack([products, step])
    values, rotation = np.linalg.eigh(known[:, 1:].T @ products)
    noise_edge = (1 + np.sqrt(genes.sum() / gram.n_cells)) ** 2  # Marchenko and Pastur's.
    rotation = rotation[:, values > _EDGE_MARGIN * noise_edge]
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
    low = first_factor <= weighted_quantile(first_factor, information)
    groups = (np.ones_like(low), low, ~low)
    modes = [_nearest_mode(loadings, _median(loadings, genes)) for genes in groups if genes.any()]
    least_spread = min(mode.spread for mode in modes)
    weights = np.array([_closeness(loadings, mode.centre, 2 * least_spread) for mode in modes])
    sizes = weights @ information
    large = np.flatnonzero(sizes >= _LEAST_RELATIVE_SIZE * sizes.max())
    # var(log τ + δ) − var(log τ) = var δ + 2 cov(δ, log τ).
    covariance = (weights[large] @ (loadings.sensitivity * with_depth)) / (weights[large] @ loadings.sensitivity**2)
    error_variance = np.array([modes[i].centre @ modes[i].centre for i in large])
    return modes[large[np.argmin(error_variance + 2 * covariance)]]


def _nearest_mode(loadings: _Loadings, centre: np.ndarray) -> _Mode:
    """Move the centre to the mean of the genes around it, until it rests."""
    for _ in range(_MODE_STEPS):
        distances = _distances(loadings, centre)
        spread = _spread(loadings, distances)
        weights = _weights(loadings, distances, spread)
        previous = centre
        centre = _mean(loadings, weights)
        # It rests once a step is small beside the centre's own uncertainty.
        variance = 1 / (weights @ loadings.sensitivity**2) + (spread / 10) ** 2
        if np.mean((centre - previous) ** 2) < variance / 10:
            break
    return _Mode(centre, spread)


def _median(loadings: _Loadings, genes: np.ndarray) -> np.ndarray:
    """Approach the geometric median of some genes, which lies in any cluster that holds half of them."""
    centre = _mean(loadings, genes)
    for _ in range(_MEDIAN_STEPS):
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
    """Estimate the smallest spread around the centre at which genes with `_LEAST_INFORMATION` belong to it.

    Half of a group's genes lie within their expected distance, so half of that information must be as close.
    """
    information = loadings.sensitivity**2
    variance_needed = (distances - 1) / information
    return float(np.sqrt(max(weighted_quantile(variance_needed, information, _LEAST_INFORMATION / 2), 0)))


def _closeness(loadings: _Loadings, centre: np.ndarray, spread: float) -> np.ndarray:
    return _weights(loadings, _distances(loadings, centre), spread)


def _weights(loadings: _Loadings, distances: np.ndarray, spread: float) -> np.ndarray:
    """Weigh by twice the χ² tail of the distance, up to 1, with Wilson and Hilferty's cube root."""
    variance = 2 / (9 * loadings.z.shape[1])
    root = np.cbrt(distances / (1 + (spread * loadings.sensitivity) ** 2))
    return np.minimum(2 * ndtr((1 - variance - root) / np.sqrt(variance)), 1)
