"""What some control genes say about the error of each cell's τ.

An error δ in log τ moves a residual by c δ₁ + λ c δ₂, with δ₁ = δ + δ²/2 and δ₂ = −δ²/2. Two signals of the controls
tell the two apart: the plain sum of their residuals, and the sum weighted by each gene's detection rate.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.depth_points import LEAST_GENE_VARIANCE, DepthPoints
from lamb._core.model.residuals import Features, Residuals

#: As the prior variance of δ₁ this is as good as infinite, and keeps the equations solvable where all θ are 1.
_FLAT_PRIOR_VARIANCE = 1e4
#: Overdispersed genes respond less than c where λ is large, as if δ₂ held up to this fraction of δ₁.
_MISFIT_FRACTION = 0.15


class DepthError(NamedTuple):
    """How one group of controls estimates δ₁ and δ₂ at each of the `DepthPoints`."""

    #: Genes × signals: the weights of X − θ.
    weights: np.ndarray
    #: Points × δ × signals.
    gain: np.ndarray
    #: Points × signals × signals: their covariance given the true depth.
    covariance: np.ndarray
    #: Each gene's variance given the true depth, over θ (1 − θ).
    dispersion: np.ndarray


def depth_errors(
    residuals: Residuals, points: DepthPoints, controls: Sequence[np.ndarray]
) -> tuple[Cells, list[DepthError]]:
    """Describe some groups of controls, each a weight per gene. The cells that are returned hold their signals.

    Those are ``block["controls"]``, as cells × groups × signals.
    """
    detection_rate = -np.expm1(-residuals.alpha).mean(axis=1)
    per_signal = np.column_stack([np.ones_like(detection_rate), detection_rate])
    weights = [group[:, None] * per_signal for group in controls]
    signals = residuals.signals(np.hstack(weights).T * residuals.columns.norm)
    cells = residuals.cells.copy()
    cells.update(partial(_attach_signals, signals))
    products = cells.sum(partial(_signal_products, points))
    errors = [_depth_error(residuals, points, of_group, products[:, group]) for group, of_group in enumerate(weights)]
    return cells, errors


def _depth_error(residuals: Residuals, points: DepthPoints, weights: np.ndarray, products: np.ndarray) -> DepthError:
    weight_products = (weights[:, :, None] * weights[:, None, :]).reshape(-1, 4)
    misfit = residuals.columns.misfit[:, None]
    # Points × signals × δ: how the signals move with δ₁ and δ₂.
    response = np.zeros((len(points), 2, 2))
    noise = np.zeros((len(points), 2, 2))
    for model in points.models(residuals.alpha):
        response += (weights[model.part].T @ model.response).T
        noise += (model.variance.T @ (weight_products[model.part] * misfit[model.part])).reshape(-1, 2, 2)
    excess = products - points.n_cells[:, None, None] * noise
    gain = _gain(points, residuals.cells.n_cells, response, noise, excess)

    # The errors of τ add to each gene's squared residuals. What is left without them is its variance at the true depth.
    error_products = gain @ excess @ gain.mT
    squares = residuals.remaining * residuals.columns.norm**2
    dispersion = np.empty(len(squares))
    covariance = np.zeros_like(noise)
    for model in points.models(residuals.alpha):
        genes = model.part
        variance = model.variance
        first, second = model.response
        from_errors = first**2 @ error_products[:, 0, 0]
        from_errors += 2 * (first * second) @ error_products[:, 0, 1]
        from_errors += second**2 @ error_products[:, 1, 1]
        expected_squares = np.maximum(variance @ points.n_cells, LEAST_GENE_VARIANCE)
        dispersion[genes] = np.maximum(squares[genes] - from_errors, 0) / expected_squares
        covariance += (variance.T @ (weight_products[genes] * dispersion[genes, None])).reshape(-1, 2, 2)
    return DepthError(weights, gain, covariance, dispersion)


def _gain(points: DepthPoints, n_cells: int, response: np.ndarray, noise: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Find the linear estimates of δ₁ and δ₂ from the two signals, with a flat prior on δ₁ and a narrow one on δ₂.

    Estimating δ₂ adds noise, most of all where no control has the rates of a set's genes. Ignoring it adds a bias,
    which accumulates over the cells and so counts √n times more.
    """
    mean_response = points.n_cells @ response[:, 0, 0] / n_cells
    mean_noise = points.n_cells @ noise[:, 0, 0] / n_cells
    mean_excess = abs(excess[:, 0, 0].sum()) / n_cells
    first_variance = (mean_noise + mean_excess) / np.maximum(mean_response, 1e-9) ** 2
    # For a normal δ, the mean of δ₂² = δ⁴ / 4 is 0.75 (var δ)².
    second_variance = np.sqrt(n_cells) * first_variance * (0.75 * first_variance + _MISFIT_FRACTION**2)
    with_prior = response * [_FLAT_PRIOR_VARIANCE, second_variance]
    return np.linalg.solve(with_prior @ response.mT + noise + 1e-9 * np.eye(2), with_prior).mT


def _attach_signals(signals: Features, block: Block) -> Block:
    return block.attach(controls=signals(block).reshape(block.n_cells, -1, 2))


def _signal_products(points: DepthPoints, block: Block) -> np.ndarray:
    """Sum the products of each group's signals, as points × groups × signals × signals."""
    products = block["controls"][..., None] * block["controls"][..., None, :]
    return points.interpolation(block).sums(products)
