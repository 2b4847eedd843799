"""What some reference genes say about the error of each cell's τ.

An error δ in log τ moves a residual by c δ₁ + λ c δ₂, with δ₁ = δ + δ²/2 and δ₂ = −δ²/2. Two signals of the reference
tell the two apart: the plain sum of its residuals, and the sum weighted by each gene's detection rate.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.depth_grid import DepthGrid
from lamb._core.model.residuals import Features, Residuals

#: As the prior variance of δ₁ this is as good as infinite, and keeps the equations solvable where all θ are 1.
_FLAT = 1e4
#: Overdispersed genes respond less than c where λ is large, as if δ₂ held up to this share of δ₁.
_MISFIT_SHARE = 0.15


class DepthError(NamedTuple):
    """How one reference estimates δ₁ and δ₂ at each point of a `DepthGrid`."""

    #: Genes × signals: the weights of X − θ.
    weights: np.ndarray
    #: Points × δ × signals.
    gain: np.ndarray
    #: Points × signals × signals: their covariance given the true depth.
    covariance: np.ndarray
    #: Each gene's variance given the true depth, over θ (1 − θ).
    dispersion: np.ndarray


def depth_errors(
    residuals: Residuals, grid: DepthGrid, references: Sequence[np.ndarray]
) -> tuple[Cells, list[DepthError]]:
    """Describe some references, each a weight per gene. The cells that are returned hold their signals.

    Those are ``block["references"]``, as cells × references × signals.
    """
    kinds = np.column_stack([np.ones(len(residuals.alpha)), -np.expm1(-residuals.alpha).mean(axis=1)])
    weights = [reference[:, None] * kinds for reference in references]
    cells = residuals.cells.copy()
    cells.update(partial(_attach_signals, residuals.signals(np.hstack(weights).T * residuals.columns.norm)))
    products = cells.sum(partial(_signal_products, grid))
    return cells, [_depth_error(residuals, grid, part, products[:, r]) for r, part in enumerate(weights)]


def _depth_error(residuals: Residuals, grid: DepthGrid, weights: np.ndarray, products: np.ndarray) -> DepthError:
    alpha, misfit, n_cells = residuals.alpha, residuals.columns.misfit[:, None], residuals.cells.n_cells
    pairs = (weights[:, :, None] * weights[:, None, :]).reshape(-1, 4)
    response, covariance = np.zeros((len(grid), 2, 2)), np.zeros((len(grid), 2, 2))
    for model in grid.models(alpha):
        response += (weights[model.part].T @ model.response).T
        covariance += (model.variance.T @ (pairs[model.part] * misfit[model.part])).reshape(-1, 2, 2)
    excess = products - grid.n_cells[:, None, None] * covariance

    def gain_for(second_variance: float) -> np.ndarray:
        prior = response * [_FLAT, second_variance]
        return np.linalg.solve(prior @ response.mT + covariance + 1e-9 * np.eye(2), prior).mT

    # To match δ₂ costs noise, most where the reference has no genes of a set's rates. To ignore it costs a bias that
    # adds up over the cells, and so weighs √n times more. var δ is the reference's noise and its excess over that.
    slope, noise = grid.n_cells @ response[:, 0, 0] / n_cells, grid.n_cells @ covariance[:, 0, 0] / n_cells
    first_variance = (noise + abs(excess[:, 0, 0].sum()) / n_cells) / np.maximum(slope, 1e-9) ** 2
    gain = gain_for(np.sqrt(n_cells) * first_variance * (0.75 * first_variance + _MISFIT_SHARE**2))

    # A gene's squared residuals hold its share of the errors' squares.
    errors, dispersion = gain @ excess @ gain.mT, residuals.remaining * residuals.columns.norm**2
    covariance = np.zeros_like(covariance)
    for model in grid.models(alpha):
        (first, second), variance, genes = model.response, model.variance, model.part
        shared = first**2 @ errors[:, 0, 0] + 2 * (first * second) @ errors[:, 0, 1] + second**2 @ errors[:, 1, 1]
        dispersion[genes] = np.maximum(dispersion[genes] - shared, 0) / np.maximum(variance @ grid.n_cells, 0.25)
        covariance += (variance.T @ (pairs[genes] * dispersion[genes, None])).reshape(-1, 2, 2)
    return DepthError(weights, gain, covariance, dispersion)


def _attach_signals(signals: Features, block: Block) -> Block:
    return block.attach(references=signals(block).reshape(block.n_cells, -1, 2))


def _signal_products(grid: DepthGrid, block: Block) -> np.ndarray:
    """Sum the products of each reference's signals, as points × references × signals × signals."""
    pairs = block["references"][..., None] * block["references"][..., None, :]
    return (grid.interpolation(block).T @ pairs.reshape(block.n_cells, -1)).reshape(len(grid), -1, 2, 2)
