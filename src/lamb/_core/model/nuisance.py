"""The functions of the cells that are projected out of the residuals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from lamb._blocks.bits.block import Block
from lamb._core.arrays import set_matrix
from lamb._core.model import constants
from lamb._core.model.covariates import Covariates, Design
from lamb._core.model.residuals import Residuals
from lamb._core.model.thresholds import tau_of


def remove_depth(residuals: Residuals, covariates: Covariates | None = None) -> None:
    """Project out the covariates, and the rank of τ up to the power min(`DEPTH_DEGREE`, ⌈n / `CELLS_PER_DEGREE`⌉)."""
    cells = residuals.cells
    quantiles = np.quantile(cells.gather(tau_of), np.linspace(0, 1, 257))
    design = (covariates or Covariates.of(cells.n_cells)).attach(cells)
    residuals.project_out(partial(_depth_terms, quantiles, cells.n_cells, design))
    residuals.n_nuisance = residuals.loadings.shape[1]


def depth_polynomial(rank: np.ndarray, n_cells: int) -> np.ndarray:
    """Expand ranks from −1 to 1 into the polynomials that a data set of `n_cells` cells can afford."""
    return legvander(rank, min(constants.DEPTH_DEGREE, -(-n_cells // constants.CELLS_PER_DEGREE)))


def remove_sets(residuals: Residuals, cores: Sequence[np.ndarray]) -> None:
    """Project out the cores' signals."""
    if len(cores):
        residuals.project_out_sums(set_matrix(cores, residuals.cells.n_genes))


def _depth_terms(quantiles: np.ndarray, n_cells: int, design: Design, block: Block) -> np.ndarray:
    rank = np.interp(block["tau"], quantiles, np.linspace(-1, 1, len(quantiles)))
    return np.hstack([depth_polynomial(rank, n_cells), design(block)])
