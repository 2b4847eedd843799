"""The functions of the cells that are projected out of the residuals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from lamb._blocks.block import Block
from lamb._core.refined.residuals import Residuals
from lamb._core.search import set_matrix
from lamb._core.thresholds import tau_of

_DEPTH_DEGREE = 3
_CELLS_PER_DEGREE = 200


def remove_depth(residuals: Residuals, covariates: np.ndarray | None = None) -> None:
    """Project out the covariates, and a cubic in the rank of τ.

    Overdispersed genes all depart from the model in the same smooth way, and would form sets without the cubic.
    A few hundred cells show no such curve, and get a lower degree, which costs them less power.
    """
    cells = residuals.cells
    degree = min(_DEPTH_DEGREE, -(-cells.n_cells // _CELLS_PER_DEGREE))
    quantiles = np.quantile(cells.gather(tau_of), np.linspace(0, 1, 257))
    cells.attach(covariates=np.empty((cells.n_cells, 0), np.float32) if covariates is None else covariates)
    residuals.project_out(partial(_depth_terms, quantiles, degree))


def remove_sets(residuals: Residuals, cores: Sequence[np.ndarray]) -> None:
    """Project out the cores' scores."""
    residuals.project_out(residuals.scores(set_matrix(cores, residuals.cells.n_genes)))


def _depth_terms(quantiles: np.ndarray, degree: int, block: Block) -> np.ndarray:
    rank = np.interp(block["tau"], quantiles, np.linspace(-1, 1, len(quantiles)))
    return np.hstack([legvander(rank, degree), block["covariates"]])
